from collections import Counter

import mne
import pytest

from aad_torch.channels import BIOSEMI64, positions
from aad_torch.errors import InputError
from aad_torch.stats.regions import scalp_regions


def test_the_64_channel_cap_has_six_regions():
    assert Counter(scalp_regions(BIOSEMI64)) == {
        "frontal": 17,
        "central": 10,
        "left_temporal": 6,
        "right_temporal": 6,
        "parietal": 16,
        "occipital": 9,
    }


def test_other_names_take_the_nearest_sites_region():
    found = scalp_regions(["EEG T3", "FT10", "OI1h", "AFp1", "E7"])
    assert found == ["left_temporal", "right_temporal", "occipital", "frontal", "unplaced"]


def test_a_lettered_cap_needs_its_montage():
    names = mne.channels.make_standard_montage("biosemi128").ch_names
    assert set(scalp_regions(names)) == {"unplaced"}
    region = dict(zip(names, scalp_regions(names, "biosemi128"), strict=True))
    # These are Cz, Oz, Fpz and T7.
    found = [region[name] for name in ("A1", "A23", "C17", "D23")]
    assert found == ["central", "occipital", "frontal", "left_temporal"]


def test_positions_from_a_file_in_any_unit_and_origin(tmp_path):
    places = 9 * positions(BIOSEMI64) + [0, 1, 4]
    lines = [f"E{i} {x} {y} {z}" for i, (x, y, z) in enumerate(places)]
    (tmp_path / "cap.sfp").write_text("\n".join(lines))
    names = [f"E{i}" for i in range(64)]
    assert scalp_regions(names, str(tmp_path / "cap.sfp")) == scalp_regions(BIOSEMI64)


@pytest.mark.parametrize("name", ["cap.sfp", "cap.elc", "cap.bvef", "cap.csv", "cap.doc"])
@pytest.mark.parametrize("text", ["", "not positions"])
def test_a_file_without_positions_is_named(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=name):
        scalp_regions(["E1"], str(tmp_path / name))


def test_a_montage_that_does_not_fit_is_named():
    with pytest.raises(InputError, match=r"neither a file nor one of MNE's: .*biosemi128"):
        scalp_regions(["A1"], "biosemi129")
    with pytest.raises(InputError, match="the channels are 1, 2"):
        scalp_regions(["1", "2"], "biosemi128")
