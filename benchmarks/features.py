"""Every spectral feature of one recording, against a per-channel SciPy and NumPy version.

That version follows the textbook, in the time domain, so the tests use it as a reference too.
"""

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, integrate, linalg, optimize, signal

from aad_torch.features import spectral_features
from aad_torch.features.bands import BANDS
from benchmarks.timing import Row, require_agreement, timed

SFREQ = 512


def band_features(x: np.ndarray, sfreq: int) -> dict[str, float]:
    freqs, density = signal.welch(x, sfreq, "hamming", sfreq, nfft=32 * sfreq)
    found = {}
    for name, (low, high) in {"total": (1, 45), **BANDS}.items():
        inside = (freqs > low - 1e-6) & (freqs < high + 1e-6)
        f, p = freqs[inside], density[inside]
        cumulative = integrate.cumulative_trapezoid(p, f, initial=0)
        found[f"{name}_power"] = cumulative[-1]
        if name != "total":
            found[f"{name}_share"] = cumulative[-1] / found["total_power"]
        if name in ("delta", "theta", "beta", "gamma"):
            centre = found[f"{name}_centre_hz"] = np.average(f, weights=p)
            found[f"{name}_bandwidth_hz"] = np.sqrt(np.average((f - centre) ** 2, weights=p))
            found[f"{name}_edge_hz"] = np.interp(0.95 * cumulative[-1], cumulative, f)
    return found | {"theta_alpha_ratio": found["theta_power"] / found["alpha_power"]}


def alpha_peak(x: np.ndarray, sfreq: int, band: tuple[float, float]) -> tuple[float, float]:
    sos = signal.butter(2, band, "bandpass", fs=sfreq, output="sos")
    rows = sliding_window_view(signal.sosfiltfilt(sos, x), len(x) - 3)
    matrix = np.array([[a @ b for a in rows] for b in rows]) / rows.shape[1]
    matrix = (matrix + matrix[::-1, ::-1]) / 2
    values, vectors = linalg.eigh(matrix)
    roots = np.roots(sum(np.convolve(v, v[::-1]) for v in vectors[:, :2].T))
    roots = roots[roots.imag > 0]
    angle = np.angle(roots[np.abs(np.abs(roots) - 1).argmin()])
    sinusoid = linalg.toeplitz(np.cos(angle * np.arange(4)))
    power = np.sum((matrix - values[:2].mean() * np.eye(4)) * sinusoid) / np.sum(sinusoid**2)
    return angle * sfreq / (2 * np.pi), power / abs(signal.sosfreqz(sos, [angle])[1][0]) ** 4


def individual_alpha(x: np.ndarray, sfreq: int) -> float:
    def gaussian(f: np.ndarray, height: float, centre: float, width: float) -> np.ndarray:
        return height * np.exp(-0.5 * ((f - centre) / width) ** 2)

    def between(low: float, high: float) -> np.ndarray:
        return (f > low - 1e-3) & (f < high + 1e-3)

    f, p = signal.welch(x, sfreq, "hamming", 10 * sfreq)
    near = between(4, 14)
    far = between(2, 25) & ~near
    line = np.polyfit(np.log(f[far]), np.log(p[far]), 1)
    scatter = np.std(np.log(p[far]) - np.polyval(line, np.log(f[far])))
    excess = p[near] - np.exp(np.polyval(line, np.log(f[near])))
    start = excess.max(), f[near][excess.argmax()].clip(8, 13), 1
    bounds = (-np.inf, 7, 0.4), (np.inf, 14, 2.5)
    height, centre, _ = optimize.curve_fit(gaussian, f[near], excess, start, bounds=bounds)[0]
    rise = np.log1p(height / np.exp(np.polyval(line, np.log(centre))))
    if not (8 <= centre <= 13 and rise > 1.96 * scatter):
        return np.nan
    lowest = f[between(4, centre)][p[between(4, centre)].argmin()]
    for _ in range(2):
        centre = np.average(f, weights=p * between(lowest, centre + abs(centre - 6)))
    return centre


def alpha_exponents(x: np.ndarray, sfreq: int) -> list[float]:
    taps = signal.firwin(2 * round(sfreq / 8) + 1, (8, 13), pass_zero=False, fs=sfreq)
    envelope = np.abs(signal.hilbert(signal.oaconvolve(x - x.mean(), taps.astype(x.dtype), "same")))
    profile = np.cumsum(envelope - envelope.mean(), dtype=float)
    exponents = []
    for shortest_s in (2.5, 0.1):
        # The same windows as ours, whose edges fall on 64ths of a second.
        sizes = [round(64 * s) for s in np.geomspace(shortest_s, 180, 30) if 5 <= s <= 18]
        fluctuations = []
        for size in sizes:
            length, hop = round(size * sfreq / 64), round(size // 2 * sfreq / 64)
            windows, ramp = sliding_window_view(profile, length)[::hop], np.linspace(-1, 1, length)
            variances = windows.var(axis=1) - (windows @ ramp) ** 2 / (ramp @ ramp) / length
            fluctuations.append(np.sqrt(variances).mean())
        exponents.append(np.polyfit(np.log(sizes), np.log(fluctuations), 1)[0])
    return exponents


def scipy_features(eeg: np.ndarray, sfreq: int) -> dict[str, np.ndarray]:
    rows = []
    for x in eeg:
        row = band_features(x, sfreq) | {"individual_alpha_hz": individual_alpha(x, sfreq)}
        for band in ("alpha", "wide_alpha"):
            row[f"{band}_peak_hz"], row[f"{band}_peak_power"] = alpha_peak(x, sfreq, BANDS[band])
        row["alpha_exponent_1"], row["alpha_exponent_2"] = alpha_exponents(x, sfreq)
        rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def eeg_with_alpha(n_channels: int, n_times: int) -> np.ndarray:
    freqs = fft.rfftfreq(n_times, 1 / SFREQ)
    gain = freqs.clip(min=0.5) ** -0.5 + np.exp(-0.5 * ((freqs - 10.3) / 0.8) ** 2)
    noise = np.random.default_rng(0).standard_normal((n_channels, n_times))
    return (50 * fft.irfft(gain * fft.rfft(noise), n_times)).astype(np.float32)


def run(device: torch.device, n_channels: int = 64) -> list[Row]:
    job = f"Spectral features, 5 min of {n_channels} channels at {SFREQ} Hz"
    eeg = eeg_with_alpha(n_channels, 300 * SFREQ)
    placed = torch.from_numpy(eeg).to(device)
    seconds, ours = timed(lambda: spectral_features(placed, SFREQ), repeats=3)
    with fft.set_workers(torch.get_num_threads()):
        peer_seconds, theirs = timed(lambda: scipy_features(eeg, SFREQ), repeats=2)
    error = np.max([np.abs(value.cpu().numpy() / theirs[name] - 1) for name, value in ours.items()])
    agreement = require_agreement(job, float(error), 1e-2)
    return [
        Row(job, "aad_torch", seconds),
        Row(job, "SciPy and NumPy, channel by channel", peer_seconds, f"{agreement}, relative"),
    ]
