"""A decoder's λ searched by leaving out each of 8 recordings of 12 minutes, and the refit."""

from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from torch import Tensor

from aad_torch.linear import BackwardModel
from benchmarks.linear_jobs import Contest, save_listener
from benchmarks.linear_peers import (
    Job,
    himalaya_search,
    mne_search,
    mtrf_search_in_float32,
    numpy_search,
)
from benchmarks.timing import Row

ALPHAS = tuple(10.0**power for power in range(1, 8))
PEERS = {
    "NumPy, per-recording covariances": (numpy_search, 1e-6),
    "mTRFpy, preloaded, in float32": (mtrf_search_in_float32, 1e-3),
}
# On the full job, MNE would take most of an hour and himalaya over 12 GB.
SLOWER_PEERS = {
    # It removes the mean before it pads, so its intercept is a slightly different model.
    "MNE TimeDelayingRidge": (mne_search, 1e-3),
    "himalaya": (himalaya_search, 1e-6),
}


def search(job: Job, eeg: Tensor, envelopes: Tensor) -> Tensor:
    model = BackwardModel(*job.span_s, job.sfreq, job.alphas).fit(eeg, envelopes[:, :1])
    return torch.tensor(model.search_, dtype=torch.float64)[:, 1]


def run(device: torch.device) -> list[Row]:
    rows = []
    with TemporaryDirectory() as folder:
        path = save_listener(Path(folder, "small.npz"), 3, 30, 4, 64)
        small = Job(path, 64, range(-2, 6), ALPHAS[:3])
        for n_recordings, minutes, n_channels, sfreq, lags, peers in (
            (8, 12, 64, 64, range(-7, 27), PEERS),
            (4, 1, 32, 64, range(-7, 27), PEERS | SLOWER_PEERS),
            (8, 12, 64, 128, range(64), {}),
        ):
            size = n_recordings, 60 * minutes, n_channels, sfreq
            job = Job(save_listener(Path(folder, "full.npz"), *size), sfreq, lags, ALPHAS)
            n_weights = n_channels * len(lags)
            title = f"Ridge search, {n_recordings} × {minutes} min, {n_weights:,} weights"
            rows += Contest(title, search, job, small, device).rows(peers)
    return rows
