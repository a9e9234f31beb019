"""15 minutes of 48 kHz audio to a 64 Hz envelope."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import torch
from scipy import signal

from aad_torch.dsp import gammatone_envelope
from benchmarks.isolated import run_isolated
from benchmarks.memory import peak_growth_mb
from benchmarks.timing import Row, require_agreement, timed

SFREQ, OUT_SFREQ = 48000, 64


def plain_sections(sfreq: float) -> list[np.ndarray]:
    """Slaney's four biquads for each of the 28 bands that the rate can hold."""
    corner = 9.26449 * 24.7
    centres = (50 + corner) * ((5000 + corner) / (50 + corner)) ** (np.arange(28) / 27) - corner
    slopes = [sign * (3 + side * 2**1.5) ** 0.5 for side in (1, -1) for sign in (1, -1)]
    bank = []
    for centre in centres[centres < sfreq / 2]:
        cos, sin = np.cos(2 * np.pi * centre / sfreq), np.sin(2 * np.pi * centre / sfreq)
        r = np.exp(-2 * np.pi * 1.019 * (centre / 9.26449 + 24.7) / sfreq)
        sos = np.array([[1, -r * (cos + g * sin), 0, 1, -2 * r * cos, r * r] for g in slopes])
        sos[:, :3] /= abs(signal.sosfreqz(sos, [centre], fs=sfreq)[1]) ** 0.25
        bank.append(sos)
    return bank


def plain_envelope(audio: np.ndarray, sfreq: int, out_sfreq: int, threads: int = 1) -> np.ndarray:
    """SciPy in float64, with the bands shared out among the threads."""
    bank, audio = plain_sections(sfreq), audio.astype(np.float64)

    def share(thread: int) -> np.ndarray:
        total = np.zeros_like(audio)
        for sos in bank[thread::threads]:
            band = signal.sosfilt(sos, audio)
            total += np.power(np.abs(band, out=band), 0.6, out=band)
        return total

    with ThreadPoolExecutor(threads) as pool:
        total = sum(pool.map(share, range(threads)))
    return signal.resample_poly(total, out_sfreq, sfreq) / len(bank)


def torchaudio_envelope(audio: torch.Tensor) -> np.ndarray:
    from torchaudio.functional import lfilter

    bank, total = plain_sections(SFREQ), torch.zeros_like(audio)
    for sos in bank:
        band = audio
        for section in torch.from_numpy(sos).to(audio):
            band = lfilter(band, section[3:], section[:3], clamp=False)
        total += band.abs_().pow_(0.6)
    return signal.resample_poly(total.cpu().numpy(), OUT_SFREQ, SFREQ) / len(bank)


def speech_like(duration_s: float) -> np.ndarray:
    """Noise that falls off with frequency, and swells four times a second."""
    n_times = round(duration_s * SFREQ)
    noise = signal.lfilter([0.01], [1, -0.95], np.random.default_rng(0).standard_normal(n_times))
    swell = 1.05 + np.sin(2 * np.pi * np.arange(SFREQ // 4) * 4 / SFREQ)
    return (noise * np.resize(swell, n_times)).astype(np.float32)


def _memory_mb(duration_s: float, device: torch.device) -> float:
    """For a fresh process, which has no freed memory to use again unseen."""
    audio = torch.from_numpy(speech_like(duration_s)).to(device)
    return peak_growth_mb(lambda: gammatone_envelope(audio, SFREQ, OUT_SFREQ), device)


def run(device: torch.device, duration_s: float = 900) -> list[Row]:
    scipy = {
        "SciPy sosfilt, one thread": lambda x: plain_envelope(x, SFREQ, OUT_SFREQ),
        "SciPy sosfilt, two threads": lambda x: plain_envelope(x, SFREQ, OUT_SFREQ, 2),
    }
    lfilter = {"torchaudio lfilter": lambda x: torchaudio_envelope(torch.from_numpy(x).to(device))}
    # On long audio torchaudio slows down severalfold, so it gets a fifteenth.
    return _contest(device, duration_s, scipy, 1e-5) + _contest(
        device, duration_s / 15, lfilter, 1e-2
    )


def _contest(
    device: torch.device, duration_s: float, peers: dict[str, Callable], tolerance: float
) -> list[Row]:
    job = f"Gammatone envelope, {duration_s / 60:g} min"
    audio = speech_like(duration_s)
    placed = torch.from_numpy(audio).to(device)

    def envelope() -> np.ndarray:
        return gammatone_envelope(placed, SFREQ, OUT_SFREQ).cpu().numpy()

    memory = f"{run_isolated(_memory_mb, duration_s, device).value:.0f} MB beyond the audio"
    seconds, ours = timed(envelope, repeats=2)
    # Per band: a square matrix for each step of 8 samples and 8 states, and each lane's states.
    flops = 2 * 28 * len(audio) * ((8 + 8) ** 2 / 8 + 8)
    rows = [Row(job, "aad_torch", seconds, memory, flops, torch.float32)]
    for way, peer in peers.items():
        seconds, theirs = timed(partial(peer, audio))
        error = abs(ours - theirs).max() / theirs.max()
        rows.append(Row(job, way, seconds, require_agreement(way, error, tolerance)))
    return rows
