"""Each listener's response functions, in a unit that compares across listeners and conditions.

The models that a task scores will not do for this. Each has its own λ and its own scaling, and
their first and last lags take up whatever lies beyond. These are fitted to all of a listener's
data, unscaled, over a wider span of lags, and with one relative λ for everybody. Features share it
too: with a λ for each, one of two similar features can take the whole response of the other.
It is chosen by the squared error, since a correlation would not notice if λ shrank them to nothing.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from aad_torch.dsp.lags import lag_range
from aad_torch.linear.banded import BandedRidge, Choice
from aad_torch.linear.moments import Moments
from aad_torch.linear.penalties import Penalty
from aad_torch.linear.ridge import Mapping as LagMapping
from aad_torch.linear.search import hold_out_blocks
from aad_torch.progress import progress
from aad_torch.recording import Recording
from aad_torch.responses.settings import TRFSettings

TALKERS = ("attended", "ignored")

_N_BLOCKS = 5
_MOST_AVERAGED = 10  # with a still smaller λ, each listener's own peaks would drown in noise


class Curve(NamedTuple):
    """Names a response function. `label` and `level` are empty for that of all recordings."""

    feature: str
    talker: str
    label: str = ""
    level: str = ""


@dataclass(frozen=True)
class ResponseFunctions:
    """In the EEG's unit for one standard deviation of the feature."""

    channels: tuple[str, ...]
    lags_s: np.ndarray
    values: dict[Curve, dict[str, np.ndarray]]  # by listener, each of shape (n_channels, n_lags)
    alphas: dict[str, float]  # by feature, λ as a multiple of its mean diagonal of XᵀX


def fit_responses(
    recordings: Sequence[Recording],
    channels: Sequence[str],
    levels: Mapping[str, Mapping[str, str]],
    settings: TRFSettings,
    device: torch.device,
) -> ResponseFunctions:
    """Fit all features and talkers together, for all recordings and for each level of a label.

    `levels` gives, for each label, the level of each recording by its name.
    """
    sfreq, names = recordings[0].sfreq, recordings[0].feature_names
    shown, margin = lag_range(settings.tmin, settings.tmax, sfreq), round(settings.margin_s * sfreq)
    mapping = LagMapping(range(shown.start - margin, shown.stop + margin), backward=False)
    talkers = TALKERS[: max(len(_stimuli(recording)) for recording in recordings)]
    features = list(dict.fromkeys(names))
    bands = [features.index(name) for name in names] * len(talkers)
    spread = torch.stack([_stimuli(r).var(-1).mean(0) for r in recordings]).mean(0).sqrt()
    spread = spread.masked_fill(spread == 0, 1)[:, None]

    by_listener = defaultdict(list)
    for recording in recordings:
        by_listener[recording.subject].append(recording)
    gathered: dict[str, tuple[list[Recording], list[Moments]]] = {}
    for subject, own in progress(list(by_listener.items()), "Response functions", unit="listener"):
        sources, moments = [], []
        for recording, eeg, stimuli in _segments(own, channels, spread, len(talkers)):
            sources.append(recording)
            moments.append(mapping.gather(eeg.to(device), stimuli.to(device)))
        if len(moments) > 1:
            gathered[subject] = sources, moments
    if (alpha := settings.alpha) is None:
        alpha = _common_alpha([moments for _, moments in gathered.values()], bands)
    common = (alpha,) * len(features)

    values: dict[Curve, dict[str, np.ndarray]] = defaultdict(dict)
    for subject, (sources, moments) in gathered.items():
        ridge = _ridge(moments, bands)
        for (label, level), indices in _sets(sources, levels).items():
            pattern = mapping.state(ridge.fit(indices, common))["pattern"].cpu().numpy()
            pattern = pattern[..., margin : margin + len(shown)]
            n_heard = max(len(_stimuli(sources[index])) for index in indices)
            for talker, rows in zip(
                talkers[:n_heard], np.split(pattern, len(talkers)), strict=False
            ):
                for feature in features:
                    own_rows = rows[np.array(names) == feature]
                    values[Curve(feature, talker, label, level)][subject] = own_rows.mean(0)
    alphas = dict.fromkeys(features, alpha)
    return ResponseFunctions(tuple(channels), np.array(shown) / sfreq, dict(values), alphas)


def _common_alpha(listeners: Sequence[Sequence[Moments]], bands: Sequence[int]) -> float:
    """Choose the relative λ for a group from its listeners' own choices.

    The best λ is in proportion to the noise, of which a mean over n listeners has one n-th. What
    λ takes away from the response, on the other hand, no averaging brings back.
    """
    tried: dict[Choice, float] = {(v,) * (max(bands) + 1): v for v in Penalty.parse("auto").values}
    choices = []
    for moments in progress(listeners, "Choosing their penalty", unit="listener"):
        pairs = hold_out_blocks(range(len(moments)), _N_BLOCKS)
        choices.append(tried[_ridge(moments, bands).best_of(pairs, list(tried))[0]])
    return median_low(choices) / min(len(choices), _MOST_AVERAGED)


def _ridge(moments: Sequence[Moments], bands: Sequence[int]) -> BandedRidge:
    return BandedRidge(moments, bands, grid=(), by_error=True)


def _stimuli(recording: Recording) -> Tensor:
    assert recording.stimuli is not None
    return recording.stimuli


def _segments(
    recordings: Sequence[Recording], channels: Sequence[str], spread: Tensor, n_talkers: int
) -> Iterator[tuple[Recording, Tensor, Tensor]]:
    """Cut a listener's valid EEG and stimuli into enough centred segments to cross-validate."""
    n_parts = math.ceil(_N_BLOCKS / max(1, sum(len(r.valid_samples()) for r in recordings)))
    for recording in recordings:
        stimuli = _stimuli(recording) / spread
        attended = stimuli.gather(0, recording.attended_talker().expand_as(stimuli[:1]))[0]
        inputs = torch.cat([attended, stimuli.sum(0) - attended][:n_talkers])
        eeg = recording.eeg[[recording.channels.index(name) for name in channels]]
        for start, stop in recording.valid_samples():
            edges = (start + (stop - start) * k // n_parts for k in range(n_parts + 1))
            for first, last in pairwise(edges):
                if last - first >= recording.sfreq / _N_BLOCKS:
                    x, y = (signal[:, first:last].double() for signal in (eeg, inputs))
                    x, y = (signal - signal.mean(-1, keepdim=True) for signal in (x, y))
                    yield recording, x.float(), y.float()


def _sets(
    sources: Sequence[Recording], levels: Mapping[str, Mapping[str, str]]
) -> dict[tuple[str, str], tuple[int, ...]]:
    """The places among a listener's segments of all of them, and of each level of each label."""
    sets: dict[tuple[str, str], tuple[int, ...]] = {("", ""): tuple(range(len(sources)))}
    for label, level_of in levels.items():
        for index, recording in enumerate(sources):
            if level := level_of.get(recording.name):
                sets[label, level] = (*sets.get((label, level), ()), index)
    return sets
