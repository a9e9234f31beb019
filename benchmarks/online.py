"""The online decoder on one core, fed as an amplifier would feed it."""

import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch

from aad_torch import OnlineDecoder, Recording
from aad_torch.datasets import Simulated
from benchmarks.timing import Row, require_agreement, timed

_TRAINING = "preprocess=causal data.n_subjects=1 data.switch_every_s=60 task.windows_s=[1]"


def decode(decoder: OnlineDecoder, chunks: Sequence[tuple[np.ndarray, np.ndarray]]) -> torch.Tensor:
    for eeg, envelopes in chunks:
        posterior = decoder.push(eeg, envelopes)
    return posterior


def stream(folder: Path, recording: Recording, chunk_sizes: Sequence[int]) -> list[Row]:
    eeg, envelopes, sfreq = recording.eeg.numpy(), recording.stimuli.numpy(), recording.sfreq
    new_decoder = partial(OnlineDecoder, folder, sfreq, recording.channels, subject="S1")
    at_once = new_decoder().push(eeg, envelopes)
    rows = []
    for size in chunk_sizes:
        starts = range(0, recording.n_times, size)
        chunks = [(eeg[:, i : i + size].copy(), envelopes[..., i : i + size]) for i in starts]
        tries = [timed(partial(decode, new_decoder(), chunks)) for _ in range(3)]
        seconds = min(seconds for seconds, _ in tries)
        error = float((tries[0][1] - at_once).abs().max())
        job = (
            f"Online, {recording.duration_s:g} s of {len(eeg)} channels at {sfreq:g} Hz, "
            f"chunks of {1000 * size / sfreq:.0f} ms"
        )
        agreement = require_agreement(job, error, 1e-9)
        remark = f"{recording.duration_s / seconds:.0f} times real time; one chunk {agreement}"
        rows.append(Row(job, "aad_torch, one core", seconds, remark))
    return rows


def run(device: torch.device) -> list[Row]:
    """The decoder is for the CPU, whatever `device` is."""
    (recording,) = Simulated(n_subjects=1, sfreq=512, switch_every_s=60).entries()[0].read()
    script, n_threads = Path(__file__).parents[1] / "train.py", torch.get_num_threads()
    with TemporaryDirectory() as folder:
        command = [sys.executable, script, *_TRAINING.split(), "hydra.run.dir=run"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        torch.set_num_threads(1)
        try:
            return stream(Path(folder, "run"), recording, chunk_sizes=[1, 8, 16, 64, 512])
        finally:
            torch.set_num_threads(n_threads)
