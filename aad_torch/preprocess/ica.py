"""Blinks and eye movements, removed by independent component analysis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import linalg, stats
from torch import Tensor

from aad_torch.channels import positions
from aad_torch.dsp.precision import time_chunks, widest_dtype
from aad_torch.errors import InputError, warn
from aad_torch.preprocess.edits import noted, require_positive
from aad_torch.preprocess.filters import BandPass
from aad_torch.preprocess.montage import find_channels
from aad_torch.preprocess.recipe import FittedStep
from aad_torch.recording import Recording

_FIT_FILTER = BandPass(low=1, order=2)  # drift would take up components
_EYE_FILTER = BandPass(high=10, order=2)
_FEWEST_SAMPLES_PER_WEIGHT = 5
_FRONTAL = 0.5  # the least forward coordinate, on the unit sphere, of an AF, F or Fp site
_N_FRONTAL = 3
_BLINK_KURTOSIS = 5.0  # in excess of a Gaussian's
_SETTLED = 1e-7  # the squared change of the weights at which infomax stops


@dataclass(frozen=True)
class RemoveEyeComponents(FittedStep):
    """Infomax ICA on the valid spans, then removal of the components that follow the eyes.

    Such a component is largest at the front of the head. It correlates with the EOG channels, or
    else it correlates with the foremost channels and is as peaked as blinks are.

    Parameters
    ----------
    max_components
        The most to remove.
    eog
        Names of the eye channels; by default the auxiliary channels with "EOG" in their name.
    threshold
        The least multiple correlation with those channels.
    per_listener
        Whether one decomposition serves all of a listener's recordings that share a cap.
    samples_per_weight
        The fit draws this many samples for each entry of the unmixing matrix.
    """

    max_components: int = 3
    eog: Sequence[str] | None = None
    threshold: float = 0.5
    per_listener: bool = True
    samples_per_weight: int = 30
    seed: int = 0

    def __post_init__(self) -> None:
        require_positive(self, "max_components", "threshold", "samples_per_weight")
        if self.threshold >= 1:
            raise InputError(f"RemoveEyeComponents: threshold is {self.threshold}. Give 0 to 1.")
        if self.eog is not None:
            names = [self.eog] if isinstance(self.eog, str | int) else self.eog
            object.__setattr__(self, "eog", tuple(map(str, names)))

    def describe(self) -> str:
        unit = "listener" if self.per_listener else "recording"
        return f"cleaned of at most {self.max_components} eye components (infomax ICA per {unit})"

    def _clean(self, recordings: list[Recording]) -> Iterator[Recording]:
        caps = [(frozenset(r.channels), self._eye_channels(r)) for r in recordings]
        found = {
            cap: self._find([r for r, own in zip(recordings, caps, strict=True) if own == cap])
            for cap in dict.fromkeys(caps)
        }
        for cap in caps:
            yield found[cap].remove_from(recordings.pop(0))  # so that the input can be freed

    def _eye_channels(self, recording: Recording) -> tuple[str, ...]:
        names = (*recording.channels, *recording.aux)
        rows, missing = find_channels(self.eog or (), names)
        if missing:
            raise InputError(
                f"{recording.name} has no eye channel {', '.join(missing)}. "
                f"Choose from {', '.join(names)}."
            )
        named = [name for name in recording.aux if "eog" in name.lower()]
        return tuple(sorted([names[row] for row in rows] or named))

    def _find(self, recordings: Sequence[Recording]) -> "_EyeComponents":
        channels, eog = recordings[0].channels, self._eye_channels(recordings[0])
        place = recordings[0].subject if self.per_listener else recordings[0].name
        forward = positions(channels)[:, 1]
        frontal = [channels[i] for i in np.argsort(-forward)[:_N_FRONTAL] if forward[i] > _FRONTAL]
        if not (eog or frontal) or len(channels) < 2:
            return _skipped(place, "ICA needs several channels, and an EOG or a frontal one")
        samples = self._samples(recordings, channels, [*eog, *frontal])
        if samples.shape[1] < _FEWEST_SAMPLES_PER_WEIGHT * len(channels) ** 2:
            return _skipped(place, f"{samples.shape[1]} valid samples are too few for ICA")
        samples -= samples.mean(1, keepdims=True)
        eeg, at_eyes, at_front = np.split(samples, [len(channels), len(channels) + len(eog)])
        if not eeg.any():
            return _skipped(place, "the EEG is flat")
        unmixing, mixing = _infomax(eeg, self.seed)
        sources = unmixing @ eeg
        with_eog = _multiple_correlation(sources, at_eyes)
        blinks = stats.kurtosis(sources, axis=1) > _BLINK_KURTOSIS
        with_front = blinks * _multiple_correlation(sources, at_front)
        follows_eog, peaks = with_eog >= self.threshold, np.abs(mixing).argmax(0)
        r = np.where(follows_eog, with_eog, with_front)
        # A channel with no known place cannot speak against a component.
        is_eye = (r >= self.threshold) & ~(forward[peaks] <= _FRONTAL)
        chosen = [i for i in np.argsort(-r) if is_eye[i]][: int(self.max_components)]
        descriptions = [
            f"largest at {channels[peaks[i]]}, r = {r[i]:.2f} with "
            + ", ".join(eog if follows_eog[i] else frontal)
            for i in chosen
        ]
        return _EyeComponents(channels, mixing[:, chosen], unmixing[chosen], descriptions)

    def _samples(
        self, recordings: Sequence[Recording], channels: Sequence[str], eyes: Sequence[str]
    ) -> np.ndarray:
        """A random draw from the valid spans: rows of EEG, then of the eye channels."""
        valid = [_valid_indices(recording) for recording in recordings]
        wanted = self.samples_per_weight * max(len(channels), 8) ** 2
        share = min(1, wanted / max(1, sum(map(len, valid))))
        generator, drawn = np.random.default_rng(self.seed), []
        for recording, indices in zip(recordings, valid, strict=True):
            rows = dict(zip(recording.channels, recording.eeg, strict=True)) | dict(recording.aux)
            signals = torch.stack([rows[name].to(recording.eeg) for name in (*channels, *eyes)])
            signals = _filtered(_FIT_FILTER, signals, recording)
            signals[len(channels) :] = _filtered(_EYE_FILTER, signals[len(channels) :], recording)
            picks = generator.choice(indices, int(np.ceil(share * len(indices))), replace=False)
            drawn.append(signals[:, torch.from_numpy(picks).to(signals.device)].cpu().numpy())
        return np.concatenate(drawn, 1, dtype=float)


@dataclass(frozen=True)
class _EyeComponents:
    channels: Sequence[str]
    mixing: np.ndarray  # (n_channels, n_components)
    unmixing: np.ndarray  # (n_components, n_channels)
    descriptions: list[str]

    def remove_from(self, recording: Recording) -> Recording:
        recording = noted(recording, n_eye_components=len(self.descriptions))
        if not self.descriptions:
            return recording
        order = [self.channels.index(name) for name in recording.channels]
        eeg = subtract_components(recording.eeg, self.mixing[order], self.unmixing[:, order])
        return noted(replace(recording, eeg=eeg), eye_components="; ".join(self.descriptions))


def subtract_components(eeg: Tensor, mixing: np.ndarray, unmixing: np.ndarray) -> Tensor:
    """`eeg` (n_channels, n_times) less these components. Each channel keeps its mean."""
    dtype = widest_dtype(eeg)
    back, forth = (torch.from_numpy(m).to(dtype).to(eeg.device) for m in (mixing, unmixing))
    sources = torch.cat([forth @ eeg[:, chunk].to(dtype) for chunk in time_chunks(eeg)], -1)
    sources -= sources.mean(-1, keepdim=True)
    clean = torch.empty_like(eeg)
    for chunk in time_chunks(eeg):
        clean[:, chunk] = eeg[:, chunk] - back @ sources[:, chunk]
    return clean


def _skipped(place: str, reason: str) -> _EyeComponents:
    warn(f"{place}: {reason}, so no eye component is removed.")
    return _EyeComponents((), np.empty((0, 0)), np.empty((0, 0)), [])


def _infomax(eeg: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The unmixing matrix and its inverse, with as many components as the EEG's rank."""
    from mne.preprocessing import infomax

    variances, axes = np.linalg.eigh(np.cov(eeg))
    real = variances > 1e-9 * variances[-1]
    whitening = (axes[:, real] / np.sqrt(variances[real])).T
    weights = np.eye(1)
    if real.sum() > 1:
        white = (whitening @ eeg).T
        weights = infomax(white, w_change=_SETTLED, extended=False, rng=seed, verbose="error")
    return weights @ whitening, np.linalg.pinv(weights @ whitening)


def _filtered(step: BandPass, signals: Tensor, like: Recording) -> Tensor:
    names = tuple(map(str, range(len(signals))))
    return step(Recording(signals, like.sfreq, names, spans=like.spans)).eeg


def _valid_indices(recording: Recording) -> np.ndarray:
    return np.concatenate([np.arange(*span) for span in [(0, 0), *recording.valid_samples()]])


def _multiple_correlation(sources: np.ndarray, references: np.ndarray) -> np.ndarray:
    """Of each source with its best sum of the references. All rows have a mean of zero.

    One eye electrode alone also holds the brain at the reference, which a difference cancels.
    """
    explained = np.linalg.norm(sources @ linalg.orth(references.T), axis=1)
    return explained / np.linalg.norm(sources, axis=1)
