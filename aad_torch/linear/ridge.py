"""Ridge regression with an intercept, cross-validated from moments alone."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from aad_torch.dsp.lags import apply_lags
from aad_torch.linear.covariance import covariance_times
from aad_torch.linear.moments import Indices, Moments, Pool, centred_cross, gather_moments
from aad_torch.linear.penalties import Penalty
from aad_torch.linear.solvers import EXACT, System, solve_systems, solver_bytes
from aad_torch.progress import progress

Pair = tuple[Indices, Indices]  # (train, held out)

_ENOUGH_TO_SCORE = 1e-7  # the relative residual of weights that serve only to validate


@dataclass(frozen=True)
class Fit:
    """Weights in the order of the moments, one row of shifts after another."""

    weights: Tensor  # (n_outputs, n_lags, n_inputs)
    intercept: Tensor  # (n_outputs,)
    pattern: Tensor  # like `weights`
    alpha: float

    @classmethod
    def of(cls, moments: Moments, weights: Tensor, alpha: Tensor, cross: Tensor) -> "Fit":
        """Complete the `weights` that solve (XᵀX + λI) w = `cross`."""
        intercept = (moments["y_sum"] - (weights * moments["x_sum"]).sum((1, 2))) / moments["n"]
        # Haufe's pattern, cov(X, ŷ) cov(ŷ)⁻¹. The normal equations give the first for free.
        covariance = (cross - alpha * weights).flatten(1)
        inverse = torch.linalg.pinv(covariance @ weights.flatten(1).T, rtol=1e-8, hermitian=True)
        return cls(weights, intercept, (inverse @ covariance).view_as(weights), float(alpha))


@dataclass(frozen=True)
class Outcome:
    fit: Fit
    validation: float | None = None
    search: list[tuple[float, float]] = field(default_factory=list)
    inner_fits: list[Fit] = field(default_factory=list)


@dataclass(frozen=True)
class Mapping:
    """From EEG to stimulus or back. Either way, a positive lag means EEG after sound."""

    lags: range
    backward: bool

    @property
    def shifts(self) -> range:
        """How far ahead the input is read."""
        return self.lags if self.backward else range(-self.lags[-1], 1 - self.lags[0])

    def gather(self, eeg: Tensor, stimulus: Tensor) -> Moments:
        x, y = (eeg, stimulus) if self.backward else (stimulus, eeg)
        return gather_moments(x, y, self.shifts)

    def state(self, fit: Fit) -> dict[str, Tensor]:
        """Weights (n_outputs, n_inputs, n_lags), pattern (n_features, n_channels, n_lags)."""
        weights = self._reorder(fit.weights.mT)
        pattern = fit.pattern.mT if self.backward else weights.transpose(0, 1)
        state = {"weights": weights, "intercept": fit.intercept, "pattern": pattern}
        return {name: value.contiguous() for name, value in state.items()}

    def predict(self, x: Tensor, weights: Tensor, intercept: Tensor) -> Tensor:
        return apply_lags(x, self._reorder(weights), self.shifts) + intercept[:, None].to(x)

    def _reorder(self, weights: Tensor) -> Tensor:
        return weights if self.backward else weights.flip(-1)


def fit_ridges(
    moments: Sequence[Moments],
    problems: Sequence[tuple[Indices, Sequence[Pair]]],
    penalty: Penalty,
    keep_inner: bool = False,
) -> list[Outcome]:
    """Fit each problem's training set with the λ that does best on its inner pairs.

    A set or a pair that several problems share is solved or scored once.
    """
    rules = [penalty if inner else penalty.without_search() for _, inner in problems]
    problems = [
        (train, [(tuple(sorted(a)), tuple(sorted(b))) for a, b in inner])
        for train, inner in problems
    ]
    pool = Pool(moments)
    pairs = list(dict.fromkeys(pair for _, inner in problems for pair in inner))
    inner_sets = list(dict.fromkeys(train for train, _ in pairs))
    solved = _solve(pool, [(train, penalty) for train in inner_sets], _ENOUGH_TO_SCORE)
    candidates, inner_fits = {}, {}
    for train, (system, weights) in zip(inner_sets, solved, strict=True):
        candidates[train] = weights
        if keep_inner:
            inner_fits[train] = _fits(system, weights)
    scores = _score_pairs(pool, pairs, candidates)

    curves = [
        torch.stack([scores[pair] for pair in inner]).mean(0).tolist() if inner else []
        for _, inner in problems
    ]
    choices = [curve.index(max(curve)) if curve else 0 for curve in curves]
    jobs = [(p[0], rule.pick(best)) for p, rule, best in zip(problems, rules, choices, strict=True)]
    outcomes = []
    for index, (system, weights) in enumerate(_solve(pool, jobs, EXACT)):
        curve, best, rule = curves[index], choices[index], rules[index]
        grid = rule.alphas(system.moments).tolist() if rule.is_grid else []
        outcomes.append(
            Outcome(
                _fits(system, weights)[0],
                curve[best] if curve else None,
                list(zip(grid, curve, strict=False)),
                [inner_fits[train][best] for train, _ in problems[index][1] if keep_inner],
            )
        )
    return outcomes


def held_out_pearson(moments: Moments, weights: Tensor) -> Tensor:
    """Pearson's r of each output, from weights (..., n_outputs, n_lags, n_inputs)."""
    covariance = (weights * centred_cross(moments)).sum((-2, -1))
    predicted = (weights * covariance_times(moments, weights)).sum((-2, -1))
    actual = moments["y_square"] - moments["y_sum"].square() / moments["n"]
    varies = (actual > 1e-13 * moments["y_square"]) & (predicted > 0)
    return torch.where(varies, covariance / (predicted * actual).sqrt(), 0)


def ridge_bytes(n_inputs: int, n_outputs: int, n_lags: int, n_sets: int, penalty: Penalty) -> int:
    """About the most memory that `fit_ridges` takes, with the moments of `n_sets` sets."""
    n_vectors = n_inputs + n_outputs * (4 + 2 * len(penalty.values))
    return solver_bytes(n_inputs, n_lags) + 8 * n_sets * n_vectors * n_inputs * n_lags


def _solve(
    pool: Pool, jobs: Sequence[tuple[Indices, Penalty]], tolerance: float
) -> Iterator[tuple[System, Tensor]]:
    def pose(train: Indices, penalty: Penalty) -> System:
        moments = pool[train]
        return System(moments, penalty.alphas(moments), centred_cross(moments))

    return solve_systems((pose(*job) for job in progress(jobs, "Solving")), tolerance)


def _fits(system: System, weights: Tensor) -> list[Fit]:
    per_alpha = zip(weights, system.alphas, strict=True)
    return [Fit.of(system.moments, w, alpha, system.targets) for w, alpha in per_alpha]


def _score_pairs(
    pool: Pool, pairs: Sequence[Pair], candidates: dict[Indices, Tensor]
) -> dict[Pair, Tensor]:
    """Each pair's mean r over outputs, shape (n_alphas,)."""
    by_held_out = defaultdict(list)
    for train, held_out in pairs:
        by_held_out[held_out].append(train)
    scores = {}
    for held_out, trains in by_held_out.items():
        r = held_out_pearson(pool[held_out], torch.stack([candidates[train] for train in trains]))
        scores |= {(train, held_out): row for train, row in zip(trains, r.mean(-1), strict=True)}
    return scores
