"""The low end of a signal's Fourier transform, from which every alpha-band filter works.

Filtering is then a product, and the filtered signal is never formed at the full rate.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from aad_torch.dsp.spectra import Spans, unbroken_stretches

HIGHEST_HZ = 64.0
SHORTEST_S = 1.0  # a filter would fill a shorter stretch with its ringing


class Transform(NamedTuple):
    """One unbroken stretch. A sinusoid of amplitude a has a coefficient of size a / 2."""

    coefficients: Tensor  # (..., n_freqs), from 0 Hz to `HIGHEST_HZ` or the Nyquist frequency
    n_times: int


def low_transforms(eeg: Tensor, sfreq: float, spans: Spans) -> list[Transform]:
    stretches = unbroken_stretches(eeg, sfreq, spans, SHORTEST_S)
    return [_transform(eeg[..., start:stop], sfreq) for start, stop in stretches]


def _transform(eeg: Tensor, sfreq: float) -> Transform:
    n_times = eeg.shape[-1]
    # The transform joins the two ends. Without the line through them, a drift leaves no step there.
    ramp = torch.linspace(0, 1, n_times, dtype=eeg.dtype, device=eeg.device)
    level = (eeg - eeg[..., :1]).addcmul_(eeg[..., :1] - eeg[..., -1:], ramp)
    coefficients = torch.fft.rfft(level)[..., : round(HIGHEST_HZ * n_times / sfreq)] / n_times
    coefficients[..., 0].zero_()
    return Transform(coefficients, n_times)
