import base64
import re

import matplotlib
import pandas as pd
import pytest

from aad_torch.report.methods import methods_paragraph
from aad_torch.report.references import references
from tests.report import made_up


def text_of(run):
    html = (run.path / "report.html").read_text(encoding="utf-8")
    return " ".join(re.sub(r"<[^>]+>", " ", html).split())


def test_the_page_holds_its_figures_and_links_to_nothing(tmp_path):
    before = dict(matplotlib.rcParams)
    run = made_up.finished(tmp_path, "match_mismatch", figures=True)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    png = base64.b64encode((tmp_path / "figures/accuracy.png").read_bytes()).decode()
    links = re.findall(r'(?:src|href)="([^"#][^"]*)"', html)
    assert links == [f"data:image/png;base64,{png}"]
    assert b"/FontFile2" in (tmp_path / "figures/accuracy.pdf").read_bytes()  # TrueType
    assert "Accuracy against window length" in text_of(run)
    assert dict(matplotlib.rcParams) == before


def test_the_page_gives_the_split_warnings_and_what_was_left_out(tmp_path):
    notes = pd.DataFrame(
        [
            ("S1", "r0", "delta", "bad_channels", "Fp1, Oz"),
            ("S1", "r0", "theta", "bad_channels", "Fp1, Oz"),
            ("S1", "r0", "delta", "silence_removed_s", "1.234567"),
            ("S1", "r0", "theta", "silence_removed_s", "2.5"),
        ],
        columns=["subject", "recording", "view", "note", "value"],
    )
    run = made_up.finished(
        tmp_path,
        tables=made_up.selective() | {"preprocessing": notes},
        warnings=["Cz is flat."],
        skipped=[{"recording": "S2_r1", "reason": "too few triggers"}],
    )
    text = text_of(run)
    assert "Test audio that also occurs in training: 25 %" in text
    assert "Listener Recordings Test folds Train (min) Test (min) S1 2 2 10.0 10.0" in text
    assert "Cz is flat." in text
    assert "S2_r1 too few triggers" in text
    assert "S1 r0 Fp1, Oz delta: 1.235; theta: 2.5" in text
    assert "The data (CC0): A lab" in text


@pytest.mark.parametrize(
    ("alpha", "phrase"),
    [
        ([0.01, 1, 100], "chosen among 3 values from 0.01 to 100, without the test data"),
        (1000, "fixed at 1000"),
        ("ledoit_wolf", "Ledoit-Wolf"),
    ],
)
def test_the_methods_follow_the_config(tmp_path, alpha, phrase):
    config = {
        "model": {"tmin": -0.1, "tmax": 0.25, "alpha": alpha},
        "task": {"n_candidates": 5, "gap_s": 2.0, "wrap": False},
    }
    recipe = {"common": ["resampled", "filtered"], "views": {"delta": ["cut"], "raw": []}}
    run = made_up.finished(
        tmp_path, "match_mismatch", config=config, preprocessing=recipe, control="shifted"
    )
    text = methods_paragraph(run)
    assert phrase in text
    assert "EEG from lab: 12 recordings of 6 listeners, 2.0 h in all" in text
    assert "stimuli were rotated in time" in text
    assert "was resampled and filtered. It was then cut for the delta analysis." in text
    assert "by -100 to 250 ms" in text
    assert "windows of 1, 5 and 10 s, the model told the matching speech from 4 imposters" in text
    assert "started 2 s after the segment before it ended, and none ran past" in text


def test_only_what_a_run_used_is_described_and_cited(tmp_path):
    smoothed = made_up.finished(tmp_path / "a")
    plain = made_up.finished(tmp_path / "b", tables=made_up.accuracies({"S1": 0.7}), model="vlaai")
    for term in ("hidden Markov model", "expected switch duration"):
        for run, expected in ((smoothed, True), (plain, False)):
            assert (term in methods_paragraph(run)) == expected
            assert (term in " ".join(references(run))) == expected
    assert "10.1038/s41598-022-27332-2" in " ".join(references(plain))
