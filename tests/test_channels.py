import mne
import numpy as np
import pytest

from aad_torch import channels
from aad_torch.errors import InputError


@pytest.mark.parametrize(
    ("written", "standard"),
    [
        ("FP1", "Fp1"),
        ("EEG Fp1", "Fp1"),
        ("EEG FP1-REF", "Fp1"),
        ("T3", "T7"),
        ("P07", "PO7"),
        ("Fcz.", "FCz"),
        ("fcc3H", "FCC3h"),
        ("01", "01"),
        (" Erg1", "Erg1"),
    ],
)
def test_standard_name(written, standard):
    assert channels.standard_name(written) == standard
    assert channels.find_channel(standard.upper(), ["Oz", written]) == 1


def test_two_channels_never_get_one_name():
    assert channels.standard_names(["T3", "T7", "CZ"]) == ("T3", "T7", "Cz")
    with pytest.raises(InputError, match="'Cz'"):
        channels.standard_names(["Cz", "Cz"])


def test_other_signals_are_never_taken_for_eeg():
    names = "EOG|hEOG|VEO|EEG EOG1|ECG ECG|EKG|Status|STI 014|EXG3|Erg1|Nose|M1|A2|Audio|StimTrak"
    assert not any(channels.are_eeg(names.split("|")))


@pytest.mark.parametrize("montage", ["biosemi64", "biosemi256", "GSN-HydroCel-129", "easycap-M10"])
def test_every_channel_of_a_cap_is_eeg(montage):
    names = channels.montage_channels(montage.upper())
    assert list(names) == mne.channels.make_standard_montage(montage).ch_names
    assert all(channels.are_eeg(names))


def test_positions():
    top, left, front, unknown = channels.positions(["CZ", "T3", "Fpz", "17"])
    np.testing.assert_allclose(top, [0, 0, 1], atol=1e-3)
    assert left[0] < -0.9 < 0.9 < front[1]
    assert np.isnan(unknown).all()


def test_a_lettered_cap_is_not_mistaken_for_the_10_20_system():
    assert np.isnan(channels.positions(channels.montage_channels("biosemi128"))).all()
