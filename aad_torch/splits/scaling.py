"""Scales the segments of prepared recordings for the models."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from aad_torch.errors import InputError, warn
from aad_torch.preprocess.silences import unmarked_samples
from aad_torch.recording import Recording
from aad_torch.splits.folds import Fold, SegmentBounds, Segments
from aad_torch.splits.segments import Scale, Segment

_UNSCALED = Scale(torch.zeros(()), torch.ones(()))


@dataclass
class SegmentScaler:
    """Cuts segments out of recordings and scales them. Each view lists the same recordings."""

    views: Mapping[str, Sequence[Recording]]
    scaling: str
    _statistics: dict[tuple[str, SegmentBounds, str], Tensor] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for same in zip(*self.views.values(), strict=True):
            _check_clock(same, self.recordings[0])

    @property
    def recordings(self) -> Sequence[Recording]:
        return next(iter(self.views.values()))

    @property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(recording.subject for recording in self.recordings))

    def outline(self, bounds: SegmentBounds) -> Segment:
        """An unscaled segment, which reads no samples and serves to count windows."""
        return Segment(
            self.recordings[bounds.recording], bounds.start, bounds.stop, _UNSCALED, _UNSCALED
        )

    def segment(
        self, view: str, bounds: SegmentBounds, fold: Fold, channels: Sequence[str]
    ) -> Segment:
        recording = self.views[view][bounds.recording]
        picks = _picks(recording, channels)
        mean, variance = self._pooled(view, fold.scaled_like(bounds), "eeg")[:, picks]
        if self.scaling == "common":
            variance = variance.mean(0, keepdim=True)
        return Segment(
            recording,
            bounds.start,
            bounds.stop,
            _scale(mean, variance),
            _scale(*self._pooled(view, fold.scaled_like(bounds), "stimuli")),
            picks,
            {name: recordings[bounds.recording] for name, recordings in self.views.items()},
        )

    def _pooled(self, view: str, segments: Segments, signal: str) -> Tensor:
        """The mean and the variance over time, stacked."""
        means, variances = torch.stack(
            [self._of_segment(view, bounds, signal) for bounds in segments], -1
        )
        weights = torch.tensor(
            [bounds.stop - bounds.start for bounds in segments], dtype=torch.float64
        )
        weights /= weights.sum()
        mean = means @ weights
        return torch.stack([mean, (variances + (means - mean[..., None]) ** 2) @ weights])

    def _of_segment(self, view: str, bounds: SegmentBounds, signal: str) -> Tensor:
        if (key := (view, bounds, signal)) not in self._statistics:
            samples = getattr(self.views[view][bounds.recording], signal)[
                ..., bounds.start : bounds.stop
            ]
            # Two passes that vectorise are several times faster than `torch.var_mean`.
            centred = samples - samples[..., :1]
            mean = centred.mean(-1, keepdim=True)
            variance = centred.sub_(mean).square_().mean(-1)
            self._statistics[key] = torch.stack([(mean + samples[..., :1])[..., 0], variance])
        return self._statistics[key].double()


def shared_channels(recordings: Iterable[Recording], owner: str) -> tuple[str, ...]:
    """The channels that all the recordings have, in the first one's order."""
    caps = list(dict.fromkeys(recording.channels for recording in recordings))
    shared = tuple(name for name in caps[0] if all(name in cap for cap in caps))
    if not shared:
        raise InputError(
            f"The recordings of {owner} have no channel in common: one has {caps[0][0]}, ... "
            f"and another {caps[-1][0]}, ... Give them the same channel names."
        )
    if others := [name for cap in caps for name in cap if name not in shared]:
        names = ", ".join(dict.fromkeys(others))
        warn(f"Not every recording of {owner} has {names}, so the model leaves them out.")
    return shared


def _picks(recording: Recording, channels: Sequence[str]) -> Tensor | slice:
    if recording.channels == tuple(channels):
        return slice(None)
    return torch.tensor([recording.channels.index(name) for name in channels])


def _scale(mean: Tensor, variance: Tensor) -> Scale:
    sd = variance.sqrt().float()
    return Scale(mean.float()[..., None], sd.masked_fill(sd == 0, 1)[..., None])


def _check_clock(views: Sequence[Recording], first: Recording) -> None:
    recording, remedy = views[0], "Choose a recipe that resamples, such as preprocess=standard."
    if recording.stimuli is None:
        raise InputError(
            f"{recording.name} has no envelope or other stimulus feature. Give it a stimulus (in a "
            "manifest, a column of that name) and a recipe such as preprocess=standard, or leave "
            "it out with data.select."
        )
    if recording.stimulus_sfreq != recording.sfreq:
        raise InputError(
            f"{recording.name}: the EEG is at {recording.sfreq:g} Hz and the stimulus at "
            f"{recording.stimulus_sfreq:g} Hz. {remedy}"
        )
    if recording.sfreq != first.sfreq:
        raise InputError(
            f"{recording.name} is at {recording.sfreq:g} Hz and {first.name} at "
            f"{first.sfreq:g} Hz. {remedy}"
        )
    if first.stimuli is not None and recording.stimuli.shape[1] != first.stimuli.shape[1]:
        raise InputError(
            f"{recording.name} has {recording.stimuli.shape[1]} stimulus features and "
            f"{first.name} has {first.stimuli.shape[1]}. Give all the same."
        )
    if not all(_keeps_time_with(view, recording) for view in views):
        raise InputError(
            f"{recording.name}: the recipe's views differ in rate or length. "
            "Resample and cut in preprocess.steps, which all views share."
        )


def _keeps_time_with(view: Recording, first: Recording) -> bool:
    """A view may be longer than the first by the silences that it marks and the first lacks."""
    return view.sfreq == first.sfreq and (
        view.n_times == first.n_times or len(unmarked_samples(view)) == first.n_times
    )
