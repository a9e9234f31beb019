"""Spectral entropy of an hour of EEG in sliding windows, against batched `scipy.signal.welch`."""

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal, stats

from aad_torch.features import windowed_entropy
from benchmarks.timing import Row, require_agreement, timed

SFREQ, WINDOW_S, HOP_S = 128, 10, 1
_WINDOWS_AT_ONCE = 8  # SciPy's fastest: larger batches leave the cache


def scipy_entropy(eeg: np.ndarray) -> np.ndarray:
    windows = sliding_window_view(eeg, WINDOW_S * SFREQ, axis=-1)[:, :: HOP_S * SFREQ]
    entropies = []
    with fft.set_workers(torch.get_num_threads()):
        for start in range(0, windows.shape[1], _WINDOWS_AT_ONCE):
            batch = windows[:, start : start + _WINDOWS_AT_ONCE]
            freqs, power = signal.welch(batch, SFREQ, nperseg=SFREQ)
            entropies.append(stats.entropy(power[..., (freqs >= 8) & (freqs <= 30)], axis=-1))
    return np.concatenate(entropies, axis=-1) / np.log(2)


def run(device: torch.device, minutes: float = 60) -> list[Row]:
    job = f"Entropy, {minutes:g} min of 64 channels at {SFREQ} Hz, 10 s windows, 1 s hop"
    eeg = np.random.default_rng(0).standard_normal((64, round(60 * minutes * SFREQ)), np.float32)
    placed = torch.from_numpy(eeg).to(device)
    seconds, ours = timed(lambda: windowed_entropy(placed, SFREQ, WINDOW_S, HOP_S), repeats=3)
    peer_seconds, theirs = timed(lambda: scipy_entropy(eeg), repeats=2)
    agreement = require_agreement(job, float(np.abs(ours.cpu().numpy() - theirs).max()), 1e-4)
    return [
        Row(job, "aad_torch", seconds),
        Row(job, "batched scipy.signal.welch", peer_seconds, agreement),
    ]
