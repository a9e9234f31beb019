"""Banded ridge regression: a λ for each group of inputs, chosen from the moments.

It minimises ‖y − Xw‖² + Σ λ_b ‖w_b‖² over the bands b (Nunez-Elizalde et al., 2019). The inputs
are stimulus features, which are few, so XᵀX is small enough to factorise for every candidate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from aad_torch.linear.moments import Indices, Moments, MomentSums, centred_cross, full_covariance
from aad_torch.linear.ridge import Fit
from aad_torch.linear.search import Pair

Choice = tuple[float | None, ...]  # each band's value of the grid; None leaves the band out

_MOST_SWEEPS = 3


class _Sums(NamedTuple):
    """The centred moments of one set of data."""

    gram: Tensor  # (n_weights, n_weights)
    cross: Tensor  # (n_weights, n_outputs)
    y_square: Tensor  # (n_outputs,)


class BandedRidge:
    """Solves and scores sets of moments. What several folds share is worked out once.

    Parameters
    ----------
    bands
        The band of each input, counted from 0.
    grid
        The values that each band's λ may take.
    relative
        Whether those are multiples of the band's mean diagonal of XᵀX.
    by_error
        Whether a fit's score is the share of the variance that it explains, in place of r. Only
        that score minds the size of the weights.
    """

    def __init__(
        self,
        moments: Sequence[Moments],
        bands: Sequence[int],
        grid: Sequence[float],
        relative: bool = True,
        by_error: bool = False,
    ) -> None:
        self.bands, self.grid, self.relative = list(bands), grid, relative
        self.by_error = by_error
        self.n_bands, self._n_lags = max(bands) + 1, len(moments[0]["x_sum"])
        self._merged = MomentSums(moments)
        self._sums: dict[Indices, _Sums] = {}
        self._scores: dict[tuple[Pair, Choice], float] = {}
        self._held_out: dict[Indices, set[Indices]] = {}

    def expect(self, pairs: Sequence[Pair]) -> None:
        """Name the pairs to come, so that one solution is scored on all that share its training."""
        for train, held_out in pairs:
            self._held_out.setdefault(train, set()).add(held_out)

    def choose(self, pairs: Sequence[Pair], without: int | None = None) -> tuple[Choice, float]:
        """Find the values with the best mean held-out score, and that score.

        The search starts from the best common value, and then improves one band at a time.
        """
        kept = [band for band in range(self.n_bands) if band != without]
        common = [tuple(v if b in kept else None for b in range(self.n_bands)) for v in self.grid]
        best, score = self.best_of(pairs, common)
        for _ in range(_MOST_SWEEPS if len(kept) > 1 else 0):
            before = best
            for band in kept:
                changed = [(*best[:band], value, *best[band + 1 :]) for value in self.grid]
                best, score = self.best_of(pairs, [best, *changed])
            if best == before:
                break
        return best, score

    def fit(self, train: Indices, choice: Choice) -> Fit:
        """Solve one set of data with these values."""
        moments = self._merged[train]
        weights = self._weights(train, [choice])[0].T.unflatten(1, (self._n_lags, -1))
        intercept = (moments["y_sum"] - (weights * moments["x_sum"]).sum((1, 2))) / moments["n"]
        covariance = (weights.flatten(1) @ self._of(train).gram).view_as(weights)
        return Fit(weights, intercept, covariance)

    def alphas(self, train: Indices, choices: Sequence[Choice]) -> Tensor:
        """Each band's λ, shape (n_choices, n_bands). It is infinite for a band that is left out."""
        diagonal = self._of(train).gram.diagonal().view(self._n_lags, -1).mean(0)
        values = diagonal.new_tensor([[torch.inf if v is None else v for v in c] for c in choices])
        if not self.relative:
            return values
        member = diagonal.new_tensor([[b == k for b in self.bands] for k in range(self.n_bands)])
        # An input that never occurs in this set, such as an ignored talker, does not count.
        units = (member @ diagonal) / (member @ (diagonal > 0).to(member)).clamp_min(1)
        return values * units.clamp_min(torch.finfo(units.dtype).tiny)

    def best_of(self, pairs: Sequence[Pair], choices: Sequence[Choice]) -> tuple[Choice, float]:
        """Find which of these has the best mean held-out score, and that score."""
        self.expect(pairs)
        choices = list(dict.fromkeys(choices))
        for pair in pairs:
            if new := [choice for choice in choices if (pair, choice) not in self._scores]:
                weights = self._weights(pair[0], new)
                for held_out in self._held_out[pair[0]]:
                    keys = [((pair[0], held_out), choice) for choice in new]
                    self._scores |= zip(keys, self._score(held_out, weights), strict=True)
        means = {c: sum(self._scores[pair, c] for pair in pairs) / len(pairs) for c in choices}
        return max(means.items(), key=lambda item: item[1])

    def _weights(self, train: Indices, choices: Sequence[Choice]) -> Tensor:
        """Shape (n_choices, n_weights, n_outputs). The choices leave out the same bands."""
        gram, cross, _ = self._of(train)
        alphas = self.alphas(train, choices)[:, self.bands].repeat(1, self._n_lags)
        kept = [i for i, b in enumerate(self.bands * self._n_lags) if choices[0][b] is not None]
        rounding = 1e-12 * gram.diagonal().mean() + torch.finfo(gram.dtype).tiny
        systems = gram[kept][:, kept] + torch.diag_embed(alphas[:, kept] + rounding)
        weights = gram.new_zeros(len(choices), *cross.shape)
        weights[:, kept] = torch.cholesky_solve(cross[kept], torch.linalg.cholesky_ex(systems).L)
        return weights

    def _score(self, held_out: Indices, weights: Tensor) -> list[float]:
        gram, cross, y_square = self._of(held_out)
        predicted, shared = (weights * (gram @ weights)).sum(1), (weights * cross).sum(1)
        if self.by_error:
            scores = (2 * shared - predicted) / y_square
        else:
            scores = shared / (predicted * y_square).sqrt()
        return torch.where(predicted * y_square > 0, scores, 0).mean(-1).tolist()

    def _of(self, indices: Indices) -> _Sums:
        if indices not in self._sums:
            moments = self._merged[indices]
            y_square = moments["y_square"] - moments["y_sum"].square() / moments["n"]
            cross = centred_cross(moments).flatten(1).T.contiguous()
            self._sums[indices] = _Sums(full_covariance(moments), cross, y_square)
        return self._sums[indices]


def banded_bytes(n_weights: int, n_outputs: int, n_sets: int, n_values: int) -> int:
    """About the most memory that `BandedRidge` takes."""
    return 8 * n_weights * (n_weights + n_outputs) * (n_sets + 3 * n_values)
