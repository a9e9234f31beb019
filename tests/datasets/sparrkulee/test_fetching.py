import numpy as np
import pytest

from aad_torch.datasets import SparrKULee, SparrKULeeRaw
from aad_torch.errors import DataWarning, InputError
from tests.datasets import sparrkulee_layout as layout
from tests.datasets.server import serving

pytestmark = pytest.mark.filterwarnings("error::aad_torch.errors.DataWarning")

STIMULI = ("audiobook_1", "podcast_1")


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """As on the server: with pickles and duplicates, and without mel spectrograms."""
    root = layout.write_derivatives(tmp_path_factory.mktemp("published"), 2, STIMULI, 2)
    layout.write_sidecars(root, 1, 1, STIMULI[0], apr_snr=5)
    for subject in (1, 2):
        for run in (1, 2):
            layout.run_path(root, subject, run, "_eeg.bdf.gz").write_text("bdf")
        layout.run_path(root, subject, 1, "_eeg.bdf.gz", "restingState").write_text("bdf")
    paths = [path for path in sorted(root.rglob("*.*")) if "_mel" not in path.name]
    files = {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}
    for name in STIMULI:
        files |= {f"stimuli/eeg/{kind}{name}.npz.gz": b"audio" for kind in ("", "t_", "noise_")}
        for ending in (".data_dict", "_envelope-1.npy"):
            files[f"derivatives/preprocessed_stimuli/{name}{ending}"] = b"junk"
    files["sub-001/ses-shortstories01/beh/sub-001_ses-x_task-listeningActive_run-01_beh.apr"] = b""
    return files


@pytest.fixture
def server(published, monkeypatch):
    monkeypatch.delenv("SPARRKULEE_TOKEN", raising=False)
    closed = [p for p in published if p.startswith("sub-002") and not p.endswith("events.tsv")]
    with serving() as server:
        server.add_dataverse(published, restricted=closed)
        yield server


@pytest.fixture
def fetch(server, tmp_path):
    """Lists a dataset, and returns its names with the ends of the names of the files fetched."""

    def fetch(dataset, **options):
        server.requests.clear()
        entries = dataset(root=tmp_path, download=True, server=server.url, **options).entries()
        files = {path.split("/")[-1].split("task-")[-1] for path in server.fetched()}
        assert len(set(server.fetched())) == len(server.fetched())
        return [e.name for e in entries], {f.removeprefix("listeningActive_") for f in files}

    return fetch


def test_derivatives_fetch_only_what_is_chosen_and_only_once(fetch, capsys):
    options = {"subjects": ["sub-001"], "select": {"stimulus_type": "podcast"}}
    names, files = fetch(SparrKULee, **options)
    assert names == ["sub-001_run-02_podcast_1"]
    assert files == {
        "run-02_events.tsv",
        "run-02_eeg.apr",
        "run-02_desc-preproc-audio-podcast_1_eeg.npy",
        "podcast_1_envelope.npy",
    }
    assert capsys.readouterr().err.count("Licence: CC BY-NC 4.0") == 1
    assert fetch(SparrKULee, **options) == (names, set())


def test_the_sidecars_decide_what_an_snr_needs(fetch):
    names, files = fetch(SparrKULee, subjects=["sub-001"], select={"snr": 5})
    assert names == ["sub-001_run-01_audiobook_1"]
    assert not [file for file in files if "podcast" in file]


def test_derivatives_of_restricted_listeners_are_public(fetch):
    with pytest.warns(DataWarning, match="2 restricted .* sub-002"):
        assert len(fetch(SparrKULee)[0]) == 4


def test_a_listener_who_never_heard_the_selection_is_no_error(fetch):
    with pytest.warns(DataWarning, match="restricted"):
        names, _ = fetch(SparrKULee, subjects=["sub-001", "sub-002"], select={"snr": 5})
    assert names == ["sub-001_run-01_audiobook_1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature": "mel"}, "server has no mel files"),
        ({"subjects": ["sub-099"]}, "has no sub-099. Choose from sub-001, sub-002"),
        ({"select": {"stimuli": "podcast_1"}}, "no label stimuli"),
        ({"select": {"stimulus": "podcast_99"}}, "no complete recording"),
    ],
)
def test_a_wrong_option_fetches_nothing(fetch, server, options, message):
    with pytest.raises(InputError, match=message):
        fetch(SparrKULee, **options)
    assert not server.fetched()


def test_the_users_own_mel_files_are_enough(fetch, tmp_path):
    layout.save(tmp_path / "derivatives/preprocessed_stimuli/podcast_1_-_mel.npy", np.ones((9, 2)))
    _, files = fetch(SparrKULee, feature="mel", subjects=["sub-001"], select={"run": 2})
    assert sorted(file[-3:] for file in files) == ["apr", "npy", "tsv"]


def test_raw_fetches_the_audio_that_the_events_name(fetch):
    names, files = fetch(SparrKULeeRaw, subjects=["sub-001"], select={"stimulus": "podcast_1"})
    assert names == ["sub-001_run-02_podcast_1"]
    assert files == {
        "run-01_events.tsv",
        "run-02_events.tsv",
        "run-02_eeg.apr",
        "run-02_eeg.bdf.gz",
        "podcast_1.npz.gz",
        "t_podcast_1.npz.gz",
    }


def test_raw_selects_by_the_snr_in_the_apr_and_keeps_an_unzipped_bdf(fetch, tmp_path):
    path = layout.run_path(tmp_path, 1, 1, "_eeg.bdf")
    path.parent.mkdir(parents=True)
    path.touch()
    names, files = fetch(SparrKULeeRaw, subjects=["sub-001"], select={"snr": 5})
    assert names == ["sub-001_run-01_audiobook_1"]
    assert not [file for file in files if "bdf" in file or "podcast" in file]


def test_resting_runs_need_their_bdf_alone(fetch):
    options = {"subjects": ["sub-001"], "select": {"condition": "rest"}, "resting_state": True}
    names, files = fetch(SparrKULeeRaw, **options)
    assert (names, files) == (["sub-001_run-01_rest"], {"restingState_run-01_eeg.bdf.gz"})


def test_restricted_runs_need_the_token(fetch, server, tmp_path, monkeypatch, capsys):
    with (
        pytest.warns(DataWarning, match="restricted .* sub-002: no access token"),
        pytest.raises(InputError, match="no complete recording"),
    ):
        fetch(SparrKULeeRaw, subjects=["sub-002"])
    assert all(path.endswith("events.tsv") for path in server.fetched())
    monkeypatch.setenv("SPARRKULEE_TOKEN", " secret-token\n")
    assert len(fetch(SparrKULeeRaw, subjects=["sub-002"])[0]) == 2
    dataset = SparrKULeeRaw(root=tmp_path)
    assert "secret" not in repr([dataset, dataset.entries(), capsys.readouterr()])


def test_a_listing_cannot_place_files_outside_the_root(fetch, server, published, tmp_path):
    moved = {p.replace("preprocessed_eeg/", "preprocessed_eeg/../../../"): b"x" for p in published}
    server.add_dataverse(moved)
    with pytest.raises(InputError, match="could lead out of"):
        fetch(SparrKULee)
    assert not server.fetched()
