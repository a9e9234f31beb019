"""`compare` through whole runs."""

from dataclasses import replace

import pandas as pd
import pytest
from scipy import stats

import aad_torch
from aad_torch import Results
from aad_torch.datasets import Simulated, SimulatedStudy
from aad_torch.report.labels.tables import _across_listeners
from aad_torch.report.methods import methods_text
from aad_torch.report.publish import render
from tests.commands import evaluate, refusal, train

SMALL = (
    *("data.n_subjects=6", "data.n_recordings=4", "data.duration_s=30", "data.n_channels=6"),
    *("data.sfreq=64", "data.response=8", "model.tmax=0.2", "model.alpha=ledoit_wolf"),
    *("data.conditions=[quiet,noise]", "data.condition_effect=0.9", "data.groups=[young,old]"),
    "preprocess=none",
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("compare")


@pytest.fixture(scope="module")
def planted(folder):
    return train(folder, *SMALL, "task.windows_s=[1,2]", "compare=[condition,group]", figures=True)


def test_the_planted_condition_is_found_and_no_group(planted):
    tests = planted.table("comparisons").query("window_s == 2").set_index("family")
    assert list(tests.index) == ["condition", "group", "condition:group"]
    assert tests.p_adjusted["condition"] < 0.01
    assert tests.p_adjusted["group"] > 0.05
    scores = planted.table("recordings").query("window_s == 2")
    means = scores.pivot_table("value", "subject", "condition")
    expected = stats.ttest_rel(means.noise, means.quiet)
    row = tests.loc["condition", ["p", "ci_low", "ci_high"]]
    assert list(row) == pytest.approx([expected.pvalue, *expected.confidence_interval()])
    levels = planted.table("levels").query("window_s == 2 and label == 'condition'")
    assert list(levels.query("by_label == ''")["mean"]) == pytest.approx(list(means.mean()))
    assert list(levels.query("by_label == 'group'").n_listeners) == [3] * 4


def test_the_comparison_is_printed_drawn_and_described(planted):
    page = (planted.path / "report.html").read_text(encoding="utf-8")
    for caption in ("Scores by group", "Effect of condition", "Interaction of condition with"):
        assert caption in render(planted)
        assert caption in page
    assert "figures/comparisons.pdf" in page
    assert "The effect of condition was tested by paired t-tests." in methods_text(planted)


def test_the_figure_shows_the_window_that_is_asked_for(planted):
    for window_s in planted.table("levels").window_s.dropna().unique():
        figure = Results.open(planted.path).plot("comparisons", window_s=window_s)
        assert figure.axes[0].get_ylabel().endswith(f" {window_s:g} s")


def test_saved_models_can_be_compared_by_another_label(folder, planted):
    assert set(evaluate(folder, planted, "compare=group").table("comparisons").family) == {"group"}


@pytest.mark.parametrize(
    ("words", "score"),
    [
        (["task=reconstruction"], "metric == 'pearson'"),
        (["task=encoding"], "metric == 'pearson'"),
        (["task=match_mismatch", "task.windows_s=2"], "metric == 'accuracy'"),
    ],
)
def test_each_task_finds_the_condition(folder, words, score):
    tests = train(folder, *SMALL, *words, "compare=condition").table("comparisons")
    (row,) = tests.query(f"family == 'condition' and {score}").itertuples()
    assert (row.a, row.b, row.n) == ("noise", "quiet", 6)
    assert row.ci_high < 0


def test_a_gate_is_compared_in_the_windows_that_its_threshold_keeps(folder):
    words = "task=gated", "task.windows_s=1", "task.training_segment_s=null", "compare=condition"
    run = train(folder, *SMALL, *words)
    kept = run.table("windows").query("tracking_margin >= 0").merge(run.table("labels"))
    means = kept.pivot_table("correct", "subject", "condition")
    tests = run.table("comparisons").query("family == 'condition'").set_index("variant")
    expected = stats.ttest_rel(means.noise, means.quiet).pvalue
    assert tests.p["tracking/threshold"] == pytest.approx(expected)


def test_absolute_attention_is_compared_by_its_features_and_its_auc(folder):
    words = "task=absolute", "task.windows_s=2", "data.passive=[film]", "compare=[listening,group]"
    tests = train(folder, *SMALL, *words).table("comparisons")
    assert tests.query("family == 'listening' and metric == 'tracking'").ci_low.item() > 0
    assert len(tests.query("family == 'group' and metric == 'auc'")) == 3


@pytest.mark.filterwarnings("ignore::aad_torch.errors.DataWarning")
def test_spectral_markers_are_compared_from_python(tmp_path):
    data = SimulatedStudy(n_subjects=5, n_lectures=1, duration_s=4, n_channels=6, task_effect=2)
    places = {"folder": tmp_path / "run", "cache_dir": tmp_path / "cache", "figures": False}
    results = aad_torch.run(data, task="spectral", preprocess="none", compare="task", **places)
    tests = results.table("comparisons").query("metric == 'alpha_power_db' and b == 'LA'")
    assert list(tests.ci_low > 0) == [True, True]
    assert "Alpha power (dB)" in repr(results)


@pytest.mark.filterwarnings("ignore::aad_torch.errors.DataWarning")
def test_numeric_labels_get_trends(tmp_path):
    size = {"n_subjects": 10, "n_recordings": 3, "duration_s": 20, "n_channels": 4, "n_talkers": 1}
    data = Simulated(**size, response=8, conditions=[10, 0, -10], condition_effect=0.9)
    recordings = [
        replace(r, labels={"snr": r.labels["condition"], "age": 20 + 4 * int(r.subject[1:])})
        for entry in data.entries()
        for r in entry.read()
    ]
    places = {"folder": tmp_path / "run", "cache_dir": tmp_path / "cache", "figures": False}
    how = {"task": "reconstruction", "preprocess": "none", "compare": ["snr", "age"]}
    results = aad_torch.run(recordings, **how, **places)
    trends = results.table("comparisons").query("test == 'trend' and metric == 'pearson'")
    assert list(trends.design) == ["within", "between"]
    assert list(trends.ci_low > 0) == [True, False]
    assert [ax.get_xlabel() for ax in results.plot("comparisons").axes] == ["snr", "age", "age"]


def test_a_wrong_label_stops_the_run_before_anything_is_prepared(tmp_path):
    assert "Did you mean condition?" in refusal(tmp_path, *SMALL, "compare=[conditions]")
    assert not list(tmp_path.glob("cache/*/*"))


@pytest.mark.parametrize(("name", "ceiling"), [("accuracy", 1), ("entropy", float("inf"))])
def test_the_interval_of_an_accuracy_ends_at_100_percent(name, ceiling):
    values = [1, 1, 1, 0.8]
    level = {"label": "group", "level": "control", "by_label": "", "by_level": ""}
    score = {"variant": "", "window_s": 5, "metric": name}
    (row,) = _across_listeners(pd.DataFrame(level | score | {"value": values})).itertuples()
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert high > 1
    assert (row.ci_low, row.ci_high) == pytest.approx((low, min(high, ceiling)))
