import os
import re
import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from aad_torch.datasets import Manifest
from aad_torch.datasets.manifest.trial import SETTINGS
from aad_torch.errors import DataWarning, InputError
from aad_torch.io.table import read_table
from tests.datasets.own_files import (
    noise,
    pulses,
    read_all,
    read_row,
    refusal,
    write_bdf,
    write_manifest,
    write_speech,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*share EEG samples")
ROOT = Path(__file__).parents[3]


def test_every_error_is_reported_at_once_by_row(tmp_path, row):
    soundfile.write(tmp_path / "mix.wav", noise(8000, 2) / 100, 8000)
    write_bdf(tmp_path / "run.bdf", {"Cz": noise(640)}, 64, pulses(640, {10: 7}))
    message = refusal(
        tmp_path,
        row,
        row | {"eeg": "EEG.npz", "listening": "asleep", "onset_s": "soon"},
        row | {"subject": "", "eeg_sfreq": ""},
        row | {"stimulus": "mix.wav"},
        {"eeg": "run.bdf", "trigger": 8, "aux_channels": "Nose"},
    )
    expected = [
        "errors in 4 rows",
        r"row 3: eeg: .*EEG.npz does not exist\. Is it eeg\.npy\?",
        "row 3: listening: 'asleep'",
        "row 3: onset_s: 'soon'",
        "row 4: subject: the cell is empty",
        "row 4: eeg_sfreq: eeg.npy is a bare array",
        r"row 5: .*mix.wav has 2 channels that differ.*mix.wav#1",
        "row 6: .*no channel 'Nose'",
        "row 6: .*no trigger '8'.*Status holds 7",
    ]
    assert [pattern for pattern in expected if not re.search(pattern, message)] == []
    assert "row 2" not in message


def test_a_fault_in_the_last_file_stops_the_first_read(tmp_path, row):
    np.save(tmp_path / "square.npy", noise(64, 70))
    rows = [row, row | {"eeg": "square.npy"}, row | {"eeg": "square.npy", "subject": "S2"}]
    first, *_ = write_manifest(tmp_path, *rows).entries()
    with pytest.raises(InputError, match=r"rows 3, 4: .*\(64, 70\).*unclear"):
        first.read()


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"onset_s": 1, "trigger": 3}, "Keep one"),
        ({"onset_s": -1}, "is no time"),
        ({"onset_s": "#N/A"}, "is no time"),
        ({"onset_s": 20}, "lasts 20.0 s, but the row asks for 20 s onwards"),
        ({"onset_s": 5, "duration_s": 20}, "asks for 5 to 25 s"),
        ({"duration_s": 0}, "leaves no samples"),
        ({"eeg_sfreq": "nan Hz"}, "no sampling rate"),
        ({"eeg_sfreq": "1,024"}, "could mean 1024"),
        ({"stimulus_sfreq": ""}, "a.npy is a bare array"),
        ({"eeg_unit": "tesla"}, "Choose from V"),
        ({"channels": "biosemi65"}, "Choose from .*biosemi64"),
        ({"channels": "biosemi64"}, "64 channel names"),
        ({"channels": "Cz|Fz|Cz|Pz"}, "Several channels are named 'Cz'"),
        ({"ignored": "./a.npy"}, "one talker twice"),
        ({"ignored": "c.npy|d.npy"}, "c.npy does not exist.*d.npy does not exist"),
        ({"stimulus": "a.npy|b.npy"}, "under ignored"),
        ({"stimulus": "", "ignored": "b.npy"}, "has no stimulus"),
        ({"stimulus_id": "one|two"}, "each of the 1 talkers"),
        ({"switches": "2@5"}, "no talker 2"),
        ({"switches": "5"}, "talker@seconds"),
        ({"ignored": "b.npy", "switches": "2@5|1@4"}, "in order"),
        ({"ignored": "b.npy", "switches": "2@5000"}, "past the end"),
        ({"bad_s": "5-3"}, "no span"),
        ({"bad_s": "500-600"}, "past the EEG's end"),
        ({"bad_s": "0-20"}, "all of the recording"),
        ({"sound_channel": "4"}, "needs the audio"),
        ({"eeg": "eeg.npy#x"}, "single array"),
        ({"eeg": "x" * 5000}, "does not exist"),
        ({"eeg": "."}, "cannot be read as EEG"),
    ],
)
def test_a_bad_cell_is_named_with_its_cause(tmp_path, row, cells, cause):
    assert re.search(f"row 2: .*{cause}", refusal(tmp_path, row | cells))


def test_listing_reads_no_samples(tmp_path, row, monkeypatch):
    write_speech(tmp_path / "a.wav", 1, seed=0)
    write_bdf(tmp_path / "run.bdf", {"Cz": noise(640)}, 64, pulses(640, {10: 7}))
    for reader in ("numpy.lib.format.read_array", "soundfile.SoundFile.read", "mne.io.read_raw"):
        monkeypatch.setattr(reader, lambda *args, **kwargs: pytest.fail("samples were read"))
    rows = [row, {"eeg": "run.bdf", "trigger": 7, "stimulus": "a.wav"}]
    assert len(write_manifest(tmp_path, *rows).entries()) == 2


def test_the_key_follows_the_files_and_settings_but_not_the_row_number(tmp_path, row):
    def key(*rows):
        return write_manifest(tmp_path, *rows).entries()[0].key

    row = row | {"ignored": "b.npy"}
    changes = {
        "eeg_sfreq": 128,
        "stimulus_sfreq": 128,
        "eeg_unit": "mV",
        "channels": "Fz|Cz|Pz|Oz",
        "aux_channels": "4",
        "bad_channels": "4",
        "onset_s": 1,
        "trigger": 1,
        "end_trigger": 1,
        "sound_channel": "4",
        "duration_s": 5,
        "switches": "2@3",
        "bad_s": "1-2",
        "stimulus_id": "x|y",
        "condition": "quiet",
    }
    keys = [key(row), *(key(row | {column: value}) for column, value in changes.items())]
    assert key(row | {"subject": "S2"}, row) == keys[0]
    for file in ("eeg.npy", "a.npy", "b.npy"):
        os.utime(tmp_path / file, ns=(0, 0))
        keys.append(key(row))
    assert len(set(keys)) == len(keys)


def test_other_columns_become_labels(tmp_path, row):
    cells = {"Listening": "PASSIVE", "condition": "none", "SNR": "-2,5", "block": "3.0"}
    labels = read_row(tmp_path, **row, **cells, exam="n/a", video="TRUE", code="1_000").labels
    assert labels == {
        "listening": "passive",
        "condition": "none",
        "snr": -2.5,
        "block": 3,
        "video": True,
        "code": "1_000",
        "stimulus": "a.npy",
    }
    assert isinstance(labels["block"], int)


def test_a_table_needs_no_stimulus_column(tmp_path, row):
    recording = read_row(tmp_path, eeg="eeg.npy", eeg_sfreq=64)
    assert (recording.stimuli, recording.sounds, recording.stimulus_ids) == (None, (), ())
    assert recording.duration_s == 20


def test_select_keeps_no_row_whose_cell_is_empty(tmp_path, row):
    rows = [row | {"snr": 0}, row | {"snr": 5}, row]
    (recording,) = read_all(write_manifest(tmp_path, *rows, select={"snr": 5}))
    assert (recording.name, recording.labels["snr"]) == ("S1_eeg_2", 5)


def test_only_the_chosen_listeners_need_their_files(tmp_path, row):
    rows = [row, row | {"subject": "S2", "eeg": "elsewhere.npy"}]
    assert len(read_all(write_manifest(tmp_path, *rows, subjects=["S1"]))) == 1
    with pytest.raises(InputError, match=r"no S3\. Choose from S1, S2"):
        write_manifest(tmp_path, *rows, subjects=["S3"]).entries()


def test_names_are_unique(tmp_path, row):
    files = ["eeg.npy", "eeg.npy", "eeg_1.npy", "S1_eeg.npy", "S10.npy"]
    for file in files[2:]:
        shutil.copy(tmp_path / "eeg.npy", tmp_path / file)
    entries = write_manifest(tmp_path, *(row | {"eeg": file} for file in files)).scan()
    assert [e.name for e in entries] == ["S1_eeg_2", "S1_eeg_3", "S1_eeg_1", "S1_eeg_4", "S1_S10"]


@pytest.mark.parametrize(
    ("other", "warning"),
    [
        ({"onset_s": 5}, "rows 2, 3 share EEG samples"),
        ({"onset_s": 10, "subject": "s1"}, "S1 and s1 count as different"),
        ({"onset_s": 10, "ignore": "b.npy"}, "Is ignored meant"),
        ({"onset_s": 10, "Unattended file": "b.npy"}, "Is ignored meant"),
        ({"onset_s": 10, "units": "mV"}, "Is eeg_unit meant"),
    ],
)
def test_likely_slips_are_warned_of(tmp_path, row, other, warning):
    with pytest.warns(DataWarning, match=warning) as caught:
        write_manifest(tmp_path, row | {"onset_s": 0, "duration_s": 10}, row | other).entries()
    assert len(caught) == 1


@pytest.mark.parametrize(("trigger", "warning"), [("12", "number its occ"), ("12#1", "share EEG")])
def test_a_repeated_trigger_is_warned_of(tmp_path, row, trigger, warning):
    with pytest.warns(DataWarning, match=warning) as caught:
        write_manifest(tmp_path, *[row | {"trigger": trigger}] * 2).entries()
    assert len(caught) == 1


@pytest.mark.parametrize("lost", ["", "NaN"])
def test_a_lost_onset_is_warned_of(tmp_path, row, lost):
    with pytest.warns(DataWarning, match="row 3: no onset_s or trigger"):
        write_manifest(tmp_path, row | {"onset_s": 10}, row | {"onset_s": lost}).entries()


def test_a_lost_onset_is_warned_of_where_each_trial_has_a_file(tmp_path, row):
    shutil.copy(tmp_path / row["eeg"], tmp_path / "other.npy")
    cut = [row | {"onset_s": onset} for onset in (0, 10)]
    with pytest.warns(DataWarning, match="row 4: no onset_s or trigger"):
        write_manifest(tmp_path, *cut, row | {"eeg": "other.npy"}).entries()


def test_odd_paths_in_a_read_only_folder(tmp_path, row, monkeypatch):
    folder = tmp_path / "Étude 1" / "被験者 #2"
    folder.mkdir(parents=True)
    shutil.copy(tmp_path / "eeg.npy", folder / unicodedata.normalize("NFD", "séance #1.npy"))
    cells = row | {"eeg": "被験者 #2\\séance #1.npy", "stimulus": tmp_path / "a.npy"}
    write_manifest(folder.parent, cells)
    before = sorted(tmp_path.rglob("*"))
    monkeypatch.chdir(tmp_path)
    for path in (folder, folder.parent):
        path.chmod(0o555)
    (recording,) = read_all(Manifest(path="Étude 1/manifest.csv"))
    assert recording.name == "S1_séance #1"
    np.testing.assert_allclose(recording.eeg, noise(4, 1280), rtol=1e-6)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_table_without_rows_is_refused(tmp_path):
    (tmp_path / "m.csv").write_text("subject,eeg\n")
    with pytest.raises(InputError, match="no rows"):
        Manifest(path=tmp_path / "m.csv").entries()


def test_the_example_lacks_nothing_but_its_files():
    path = ROOT / "data" / "example_manifest.csv"
    with pytest.raises(InputError) as error:
        Manifest(path=path).entries()
    heading, *problems = str(error.value).splitlines()
    assert f"{len(read_table(path, ['eeg']))} rows" in heading
    assert all("does not exist" in problem for problem in problems)


def test_the_manual_names_every_column():
    """The manual's page of columns is made from this docstring."""
    assert [column for column in SETTINGS if column not in Manifest.__doc__.split()] == []


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("column", [*SETTINGS, "listening", "other"])
def test_any_cell_gives_a_recording_or_a_message(tmp_path, row, column):
    pieces = [*"019.,-|#@e \0~/\\{}", "a.npy", "b.npy", "1e308", "1e-9", "inf", "Cz", "é"]

    @given(st.lists(st.sampled_from(pieces), max_size=5).map("".join))
    def check(text):
        try:
            assert read_row(tmp_path, **row | {"ignored": "b.npy", column: text}).n_times > 0
        except InputError as error:
            message = str(error)
        else:
            return
        assert "manifest.csv" in message

    check()


def test_a_code_keeps_its_zeros(tmp_path, row):
    rows = [row | {"code": code} for code in ("007", "07", "7", "0.5")]
    labels = [r.labels["code"] for r in read_all(write_manifest(tmp_path, *rows))]
    assert labels == ["007", "07", 7, 0.5]
    (chosen,) = read_all(write_manifest(tmp_path, *rows, select={"code": "007"}))
    assert chosen.labels["code"] == "007"


@pytest.mark.parametrize(
    ("column", "values", "warning"),
    [
        ("condition", ["quiet", "Quiet."], "'quiet' and 'Quiet.' count as different"),
        ("snr", ["5", "2.5-"], "row 3: the snr '2.5-' is kept as text"),
        ("snr", ["(5)", "(2.5)"], r"row 2: the snr '\(5\)' is kept as text"),
        ("snr", ["5", "#DIV/0!"], "kept as text"),
        ("test date", ["45366", "45367"], "count of days"),
    ],
)
def test_a_label_that_is_probably_misread_is_warned_of(tmp_path, row, column, values, warning):
    with pytest.warns(DataWarning, match=warning):
        write_manifest(tmp_path, *(row | {column: value} for value in values)).entries()
