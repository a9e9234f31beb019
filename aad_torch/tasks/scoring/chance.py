"""Chance levels under cross-validation.

Shifting the test data, or counting decisions as coin tosses, holds the decoders fixed. But where
segment j trains the decoder that tests segment k, and k trains the one that tests j, an accident
that the two share raises both of their scores.

With no response, a linear decoder's r on k is a sum of one term u(j, k) for each training segment
j. The terms are uncorrelated, except that u(j, k) is u(k, j). So a mean over segments has
(1 + m) times the variance that it has with fixed decoders, where m is the share of the terms that
occur twice: 1 in a listener's own k-fold, 0 with a single test set. A score whose correlation with
that r is ρ has (1 + ρ² m) times its variance.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from aad_torch.splits.segments import Segment
from aad_torch.splits.sharing import LEAK_S, n_shared, places_of, repeats
from aad_torch.stats.chance import LEVEL

# By the name of each recording, the samples (start, stop) that a decoder was fitted to.
TrainingData = Mapping[str, Sequence[tuple[int, int]]]

# ρ² of an accuracy. A decision is the sign of a difference, and a sign keeps 2/π of a variance.
# A reconstruction or CCA is fitted to one side of that difference only, which leaves 0.32 to 0.36
# with like candidates, and a little more with unlike ones.
COUPLING_OF_NETWORKS = 2 / math.pi
COUPLING_OF_CORRELATIONS = 0.4


class ScorePart(NamedTuple):
    """A test segment's part in a score."""

    segment: Segment
    trained_on: TrainingData
    weight: float


def null_shifts(n_times: int, n_shifts: int) -> Tensor:
    """Circular shifts, clear of the true alignment.

    Segments of equal length get equal shifts, so the null knows when their stimulus is the same.
    """
    return (torch.linspace(0.1, 0.9, n_shifts, dtype=torch.float64) * n_times).long()


def null_level(null: Tensor) -> float:
    """The score that this null distribution exceeds one time in twenty."""
    return float(null.double().flatten().nanquantile(1 - LEVEL, interpolation="higher"))


def widened(
    level: float, centre: float, tested: Sequence[ScorePart], coupling: float = 1.0
) -> float:
    """Move a chance level for fixed decoders away from the null's centre, as the folds require."""
    growth = (1 + coupling * mutual_share(tested)) * overlap_growth(tested)
    return centre + (level - centre) * math.sqrt(growth)


def overlap_growth(tested: Sequence[ScorePart]) -> float:
    """How many times the null's variance a mean has, if its segments hold some of the same EEG.

    That happens with trials that were exported with overlap. Whole copies get equal shifts, so
    the null knows of those already.
    """
    parts = [(segment.recording, segment.start, segment.stop) for segment, _, _ in tested]
    if not repeats(parts, "eeg", LEAK_S):
        return 1.0
    places = [places_of([part], "eeg") for part in parts]
    per_sample = torch.tensor([part.weight / part.segment.n_times for part in tested])
    shared = torch.tensor([[float(n_shared(a, b)) for b in places] for a in places])
    in_null = shared * torch.tensor([[a == b for b in places] for a in places])
    return float((per_sample @ shared @ per_sample) / (per_sample @ in_null @ per_sample))


def mutual_share(tested: Sequence[ScorePart]) -> float:
    """The m of this module's docstring, for a weighted mean over these segments."""
    if len(tested) < 2:
        return 0.0
    # Entry (k, j) is the share of segment j that trained the decoder of segment k.
    seen = [[_share_in(j.segment, k.trained_on) for j in tested] for k in tested]
    sizes = [sum(b - a for spans in k.trained_on.values() for a, b in spans) for k in tested]
    columns = seen, sizes, [k.segment.n_times for k in tested], [k.weight for k in tested]
    shares, n_trained, n_times, weights = (torch.tensor(c, dtype=torch.float64) for c in columns)
    scaled = weights / n_trained.clamp_min(1).sqrt()
    covariance = scaled @ (shares * shares.T).fill_diagonal_(0) @ scaled
    return min(1.0, float(covariance / (weights.square() / n_times).sum()))


def _share_in(segment: Segment, training: TrainingData) -> float:
    spans = training.get(segment.recording.name, ())
    shared = sum(max(0, min(b, segment.stop) - max(a, segment.start)) for a, b in spans)
    return shared / segment.n_times
