"""The scores that luck alone exceeds one time in twenty."""

import math
from statistics import NormalDist

LEVEL = 0.05


def accuracy_chance(n: int, n_candidates: int = 2) -> float:
    """Return the accuracy that guessing exceeds at most one time in twenty.

    It comes from the binomial distribution. A run raises it to allow for cross-validation.

    Parameters
    ----------
    n : int
        The number of independent decisions.
    n_candidates : int
        The number of choices in each.

    Returns
    -------
    float
        From 0 to 1.
    """
    from scipy import stats  # printing a saved run needs LEVEL, and no SciPy

    return float(stats.binom.ppf(1 - LEVEL, n, 1 / n_candidates)) / n


def auc_chance(n_positive: int, n_negative: int) -> float:
    """From the variance of the Mann-Whitney statistic."""
    sd = math.sqrt((n_positive + n_negative + 1) / (12 * n_positive * n_negative))
    return min(1.0, 0.5 + NormalDist().inv_cdf(1 - LEVEL) * sd)
