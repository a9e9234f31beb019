"""Cosine similarities in overlapping windows, from sums over the blocks that they share.

A window is some whole blocks and the head of one more, so each block is summed in two parts.
"""

from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

_FLOOR = 1e-12  # of a squared norm: a filter may be silent for a whole window
_VALUES_AT_ONCE = 2**23
_VALUES_IN_CACHE = 2**17
# The sums of a shorter block outnumber its samples by far. Those of a shift null are one sample.
_SHORTEST_BLOCK = 8


def cosines(a: Tensor, b: Tensor) -> Tensor:
    """Along time, from (..., n_a, n_times) and (..., n_b, n_times) to (..., n_a, n_b)."""
    return _normalised(a @ b.mT, a.square().sum(-1), b.square().sum(-1))


def window_cosines(
    a: Tensor, b: Tensor, in_a: np.ndarray, in_b: np.ndarray, block: int, length: int
) -> Tensor:
    """`cosines` of pairs of windows, which are cut out only if the blocks are very short.

    Parameters
    ----------
    a, b : Tensor, shapes (n_times, n_a) and (n_other_times, n_b)
    in_a, in_b : array, shape (n_pairs,)
        Where each pair's windows start, counted in blocks.
    block, length
        The samples in a block and in a window.

    Returns
    -------
    Tensor, shape (n_pairs, n_a, n_b)
    """
    if block < _SHORTEST_BLOCK:
        return _cut_cosines(a, b, in_a * block, in_b * block, length)
    a, b = _blocks(a, block), _blocks(b, block)
    n_whole, head = divmod(length, block)
    per_block = a.shape[2] * b.shape[2] + (a.shape[2] + b.shape[2]) * block
    step = max(1, _VALUES_AT_ONCE // (per_block * (n_whole + 1)))
    parts = [
        _some_cosines(a, b, in_a[i : i + step], in_b[i : i + step], n_whole, head)
        for i in range(0, len(in_a), step)
    ]
    return torch.cat(parts)


def _normalised(products: Tensor, a_energy: Tensor, b_energy: Tensor) -> Tensor:
    a_scale, b_scale = a_energy.clamp_min(_FLOOR).rsqrt(), b_energy.clamp_min(_FLOOR).rsqrt()
    return products * a_scale[..., None] * b_scale[..., None, :]


def _cut_cosines(a: Tensor, b: Tensor, in_a: np.ndarray, in_b: np.ndarray, length: int) -> Tensor:
    def cut(signal: Tensor, starts: np.ndarray) -> Tensor:
        times = torch.as_tensor(starts[:, None] + np.arange(length), device=signal.device)
        return F.embedding(times, signal).mT

    step = max(1, _VALUES_IN_CACHE // (length * a.shape[1]))
    few = (slice(i, i + step) for i in range(0, len(in_a), step))
    return torch.cat([cosines(cut(a, in_a[pairs]), cut(b, in_b[pairs])) for pairs in few])


def _blocks(signal: Tensor, block: int) -> Tensor:
    """Shape (n_blocks, block, n). The last block reaches past the end, so each window has one."""
    padding = signal.new_zeros(block - len(signal) % block, signal.shape[1])
    return torch.cat([signal, padding]).unflatten(0, (-1, block))


def _some_cosines(
    a: Tensor, b: Tensor, in_a: np.ndarray, in_b: np.ndarray, n_whole: int, head: int
) -> Tensor:
    steps = np.arange(n_whole + 1)
    pairs = (in_a[:, None] + steps) * len(b) + (in_b[:, None] + steps)
    distinct, which = np.unique(pairs, return_inverse=True)
    which[:, -1] += len(distinct)
    # With 64-bit indices, index_add_ goes value by value on the CPU.
    of_a, of_b, rows = (
        torch.as_tensor(x.astype(np.int32), device=a.device)
        for x in (*divmod(distinct, len(b)), which)
    )
    products, a_energy, b_energy = (
        F.embedding_bag(rows, sums.flatten(1), mode="sum")
        for sums in _BlockSums.apply(a, b, of_a, of_b, head)
    )
    return _normalised(products.unflatten(1, (a.shape[2], -1)), a_energy, b_energy)


class _BlockSums(torch.autograd.Function):
    """Products and both energies of pairs of blocks: rows for whole blocks, then for their heads.

    Autograd would spend longer on copies of the blocks than on the products.
    """

    @staticmethod
    def forward(
        ctx: Any, a: Tensor, b: Tensor, of_a: Tensor, of_b: Tensor, head: int
    ) -> tuple[Tensor, ...]:
        ctx.parts = (slice(head), slice(head, None))
        a_parts = [a[:, part].index_select(0, of_a) for part in ctx.parts]
        b_parts = [b[:, part].index_select(0, of_b) for part in ctx.parts]
        ctx.save_for_backward(of_a, of_b, *a_parts, *b_parts)
        ctx.shapes = (a.shape, b.shape)
        pairs = zip(a_parts, b_parts, strict=True)
        heads, tails = ((x.mT @ y, (x * x).sum(1), (y * y).sum(1)) for x, y in pairs)
        return tuple(torch.cat([h + t, h]) for h, t in zip(heads, tails, strict=True))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        of_a, of_b, *saved = ctx.saved_tensors
        to_a, to_b = (gradients[0].new_zeros(shape) for shape in ctx.shapes)
        to_tails = [gradient[: len(of_a)] for gradient in gradients]
        to_heads = [gradient[: len(of_a)] + gradient[len(of_a) :] for gradient in gradients]
        for part, x, y, (products, x_energy, y_energy) in zip(
            ctx.parts, saved[:2], saved[2:], (to_heads, to_tails), strict=True
        ):
            to_a[:, part].index_add_(0, of_a, (y @ products.mT).addcmul_(x, 2 * x_energy[:, None]))
            to_b[:, part].index_add_(0, of_b, (x @ products).addcmul_(y, 2 * y_energy[:, None]))
        return to_a, to_b, None, None, None
