import re
import shutil
from pathlib import Path

import pytest

import aad_torch
from aad_torch.datasets import Simulated
from aad_torch.report.methods import methods_text
from aad_torch.report.publish import write_report
from aad_torch.report.references import PAPERS, cite, cited_in
from aad_torch.results.results import RunFolder
from tests.report import made_up

STORED = Path(__file__).parents[1] / "stored" / "v1"
TRAINING = {
    "window_s": 5.0,
    "hop_s": 1.0,
    "batch_size": 128,
    "learning_rate": 0.001,
    "max_epochs": 50,
    "patience": 5,
}
PRESENT = made_up.DATASET | {"channels": {"used": ["Cz", "T7"], "interpolated": ["T7"]}}
SMALL = {"n_subjects": 3, "n_recordings": 3, "duration_s": 20, "n_channels": 4, "response": 6}


def text_of(path, task="selective", tables=None, config=None, **info):
    tables = tables or made_up.accuracies({"S1": 0.7})
    return checked(made_up.finished(path, task, tables, config, **{"dataset": PRESENT} | info))


def checked(run):
    """The run's text, once it is known to hold no gap and no citation without its paper."""
    text = methods_text(run)
    assert not re.search(r"None|nan\b|[{}]|  | [,.]|,,|\.\.|\(\)", text)
    years = set(re.findall(r"(?:, | \()((?:19|20)\d\d)[;)]", text))
    assert years == {str(paper.year) for paper in cited_in(text)}
    return text


def simulated(path, data=None, **settings):
    data = Simulated(**SMALL | (data or {}))
    folders = {"folder": path / "run", "cache_dir": path / "cache"}
    return RunFolder.open(aad_torch.run(data, figures=False, **folders, **settings).path)


def test_a_default_run_says_all_that_it_takes_to_redo_it(tmp_path):
    task, channels = {"windows_s": [1, 2]}, ["Cz", "T7", "T8"]
    run = simulated(tmp_path, {"n_channels": 64}, task=task, channels=channels)
    text = checked(run)
    for phrase in (
        "simulated EEG: 9 recordings of 3 listeners",
        "3 EEG channels (Cz, T7, T8), and dropped all others before",
        "re-referenced to the average; and band-pass filtered from 1 to 9 Hz",
        "speech envelope",
        "The stimulus was filtered like the EEG.",
        "each recording left out in turn",
        "0 to 400 ms (27 lags)",
        "from 10⁻⁴ to 10², times the mean diagonal",
        "nested cross-validation, in 2 inner folds",
        "windows of 1 and 2 s that did not overlap",
        "score was Pearson's r",
        "percentile of the binomial distribution for the number of windows that did not overlap.",
        "√(1 + 0.4 × m)",
    ):
        assert phrase in text
    # The grid that the text names is the one that was searched.
    searched = run.table("search").query("subject == 'S1' and fold == 1")["alpha"]
    assert list(searched / searched.iloc[4]) == pytest.approx([10.0**k for k in range(-4, 3)])
    assert run.table("response")["lag_s"].nunique() == 27
    assert text in (run.path / "methods.txt").read_text(encoding="utf-8")
    entries = re.findall(r"^@\w+\{(\w+),", (run.path / "references.bib").read_text("utf-8"), re.M)
    assert entries == ["crosse2016", "haufe2014", "osullivan2015"]


def test_response_functions_features_and_comparisons_are_described(tmp_path):
    study = {"words": True, "conditions": ["quiet", "noise"], "n_recordings": 4}
    settings = {"stimulus": ["envelope", "words"], "trf": {"tmax": 0.4, "n_permutations": 8}}
    text = checked(simulated(tmp_path, study, task="encoding", compare=["condition"], **settings))
    for phrase in (
        "features were envelope and words",
        "an impulse at the onset of each word. The envelope came with the data.",
        "A forward model",
        "banded ridge regression (Nunez-Elizalde et al., 2019)",
        "Lags from -200 to 500 ms were fitted, and those from -100 to 400 ms were analysed",
        "between the levels of condition, by two-sided cluster permutation tests",
        "up to 8 permutations",
        "less that of a model without the feature",
        "The effect of condition was tested by paired t-tests",
    ):
        assert phrase in text


def test_a_chosen_band_chosen_channels_and_borrowing_are_described(tmp_path):
    model = {"select_channels": [1, 2], "borrow": 0.5}
    text = checked(simulated(tmp_path, task={"windows_s": 2}, model=model, preprocess="tuned"))
    assert "0.1 to 20 Hz (Butterworth of order 4, zero-phase) for the wide band" in text
    assert "Each fold used one of the frequency bands" in text
    assert "Models of 1 and 2 channels were also tested" in text
    assert "mean covariances, times 0.5," in text


@pytest.mark.parametrize(
    ("alpha", "phrase"),
    [
        ([0.01, 1, 100], "were 0.01, 1 and 100"),
        (1000, "fixed at 1000"),
        ("ledoit_wolf", "(Ledoit and Wolf, 2004)"),
    ],
)
def test_the_methods_follow_the_config(tmp_path, alpha, phrase):
    config = {
        "model": {"tmin": -0.1, "tmax": 0.25, "alpha": alpha},
        "task": {"n_candidates": 5, "gap_s": 2.0, "wrap": False, "hop_s": 1},
    }
    envelope = "paired with the envelope (28 gammatone bands)"
    recipe = {"common": ["resampled", envelope, "filtered"], "views": {"delta": ["cut"], "raw": []}}
    tables = made_up.match_mismatch()
    text = text_of(
        tmp_path, "match_mismatch", tables, config, preprocessing=recipe, control="shifted"
    )
    assert phrase in text
    assert "lab (A lab's own recordings): 12 recordings of 6 listeners, 2.0 h in all" in text
    assert "stimuli were rotated in time" in text
    assert "was resampled and filtered. It was then cut for the delta analysis." in text
    assert "was the envelope (28 gammatone bands; Biesmans et al., 2017)." in text
    assert "spherical splines (Perrin et al., 1989): T7." in text
    assert "by -100 to 250 ms (23 lags)" in text
    assert "windows of 1, 5 and 10 s that began every 1 s, the model told" in text
    assert "from 4 imposters" in text
    assert "started 2 s after the candidate before it ended, and none ran past" in text


def test_only_what_a_run_used_is_described_and_cited(tmp_path):
    smoothed = text_of(tmp_path / "a", tables=made_up.selective())
    plain = text_of(tmp_path / "b", model="vlaai")
    for term, key in (("hidden Markov", "heintz2025"), ("switch duration", "geirnaert2020")):
        for text, expected in ((smoothed, True), (plain, False)):
            assert (term in text) == (PAPERS[key] in cited_in(text)) == expected
    assert cited_in(plain)[0].doi == "10.1038/s41598-022-27332-2"


@pytest.mark.parametrize("task", made_up.TABLES)
def test_every_task_says_how_its_chance_level_was_found(tmp_path, task):
    assert "chance level was the 95th" in text_of(tmp_path, task, made_up.TABLES[task]())


def test_the_chance_level_is_described_as_it_was_found(tmp_path):
    tables = made_up.accuracies({"S1": 0.7, "S2": 0.6})
    measured = tables["results"][["subject", "variant", "window_s"]].assign(accuracy=0.5)
    for name, rows, binomial in (("all", measured, False), ("some", measured[:1], True)):
        text = text_of(tmp_path / name, tables=tables | {"unrelated_eeg": rows})
        assert "100 circular shifts of the EEG" in text
        assert ("binomial" in text) == binomial
    assert "√" not in text_of(tmp_path / "one", split=made_up.SPLIT | {"n_folds": 1})


@pytest.mark.parametrize(
    ("name", "model", "training", "phrases"),
    [
        (
            "dilated_conv",
            {"n_layers": 3},
            {"random_imposters": True},
            ["n_layers = 3", "imposters", "anew", "unrelated EEG", "Adam (Kingma", "2/π"],
        ),
        (
            "vlaai",
            {},
            {"start_from": "base", "optimizer": {"_target_": "torch.optim.SGD", "lr": 0.1}},
            ["fine-tuned from the weights of an earlier run (base)", "was SGD (lr = 0.1). Batches"],
        ),
        ("adt", {"weights": "published"}, {"max_epochs": 0}, ["Liu et al.", "kept the published"]),
        ("adt", {"weights": None}, {}, ["was trained to maximise Pearson's r", "after 5 epochs"]),
        ("Net", {"_target_": "lab.Net", "width": 8}, {}, ["lab.Net", "width = 8", "Adam"]),
        ("cca", made_up.CONFIG["model"], {}, ["de Cheveigné et al., 2018", "5 pairs", "0.4 × m"]),
        ("label_free", made_up.CONFIG["model"], {}, ["Geirnaert et al., 2021", "10 rounds"]),
        ("calibrated", made_up.CONFIG["model"] | {"highpass": 2}, {}, ["filtered at 2 Hz"]),
        ("calibrated", made_up.CONFIG["model"] | {"level": True}, {}, ["ADT", "levelled", "41"]),
    ],
)
def test_each_model_is_described(tmp_path, name, model, training, phrases):
    config = {"model": model, "training": TRAINING | training, "task": {"baseline": True}}
    fitting = {"is_linear": name in ("cca", "label_free", "calibrated")}
    text = text_of(tmp_path, config=config, model=name, fitting=fitting)
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert ("optimiser" in text) == (not fitting["is_linear"] and training != {"max_epochs": 0})


@pytest.mark.parametrize("name", ["ridge", "cca", "network"])
def test_a_run_of_the_first_release_gets_a_text_that_claims_nothing_newer(tmp_path, name):
    run = RunFolder.open(shutil.copytree(STORED / name, tmp_path / name))
    text = checked(run)
    assert "re-referenced" in text
    assert "chance level" in text
    assert "√" not in text
    assert "unrelated EEG" not in text
    write_report(run, figures=False)
    assert text in (run.path / "methods.txt").read_text(encoding="utf-8")


def test_every_paper_is_found_again_and_makes_a_whole_bibtex_entry():
    for key, paper in PAPERS.items():
        assert cited_in(f"as before {cite(key)}.") == [paper]
        head, *fields, end = paper.bibtex().splitlines()
        assert (head, end) == (f"@{paper.kind}{{{key},", "}")
        assert all(re.fullmatch(r"  [a-z]+ = \{+[^{}&%#_$]+\}+,", field) for field in fields)
    assert cited_in("the approximation of Zhang (2012)") == [PAPERS["zhang2012"]]
    assert "author = {Liu, R. and others}" in PAPERS["liu2024"].bibtex()
    assert PAPERS["holm1979"].in_full() == (
        "Holm, S. (1979). A simple sequentially rejective multiple test procedure. "
        "Scandinavian Journal of Statistics, 6, 65–70."
    )
