"""The lagged second moments of a signal and its targets, without the lag matrix.

Row `t` of the lag matrix X holds `x[c, t + lag]` for each lag and channel, zero beyond the ends.
Block (i + 1, j + 1) of XᵀX is block (i, j), less the products of the samples that leave at the
start, plus those that enter at the end. So the first block row and those edges give all of it.

| Key            | Shape                              | Content                            |
|----------------|------------------------------------|------------------------------------|
| `n`            | ()                                 | rows of X                          |
| `first_row`    | (n_inputs, n_lags, n_inputs)       | the first block row of XᵀX         |
| `edges`        | (n_edges, n_lags - 1, n_inputs)    | the samples that leave or enter    |
| `edge_signs`   | (n_edges,)                         | -1 if they leave, 1 if they enter  |
| `x_sum`        | (n_lags, n_inputs)                 | Xᵀ1                                |
| `cross`        | (n_outputs, n_lags, n_inputs)      | Xᵀy                                |
| `y_sum`        | (n_outputs,)                       | Σ y                                |
| `y_square`     | (n_outputs,)                       | Σ y²                               |
| `power_cross`  | (n_lags, n_inputs)                 | Σ ‖row‖² row, for Ledoit-Wolf      |
| `power_square` | ()                                 | Σ ‖row‖⁴, for Ledoit-Wolf          |

`padding.py` adds the rows that reach beyond the ends. `stack_moments` puts an axis of sets before
every entry, so that one operator serves many folds. The functions on moments keep such axes.
"""

import itertools
import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from aad_torch.dsp.lags import sum_along_diagonals
from aad_torch.dsp.precision import block_size, to_float64
from aad_torch.linear import padding

Moments = dict[str, Tensor]
Indices = tuple[int, ...]

MOMENTS_VERSION = 2  # raise it when the table above changes, so that caches are refilled

_STACKED = ("edges", "edge_signs", *padding.KEYS)
_CHUNK = 2**19  # values transformed at a time


def lagged_products(a: Tensor, b: Tensor, n_lags: int) -> Tensor:
    """Return the array whose entry `[i, k, j]` is the sum over `t` of `a[i, t] * b[j, t + k]`.

    It takes (..., n_a, n_times) and (..., n_b, n_times + n_lags - 1), sums over leading axes too,
    and works by FFTs of blocks of time.
    """
    a, b = (side.reshape(-1, *side.shape[-2:]) for side in (a, b))
    n_segments, n_a, n_times = a.shape
    # Long blocks waste less on overlap; short ones leave fewer frequencies to transform back.
    best = min(6 * n_lags, n_segments * n_times / 32, n_times / 2)
    n_fft = 2 ** round(math.log2(max(2 * n_lags, best, 16)))
    hop = n_fft - n_lags + 1
    n_blocks = max(32, block_size(_CHUNK, a.device) // (n_fft * max(n_a, b.shape[1])))
    step = hop * max(1, n_blocks // n_segments)
    spectrum = a.new_zeros(n_fft // 2 + 1, b.shape[1], n_a, dtype=torch.complex128)
    for start in range(0, n_times, step):
        left, right = a[..., start : start + step], b[..., start : start + step + n_lags - 1]
        if rest := -left.shape[-1] % hop:
            left, right = pad(left, (0, rest)), pad(right, (0, rest))
        left, right = (
            torch.fft.rfft(blocks, n_fft).permute(1, 3, 0, 2).contiguous().flatten(2)
            for blocks in (left.unfold(-1, hop, hop), right.unfold(-1, n_fft, hop))
        )
        spectrum.baddbmm_(right.transpose(0, 1), left.transpose(0, 1).mH)
    return torch.fft.irfft(spectrum, n_fft, dim=0)[:n_lags].permute(2, 0, 1).contiguous()


def gather_moments(x: Tensor, y: Tensor, lags: range) -> Moments:
    """Return the moments of a contiguous segment, (n_inputs, n_times) and (n_outputs, n_times).

    With a first axis of equally long segments, it returns the moments of them all together.
    """
    x, y = (side if side.ndim == 3 else side[None] for side in (x, to_float64(y)))
    (n_segments, n_inputs, n_times), n_lags = x.shape, len(lags)
    # One array holds all that is multiplied by X: the lags' span of x, and y, 1 and ‖row‖².
    before, after = max(-lags[0], 0), max(lags[-1], 0)
    rows = y.new_zeros(n_segments, n_inputs + y.shape[1] + 2, before + n_times + after)
    rows[:, :n_inputs, before : before + n_times] = x.to(rows.device)
    rows = rows.narrow(-1, before + lags[0], n_times + n_lags - 1)
    span, rows = rows[:, :n_inputs], rows[..., :n_times]
    power = span.square().sum(1).unfold(-1, n_lags, 1).sum(-1)
    rows[:, n_inputs:-2], rows[:, -2], rows[:, -1] = y, 1, power
    products = lagged_products(rows, span, n_lags).split([n_inputs, y.shape[1], 1, 1])
    # Copies, so that saving one entry does not save the storage of all.
    first_row, cross, x_sum, power_cross = (part.clone() for part in products)
    not_padding = slice(0 if after else 1, 2 if before else 1)
    edges = torch.stack([span[..., : n_lags - 1].mT, span[..., n_times:].mT])[not_padding]
    signs = torch.arange(-1, 2, 2, dtype=span.dtype, device=span.device)[not_padding]
    return {
        "n": span.new_full((), n_segments * n_times),
        "first_row": first_row,
        "edges": edges.flatten(0, 1).clone(),
        "edge_signs": signs.repeat_interleave(n_segments),
        "x_sum": x_sum[0],
        "cross": cross,
        "y_sum": y.sum((0, 2)),
        "y_square": y.square().sum((0, 2)),
        "power_cross": power_cross[0],
        "power_square": power.square().sum(),
        **padding.gather_ends(span, y, lags),
    }


def merge_moments(moments: Sequence[Moments]) -> Moments:
    """Return the moments of several segments together."""
    if len(moments) == 1:
        return moments[0]
    summed = [key for key in moments[0] if not key.endswith(_STACKED)]
    first, second, *others = ([piece[key] for key in summed] for piece in moments)
    totals = torch._foreach_add(first, second)  # on a GPU, one launch for all the keys
    for other in others:
        torch._foreach_add_(totals, other)
    sums = dict(zip(summed, totals, strict=True))
    return {
        key: sums[key] if key in sums else torch.cat([piece[key] for piece in moments])
        for key in moments[0]
    }


def stack_moments(sets: Sequence[Moments]) -> Moments:
    """Put the sets along a new first axis. Zeros bring them all to the same number of edges."""

    def stack(parts: list[Tensor]) -> Tensor:
        if len(parts) == 1:
            return parts[0][None]
        if all(part.shape == parts[0].shape for part in parts):
            return torch.stack(parts)
        zeros = torch.zeros_like(max(parts, key=len))
        filled = [each for part in parts for each in (part, zeros[len(part) :])]
        return torch.cat(filled).unflatten(0, (len(parts), len(zeros)))

    return {key: stack([moments[key] for moments in sets]) for key in sets[0]}


class MomentSums:
    """Merges sets of moments. Folds overlap, so sums of neighbouring pieces are kept.

    Nothing is subtracted: a piece outside a set cannot touch even the rounding of its sum.
    """

    _GROUP = 8

    def __init__(self, moments: Sequence[Moments]) -> None:
        self._moments = moments
        self._groups: dict[Indices, Moments] = {}

    def __getitem__(self, indices: Indices) -> Moments:
        parts = []
        for _, members in itertools.groupby(sorted(indices), lambda index: index // self._GROUP):
            group = tuple(members)
            pieces = [self._moments[index] for index in group]
            if len(group) == self._GROUP and group not in self._groups:
                self._groups[group] = merge_moments(pieces)
            parts += [self._groups[group]] if group in self._groups else pieces
        return merge_moments(parts)


def centred_cross(moments: Moments) -> Tensor:
    """Return Xᵀy with the means removed, shape (..., n_outputs, n_lags, n_inputs)."""
    means = moments["y_sum"] / moments["n"][..., None]
    x_sum = moments["x_sum"].unsqueeze(-3)
    return torch.addcmul(moments["cross"], means[..., None, None], x_sum, value=-1)


def mean_diagonal(moments: Moments) -> Tensor:
    """Return the mean of the diagonal of the centred XᵀX, which is the natural unit of λ."""
    n_lags, n_inputs = moments["x_sum"].shape[-2:]
    n_blocks_reached = torch.arange(n_lags - 1, 0, -1, device=moments["n"].device)
    energies = moments["edges"].square().sum(-1) * moments["edge_signs"][..., None]
    edges = (energies * n_blocks_reached).sum((-2, -1))
    trace = edges.add(moments["first_row"][..., 0, :].diagonal(0, -2, -1).sum(-1), alpha=n_lags)
    return (trace - moments["x_sum"].square().sum((-2, -1)) / moments["n"]) / (n_lags * n_inputs)


def full_covariance(moments: Moments) -> Tensor:
    """Return the centred XᵀX as a matrix, its columns ordered by lag and then by input."""
    first_row, x_sum = moments["first_row"].flatten(-2), moments["x_sum"].flatten(-2)
    n_inputs, n_weights = first_row.shape[-2:]
    edges = moments["edges"].flatten(-2)
    matrix = first_row.new_empty(*first_row.shape[:-2], n_weights, n_weights)
    matrix[..., :n_inputs] = first_row.mT
    matrix[..., :n_inputs, :] = first_row
    matrix[..., n_inputs:, n_inputs:] = edges.mT @ (edges * moments["edge_signs"][..., None])
    sum_along_diagonals(matrix, n_inputs, n_inputs)
    means = x_sum / moments["n"][..., None]
    return matrix.addcmul_(x_sum[..., None], means[..., None, :], value=-1)
