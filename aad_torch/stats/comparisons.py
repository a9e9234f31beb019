"""Which tests a study's labels call for, and each of those tests for one score."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

from aad_torch.stats.contrasts import (
    Contrast,
    is_paired,
    joint_contrast,
    mean_contrast,
    slope_contrast,
    two_levels,
)
from aad_torch.stats.factors import Factor
from aad_torch.stats.listener_means import ListenerMeans, Term
from aad_torch.stats.pairs import pairs_of

Row = dict[str, Any]


def compare_levels(means: ListenerMeans, factors: Sequence[Factor]) -> Iterator[Row]:
    """Test each factor and each two factors' interaction, as rows of comparisons.csv."""
    for factor in factors:
        family = {"family": factor.name, "design": _design([factor])}
        yield from (family | row for row in _main_effects(means, factor))
    for both in combinations(factors, 2):
        family = {"family": ":".join(factor.name for factor in both), "design": _design(both)}
        yield from (family | row for row in _interactions(means, both))


def _main_effects(means: ListenerMeans, factor: Factor) -> Iterator[Row]:
    if factor.has_trend and (test := _test(means, [Term(factor)])):
        yield {"test": "trend", "a": _name(Term(factor)), "b": ""} | vars(test)
    if not factor.has_pairs:
        return
    if test := _omnibus(means, [factor]):
        yield {"test": "omnibus", "a": "all levels", "b": ""} | vars(test)
    values = means.by_level(factor)
    if not factor.within:
        is_level = means.level_of_listeners(factor)[:, None] == np.arange(len(factor.levels))
        values = np.where(is_level, means.effects([])[:, None], np.nan)
    for pair in combinations(range(len(factor.levels)), 2):
        a, b = values[:, pair].T
        paired = is_paired(a, b)
        if test := _test(means, [Term(factor, pair)]) if paired else two_levels(a, b):
            row: Row = {"test": "paired_t" if paired else "welch_t"}
            for side, level, own, other in zip("ab", pair, (a, b), (b, a), strict=True):
                tested = own[np.isfinite(own) & (np.isfinite(other) == paired)]
                row |= {side: factor.levels[level], f"median_{side}": np.median(tested)}
                row[f"mean_{side}"] = tested.mean()
            yield row | vars(test) | {"design": "within" if paired else "between"}


def _interactions(means: ListenerMeans, factors: Sequence[Factor]) -> Iterator[Row]:
    if all(factor.has_pairs for factor in factors) and (test := _omnibus(means, factors)):
        yield {"test": "interaction", "a": "all levels", "b": ""} | vars(test)
    for terms in product(*map(_terms, factors)):
        if test := _test(means, terms):
            # An effect of one factor is compared between two levels of the other.
            inner, outer = sorted(terms, key=lambda t: (t.pair is not None, not t.factor.within))
            if outer.pair is None:
                a, b = f"{_name(inner)}, per unit of {outer.factor.name}", ""
            else:
                a, b = (f"{_name(inner)} in {outer.factor.levels[i]}" for i in outer.pair)
            yield {"test": "interaction", "a": a, "b": b} | vars(test)


def _terms(factor: Factor) -> list[Term]:
    """List a factor's trend, or all pairs of a few levels, or the first level with each other."""
    if factor.has_trend:
        return [Term(factor)]
    return [Term(factor, pair) for pair in pairs_of(range(len(factor.levels)))]


def _test(means: ListenerMeans, terms: Sequence[Term]) -> Contrast | None:
    """Reduce each listener to one effect by the terms within, and test it by those between."""
    values = means.effects([term for term in terms if term.factor.within])
    between = [term for term in terms if not term.factor.within]
    if all(term.pair for term in between):
        sides = [(term.factor, term.pair or ()) for term in between]
        weights = _crossed([np.array([[1, -1]])] * len(between))[0]
        return mean_contrast([values[own] for own in _groups(means, sides)], weights)
    predictors = [_predictor(means, term) for term in between]
    if len(predictors) == 2:
        predictors.append(predictors[0] * predictors[1])
    return slope_contrast(values, np.column_stack(predictors))


def _omnibus(means: ListenerMeans, factors: Sequence[Factor]) -> Contrast | None:
    """Test all levels at once. With only two of each factor, that would repeat the t-test."""
    if all(len(factor.levels) == 2 for factor in factors):
        return None
    within = [[Term(f, (0, i)) for i in range(1, len(f.levels))] for f in factors if f.within]
    values = np.column_stack([means.effects(terms) for terms in product(*within)])
    between = [(f, range(len(f.levels))) for f in factors if not f.within]
    steps = (np.diff(np.eye(len(levels)), axis=0) for _, levels in between)
    weights = _crossed(steps)
    return joint_contrast([values[own] for own in _groups(means, between)], weights)


def _crossed(contrasts: Iterable[np.ndarray]) -> np.ndarray:
    """Combine each factor's contrasts into weights (n_contrasts, n_groups) for `_groups`."""
    weights: np.ndarray = np.ones((1, 1))
    for own in contrasts:
        weights = np.kron(weights, own)
    return weights


def _groups(
    means: ListenerMeans, sides: Sequence[tuple[Factor, Sequence[int]]]
) -> list[np.ndarray]:
    """Mask the listeners of each combination of these levels; with no factor, all listeners."""
    masks = [np.ones(means.listeners.max() + 1, bool)]
    for factor, levels in sides:
        own = means.level_of_listeners(factor)
        masks = [mask & (own == level) for mask in masks for level in levels]
    return masks


def _predictor(means: ListenerMeans, term: Term) -> np.ndarray:
    numbers = term.factor.numbers
    if term.pair is not None:
        numbers = np.full_like(numbers, np.nan)
        numbers[list(term.pair)] = 1, 0
    # The level −1 picks the NaN at the end.
    values = np.append(numbers, np.nan)[means.level_of_listeners(term.factor)]
    return values - np.nanmean(numbers)


def _name(term: Term) -> str:
    if term.pair is None:
        return f"slope on {term.factor.name}"
    return "({} − {})".format(*(term.factor.levels[i] for i in term.pair))


def _design(factors: Sequence[Factor]) -> str:
    kinds = {"within" if factor.within else "between" for factor in factors}
    return kinds.pop() if len(kinds) == 1 else "mixed"
