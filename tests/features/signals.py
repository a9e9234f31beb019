"""Signals whose spectra are known."""

from functools import cache

import mne
import numpy as np

RESTING_SFREQ = 500


@cache
def resting(real_data):
    """Channel names and microvolts of 182 s at rest, of which the last 2 s are flat."""
    raw = mne.io.read_raw_edf(real_data / "resting" / "Subject00_1.edf", verbose="error")
    return [name.removeprefix("EEG ") for name in raw.ch_names[:19]], 1e6 * raw.get_data()[:19]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def tone(hertz, amplitude, duration_s, sfreq):
    return amplitude * np.sin(2 * np.pi * hertz * np.arange(round(duration_s * sfreq)) / sfreq + 1)


def coloured(gain, n_channels, duration_s, sfreq, seed=0):
    """Noise whose amplitude spectrum is `gain(freqs)`."""
    n_times = round(duration_s * sfreq)
    spectrum = np.fft.rfft(noise(n_channels, n_times, seed=seed))
    return np.fft.irfft(spectrum * gain(np.fft.rfftfreq(n_times, 1 / sfreq)), n_times)


def pink(freqs):
    return freqs.clip(min=0.5) ** -0.5


def with_alpha(hertz, height=1.5):
    return lambda freqs: pink(freqs) + height * np.exp(-0.5 * ((freqs - hertz) / 0.6) ** 2)


def fractional_noise(exponent, n_channels, duration_s, sfreq):
    """Unit variance. Its power falls as f to the 1 - 2 `exponent`."""
    x = coloured(lambda f: f.clip(min=1e-3) ** (0.5 - exponent), n_channels, duration_s, sfreq)
    return x / x.std(-1, keepdims=True)
