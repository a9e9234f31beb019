import shutil

import pytest

from aad_torch.channels import BIOSEMI64
from aad_torch.datasets import KUL
from aad_torch.errors import InputError
from tests.datasets.mat_files import VERSIONS
from tests.datasets.two_talker_layouts import DELAY_S, found_response, read, write_kul

pytestmark = pytest.mark.filterwarnings("error::aad_torch.errors.DataWarning")


@pytest.fixture(scope="module", params=VERSIONS)
def root(request, tmp_path_factory):
    return write_kul(tmp_path_factory.mktemp("mes données"), version=request.param)


def test_the_ear_gives_the_talker_and_the_dry_audio_gives_the_response(root):
    recordings = read(KUL(root=root))
    assert [r.attended for r in recordings] == [((0.0, ear),) for ear in (1, 0, 0, 1)]
    assert [found_response(r) for r in recordings] == [(ear, DELAY_S) for ear in (1, 0, 0, 1)]


def test_repetitions_and_swapped_attention_share_the_audios_id(root):
    first, second, swapped, repeated = read(KUL(root=root))
    assert first.stimulus_ids == swapped.stimulus_ids == repeated.stimulus_ids
    assert (first.stimulus_ids, repeated.stimulus_start_s) == (("part1_track2", "part1_track1"), 0)
    assert second.stimulus_ids == ("part2_track1", "part2_track2")


def test_a_trial_as_it_was_recorded(root):
    first, *_, repeated = read(KUL(root=root))
    assert (first.name, first.subject, first.sfreq) == ("S1_trial01", "S1", 128)
    assert (first.channels, first.labels["condition"]) == (BIOSEMI64, "hrtf")
    samples, sfreq = first.sounds[0].read()
    assert len(samples) / sfreq == first.duration_s == 12
    assert repeated.labels == {
        "trial": 4,
        "experiment": 3,
        "part": 1,
        "repetition": True,
        "condition": "dry",
        "attended_side": "right",
        "stimulus": "part1_track1",
    }


def test_a_shift_undoes_late_eeg(tmp_path):
    write_kul(tmp_path, late_s=4 / 64)
    late, shifted = KUL(root=tmp_path), KUL(root=tmp_path, shift_s=4 / 64)
    assert found_response(read(late)[0]) == (1, DELAY_S + 4 / 64)
    assert found_response(read(shifted)[0]) == (1, DELAY_S)
    assert late.entries()[0].key != shifted.entries()[0].key


@pytest.mark.parametrize("shift_s", [-0.07, 70, "late", float("nan")])
def test_a_shift_out_of_range(shift_s):
    with pytest.raises(InputError, match=r"data\.shift_s"):
        KUL(shift_s=shift_s)


def test_missing_audio_is_named(root, tmp_path):
    root = shutil.copytree(root, tmp_path / "copy")
    (root / "stimuli/part2_track2_dry.wav").unlink()
    with pytest.raises(InputError, match=r"lacks part2_track2_dry\.wav"):
        read(KUL(root=root))
    shutil.rmtree(root / "stimuli")
    with pytest.raises(InputError, match=r"(?s)no stimuli\.zip.*data.download=true"):
        KUL(root=root).entries()
