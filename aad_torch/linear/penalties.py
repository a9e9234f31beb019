"""The rules that give λ."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from aad_torch.errors import InputError
from aad_torch.linear.moments import Moments, block_columns, mean_diagonal

Alpha = float | str | Iterable[float]

_AUTO_GRID = (1e-4, 1e-3, 1e-2, 1e-1, 1.0, 1e1, 1e2)
_MOST_SHRINKAGE = 1 - 1e-6  # keeps λ finite


@dataclass(frozen=True)
class Penalty:
    """Candidates for λ. With none, Ledoit-Wolf shrinkage gives it."""

    values: tuple[float, ...] = ()
    relative: bool = False  # to the mean diagonal of XᵀX

    @classmethod
    def parse(cls, alpha: Alpha) -> "Penalty":
        if isinstance(alpha, str) and alpha in ("auto", "ledoit_wolf"):
            return cls(_AUTO_GRID, relative=True) if alpha == "auto" else cls()
        given: Any = alpha.tolist() if hasattr(alpha, "tolist") else alpha
        items = (
            list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )
        try:
            values = tuple(math.nan if isinstance(item, bool) else float(item) for item in items)
        except (TypeError, ValueError):
            values = ()
        if not values or not all(0 <= value < math.inf for value in values):
            raise InputError(
                f"alpha is {alpha!r}. Give a number that is not negative, a list of such numbers, "
                "'ledoit_wolf' or 'auto'."
            )
        return cls(values)

    @property
    def is_grid(self) -> bool:
        return len(self.values) > 1

    def without_search(self) -> "Penalty":
        """The rule to follow when no data can be held out."""
        if self.is_grid and not self.relative:
            raise InputError(
                f"alpha lists {len(self.values)} values, but there is no data to hold out for "
                "choosing among them. Give more trials, one value, 'ledoit_wolf' or 'auto'."
            )
        return Penalty() if self.is_grid else self

    def pick(self, index: int) -> "Penalty":
        return Penalty(self.values[index : index + 1], self.relative)

    def alphas(self, moments: Moments) -> Tensor:
        """The candidates for one set of data, shape (n_alphas,)."""
        if not self.values:
            shrinkage = ledoit_wolf(moments).clamp_max(_MOST_SHRINKAGE)
            return (shrinkage / (1 - shrinkage) * mean_diagonal(moments))[None]
        values = moments["n"].new_tensor(self.values)
        return values * mean_diagonal(moments) if self.relative else values


def ledoit_wolf(moments: Moments) -> Tensor:
    """The ρ of (1 - ρ) S + ρ mean(diag S) I, for the covariance S of the centred lag matrix."""
    n, unit = moments["n"], mean_diagonal(moments)
    mean = moments["x_sum"] / n
    mean_square = mean.square().sum()
    trace = unit * mean.numel()

    # XᵀX's sum of squares and its quadratic form in the mean, from its lower half.
    gram_square, along_mean = torch.zeros_like(n), torch.zeros_like(n)
    for lag, column in enumerate(block_columns(moments)):
        diagonal, values = column[: column.shape[1]], column.flatten()
        gram_square += 2 * (values @ values) - diagonal.square().sum()
        along_mean += (2 * (mean[lag:].flatten() @ column) - mean[lag] @ diagonal) @ mean[lag]

    # Those two, and the sum of the rows' squared norms squared, as if X had been centred.
    along_mean -= n * mean_square**2
    gram_square -= 2 * n * along_mean + (n * mean_square) ** 2
    power_square = moments["power_square"] - 4 * (mean * moments["power_cross"]).sum()
    power_square += 4 * along_mean + mean_square * (2 * trace + 3 * n * mean_square)

    distance = gram_square - trace * unit
    uncertainty = power_square - gram_square / n
    return torch.where(distance > 1e-12 * gram_square, uncertainty / distance, 0).clamp(0, 1)
