import numpy as np
import pytest
import torch

from aad_torch.errors import InputError
from aad_torch.features import band_features, band_measures
from benchmarks import features as textbook
from tests.features.signals import RESTING_SFREQ, noise, resting, tone


def test_band_measures_match_scipy_on_real_eeg(real_data):
    eeg = resting(real_data)[1][::3]
    ours = band_features(eeg.astype(np.float32), RESTING_SFREQ)
    expected = [textbook.band_features(channel, RESTING_SFREQ) for channel in eeg]
    assert ours.keys() == expected[0].keys()
    for name, values in ours.items():
        np.testing.assert_allclose(values, [row[name] for row in expected], 1e-4, err_msg=name)


def test_white_noise_has_the_measures_of_a_uniform_distribution():
    measures = band_measures(3 * noise(200_000), 100, 13, 30)
    expected = 9 * 17 / 50, 21.5, 17 / np.sqrt(12), 13 + 0.95 * 17
    np.testing.assert_allclose(measures, expected, rtol=0.01)


def test_planted_tones_give_their_bands_power():
    features = band_features(tone(6, 2, 30, 128) + tone(10.5, 4, 30, 128), 128)
    expected = {"theta_power": 2, "alpha_power": 8, "alpha_share": 0.8, "theta_alpha_ratio": 0.25}
    for name, value in (expected | {"total_power": 10, "theta_centre_hz": 6}).items():
        assert features[name] == pytest.approx(value, rel=0.005), name


def test_neighbouring_bands_add_up():
    features = band_features(noise(2, 3, 2000), 100.5)
    shares = [features[f"{band}_share"] for band in ("delta", "theta", "alpha", "beta", "gamma")]
    np.testing.assert_allclose(sum(shares), 1)
    halves = features["lower_alpha_power"] + features["upper_alpha_power"]
    torch.testing.assert_close(halves, features["alpha_power"])


def test_a_flat_signal_has_no_power_and_no_shape():
    power, *shape = band_measures(torch.full((640,), 7.7), 64, 4, 8)
    assert power == 0
    assert all(value.isnan() for value in shape)


def test_a_band_above_the_nyquist_frequency_is_refused_or_left_out():
    with pytest.raises(InputError, match="45 Hz ends above 32 Hz, the Nyquist frequency"):
        band_features(noise(640), 64)
    features = band_features(noise(640), 64, fmax=30)
    assert "beta_power" in features
    assert "gamma_power" not in features
    with pytest.raises(InputError, match="cuts off alpha"):
        band_features(noise(640), 64, fmax=12)
