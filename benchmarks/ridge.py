"""A decoder's λ searched by leaving out each of 8 recordings of 12 minutes, and the refit."""

from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from torch import Tensor

from aad_torch.linear import BackwardModel
from benchmarks.linear_jobs import Contest, save_listener
from benchmarks.linear_peers import Job, himalaya_search, mne_search, mtrf_search
from benchmarks.timing import Row

ALPHAS = tuple(10.0**power for power in range(1, 8))
PEERS = {
    "mTRFpy": (mtrf_search, 1e-6),
    # It removes the mean before it pads, so its intercept is a slightly different model.
    "MNE TimeDelayingRidge": (mne_search, 1e-4),
    "himalaya": (himalaya_search, 1e-6),
}


def search(job: Job, eeg: Tensor, envelopes: Tensor) -> Tensor:
    model = BackwardModel(*job.span_s, job.sfreq, job.alphas).fit(eeg, envelopes[:, :1])
    return torch.tensor(model.search_, dtype=torch.float64)[:, 1]


def run(
    device: torch.device, n_recordings: int = 8, duration_s: float = 720, n_channels: int = 64
) -> list[Row]:
    rows = []
    with TemporaryDirectory() as folder:
        path = save_listener(Path(folder, "small.npz"), 3, 30, 4, 64)
        small = Job(path, 64, range(-2, 6), ALPHAS[:3])
        for sfreq, lags, peers in ((64, range(-7, 27), PEERS), (128, range(64), {})):
            path = save_listener(
                Path(folder, "full.npz"), n_recordings, duration_s, n_channels, sfreq
            )
            title = f"Ridge search, {n_channels * len(lags):,} weights"
            rows += Contest(title, search, Job(path, sfreq, lags, ALPHAS), small, device).rows(
                peers
            )
    return rows
