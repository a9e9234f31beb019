import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.decomposition import PCA

from aad_torch.errors import InputError
from aad_torch.stats.components import principal_components


@pytest.fixture
def table():
    return mixed_columns(0)


def mixed_columns(seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(80, 5)) @ rng.normal(size=(5, 5)), columns=list("abcde"))


def test_components_match_scikit_learn(table):
    ours, theirs = principal_components(table, 3), PCA()
    scores = theirs.fit_transform((table - table.mean()) / table.std())[:, :3]
    np.testing.assert_allclose(ours.explained, theirs.explained_variance_ratio_)
    np.testing.assert_allclose(ours.scores, scores)
    correlations = np.corrcoef(table.T, scores.T)[:5, 5:]
    np.testing.assert_allclose(ours.loadings, correlations)
    shares = correlations**2 / (correlations**2).sum(1, keepdims=True)
    np.testing.assert_allclose(ours.contributions, 100 * shares)


@given(st.integers(0, 1000), st.permutations("abcde"), st.floats(1e-9, 1e9))
def test_signs_depend_on_neither_order_nor_unit(seed, columns, unit):
    table = mixed_columns(seed)
    first, second = (principal_components(t, 4) for t in (table, unit * table[columns][::-1]))
    np.testing.assert_allclose(second.scores[::-1], first.scores, atol=1e-6)
    assert (first.loadings.max() > -first.loadings.min()).all()


def test_the_rule_for_missing_values(table):
    table.loc[:19, "a"], table.loc[:20, "b"], table["c"] = np.nan, np.inf, 0.1
    found = principal_components(table, 9)
    assert found.left_out == {"b": "26% missing", "c": "constant"}
    filled = table[["a", "d", "e"]].fillna(table.a.mean())
    pd.testing.assert_frame_equal(found.scores, principal_components(filled, 9).scores)


def test_a_repeated_feature_adds_no_component(table):
    assert principal_components(table.assign(f=table.a), 9).scores.shape == (80, 5)


def test_too_few_rows_are_refused(table):
    with pytest.raises(InputError, match="need 3 rows"):
        principal_components(table[:2], 2)
