import shutil

import numpy as np
import pytest
import torch

from aad_torch.datasets import SparrKULee
from aad_torch.errors import DataWarning, InputError
from tests.datasets import sparrkulee_layout as layout

pytestmark = pytest.mark.filterwarnings("error::aad_torch.errors.DataWarning")

STIMULI = ("audiobook_1", "audiobook_1_artefact", "podcast_10")
FEATURES = "derivatives/preprocessed_stimuli"


@pytest.fixture
def root(tmp_path):
    return layout.write_derivatives(tmp_path / "my données [1]", 2, STIMULI, 20)


@pytest.fixture
def split_data(root, tmp_path):
    return layout.write_split_data(root, tmp_path / "challenge/derivatives/split_data")


def read(root, **options):
    return [r for entry in SparrKULee(root=root, **options).entries() for r in entry.read()]


def names(root, **options):
    return [entry.name for entry in SparrKULee(root=root, **options).entries()]


def tracking(recording):
    """The root mean square of the channels' correlations with the envelope, by lag in samples."""
    envelope = recording.stimuli[0, :1, :1200]
    stacks = (torch.cat([envelope, recording.eeg[:, lag : lag + 1200]]) for lag in range(16))
    return torch.stack([torch.corrcoef(stack)[0, 1:].square().mean().sqrt() for stack in stacks])


@pytest.mark.parametrize("source", ["root", "split_data"])
def test_the_planted_response_is_found_at_its_lag(request, source):
    recordings = read(request.getfixturevalue(source))
    assert len(recordings) == 6
    for recording in recordings:
        assert recording.eeg.dtype == recording.stimuli.dtype == torch.float32
        r = tracking(recording)
        if recording.labels["stimulus"] == "audiobook_1_artefact":
            assert r.max() < 0.04
            assert recording.stimulus_ids == ("audiobook_1",)
        else:
            assert r.argmax() == layout.DELAY
            assert r.max() > 0.1


def test_labels_and_lengths(root):
    recording = read(root, subjects=["sub-002"])[2]
    assert recording.name == "sub-002_run-03_podcast_10"
    assert (recording.eeg.shape, recording.stimuli.shape) == ((64, 1408), (1, 1, 1280))
    assert recording.labels == {
        "session": "shortstories01",
        "run": 3,
        "stimulus": "podcast_10",
        "stimulus_type": "podcast",
        "control_stimulus": False,
        "snr": 100,  # although `condition` says in_noise
        "video": False,
    }


@pytest.mark.parametrize(
    ("select", "runs"),
    [
        ({"stimulus_type": "podcast"}, [3]),
        ({"stimulus": ["audiobook_1", "podcast_10"]}, [1, 3]),
        ({"control_stimulus": False, "session": "ShortStories01"}, [1, 3]),
        ({"run": 2}, [2]),
        ({"snr": 5}, [1]),
        ({"snr": [-4, 100]}, [2, 3]),
        ({"video": True}, [3]),
    ],
)
def test_selection(root, select, runs):
    layout.write_sidecars(root, 1, 1, STIMULI[0], apr_snr=5)
    layout.write_sidecars(root, 1, 2, STIMULI[1], snr=-4)
    layout.write_sidecars(root, 1, 3, STIMULI[2], video_file="eeg/podcast_10.mp4")
    assert [r.labels["run"] for r in read(root, subjects=["sub-001"], select=select)] == runs


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": {"type": "podcast"}}, "no label type. Choose from session"),
        ({"select": {"snr": 7}}, "no complete recording"),
        ({"subjects": [1]}, "has no 1 in .* Choose from sub-001, sub-002"),
        ({"feature": "mfcc"}, "Choose envelope or mel"),
    ],
)
def test_bad_options(root, options, message):
    with pytest.raises(InputError, match=message):
        names(root, **options)


def test_no_files_gives_the_command(tmp_path):
    (tmp_path / "preprocessed_eeg/sub-001/ses-1").mkdir(parents=True)
    (tmp_path / "preprocessed_eeg/sub-001/ses-1/sub-001.pkl").touch()
    with pytest.raises(InputError, match=r"(?s)pickles.*NC 4.0.*data=sparrkulee .*download=true"):
        names(tmp_path)


def test_both_spellings_of_a_feature_and_no_strays(root):
    expected = read(root)[0].stimuli
    folder = root / FEATURES
    (folder / "audiobook_1_envelope.npy").rename(folder / "audiobook_1_-_envelope.npy")
    for stray in ("audiobook_1_envelope-1.npy", "audiobook_1.data_dict", ".save_metadata.json"):
        (folder / stray).write_text("junk")
    eeg = layout.derivative_path(root, 1, 1, STIMULI[0])
    eeg.with_name(f"._{eeg.name}").write_text("junk")
    recordings = read(root)
    assert len(recordings) == 6
    assert torch.equal(recordings[0].stimuli, expected)


def test_mel_of_either_width_and_orientation(root):
    assert read(root, feature="mel")[0].stimuli.shape == (1, 28, 1277)
    np.save(root / FEATURES / "audiobook_1_mel.npy", np.ones((10, 1277)))
    assert read(root, feature="mel")[0].stimuli.shape == (1, 10, 1277)


def test_the_key_follows_everything_that_is_read(root):
    def key(**options):
        return SparrKULee(root=root, **options).entries()[0].key

    keys = [key(), key(feature="mel")]
    assert key(subjects=["sub-001"]) == keys[0]
    layout.write_sidecars(root, 1, 1, STIMULI[0], apr_snr=5)
    keys.append(key())
    np.save(root / FEATURES / "audiobook_1_envelope.npy", np.ones((99, 1)))
    keys.append(key())
    np.save(layout.derivative_path(root, 1, 1, STIMULI[0]), np.ones((64, 99)))
    assert len({*keys, key()}) == 5


def test_the_derivatives_folder_serves_as_root_and_nothing_is_written(root, tmp_path):
    before = {path: path.stat().st_mtime_ns for path in [root, *root.rglob("*")]}
    assert read(root / "derivatives")[0].labels["snr"] == 100
    assert {path: path.stat().st_mtime_ns for path in [root, *root.rglob("*")]} == before
    assert names((root / "derivatives").rename(tmp_path / "copy"))[0].startswith("sub-001_run-01")


def test_a_missing_envelope_leaves_its_recordings_out(root):
    (root / FEATURES / "podcast_10_envelope.npy").unlink()
    assert len(names(root, select={"stimulus_type": "audiobook"})) == 4
    with pytest.warns(DataWarning, match=r"podcast_10 is left out: .*podcast_10_envelope\.npy"):
        assert len(names(root)) == 4


def test_without_sidecars_the_snr_is_unknown_and_cannot_be_selected(root):
    shutil.rmtree(root / "sub-001")
    assert "snr" not in read(root)[0].labels
    with pytest.raises(InputError, match="do not give the snr of sub-001_run-01"):
        names(root, select={"snr": 100})


def test_a_missing_apr_matters_only_when_selecting_by_snr(root):
    layout.run_path(root, 1, 1, "_eeg.apr").unlink()
    assert read(root)[0].labels["snr"] == 100
    with pytest.warns(DataWarning, match="5 dB is taken for clean"):
        names(root, select={"snr": 100})


@pytest.mark.parametrize("ending", ["_eeg.apr", "_events.tsv"])
def test_a_broken_sidecar_is_not_fatal(root, ending):
    layout.run_path(root, 1, 1, ending).write_text("<")
    with pytest.warns(DataWarning, match=f"SNR.*{ending}"):
        assert len(names(root)) == 6


@pytest.mark.parametrize("n_bytes", [0, 60, 5000])
def test_a_truncated_file_is_named_when_it_is_read(root, n_bytes):
    path = layout.derivative_path(root, 1, 1, STIMULI[0])
    path.write_bytes(path.read_bytes()[:n_bytes])
    entry = SparrKULee(root=root).entries()[0]
    with pytest.raises(InputError, match=r"audiobook_1_eeg\.npy"):
        entry.read()


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((32, 99)), r"\(32, 99\)"),
        (np.full((64, 99), "a"), "not real numbers"),
        (np.array({"eeg": 1}), "pickled"),
    ],
)
def test_eeg_of_the_wrong_kind(root, array, message):
    np.save(layout.derivative_path(root, 1, 1, STIMULI[0]), array)
    with pytest.raises(InputError, match=message):
        read(root)


@pytest.mark.parametrize("feature", ["envelope", "mel"])
def test_split_data_is_joined_and_says_where(root, split_data, feature):
    whole, joined = read(root, feature=feature)[0], read(split_data, feature=feature)[0]
    assert (joined.name, joined.labels["session"]) == ("sub-001_audiobook_1", "shortstories01")
    assert torch.equal(joined.eeg, whole.eeg[:, :1275])
    assert torch.equal(joined.stimuli, whole.stimuli[..., :1275])
    assert (joined.labels["val_start_s"], joined.labels["test_start_s"]) == (1021 / 64, 1148 / 64)


def test_split_data_is_found_and_selected_from(split_data):
    for folder in (split_data, split_data.parent, split_data.parents[1]):
        chosen = names(folder, subjects=["sub-002"], select={"stimulus_type": "podcast"})
        assert chosen == ["sub-002_podcast_10"]
    with pytest.raises(InputError, match="do not give the snr"):
        names(split_data, select={"snr": 100})


def test_split_data_with_a_piece_missing_or_out_of_step(split_data):
    np.save(split_data / "train_-_sub-001_-_audiobook_1_-_envelope.npy", np.ones((1024, 1)))
    with pytest.raises(InputError, match=r"\(1024, 1\).*\(1021, 1\)"):
        read(split_data)
    (split_data / "val_-_sub-001_-_audiobook_1_-_eeg.npy").unlink()
    with pytest.warns(DataWarning, match="sub-001_audiobook_1 is left out: .*val_-_"):
        assert len(read(split_data)) == 5


def test_the_real_excerpt(real_data):
    root = real_data / "sparrkulee_excerpt"
    recordings = read(root, select={"snr": -4, "session": "varyingstories01", "video": False})
    assert [r.name for r in recordings] == [
        "sub-027_run-08_audiobook_7_5",
        "sub-031_run-11_audiobook_7_5",
    ]
    for recording in recordings:
        assert (recording.eeg.shape, recording.stimuli.shape) == ((64, 7808), (1, 1, 7642))
        assert 3 < recording.eeg.std() < 7
        assert recording.stimuli.mean() == pytest.approx(0.66, abs=0.01)
    assert read(root, feature="mel")[0].stimuli.shape == (1, 28, 7639)
