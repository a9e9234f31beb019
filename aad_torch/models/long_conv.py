"""Convolution of one long signal with few channels, as one matrix product per tap.

Convolution libraries are tuned for batches and for many channels, and are slower at this shape.
Time comes first here, so that a stretch of time is one run of memory.
"""

from typing import Any

import torch
from torch import Tensor, nn


def convolve(layer: nn.Conv1d, signal: Tensor) -> Tensor:
    """`layer(signal.T).T` for an unpadded layer of stride 1 and a signal (n_times, n_channels)."""
    device = signal.device.type
    dtype = torch.get_autocast_dtype(device) if torch.is_autocast_enabled(device) else signal.dtype
    assert layer.bias is not None
    operands = (signal.to(dtype), layer.weight.to(dtype), layer.bias.to(dtype))
    return _Convolution.apply(*operands, layer.dilation[0])


class _Convolution(torch.autograd.Function):
    """Autograd would give each tap's slice a zero-filled gradient of its own, and add them up."""

    @staticmethod
    def forward(ctx: Any, signal: Tensor, weight: Tensor, bias: Tensor, dilation: int) -> Tensor:
        taps = weight.permute(2, 1, 0).contiguous()
        ctx.save_for_backward(signal, taps)
        ctx.dilation = dilation
        shifted = _shifts(signal, len(taps), dilation)
        output = torch.addmm(bias, shifted[0], taps[0])
        for tap, shift in zip(taps[1:], shifted[1:], strict=True):
            output.addmm_(shift, tap)
        return output

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, Tensor, None]:
        signal, taps = ctx.saved_tensors
        shifted = _shifts(signal, len(taps), ctx.dilation)
        to_weight = torch.stack([gradient.T @ shift for shift in shifted], -1)
        to_signal = None
        if ctx.needs_input_grad[0]:
            to_signal = torch.zeros_like(signal)
            for tap, shift in zip(taps, _shifts(to_signal, len(taps), ctx.dilation), strict=True):
                shift.addmm_(gradient, tap.T)
        return to_signal, to_weight, gradient.sum(0), None


def _shifts(signal: Tensor, n_taps: int, dilation: int) -> list[Tensor]:
    """The view of the signal that each tap sees."""
    n_times = len(signal) - dilation * (n_taps - 1)
    return [signal.narrow(0, tap * dilation, n_times) for tap in range(n_taps)]
