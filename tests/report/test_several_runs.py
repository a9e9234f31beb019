"""Sweeps, and runs side by side."""

import pandas as pd
import pytest
from scipy import stats

from aad_torch.errors import DataWarning, InputError
from aad_torch.report.overview import summarise
from tests.report import made_up

BASE = {f"S{i}": 0.6 + 0.02 * i for i in range(8)}


def words(text):
    return " ".join(text.split())


def run_with(path, gain=0.0, subjects=BASE, **info):
    scores = {name: BASE[name] + gain * (1 + i / 100) for i, name in enumerate(subjects)}
    return made_up.finished(path, tables=made_up.accuracies(scores), **info).path


def job(folder, number, tmax, **info):
    overrides = ["data=lab", f"model.tmax={tmax}"]
    config = {"model": made_up.CONFIG["model"] | {"tmax": tmax}}
    return run_with(folder / str(number), config=config, **{"overrides": overrides} | info)


def test_a_sweep_marks_the_best_by_validation_and_lists_failures(tmp_path):
    job(tmp_path, 0, 0.25, gain=0.1, validation_score=0.10)
    job(tmp_path, 1, 0.4, validation_score=0.12)
    made_up.started(tmp_path / "2", overrides=["data=lab", "model.tmax=-1"]).fail("tmax is -1.")
    made_up.started(tmp_path / "3", overrides=["data=lab", "model.tmax=9"])
    (job(tmp_path, 4, 0.5, validation_score=0.9) / "results.csv").write_text("")
    (tmp_path / "10").mkdir()
    text = words(summarise([tmp_path]))
    assert "Sweep of 6 jobs" in text
    assert "Job model.tmax Validation 5 s" in text
    assert "0 0.25 0.1000 77.3 ± 5.1 1 * 0.4 0.1200 67.0 ± 4.9" in text
    assert "data=" not in text
    assert "2 model.tmax=-1 failed: tmax is -1. 3 model.tmax=9 did not finish" in text
    assert "4 model.tmax=0.5 damaged" in text
    assert "10 – failed before its run began" in text
    numbers = pd.read_csv(tmp_path / "table.csv")
    assert list(numbers["job"]) == [0, 1, 2, 3, 4, 10]
    assert list(numbers.query("best == True")["model.tmax"]) == [0.4]


def test_without_overrides_the_configs_tell_jobs_apart(tmp_path):
    for number, tmax in enumerate([0.25, 0.4]):
        job(tmp_path, number, tmax, overrides=[])
    text = words(summarise([tmp_path]))
    assert "Job model.tmax Validation" in text
    assert "none is marked best" in text


def test_a_sweep_over_models_warns_of_unlike_validation_scores(tmp_path):
    for number, model in enumerate(["ridge", "vlaai"]):
        run_with(tmp_path / str(number), model=model, overrides=[f"model={model}"])
    assert "the jobs differ in model" in summarise([tmp_path])


def test_a_sweep_with_no_results(tmp_path):
    (tmp_path / "multirun.yaml").touch()
    with pytest.raises(InputError, match="No job of the sweep"):
        summarise([tmp_path])
    made_up.started(tmp_path / "0").fail("No files.")
    assert "failed: No files." in summarise([tmp_path])


def test_runs_are_paired_by_listener(tmp_path):
    shuffled = ["S5", "S0", "S7", "S2", "S1", "S6", "S3"]
    gains = {"a": 0.0, "b": 0.01, "c": 0.03}
    paths = [run_with(tmp_path / "a"), *(run_with(tmp_path / n, gains[n], shuffled) for n in "bc")]
    text = summarise(paths, tmp_path / "out")
    assert "Warning" not in text
    assert "Holm" in text
    tests = pd.read_csv(tmp_path / "out/tests.csv")
    assert list(tests["a"] + tests["b"]) == ["ab", "ac", "bc"]
    # All seven shared listeners gain, by far less than they differ from each other.
    assert list(tests["n"]) == [7] * 3
    assert list(tests["p"]) == pytest.approx([2 / 2**7] * 3)
    assert list(tests["p_adjusted"]) == pytest.approx([6 / 2**7] * 3)
    assert list(tests["difference"]) == pytest.approx([-0.0103, -0.0309, -0.0206])
    assert tests.eval("ci_low < difference < ci_high < 0").all()
    first = pd.read_csv(tmp_path / "out/table.csv").iloc[0]
    students = stats.ttest_1samp(list(BASE.values()), 0).confidence_interval()
    assert [first["ci_low"], first["ci_high"]] == pytest.approx(list(students), abs=6e-3)


@pytest.mark.parametrize(
    ("aspect", "info"),
    [
        ("data", {"dataset": made_up.DATASET | {"fingerprint": "other"}}),
        ("split", {"split": made_up.SPLIT | {"fingerprint": "other"}}),
        ("task", {"task": "match_mismatch"}),
    ],
)
def test_unlike_runs_get_a_warning(tmp_path, aspect, info):
    text = summarise([run_with(tmp_path / "a"), run_with(tmp_path / "b", **info)])
    assert text.count("Warning") == 1
    assert f"the runs differ in {aspect} (a against b)" in text


def test_namesakes_in_other_datasets_are_not_paired(tmp_path):
    other = made_up.DATASET | {"name": "simulated", "simulated": True}
    text = summarise([run_with(tmp_path / "x/run"), run_with(tmp_path / "y/run", dataset=other)])
    assert "partly on simulated data" in text
    assert "No paired test" in text
    assert "x/run" in text


def test_a_sweep_among_runs_stands_for_its_finished_jobs(tmp_path):
    job(tmp_path / "sweep", 0, 0.25)
    made_up.started(tmp_path / "sweep/1")
    with pytest.warns(DataWarning, match="left out: 1"):
        text = summarise([tmp_path / "sweep", run_with(tmp_path / "own")])
    assert "Comparison of 2 runs" in text
    assert "model.tmax=0.25" in text


def test_many_differences_stay_within_the_line(tmp_path):
    configs = [{"data": {f"setting_{i}": value for i in range(20)}} for value in (1, 2)]
    paths = [run_with(tmp_path / str(i), config=config) for i, config in enumerate(configs)]
    text = summarise(paths)
    assert "data.setting_19=2" in text
    assert max(map(len, text.splitlines())) <= 100


def test_an_unfinished_run_is_not_compared(tmp_path):
    made_up.started(tmp_path / "b")
    with pytest.raises(InputError, match="did not finish"):
        summarise([run_with(tmp_path / "a"), tmp_path / "b"])
