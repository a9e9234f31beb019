"""The scale benchmark at a tenth of the size."""

import torch

from benchmarks import scale
from benchmarks.timing import Row


def run(device: torch.device) -> list[Row]:
    return scale.run(device, n_subjects=9, n_recordings=67)
