"""The step that brings EEG and stimuli to one rate."""

from dataclasses import dataclass, replace

from torch import Tensor

from aad_torch.channels import is_trigger
from aad_torch.dsp.polyphase import Resampler, causal_delay
from aad_torch.errors import InputError
from aad_torch.preprocess.edits import require_switches, retimed
from aad_torch.preprocess.live import Feed, LiveStep, Stage
from aad_torch.recording import Recording, TriggerSync
from aad_torch.settings import require_number

_MAX_SFREQ = 16_384


@dataclass(frozen=True)
class Resample(LiveStep):
    """Bring the EEG to `sfreq` hertz, and the stimuli to the EEG's rate.

    Trigger channels are dropped, since event codes cannot be resampled.

    Parameters
    ----------
    sfreq
        None leaves the EEG at its own rate.
    upsample
        Whether EEG that is slower than `sfreq` is resampled too.
    causal
        Delay EEG and stimuli alike, by as much as the filter would look ahead.
    hold_edges
        Whether a signal keeps its first and last value beyond its ends, or is zero as in SciPy.
    """

    sfreq: float | None = None
    upsample: bool = False
    causal: bool = False
    hold_edges: bool = True

    def __post_init__(self) -> None:
        require_switches(self)
        if self.sfreq is not None:
            require_number("Resample: sfreq", self.sfreq, 1, _MAX_SFREQ)

    def __call__(self, recording: Recording) -> Recording:
        rate, stimulus_rate = recording.sfreq, recording.stimulus_sfreq or recording.sfreq
        out_rate, delay = self._plan(rate, stimulus_rate)

        def resampled(x: Tensor, sfreq: float) -> Tensor:
            return Resampler(sfreq, out_rate, self.hold_edges, delay)(x, last=True)

        if recording.stimuli is not None and (stimulus_rate != out_rate or delay):
            stimuli = resampled(recording.stimuli, stimulus_rate)
            recording = replace(recording, stimuli=stimuli, stimulus_sfreq=out_rate)
        if rate == out_rate and not delay:
            return recording
        if isinstance(recording.sync, TriggerSync):
            raise InputError(
                f"{recording.name}: triggers must be read at the EEG's own rate. "
                "Put Align before Resample."
            )
        if delay and recording.sounds:
            raise InputError(
                f"{recording.name}: the audio would not be delayed with the EEG. "
                "Put Envelope before a causal Resample."
            )
        aux = {
            name: resampled(x, rate) for name, x in recording.aux.items() if not is_trigger(name)
        }
        recording = replace(recording, eeg=resampled(recording.eeg, rate), aux=aux, sfreq=out_rate)
        if not delay:
            return recording
        delay_s = delay / out_rate
        recording = replace(recording, stimulus_start_s=recording.stimulus_start_s - delay_s)
        return retimed(recording, lambda time_s: time_s + delay_s)

    def live(self, feed: Feed) -> Stage | None:
        out_rate, delay = self._plan(feed.sfreq, feed.stimulus_sfreq)
        if not self.causal and not feed.sfreq == feed.stimulus_sfreq == out_rate:
            return None
        return Stage(
            Feed(out_rate, feed.channels, out_rate),
            Resampler(feed.sfreq, out_rate, self.hold_edges, delay),
            Resampler(feed.stimulus_sfreq, out_rate, self.hold_edges, delay),
            delay / out_rate,
        )

    def describe(self) -> str:
        if self.sfreq is None:
            return "kept at its own rate"
        how = "resampled to" if self.upsample else "downsampled to at most"
        return f"{'causally ' if self.causal else ''}{how} {self.sfreq:g} Hz"

    def _plan(self, rate: float, stimulus_rate: float) -> tuple[float, int]:
        """The output's rate, and its delay in samples."""
        wanted = self.sfreq or rate
        out_rate = float(wanted if self.upsample else min(wanted, rate))
        delay = max(causal_delay(rate, out_rate), causal_delay(stimulus_rate, out_rate))
        return out_rate, delay if self.causal else 0
