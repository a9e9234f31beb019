"""The readers' files go through the command as users type it, and the planted response is found."""

import numpy as np
import pytest

from tests.commands import command, mean, refusal, train
from tests.datasets import sparrkulee_layout, two_talker_layouts
from tests.datasets.own_files import envelope, noise, write_manifest
from tests.datasets.server import serving

SHORT = ("task.windows_s=[5]", "model.tmax=0.125")


@pytest.mark.parametrize(
    ("write", "words", "sfreq"),
    [
        (two_talker_layouts.write_kul, ["experiment=kul"], 32),
        (two_talker_layouts.write_dtu_preprocessed, ["experiment=dtu"], 64),
        (two_talker_layouts.write_avgc, ["experiment=avgc"], 20),
        (two_talker_layouts.write_cnd, ["data=cnd", "data.attended=2", "data.ignored=[1]"], 64),
    ],
    ids=["kul", "dtu", "avgc", "cnd"],
)
def test_the_attended_talker_is_decoded_from_an_oddly_named_folder(tmp_path, write, words, sfreq):
    root = write(tmp_path / "Étude 1")
    files = sorted(root.rglob("*"))
    run = train(tmp_path, *words, "data.root='Étude 1'", *SHORT)
    assert mean(run, "accuracy", 5) == 1
    assert (run.info["sfreq"], run.info["split"]["stimulus_overlap"]) == (sfreq, 0)
    assert sorted(root.rglob("*")) == files


@pytest.mark.parametrize("layout", ["derivatives", "split_data"])
def test_sparrkulee_is_tracked_except_without_earphones(tmp_path, layout):
    stimuli = ("audiobook_1_artefact", "audiobook_3", "podcast_1")
    root = sparrkulee_layout.write_derivatives(tmp_path / "data/sparrkulee", 1, stimuli, 60)
    if layout == "split_data":
        root = sparrkulee_layout.write_split_data(root, tmp_path / layout)
    run = train(tmp_path, "data=sparrkulee", f"data.root={root}", "task=reconstruction", SHORT[1])
    scores = run.table("recordings").query("metric == 'pearson'").groupby("control_stimulus").value
    assert scores.min()[False] > 0.6
    assert abs(scores.max()[True]) < 0.3


def write_trials(folder, **cells):
    """Three trials whose EEG follows `stimulus` for 10 s, and then `ignored` for 20 s."""
    rows = []
    for trial in range(3):
        first, second = (envelope(30, 64, seed=trial + offset) for offset in (0, 3))
        followed = np.roll(np.concatenate([first[:640], second[640:]]), 6)
        eeg = 40 * np.outer([1, -1, 0.5, 0], followed) + noise(4, 1920, seed=9 + trial)
        np.savez(folder / f"{trial}.npz", eeg=eeg, stimulus=first, ignored=second)
        files = {name: f"{trial}.npz#{name}" for name in ("eeg", "stimulus", "ignored")}
        rows.append(files | {"eeg_sfreq": 64, "stimulus_sfreq": 64} | cells)
    write_manifest(folder, *rows)
    return "data=manifest", "data.path=manifest.csv", *SHORT


def test_a_manifest_says_when_attention_switches(tmp_path):
    assert mean(train(tmp_path, *write_trials(tmp_path, switches="2@10")), "accuracy", 5) == 1
    assert mean(train(tmp_path, *write_trials(tmp_path)), "accuracy", 5) < 0.5


def test_bad_spans_of_a_manifest_are_neither_trained_on_nor_scored(tmp_path):
    results = train(tmp_path, *write_trials(tmp_path, bad_s="10-30")).table("results")
    assert results.query("metric == 'accuracy'")[["value", "n"]].to_numpy().tolist() == [[1, 6]]


def test_a_faulty_manifest_stops_the_command_with_its_rows(tmp_path):
    words = write_trials(tmp_path)
    (tmp_path / "2.npz").write_bytes(b"")
    assert "row 4: " in refusal(tmp_path, *words)


def test_a_raw_download_is_decoded_and_its_token_is_written_nowhere(tmp_path, monkeypatch):
    published, folder = tmp_path / "published", tmp_path / "work"
    sparrkulee_layout.write_stimulus(published, "audiobook_3", 20.5)
    for number, lost in ((1, 0), (2, 20)):
        sparrkulee_layout.write_raw_run(published, 1, number, "audiobook_3", 20.5, lost=lost)
    files = {p.relative_to(published).as_posix(): p.read_bytes() for p in published.rglob("*.*")}
    monkeypatch.setenv("SPARRKULEE_TOKEN", "secret-token")
    folder.mkdir()
    with serving() as server:
        server.add_dataverse(files, restricted=[path for path in files if ".bdf" in path])
        words = ["data=sparrkulee_raw", "data.download=true", f"data.server={server.url}"]
        printed = command("prepare", folder, *words)
        run = train(folder, *words, "task=reconstruction", "model.tmax=0.125")
    assert "Licence: CC BY-NC 4.0" in printed.err
    assert mean(run, "pearson") > 0.5
    assert [skip["recording"] for skip in run.info["skipped"]] == ["sub-001_run-02_audiobook_3"]
    assert "secret-token" not in printed.out + printed.err
    saved = [path for path in folder.rglob("*") if path.is_file()]
    assert run.path / "config.yaml" in saved
    assert [path for path in saved if b"secret-token" in path.read_bytes()] == []
