"""The one record that every layer passes on."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from aad_torch.convert import Signals, stack_talkers
from aad_torch.errors import InputError

Label = str | int | float | bool
Span = tuple[float, float]


def _compute_now(key: str, compute: Callable[[], Tensor]) -> Tensor:
    return compute()


@dataclass(frozen=True)
class Sound:
    """Mono audio that is read only when something is derived from it.

    Many listeners hear one file, so the cache swaps in a `remember` that keeps what was derived.
    """

    name: str
    key: str  # changes whenever the samples do
    read: Callable[[], tuple[Tensor, float]]  # samples (n_times,) and their rate
    remember: Callable[[str, Callable[[], Tensor]], Tensor] = _compute_now

    def derive(self, what: str, compute: Callable[[Tensor, float], Tensor]) -> Tensor:
        """`compute(samples, sfreq)`, where `what` names the computation and its settings."""
        return self.remember(f"{self.key} {what}", lambda: compute(*self.read()))


@dataclass(frozen=True)
class TriggerSync:
    """Pulses that were played with the audio and recorded in an auxiliary channel."""

    track: Sound
    channel: str = "Status"


@dataclass(frozen=True)
class SoundSync:
    """The audio itself was recorded in an auxiliary channel."""

    channel: str


@dataclass(frozen=True, eq=False)
class Recording:
    """One stretch of a listener's EEG, with what they heard.

    Attributes
    ----------
    eeg : Tensor, shape (n_channels, n_times)
        In microvolts, at `sfreq` hertz.
    stimuli : Tensor, shape (n_talkers, n_features, n_times), or None
        At `stimulus_sfreq` hertz. They start with the EEG's first sample, unless `sync` is set.
    sounds
        Each talker's audio, until a step turns it into `stimuli`.
    stimulus_ids
        What each talker says. Recordings that share audio share its id.
    stimulus_start_s
        Where in that audio the recording begins.
    attended
        Pairs of (time in seconds, talker): whom the listener attends from that time on.
        While `sync` is set, the times count from the start of the stimulus.
    aux
        Channels that are not EEG (Status, EOG, sound, references), each of shape (n_times,).
    sync
        How to find the stimulus in the EEG, while they are not yet aligned.
    spans
        The (start, stop) seconds that are fit for use; None for all of it.
    lapses
        The (start, stop) seconds in which the listener is known not to attend, as in a simulation.
    notes
        What the steps found or removed, as plain values. Runs write them down.
    key
        Set by the cache: it identifies the prepared samples.
    """

    eeg: Tensor
    sfreq: float
    channels: tuple[str, ...]
    subject: str = "S1"
    name: str = "recording"
    stimuli: Tensor | None = None
    stimulus_sfreq: float | None = None
    sounds: tuple[Sound, ...] = ()
    stimulus_ids: tuple[str, ...] = ()
    stimulus_start_s: float = 0.0
    attended: tuple[tuple[float, int], ...] = ((0.0, 0),)
    aux: Mapping[str, Tensor] = field(default_factory=dict)
    sync: TriggerSync | SoundSync | None = None
    spans: tuple[Span, ...] | None = None
    lapses: tuple[Span, ...] = ()
    labels: Mapping[str, Label] = field(default_factory=dict)
    notes: Mapping[str, Any] = field(default_factory=dict)
    key: str = ""

    def __post_init__(self) -> None:
        if self.eeg.ndim != 2 or len(self.eeg) != len(self.channels):
            raise InputError(
                f"{self.name}: EEG has shape {tuple(self.eeg.shape)}, but its "
                f"{len(self.channels)} channels call for ({len(self.channels)}, n_times)."
            )
        if not 0 < self.sfreq < float("inf"):
            raise InputError(f"{self.name}: the EEG's rate is {self.sfreq}. Give it in hertz.")
        if self.stimuli is not None and self.stimuli.ndim != 3:
            raise InputError(
                f"{self.name}: stimuli have shape {tuple(self.stimuli.shape)}; "
                "give (n_talkers, n_features, n_times)."
            )
        if self.stimuli is not None and not (self.stimulus_sfreq or 0) > 0:
            raise InputError(f"{self.name}: the stimuli have no rate. Give stimulus_sfreq.")

    @classmethod
    def from_arrays(
        cls,
        eeg: Any,
        sfreq: float,
        stimulus: Any = None,
        stimulus_sfreq: float | None = None,
        *,
        ignored: Sequence[Any] = (),
        channels: str | Sequence[str] | None = None,
        unit: str | None = None,
        **fields: Any,
    ) -> Recording:
        """A recording from NumPy arrays or tensors, which start at the same moment.

        Parameters
        ----------
        eeg : shape (n_channels, n_times)
        stimulus : shape (n_times,) or (n_features, n_times)
            The attended envelope or other features, at `stimulus_sfreq` (by default `sfreq`).
        ignored
            The other talkers, each like `stimulus`.
        channels
            Names, or a montage such as "biosemi64"; without them the channels are numbered.
            Those named like EOG, Status, sound or reference channels go to `aux`.
        unit
            "V", "mV", "uV" or "nV". By default microvolts, unless the values can only be volts.
        fields
            Any other attribute, such as `subject`, `name` or `labels`.
        """
        name = fields.get("name", cls.name)
        signals = Signals.of_array(eeg, sfreq, name, channels, unit)
        rate = sfreq if stimulus_sfreq is None else stimulus_sfreq
        return cls(**stack_talkers(stimulus, ignored, rate, name) | signals.fields() | fields)

    @classmethod
    def from_mne(
        cls,
        raw: Any,
        stimulus: Any = None,
        stimulus_sfreq: float | None = None,
        *,
        ignored: Sequence[Any] = (),
        **fields: Any,
    ) -> Recording:
        """A recording from an MNE `Raw`, with the other arguments of `from_arrays`.

        Channels of another type than EEG go to `aux`, and BAD annotations are left out of `spans`.
        """
        name = fields.get("name", cls.name)
        signals = Signals.of_raw(raw, name)
        rate = signals.sfreq if stimulus_sfreq is None else stimulus_sfreq
        return cls(**stack_talkers(stimulus, ignored, rate, name) | signals.fields() | fields)

    @property
    def n_times(self) -> int:
        return self.eeg.shape[-1]

    @property
    def duration_s(self) -> float:
        return self.n_times / self.sfreq

    def valid_samples(self) -> list[tuple[int, int]]:
        """The valid spans as (start, stop) sample indices."""
        spans = ((0.0, self.duration_s),) if self.spans is None else self.spans
        edges = [
            (round(a * self.sfreq), min(round(b * self.sfreq), self.n_times)) for a, b in spans
        ]
        return [(start, stop) for start, stop in edges if start < stop]

    def attended_talker(self) -> Tensor:
        """The attended talker at each EEG sample, shape (n_times,)."""
        talker = torch.zeros(self.n_times, dtype=torch.long, device=self.eeg.device)
        for start_s, index in self.attended:
            talker[round(start_s * self.sfreq) :] = index
        return talker
