import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from aad_torch.errors import InputError
from aad_torch.features import alpha_peak, individual_alpha_frequency
from benchmarks import features as textbook
from tests.features.signals import RESTING_SFREQ, coloured, noise, pink, resting, tone, with_alpha


@pytest.fixture
def occipital(real_data):
    names, eeg = resting(real_data)
    return eeg[[names.index("O1"), names.index("O2")]].astype(np.float32)


@pytest.mark.parametrize("fmin", [7, 8])
def test_root_music_finds_the_real_occipital_peak(occipital, fmin):
    peak = alpha_peak(occipital, RESTING_SFREQ, fmin, 13)
    np.testing.assert_allclose(peak.frequency, 10.5, atol=1)
    in_time = [textbook.alpha_peak(x.astype(float), RESTING_SFREQ, (fmin, 13)) for x in occipital]
    np.testing.assert_allclose(torch.stack(peak, -1), in_time, rtol=0.005)


def test_the_individual_frequency_is_the_real_occipital_peak(occipital):
    found = individual_alpha_frequency(occipital, RESTING_SFREQ)
    np.testing.assert_allclose(found, 10.5, atol=1)
    fitted = [textbook.individual_alpha(x, RESTING_SFREQ) for x in occipital]
    np.testing.assert_allclose(found, fitted, atol=0.02)


@given(st.floats(8.5, 12.5), st.floats(1, 50), st.sampled_from([64, 128, 500.5, 512]))
def test_root_music_recovers_a_noisy_sinusoid(hertz, amplitude, sfreq):
    x = tone(hertz, amplitude, 120, sfreq)
    # At 512 Hz, the noise has twice the sinusoid's power.
    x += amplitude * np.sqrt(sfreq / 512) * noise(len(x))
    peak = alpha_peak(x.astype(np.float32), sfreq)
    assert peak.frequency == pytest.approx(hertz, abs=0.15)
    assert peak.power == pytest.approx(amplitude**2 / 2, rel=0.1)


def test_root_music_ignores_offset_and_drift():
    x = tone(9, 5, 30, 256) + np.linspace(5000, 8000, 30 * 256)
    np.testing.assert_allclose(alpha_peak(x.astype(np.float32), 256), (9, 12.5), rtol=0.005)


def test_a_longer_correlation_matrix_tells_two_tones_apart():
    x = tone(9.5, 2, 60, 64) + tone(11.5, 1, 60, 64)
    assert alpha_peak(x, 64).frequency > 9.8
    assert alpha_peak(x, 64, order=32).frequency == pytest.approx(9.5, abs=0.05)


def test_root_music_gives_nan_for_only_the_channels_without_a_peak():
    eeg = np.stack([tone(hertz, 1, 20, 128) for hertz in (10, 6, 0, np.nan)])
    for values in alpha_peak(eeg, 128):
        assert values.isnan().tolist() == [False, True, True, True]


@pytest.mark.parametrize("hertz", [8.7, 10, 12])
def test_the_individual_frequency_follows_a_planted_peak(hertz):
    found = individual_alpha_frequency(coloured(with_alpha(hertz), 8, 120, 64), 64)
    np.testing.assert_allclose(found, hertz, atol=0.35)


@pytest.mark.parametrize("duration_s", [10, 40, 180])
@pytest.mark.parametrize("gain", [pink, np.ones_like, with_alpha(6), with_alpha(16)])
def test_no_peak_is_a_missing_value(gain, duration_s):
    found = individual_alpha_frequency(coloured(gain, 100, duration_s, 64), 64)
    assert found.isnan().float().mean() >= 0.95


def test_a_flat_channel_has_no_individual_frequency():
    assert individual_alpha_frequency(torch.ones(2, 1280), 64).isnan().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: individual_alpha_frequency(noise(500), 100), "needs 10 s .* is 5 s"),
        (lambda: individual_alpha_frequency(noise(900), 32), "Nyquist"),
        (lambda: alpha_peak(noise(900), 20), "Nyquist"),
        (lambda: alpha_peak(noise(50), 100), "needs 1 s"),
        (lambda: alpha_peak(noise(900), 100, 30, 45), "up to 32 Hz"),
        (lambda: alpha_peak(noise(900), 100, order=2), "order is 2"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
