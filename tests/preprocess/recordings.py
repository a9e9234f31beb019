"""Small recordings for the steps' tests, and the shipped recipes."""

from pathlib import Path

import numpy as np
import torch
from hydra import compose, initialize_config_dir
from hydra.utils import instantiate
from scipy import signal

from aad_torch.recording import Recording, Sound

CONFIGS = Path(__file__).parents[2] / "configs"


def recipe(name, *overrides):
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        config = compose(overrides=[f"+preprocess={name}", *overrides])
    return instantiate(config.preprocess, _convert_="all")


def noise(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed))


def recording(eeg, sfreq, channels=None, **fields):
    eeg = torch.as_tensor(eeg, dtype=torch.float32)
    channels = channels or [str(number + 1) for number in range(len(eeg))]
    if "stimuli" in fields:
        fields.setdefault("stimulus_sfreq", sfreq)
    return Recording(eeg, sfreq, tuple(channels), **fields)


def sound(samples, sfreq, name="speech"):
    return Sound(name, name, lambda: (torch.as_tensor(samples, dtype=torch.float32), sfreq))


def babble(duration_s, sfreq, seed=0):
    """Noise in syllable-like bursts, and its loudness."""
    rng = np.random.default_rng(seed)
    slow = signal.resample_poly(rng.standard_normal(round(duration_s * 12) + 1), 10, 1)
    times = np.arange(round(duration_s * sfreq)) / sfreq
    loudness = np.exp(0.7 * np.interp(times, np.arange(len(slow)) / 120, slow))
    return 0.02 * loudness * rng.standard_normal(len(times)), loudness
