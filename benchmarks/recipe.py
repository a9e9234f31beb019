"""15 minutes of raw 64-channel EEG at 1024 Hz, through the `sparrkulee` recipe.

The envelope is left out: it has a benchmark of its own, and is computed once for all listeners.
"""

from pathlib import Path

import numpy as np
import torch
from hydra.utils import instantiate
from omegaconf import OmegaConf
from scipy import linalg, ndimage, signal

from aad_torch.channels import BIOSEMI64
from aad_torch.recording import Recording, Sound, TriggerSync
from benchmarks.isolated import run_isolated
from benchmarks.timing import Row, require_agreement, timed

CONFIG = Path(__file__).parents[1] / "configs" / "preprocess" / "sparrkulee.yaml"
SFREQ, TRACK_SFREQ = 1024, 1000
FRONTAL = [0, 1, 2, 32, 33, 34, 35, 36]


def raw_session(duration_s: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """EEG with offsets, blinks and spikes; its Status, on a drifting clock; the trigger track."""
    rng = np.random.default_rng(0)
    n_times = (duration_s + 8) * SFREQ
    blinks = np.zeros(n_times)
    blinks[rng.integers(n_times, size=duration_s // 5)] = 200
    blinks = signal.oaconvolve(blinks, np.hanning(300), "same")
    eeg = np.empty((64, n_times), np.float32)
    for channel, row in enumerate(eeg):
        row[:] = signal.lfilter([3], [1, -0.95], rng.standard_normal(n_times))
        row += rng.uniform(-3000, 3000) + blinks * (1 if channel in FRONTAL else 0.1)
        if channel % 16 == 5:
            start = rng.integers(n_times - 20)
            row[start : start + 20] += 1500 * np.hanning(20)
    played = np.append(np.arange(duration_s), duration_s - 0.4)
    track = np.zeros(duration_s * TRACK_SFREQ, np.float32)
    track[np.round(played * TRACK_SFREQ).astype(int)] = 1
    status = np.full(n_times, 253, np.float32)
    status[np.round((3.3 + 1.0002 * played) * SFREQ).astype(int)] = 254
    return eeg, status, track


def plain_recipe(eeg: np.ndarray, status: np.ndarray, track: np.ndarray) -> np.ndarray:
    """Each step as its formula says, in NumPy and SciPy."""
    highpass = signal.butter(1, 0.5, "highpass", fs=SFREQ, output="sos")
    eeg = signal.sosfiltfilt(highpass, eeg.astype(np.float64), padlen=3)
    for row in eeg:
        edges = np.flatnonzero(np.diff(abs(row) > 500, prepend=False, append=False))
        for first, last in edges.reshape(-1, 2) - [0, 1]:
            row[first + 1 : last] = np.linspace(row[first], row[last], max(last - first - 1, 0))
    pace, onset = np.polyfit(
        np.flatnonzero(track) * SFREQ / TRACK_SFREQ, np.flatnonzero(status != 253), 1
    )
    places = onset + pace * np.arange((eeg.shape[1] - 0.5 - onset) // pace + 1)
    samples = np.arange(eeg.shape[1])
    eeg = np.stack([np.interp(places, samples, row) for row in eeg])
    power = (eeg[FRONTAL] ** 2).sum(0)
    eeg = plain_wiener(eeg, ndimage.maximum_filter1d(power > 5 * power.mean(), SFREQ + 1), 3)
    return signal.resample_poly(eeg - eeg.mean(0), 64, SFREQ, axis=1)


def plain_wiener(eeg: np.ndarray, marked: np.ndarray, delay: int) -> np.ndarray:
    n_channels, n_times = eeg.shape
    padded = np.pad(eeg - eeg.mean(1, keepdims=True), [(0, 0), (delay, delay)])
    stack = np.concatenate([padded[:, i : i + n_times] for i in range(2 * delay + 1)])
    covariances = [np.cov(stack.compress(mask, axis=1)) for mask in (marked, ~marked)]
    ratios, axes = linalg.eigh(*covariances)
    weights = axes * (np.maximum(ratios - 1, 0) / ratios) @ linalg.inv(axes)
    return eeg - weights[:, delay * n_channels : (delay + 1) * n_channels].T @ stack


def our_recipe(
    eeg: np.ndarray, status: np.ndarray, track: np.ndarray, device: torch.device
) -> np.ndarray:
    raw = Recording(
        torch.from_numpy(eeg).to(device),
        SFREQ,
        BIOSEMI64,
        aux={"Status": torch.from_numpy(status).to(device)},
        sync=TriggerSync(Sound("track", "track", lambda: (torch.from_numpy(track), TRACK_SFREQ))),
    )
    recipe = instantiate(OmegaConf.load(CONFIG), _convert_="all")
    return recipe([raw])[""][0].eeg.cpu().numpy()


def _time(duration_s: int, device: torch.device | None) -> tuple[float, np.ndarray]:
    """aad_torch on `device`, or else the plain version, after a short run to warm up."""

    def prepare(*session: np.ndarray) -> np.ndarray:
        return plain_recipe(*session) if device is None else our_recipe(*session, device)

    prepare(*raw_session(20))
    session = raw_session(duration_s)
    return timed(lambda: prepare(*session))


def run(device: torch.device, duration_s: int = 900) -> list[Row]:
    job = f"SparrKULee recipe, {duration_s / 60:g} min"
    ours, plain = (run_isolated(_time, duration_s, way) for way in (device, None))
    if ours.value is None:
        raise SystemExit(f"{job}: aad_torch {ours.why_stopped}.")
    seconds, prepared = ours.value
    first = Row(job, "aad_torch", seconds, ours.memory)
    if plain.value is None:
        return [first, Row(job, "NumPy and SciPy", None, plain.why_stopped)]
    seconds, expected = plain.value
    agreement = require_agreement(job, abs(prepared - expected).max() / abs(expected).max(), 1e-4)
    return [first, Row(job, "NumPy and SciPy", seconds, f"{agreement}, {plain.memory}")]
