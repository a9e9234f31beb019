import pytest

from aad_torch.channels import BIOSEMI64
from aad_torch.datasets import DTU, dtu
from aad_torch.errors import InputError
from tests.datasets.mat_files import VERSIONS
from tests.datasets.two_talker_layouts import (
    DELAY_S,
    found_response,
    read,
    write_dtu_preprocessed,
    write_dtu_raw,
)

pytestmark = pytest.mark.filterwarnings("error::aad_torch.errors.DataWarning")


@pytest.fixture(scope="module", params=VERSIONS)
def preprocessed(request, tmp_path_factory):
    root = write_dtu_preprocessed(tmp_path_factory.mktemp("dtu"), ("S1", "S2"), request.param)
    return read(DTU(root=root))


@pytest.fixture
def read_raw(tmp_path, monkeypatch):
    monkeypatch.setattr(dtu, "TRIAL_S", 6)
    return lambda **options: read(
        DTU(root=write_dtu_raw(tmp_path, trial_s=6, sfreq=128, **options), raw=True)
    )


def test_the_event_is_the_attended_talkers_sex_and_wav_a_is_attended(preprocessed):
    talkers = [1, 0, 1, 0, 1, 0]
    assert [r.attended for r in preprocessed] == [((0.0, talker),) for talker in talkers]
    assert [found_response(r) for r in preprocessed] == [(talker, DELAY_S) for talker in talkers]
    assert preprocessed[0].labels == {"trial": 1, "attended_talker": "female"}


def test_unnamed_audio_is_recognised_in_another_role_order_and_gain(preprocessed):
    ids = [recording.stimulus_ids for recording in preprocessed]
    assert ids[:3] == ids[:2:-1]
    assert len({talker for pair in ids for talker in pair}) == 6


def test_the_mastoids_are_not_eeg(preprocessed):
    first = preprocessed[0]
    assert (first.channels, list(first.aux), first.sfreq) == (BIOSEMI64, ["EXG1", "EXG2"], 64)


@pytest.mark.parametrize(
    ("version", "form"), [("v7", "table"), ("v7.3", "table"), ("v7", "rows"), ("v7", "columns")]
)
def test_raw_trials_are_cut_from_their_start_codes(read_raw, version, form):
    recordings = read_raw(version=version, form=form)
    assert [r.eeg[0, 0] for r in recordings] == [101, 103, 104]
    assert [(r.name, r.duration_s) for r in recordings] == [(f"S1_trial0{n}", 6) for n in (1, 2, 3)]
    assert [found_response(r) for r in recordings] == [(t, DELAY_S) for t in (1, 0, 1)]
    assert [r.attended[0][1] for r in recordings] == [1, 0, 1]
    first = recordings[0]
    assert first.channels == BIOSEMI64
    assert first.stimulus_ids == ("aske_story1_trial_1", "marianne_story3_trial_1")
    assert first.labels == {
        "trial": 1,
        "attended_talker": "female",
        "attended_side": "left",
        "condition": "strong",
        "stimulus": "marianne_story3_trial_1",
    }


@pytest.mark.parametrize("lost", [1, 2, 4])
def test_a_lost_start_code_never_shifts_the_trials(read_raw, lost):
    with pytest.raises(InputError, match="S1: no event has the code"):
        read_raw(lost=lost)


def test_an_expinfo_that_is_no_table(read_raw):
    with pytest.raises(InputError, match="table2struct"):
        read_raw(form="other")


def test_no_raw_files_gives_the_command_for_them(tmp_path):
    with pytest.raises(InputError, match=r"(?s)no S1\.mat.*data=dtu data.raw=true data.root="):
        DTU(root=tmp_path, raw=True).entries()
