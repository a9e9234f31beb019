"""Tests and intervals across listeners, on SciPy. All are two-sided and skip missing values."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from aad_torch.errors import InputError
from aad_torch.stats.chance import LEVEL

_N_RESAMPLES = 9999
_MOST_FOR_EXACT = 50


@dataclass(frozen=True)
class Significance:
    statistic: float
    p: float
    n: int  # pairs, or values in both groups


def wilcoxon(a: ArrayLike, b: ArrayLike) -> Significance:
    """The signed-rank test of paired values. Pairs that are equal carry no evidence."""
    first, second = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    if first.shape != second.shape:
        raise InputError(f"Paired values need one shape; got {first.shape} and {second.shape}.")
    # Rounded, so that equal differences tie whatever their floating-point error.
    differences = _finite(first - second)
    differences = np.round(differences / (np.abs(differences).max(initial=0) or 1), 10)
    signed = differences[differences != 0]
    if not len(signed):
        return Significance(np.nan, 1.0 if len(differences) else np.nan, len(differences))
    ranks = stats.rankdata(np.abs(signed))
    statistic = min(ranks[signed > 0].sum(), ranks[signed < 0].sum())
    if len(signed) > _MOST_FOR_EXACT:
        return Significance(
            float(statistic), float(stats.wilcoxon(signed).pvalue), len(differences)
        )
    return Significance(float(statistic), _exact_p(ranks, statistic), len(differences))


def _exact_p(ranks: np.ndarray, statistic: float) -> float:
    """Counts sign patterns by their rank sum. With ties, SciPy would try each one in turn."""
    doubled = np.rint(2 * ranks).astype(int)
    probability = np.zeros(doubled.sum() + 1)
    probability[0] = 1
    for rank in doubled:
        probability = (probability + np.roll(probability, rank)) / 2
    return min(1.0, 2 * float(probability[: round(2 * statistic) + 1].sum()))


def mann_whitney(a: ArrayLike, b: ArrayLike) -> Significance:
    """The rank-sum test of two independent groups."""
    first, second = _finite(a), _finite(b)
    n = len(first) + len(second)
    if not len(first) or not len(second):
        return Significance(np.nan, np.nan, n)
    result = stats.mannwhitneyu(first, second)
    return Significance(float(result.statistic), float(result.pvalue), n)


def adjust_fdr(p: ArrayLike) -> np.ndarray:
    """Benjamini and Hochberg's adjusted p-values, which bound the false discovery rate."""
    adjusted = np.array(p, dtype=float)
    known = np.isfinite(adjusted)
    if known.any():
        adjusted[known] = stats.false_discovery_control(adjusted[known])
    return adjusted


def adjust_holm(p: ArrayLike) -> np.ndarray:
    """Holm's adjusted p-values, which bound the chance of any false discovery."""
    adjusted = np.array(p, dtype=float)
    order = np.argsort(adjusted)[: np.isfinite(adjusted).sum()]
    stepped = adjusted[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.maximum.accumulate(stepped).clip(max=1)
    return adjusted


def bootstrap_interval(values: ArrayLike) -> tuple[float, float]:
    """The 95 % interval of the mean, from resampling the values.

    Plain percentiles are too narrow for a dozen listeners, so they are moved out to where
    Student's interval would put them.
    """
    sample = _finite(values)
    if (n := len(sample)) < 2:
        return np.nan, np.nan
    means = np.random.default_rng(0).choice(sample, (_N_RESAMPLES, n)).mean(axis=1)
    tail = stats.norm.sf(np.sqrt(n / (n - 1)) * stats.t.isf(LEVEL / 2, n - 1))
    low, high = np.quantile(means, [tail, 1 - tail])
    return float(low), float(high)


def _finite(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    return array[np.isfinite(array)]
