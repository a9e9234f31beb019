import pytest

from aad_torch.channels import BIOSEMI64
from aad_torch.datasets import AVGC
from aad_torch.errors import DataWarning, InputError
from tests.datasets.mat_files import VERSIONS
from tests.datasets.two_talker_layouts import DELAY_S, found_response, read, write_avgc

pytestmark = pytest.mark.filterwarnings("error::aad_torch.errors.DataWarning")


@pytest.fixture(scope="module", params=VERSIONS)
def recordings(request, tmp_path_factory):
    return read(AVGC(root=write_avgc(tmp_path_factory.mktemp("avgc"), version=request.param)))


def test_the_listener_stays_with_the_talker_when_the_sides_switch(recordings):
    for recording, talker in zip(recordings, (0, 1, 0), strict=True):
        switch_s = recording.labels["side_switch_s"]
        assert recording.attended == ((0.0, talker),)
        assert found_response(recording, stop_s=switch_s) == (talker, DELAY_S)
        assert found_response(recording, start_s=switch_s) == (talker, DELAY_S)
        assert recording.stimuli.shape == (2, 1, recording.n_times)


def test_trials_come_in_recording_order_with_their_own_podcasts(recordings):
    assert [(r.name, r.stimulus_ids) for r in recordings] == [
        ("sub01_NoVisuals1", ("Waze", "zetel")),
        ("sub01_FixedVideo1", ("België", "trein")),
        ("sub01_MovingTargetNoise2", ("bloed", "drugs")),
    ]
    assert recordings[1].labels == {
        "condition": "FixedVideo",
        "block": 1,
        "first_side": "right",
        "side_switch_s": 6,
        "stimulus": "trein",
        "misaligned": False,
        "recorded": "2022-03-01 11:00:00",
    }


def test_a_missing_channel_lets_no_eye_channel_in_and_a_faint_one_is_named(tmp_path):
    with pytest.warns(DataWarning, match=r"sub16: nearly flat EEG in P1\."):
        recording, *_ = read(AVGC(root=write_avgc(tmp_path, "sub16")))
    assert recording.channels == tuple(name for name in BIOSEMI64 if name != "P9")
    assert list(recording.aux) == ["EXG3", "EXG4", "EXG5", "EXG6"]


@pytest.mark.parametrize("name", ["sub04_MovingTargetNoise2", "sub07_NoVisuals1"])
def test_misaligned_trials_are_labelled(tmp_path, name):
    with pytest.warns(DataWarning, match=rf"in {name}\. .*misaligned=false"):
        recordings = read(AVGC(root=write_avgc(tmp_path, name[:5])))
    assert [r.name for r in recordings if r.labels["misaligned"]] == [name]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initAttention": ["left"] * 3}, "FixedVideo1: initAttention and first_attended_side"),
        ({"initAttention": ["up"] * 3}, "is 'up', but must be one of"),
        ({"conditionID": ["NoVisuals2"] * 3}, "0 rows for NoVisuals2"),
    ],
)
def test_labels_that_do_not_agree(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read(AVGC(root=write_avgc(tmp_path, duration_s=2, **changes)))
