import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from aad_torch.errors import InputError
from aad_torch.stats.paired import (
    adjust_fdr,
    adjust_holm,
    bootstrap_interval,
    mann_whitney,
    wilcoxon,
)

quickly = settings(max_examples=25, derandomize=True, deadline=None)


@pytest.mark.parametrize("n", [5, 18, 50, 85])
def test_wilcoxon_matches_scipy(n):
    a, b = np.random.default_rng(n).normal([[0.3], [0]], 1, (2, n))
    ours, theirs = wilcoxon(a, b), stats.wilcoxon(a, b)
    assert (ours.statistic, ours.p, ours.n) == pytest.approx((*theirs, n))


@quickly
@given(st.lists(st.integers(-3, 4).filter(bool), min_size=2, max_size=10))
def test_wilcoxon_with_ties_equals_trying_every_sign(steps):
    ranks = stats.rankdata(np.abs(steps))
    signs = np.indices([2] * len(steps)).reshape(len(steps), -1)
    away = np.abs(ranks @ signs - ranks.sum() / 2)
    expected = np.mean(away >= abs(ranks @ np.greater(steps, 0) - ranks.sum() / 2))
    # Accuracies differ by whole windows, but not exactly so in floating point.
    b = np.arange(len(steps)) / 30 + 0.5
    assert wilcoxon(b + np.divide(steps, 30), b).p == pytest.approx(expected)


def test_wilcoxon_skips_missing_pairs_and_finds_nothing_in_equal_ones():
    assert wilcoxon([1, 2, np.nan], [0, 0, 0]).n == 2
    assert wilcoxon([1, 2], [1, 2]).p == 1
    assert np.isnan(wilcoxon([], []).p)
    with pytest.raises(InputError, match=r"\(2,\) and \(3,\)"):
        wilcoxon([1, 2], [1, 2, 3])


def test_mann_whitney_of_groups_that_do_not_overlap():
    test = mann_whitney([4, 5, 6, np.nan], [1, 2, 3])
    assert (test.statistic, test.p, test.n) == pytest.approx((9, 2 / 20, 6))
    assert np.isnan(mann_whitney([1], [np.nan]).p)


@pytest.mark.parametrize(("adjust", "method"), [(adjust_fdr, "fdr_bh"), (adjust_holm, "holm")])
def test_corrections_match_statsmodels_and_pass_over_missing_values(adjust, method):
    p = np.random.default_rng(0).random(12) ** 3
    missing, *adjusted = adjust([np.nan, *p])
    assert np.isnan(missing)
    assert adjusted == pytest.approx(multipletests(p, method=method)[1])
    assert len(adjust([])) == 0


def test_the_bootstrap_interval_is_repeatable_and_near_students():
    values = np.random.default_rng(0).normal(0.7, 0.1, 85)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert bootstrap_interval(values) == pytest.approx(tuple(expected), abs=1.5e-3)
    assert bootstrap_interval(values) == bootstrap_interval([*values, np.nan])
    assert bootstrap_interval([1, 1, 1]) == (1, 1)
    assert np.isnan(bootstrap_interval([1])).all()


def test_the_interval_holds_the_true_mean_for_few_listeners():
    studies = np.random.default_rng(0).standard_normal((600, 8))
    low, high = np.transpose([bootstrap_interval(study) for study in studies])
    assert 0.92 < np.mean((low < 0) & (high > 0)) < 0.97
