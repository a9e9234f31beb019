"""Cosine similarities in overlapping windows, from sums over the blocks that they share."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

_FLOOR = 1e-12  # of a squared norm: a filter may be silent for a whole window
_VALUES_AT_ONCE = 2**23


def cosines(a: Tensor, b: Tensor) -> Tensor:
    """Along time, from (..., n_a, n_times) and (..., n_b, n_times) to (..., n_a, n_b)."""
    return _normalised(a @ b.mT, a.square().sum(-1), b.square().sum(-1))


def window_cosines(
    a: Tensor, b: Tensor, in_a: np.ndarray, in_b: np.ndarray, block: int, length: int
) -> Tensor:
    """`cosines` of pairs of windows, without cutting any.

    Parameters
    ----------
    a, b : Tensor, shapes (n_a, n_times) and (n_b, n_other_times)
    in_a, in_b : array, shape (n_pairs,)
        Where each pair's windows start, counted in blocks.
    block, length
        The samples in a block and in a window.

    Returns
    -------
    Tensor, shape (n_pairs, n_a, n_b)
    """
    a, b = _blocks(a, block), _blocks(b, block)
    n_whole, rest = divmod(length, block)
    a_energy, b_energy = _energy(a, in_a, n_whole, rest), _energy(b, in_b, n_whole, rest)
    per_block = a.shape[1] * b.shape[1] + (a.shape[1] + b.shape[1]) * block
    step = max(1, _VALUES_AT_ONCE // (per_block * (n_whole + 1)))
    products = [
        _products(a, b, in_a[i : i + step], in_b[i : i + step], n_whole, rest)
        for i in range(0, len(in_a), step)
    ]
    return _normalised(torch.cat(products), a_energy, b_energy)


def _normalised(products: Tensor, a_energy: Tensor, b_energy: Tensor) -> Tensor:
    a_scale, b_scale = a_energy.clamp_min(_FLOOR).rsqrt(), b_energy.clamp_min(_FLOOR).rsqrt()
    return products * a_scale[..., None] * b_scale[..., None, :]


def _blocks(signal: Tensor, block: int) -> Tensor:
    """Shape (n_blocks, n, block). The last block reaches past the end, so each window has one."""
    padded = F.pad(signal, (0, block - signal.shape[1] % block))
    return padded.unflatten(1, (-1, block)).transpose(0, 1).contiguous()


def _energy(blocks: Tensor, first: np.ndarray, n_whole: int, rest: int) -> Tensor:
    head = (torch.arange(blocks.shape[-1], device=blocks.device) < rest).to(blocks.dtype)
    whole, heads = (blocks.square() @ torch.stack([torch.ones_like(head), head], 1)).unbind(-1)
    sums = whole[:-1].unfold(0, n_whole, 1).sum(-1) + heads[n_whole:]
    return _rows(sums, first)


def _products(
    a: Tensor, b: Tensor, in_a: np.ndarray, in_b: np.ndarray, n_whole: int, rest: int
) -> Tensor:
    """A window is whole blocks, which its neighbours share, and the head of one more."""
    steps = np.arange(n_whole + 1)
    pairs = (in_a[:, None] + steps) * len(b) + (in_b[:, None] + steps)
    distinct, which = np.unique(pairs, return_inverse=True)
    sizes = [rest, a.shape[-1] - rest]
    a_head, a_tail = _rows(a, distinct // len(b)).split(sizes, -1)
    b_head, b_tail = _rows(b, distinct % len(b)).split(sizes, -1)
    heads = a_head @ b_head.mT
    table = torch.cat([torch.baddbmm(heads, a_tail, b_tail.mT), heads]).flatten(1)
    which[:, -1] += len(distinct)
    sums = F.embedding_bag(torch.as_tensor(which, device=a.device), table, mode="sum")
    return sums.unflatten(1, heads.shape[1:])


def _rows(table: Tensor, rows: np.ndarray) -> Tensor:
    return table.index_select(0, torch.as_tensor(rows, device=table.device))
