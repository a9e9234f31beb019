"""The linear jobs in other tools. This module imports no torch, so it is not in their memory."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.isolated import require_pace


@dataclass(frozen=True)
class Job:
    """Float64 recordings of one length, in a file that each process reads for itself."""

    path: Path
    sfreq: int
    lags: range
    alphas: tuple[float, ...] = ()

    def load(self) -> tuple[np.ndarray, np.ndarray]:
        """EEG (n, n_channels, n_times) and envelopes (n, n_talkers, n_times), attended first."""
        with np.load(self.path) as arrays:
            return arrays["eeg"], arrays["envelopes"]

    @property
    def span_s(self) -> tuple[float, float]:
        return self.lags[0] / self.sfreq, self.lags[-1] / self.sfreq


Way = Callable[[Job, np.ndarray, np.ndarray], np.ndarray]


def time_peer(way: Way, warm_up: Job, job: Job) -> tuple[float, np.ndarray]:
    """Imports and compiling happen on the warm-up job, off the clock."""
    way(warm_up, *warm_up.load())
    data, start = job.load(), time.perf_counter()
    answer = way(job, *data)
    return time.perf_counter() - start, answer


def lagged(eeg: np.ndarray, lags: range) -> np.ndarray:
    """Shape (n_channels * n_lags, n_times), for `lags` that include 0."""
    padded = np.pad(eeg, ((0, 0), (-lags[0], lags[-1])))
    return sliding_window_view(padded, eeg.shape[1], axis=1).reshape(-1, eeg.shape[1])


# Each search gives the mean held-out r of every λ, and refits at the best.


def mtrf_search(job: Job, eeg: np.ndarray, envelopes: np.ndarray) -> np.ndarray:
    from mtrf import TRF

    # It averages covariances over trials, and multiplies λ by the rate.
    alphas = [alpha / job.sfreq / (len(eeg) - 1) for alpha in job.alphas]
    trials = list(envelopes[:, :1].mT), list(np.ascontiguousarray(eeg.mT))
    model = TRF(direction=-1, preload=True)
    return model.train(*trials, job.sfreq, *job.span_s, alphas, k=-1, verbose=False)


def mne_search(job: Job, eeg: np.ndarray, envelopes: np.ndarray) -> np.ndarray:
    import mne
    from mne.decoding import TimeDelayingRidge

    mne.set_log_level("ERROR")
    x, y = eeg.transpose(2, 0, 1), envelopes[:, :1].transpose(2, 0, 1)

    def fit(alpha: float, recordings: np.ndarray) -> TimeDelayingRidge:
        model = TimeDelayingRidge(-job.span_s[1], -job.span_s[0], job.sfreq, alpha)
        return model.fit(x[:, recordings], y[:, recordings])

    scores, started = np.empty((len(job.alphas), len(eeg))), time.perf_counter()
    for done, (index, out) in enumerate(np.ndindex(scores.shape), start=1):
        model = fit(job.alphas[index], np.delete(np.arange(len(eeg)), out))
        scores[index, out] = np.corrcoef(model.predict(x[:, out]).ravel(), y[:, out, 0])[0, 1]
        require_pace(started, done, scores.size + 1)
    fit(job.alphas[scores.mean(1).argmax()], np.arange(len(eeg)))
    return scores.mean(1)


def himalaya_search(job: Job, eeg: np.ndarray, envelopes: np.ndarray) -> np.ndarray:
    from himalaya.ridge import solve_ridge_cv_svd
    from himalaya.scoring import correlation_score
    from sklearn.model_selection import KFold

    scores = []

    def score(truth: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        scores.append(correlation_score(truth, predictions))  # it returns only the best
        return scores[-1]

    x = np.concatenate([lagged(recording, job.lags).T for recording in eeg])
    y, alphas = envelopes[:, 0].reshape(-1, 1), np.array(job.alphas)
    solve_ridge_cv_svd(x, y, alphas, fit_intercept=True, score_func=score, cv=KFold(len(eeg)))
    return np.mean(scores, axis=0)[:, 0]


def numpy_selective(job: Job, eeg: np.ndarray, envelopes: np.ndarray) -> np.ndarray:
    """Each talker's r in each held-out trial. A fold is the total less that trial's moments."""
    from scipy.linalg import blas, cho_factor, cho_solve

    trials = []
    for recording, attended in zip(eeg, envelopes[:, 0], strict=True):
        x = lagged(recording, job.lags)
        power = np.einsum("it,it->t", x, x)
        vectors = x @ np.stack([np.ones_like(power), attended, power], 1)
        trials.append((x @ x.T, vectors.T, np.array([len(power), attended.sum(), power @ power])))
    totals = [sum(parts) for parts in zip(*trials, strict=True)]

    correlations = []
    for recording, talkers, own in zip(eeg, envelopes, trials, strict=True):
        fold = (np.subtract(total, part, out=part) for total, part in zip(totals, own, strict=True))
        gram, (x_sum, cross, power_cross), (n, y_sum, power_square) = fold
        mean = x_sum / n
        gram = blas.dger(-n, mean, mean, a=gram.T, overwrite_a=True).T

        trace, square, offset = np.trace(gram), np.vdot(gram, gram), mean @ mean
        power_square += 4 * (mean @ gram @ mean - mean @ power_cross)
        power_square += offset * (2 * trace + 3 * n * offset)
        shrinkage = min((power_square - square / n) / (square - trace**2 / len(gram)), 1)
        gram.flat[:: len(gram) + 1] += shrinkage / (1 - shrinkage) * trace / len(gram)

        factor = cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
        decoder = cho_solve(factor, cross - y_sum * mean, check_finite=False)
        correlations.append(np.corrcoef(decoder @ lagged(recording, job.lags), talkers)[0, 1:])
    return np.array(correlations)
