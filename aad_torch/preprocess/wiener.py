"""Removal of eye and muscle artefacts with a multichannel Wiener filter."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
import torch
from torch import Tensor

from aad_torch.dsp.wiener import artefact_filter, ser_and_arr, stack_moments, subtract_artefact
from aad_torch.errors import InputError, warn
from aad_torch.preprocess.edits import mask_of, noted, require_positive, require_switches, runs_of
from aad_torch.preprocess.filters import BandPass
from aad_torch.preprocess.montage import PickChannels
from aad_torch.preprocess.recipe import FittedStep
from aad_torch.recording import Recording
from aad_torch.settings import require_number

# The first pattern that any of a cap's channels matches is used.
_EYE_CHANNELS = ("Fp[12z]|AF[3478z]", r"(Fp|AF).*", r"F(\d+|z)")
_MUSCLE_CHANNELS = (r"(AF|F|FC|FT|C|T|CP|TP|P|PO)([5-9]|10)",)
_MUSCLE_HZ = (20.0, 60.0)
_MAX_STACK = 8192


@dataclass(frozen=True)
class WienerFilter(FittedStep):
    """Learn how marked samples differ from the rest, and subtract that from all samples.

    Parameters
    ----------
    eye_threshold
        Marks where the frontal channels' summed power is this many times its mean; None for never.
    eye_highpass
        Hertz below which the eye detector does not look. None suits EEG that is high-passed.
    muscle_threshold
        Marks where a lateral channel's power at 20 to 60 Hz is this many times its mean.
    margin_s
        Widens each mark on both sides.
    delay
        The filter sees this many samples before and after each one.
    per_listener
        Whether all of a listener's recordings share the thresholds and the filter.
    """

    eye_threshold: float | None = 5.0
    eye_highpass: float | None = 0.5
    muscle_threshold: float | None = None
    margin_s: float = 0.5
    delay: int = 3
    per_listener: bool = False

    def __post_init__(self) -> None:
        require_positive(self, "eye_threshold", "eye_highpass", "muscle_threshold")
        require_number("WienerFilter: margin_s", self.margin_s, 0, 60)
        require_number("WienerFilter: delay", self.delay, 0, whole=True)
        require_switches(self)
        if self.eye_threshold is None and self.muscle_threshold is None:
            raise InputError(
                "WienerFilter: both thresholds are null. Set the step to null instead."
            )

    def describe(self) -> str:
        kinds = {"eye": self.eye_threshold, "muscle": self.muscle_threshold}
        return (
            f"cleaned of {' and '.join(kind for kind in kinds if kinds[kind])} artefacts by one "
            f"multichannel Wiener filter per {'listener' if self.per_listener else 'recording'}"
        )

    def _clean(self, recordings: list[Recording]) -> Iterator[Recording]:
        if not recordings:
            return
        recordings = _alike(recordings)
        first = recordings[0]
        place = first.subject if self.per_listener else first.name
        size = len(first.channels) * (2 * self.delay + 1)
        if size > _MAX_STACK:
            raise InputError(
                f"{place}: the Wiener filter would have {size} inputs; the limit is {_MAX_STACK}. "
                "Lower its delay."
            )
        valid = [mask_of(r.valid_samples(), r.n_times) for r in recordings]
        masks = self._marks(recordings, valid)
        moments = [
            stack_moments(r.eeg, self.delay, runs_of(used & mask), runs_of(used & ~mask))
            for r, used, mask in zip(recordings, valid, masks, strict=True)
        ]
        marked, clean = (reduce(add, own) for own in zip(*moments, strict=True))
        weights, scores = None, {}
        if marked.count > 1 and clean.count < 2 * size:
            warn(
                f"{place}: only {clean.count} samples are free of artefacts, too few to learn "
                "from. None is removed. Raise the Wiener filter's thresholds, or high-pass first."
            )
        elif marked.count > 1:
            covariances = marked.covariance(), clean.covariance()
            weights = artefact_filter(*covariances, len(first.channels))
            ser, arr = ser_and_arr(weights, *covariances)
            scores = {"wiener_ser_db": float(ser), "wiener_arr_db": float(arr)}
        for own_marked, own_clean in moments:
            recording = recordings.pop(0)  # so that its memory is freed once it is cleaned
            if weights is not None:
                recording = replace(recording, eeg=subtract_artefact(recording.eeg, weights))
            share = own_marked.count / max(1, own_marked.count + own_clean.count)
            yield noted(recording, artefact_share=share, **scores)

    def _marks(self, recordings: list[Recording], valid: list[np.ndarray]) -> list[np.ndarray]:
        detectors = [(self._eye_power, self.eye_threshold), (_muscle_power, self.muscle_threshold)]
        used = [torch.from_numpy(mask).to(recordings[0].eeg.device) for mask in valid]
        n_used = max(1, sum(int(mask.sum()) for mask in valid))
        flags = [torch.zeros_like(mask) for mask in used]
        for detector, threshold in detectors:
            if threshold is not None:
                powers = [detector(r) * mask for r, mask in zip(recordings, used, strict=True)]
                mean = (
                    torch.stack([power.sum(-1, keepdim=True) for power in powers]).sum(0) / n_used
                )
                for flag, power in zip(flags, powers, strict=True):
                    flag |= (power > threshold * mean).any(0)
        margin = round(self.margin_s * recordings[0].sfreq) * np.array([-1, 1])
        return [mask_of(runs_of(flag.cpu().numpy()) + margin, len(flag)) for flag in flags]

    def _eye_power(self, recording: Recording) -> Tensor:
        frontal = _region(recording, _EYE_CHANNELS, "frontal")
        if self.eye_highpass is not None:
            frontal = BandPass(low=self.eye_highpass, order=1)(frontal)
        return frontal.eeg.square().sum(0, keepdim=True)


def _muscle_power(recording: Recording) -> Tensor:
    low, high = _MUSCLE_HZ
    if recording.sfreq <= 2 * low:
        warn(f"Muscle artefacts cannot be found in EEG at {recording.sfreq:g} Hz.")
        return torch.zeros_like(recording.eeg[:1])
    band = BandPass(low, min(high, recording.sfreq / 2))
    return band(_region(recording, _MUSCLE_CHANNELS, "lateral")).eeg.square()


def _region(recording: Recording, patterns: Sequence[str], name: str) -> Recording:
    """Only the EEG, and of that the channels that a detector listens to."""
    bare = replace(recording, aux={}, stimuli=None)
    for pattern in patterns:
        if channels := [c for c in recording.channels if re.fullmatch(pattern, c, re.IGNORECASE)]:
            return PickChannels(channels)(bare)
    warn(f"No channel has a {name} name, so artefacts are looked for in all channels.")
    return bare


def _alike(recordings: list[Recording]) -> list[Recording]:
    """With the channels in one order, as a shared filter needs."""
    first = recordings[0]
    for other in recordings:
        if odd := sorted(set(first.channels) ^ set(other.channels)):
            raise InputError(
                f"{first.name} and {other.name} cannot share a Wiener filter: only one has "
                f"{', '.join(odd)}. Pick the common channels first, or set per_listener to false."
            )
        if other.sfreq != first.sfreq:
            raise InputError(
                f"{first.name} at {first.sfreq:g} Hz and {other.name} at {other.sfreq:g} Hz cannot "
                "share a Wiener filter. Resample to one rate first, or set per_listener to false."
            )
    in_order = PickChannels(first.channels)
    return [r if r.channels == first.channels else in_order(r) for r in recordings]
