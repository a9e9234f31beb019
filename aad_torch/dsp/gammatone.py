"""Slaney's fourth-order gammatone filterbank, and the speech envelope made from it."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from aad_torch.dsp.polyphase import Resampler
from aad_torch.dsp.precision import product_dtype, time_chunks
from aad_torch.dsp.state_space import BLOCK, BlockFilterbank
from aad_torch.dsp.tensors import Signal, as_tensor
from aad_torch.errors import InputError, warn

Combine = Literal["mean", "sum", "none"]

# Glasberg and Moore's equivalent rectangular bandwidth is f / _EAR_Q + _MIN_BANDWIDTH.
_EAR_Q = 9.26449
_MIN_BANDWIDTH = 24.7
_CHUNK = 2**17  # samples whose states are found together
_TILE = 2**18  # band values that stay in a CPU's cache until they are combined


def gammatone_envelope(
    audio: Signal,
    sfreq: float,
    out_sfreq: float,
    *,
    n_bands: int = 28,
    fmin: float = 50.0,
    fmax: float = 5000.0,
    power: float = 0.6,
    combine: Combine = "mean",
) -> Tensor:
    """The magnitude of each gammatone band to the `power`, combined and resampled.

    The memory that this takes, beyond its input and output, does not grow with the audio's length.

    Parameters
    ----------
    audio : shape (..., n_times)
        At `sfreq` hertz. Bands centred at or above half of that are dropped, with a warning.
    combine
        "mean" or "sum" over the bands, or "none" to keep them.

    Returns
    -------
    Tensor, shape (..., n_out), or (..., n_bands, n_out) if the bands are kept
    """
    if combine not in ("mean", "sum", "none"):
        raise InputError(f"combine is {combine!r}. Choose from mean, sum, none.")
    if not power > 0:
        raise InputError(f"The envelope's power is {power}. Give a positive number, such as 0.6.")
    audio = as_audio(audio)
    resampler = Resampler(sfreq, out_sfreq)
    sos = gammatone_sos(sfreq, n_bands, fmin, fmax)
    rows = audio.reshape(-1, audio.shape[-1])
    pieces = [resampler(chunk) for chunk in _compressed(rows, sos, power, combine == "none")]
    pieces.append(resampler(pieces[-1][..., :0], last=True))
    envelope = torch.cat(pieces, -1).transpose(0, 1).to(audio.dtype)
    if combine == "none":
        return envelope.reshape(*audio.shape[:-1], len(sos), -1)
    return envelope.reshape(*audio.shape[:-1], -1) / (len(sos) if combine == "mean" else 1)


def gammatone_filterbank(
    audio: Signal, sfreq: float, *, n_bands: int = 28, fmin: float = 50.0, fmax: float = 5000.0
) -> Tensor:
    """Split `audio` (..., n_times) into ERB-spaced bands, shape (..., n_bands, n_times)."""
    audio = as_audio(audio)
    sos = gammatone_sos(sfreq, n_bands, fmin, fmax)
    rows = audio.reshape(-1, audio.shape[-1])
    dtype = product_dtype(rows)
    bank = BlockFilterbank(sos, dtype, rows.device)
    bands, state = rows.new_empty(len(rows), len(sos), rows.shape[-1]), bank.at_rest(len(rows))
    for chunk in time_chunks(rows, _CHUNK):
        y, state = bank(rows[:, chunk].to(dtype), state)
        bands[..., chunk] = y.transpose(0, 1)
    return bands.view(*audio.shape[:-1], len(sos), -1)


def gammatone_sos(
    sfreq: float, n_bands: int = 28, fmin: float = 50.0, fmax: float = 5000.0
) -> np.ndarray:
    """Biquads of shape (n_bands, 4, 6), each with unit gain at its band's centre."""
    centres = _centres(sfreq, n_bands, fmin, fmax)[:, None]
    angle = 2 * np.pi * centres / sfreq
    radius = np.exp(-2 * np.pi * 1.019 * (centres / _EAR_Q + _MIN_BANDWIDTH) / sfreq)
    slopes = np.sqrt(3 + 2**1.5 * np.array([1, 1, -1, -1])) * np.array([1, -1, 1, -1])
    b1 = -radius * (np.cos(angle) + slopes * np.sin(angle))
    a1, a2 = -2 * radius * np.cos(angle), radius**2
    z = np.exp(-1j * angle)
    b0 = abs((1 + a1 * z + a2 * z**2) / (1 + b1 * z))
    return np.stack(np.broadcast_arrays(b0, b0 * b1, 0.0, 1.0, a1, a2), axis=-1)


def _centres(sfreq: float, n_bands: int, fmin: float, fmax: float) -> np.ndarray:
    if not (n_bands >= 1 and 0 < fmin <= fmax < math.inf and fmin < sfreq / 2):
        raise InputError(
            f"Cannot place {n_bands} gammatone bands from {fmin} to {fmax} Hz in audio at "
            f"{sfreq} Hz. Give 0 < fmin <= fmax, with fmin below half of the audio's rate."
        )
    corner = _EAR_Q * _MIN_BANDWIDTH
    centres = np.geomspace(fmin + corner, fmax + corner, n_bands) - corner
    kept = centres[centres < sfreq / 2 * (1 - 1e-9)]
    if len(kept) < n_bands:
        warn(
            f"Audio at {sfreq:g} Hz holds nothing above its Nyquist frequency of {sfreq / 2:g} Hz: "
            f"the top {n_bands - len(kept)} of {n_bands} gammatone bands are dropped."
        )
    return kept


def _compressed(rows: Tensor, sos: np.ndarray, power: float, keep_bands: bool) -> Iterator[Tensor]:
    """Chunks of |band| ** power, shape (n_bands, n_rows, n), or of their sum (1, n_rows, n)."""
    dtype = product_dtype(rows)
    bank = BlockFilterbank(sos, dtype, rows.device)
    state = bank.at_rest(len(rows))
    for chunk in time_chunks(rows, _CHUNK):
        n_times = chunk.stop - chunk.start
        blocks = pad(rows[:, chunk].to(dtype), (0, -n_times % BLOCK)).reshape(-1, BLOCK)
        starts, state = bank.starting_states(blocks, state)
        tile = max(1, _TILE // (BLOCK * len(sos))) if rows.device.type == "cpu" else len(blocks)
        tiles = []
        for part in zip(blocks.split(tile), starts.split(tile, dim=1), strict=True):
            # The same as pow, in two thirds of its time.
            bands = bank.outputs(*part).abs_().log2_().mul_(power).exp2_()
            tiles.append(bands if keep_bands else bands.sum(0, keepdim=True))
        joined = torch.cat(tiles, 1)
        yield joined.view(len(joined), len(rows), -1)[..., :n_times]


def as_audio(audio: Signal) -> Tensor:
    audio = as_tensor(audio)
    if audio.ndim == 0 or audio.numel() == 0:
        raise InputError(f"The audio has shape {tuple(audio.shape)}. Give samples, with time last.")
    if audio.ndim == 2 and audio.shape[1] <= 8 and audio.shape[0] > 1000:
        raise InputError(
            f"The audio has shape {tuple(audio.shape)}, but time is the last axis. "
            f"Transpose it to {tuple(audio.shape[::-1])}."
        )
    return audio
