import numpy as np
import pytest
import torch
from MFDFA import MFDFA

from aad_torch.errors import InputError
from aad_torch.features import alpha_scaling_exponent, scaling_exponent
from aad_torch.features.fluctuation import FIT_S, RANGES_S, window_sizes
from benchmarks import features as textbook
from tests.features.signals import RESTING_SFREQ, fractional_noise, noise, resting, tone

both_ranges = pytest.mark.parametrize("range_s", RANGES_S)


@both_ranges
def test_white_noise_has_an_exponent_of_a_half(range_s):
    assert scaling_exponent(noise(32, 300 * 64), 64, range_s).mean() == pytest.approx(0.5, abs=0.02)
    # The filter correlates neighbouring samples, which adds a little.
    envelope = alpha_scaling_exponent(noise(32, 300 * 64), 64, range_s).mean()
    assert envelope == pytest.approx(0.52, abs=0.03)


@pytest.mark.parametrize("exponent", [0.6, 0.7, 0.8, 0.9])
def test_a_planted_exponent_is_recovered(exponent):
    planted = fractional_noise(exponent, 32, 300, 64)
    assert scaling_exponent(planted, 64).mean() == pytest.approx(exponent, abs=0.02)
    eeg = (5 + planted) * tone(10.5, 1, 300, 64)
    assert alpha_scaling_exponent(eeg, 64).mean() == pytest.approx(exponent, abs=0.03)


@both_ranges
def test_the_exponent_matches_mfdfa(range_s):
    x = fractional_noise(0.75, 1, 200, 64)[0]
    sizes = np.array(window_sizes(64, range_s, FIT_S))
    # Its order q = 1 is the mean of the windows' SDs.
    fluctuations = [
        MFDFA(x, size[None], q=1, extensions={"window": int(size) // 2})[1].item() for size in sizes
    ]
    slope = np.polyfit(np.log(sizes), np.log(fluctuations), 1)[0]
    assert scaling_exponent(x, 64, range_s) == pytest.approx(slope, abs=0.01)


def test_the_envelope_at_a_low_rate_changes_nothing_on_real_eeg(real_data):
    eeg = resting(real_data)[1][::4]
    ours = [alpha_scaling_exponent(eeg, RESTING_SFREQ, range_s) for range_s in RANGES_S]
    at_full_rate = [textbook.alpha_exponents(x, RESTING_SFREQ) for x in eeg]
    np.testing.assert_allclose(torch.stack(ours, -1), at_full_rate, atol=0.005)


def test_a_flat_signal_has_no_exponent():
    assert scaling_exponent(torch.full((2, 4000), 0.1), 64).isnan().all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fit_s": (5, 40)}, "needs 80 s of signal, but there are 50 s"),
        ({"range_s": (20, 180)}, "A slope needs two sizes"),
        ({"range_s": (0, 180)}, "0 < shortest < longest"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        scaling_exponent(noise(3200), 64, **settings)
