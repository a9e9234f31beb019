"""The precision that a kernel computes in, and how much it takes on at once."""

import torch
from torch import Tensor


def widest_dtype(x: Tensor) -> torch.dtype:
    """Float64, wherever the device has it."""
    return torch.float32 if x.device.type == "mps" else torch.float64


def product_dtype(x: Tensor) -> torch.dtype:
    """Float32 for input that is no wider, unless torch is set to round its matrix products."""
    backend = torch.backends.cuda if x.device.type == "cuda" else torch.backends.mkldnn
    exact = backend.matmul.fp32_precision in ("ieee", "none")
    return torch.float32 if exact and x.dtype != torch.float64 else widest_dtype(x)


def time_chunks(x: Tensor, n_values: int = 2**18) -> list[slice]:
    """Stretches of about `n_values` values, which stay in a CPU's cache. A GPU gets longer ones."""
    n_values *= 1 if x.device.type == "cpu" else 16
    n_rows = max(1, x.shape[:-1].numel())
    step = 2 ** max(8, (n_values // n_rows).bit_length() - 1)
    n_times = x.shape[-1]
    return [slice(start, min(start + step, n_times)) for start in range(0, n_times, step)]
