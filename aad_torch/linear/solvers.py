"""Solutions of (XᵀX + λI) w = b, for many sets of data and many λ."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from aad_torch.errors import InputError
from aad_torch.linear.covariance import BandInverse, Covariances, dot
from aad_torch.linear.moments import Moments, full_covariance

EXACT = 1e-10  # the relative residual at which iteration stops

_USUAL_ITERATIONS = 30
_SLOWDOWN = 3  # of an iteration's small products, per operation, against a factorisation
_ROUNDING = 1e-12  # a share of the diagonal that the moments are not sure to
_CPU_BATCH = 2**17  # values in the compact XᵀX of the sets that are solved together
_GPU_BATCH = 2**23


@dataclass(frozen=True)
class System:
    moments: Moments
    alphas: Tensor  # (n_alphas,)
    targets: Tensor  # (n_targets, n_lags, n_inputs)


def above_rounding(alphas: Tensor, moments: Moments) -> Tensor:
    """`alphas`, raised where they are too small to make a singular XᵀX positive definite."""
    diagonal = moments["first_row"][:, 0].diagonal().mean()
    return alphas.clamp_min((_ROUNDING * diagonal).clamp_min(1e-150))


def solve_systems(
    systems: Iterable[System], tolerance: float = EXACT
) -> Iterator[tuple[System, Tensor]]:
    """Each system with its weights, of shape (n_alphas, n_targets, n_lags, n_inputs).

    The systems must be of one shape. Only a few are held at a time. Conjugate gradients may
    take as long as factorising would; what has not converged by then is factorised.
    """
    for batch in _batches(systems):
        limit = min(map(_affordable_iterations, batch))
        if limit < _USUAL_ITERATIONS:
            yield from ((system, factorise(system)) for system in batch)
            continue
        weights, converged = conjugate_gradients(batch, tolerance, limit)
        for system, solution, done in zip(batch, weights, converged, strict=True):
            if not done.all():
                rest = System(system.moments, system.alphas[~done], system.targets)
                solution[~done] = factorise(rest)
            yield system, solution


def factorise(system: System) -> Tensor:
    """Solve by a Cholesky factorisation for each λ."""
    matrix, targets = full_covariance(system.moments), system.targets.flatten(1).T
    solutions = []
    for alpha in above_rounding(system.alphas, system.moments):
        factor = cholesky(matrix, alpha)
        halfway = torch.linalg.solve_triangular(factor, targets, upper=False)
        solution = torch.linalg.solve_triangular(factor.T, halfway, upper=True)
        solutions.append(solution.T.reshape(system.targets.shape))
    return torch.stack(solutions)


def cholesky(matrix: Tensor, alpha: Tensor) -> Tensor:
    """The lower factor of `matrix` + λI. Where rounding defeats a tiny λ, a larger one is used."""
    diagonal = matrix.diagonal().clone()
    for boost in (1, 1e2, 1e4):
        matrix.diagonal().add_(boost * alpha)
        factor, failed = torch.linalg.cholesky_ex(matrix.T)
        matrix.diagonal().copy_(diagonal)
        if not failed:
            return factor
    raise InputError(
        "The lagged covariance cannot be factorised. Check that all samples are finite, "
        "or give a larger alpha."
    )


def conjugate_gradients(
    systems: Sequence[System], tolerance: float, limit: int
) -> tuple[Tensor, Tensor]:
    """The weights, and whether each λ of each system converged within `limit` iterations."""
    shape = (len(systems[0].alphas), len(systems[0].targets))
    alphas = torch.stack([above_rounding(system.alphas, system.moments) for system in systems])
    alphas = alphas.repeat_interleave(shape[1], 1)[:, None, :, None]
    covariances = Covariances([system.moments for system in systems])
    precondition = BandInverse(covariances, alphas)

    residual = torch.stack([s.targets.transpose(0, 1) for s in systems]).repeat(1, 1, shape[0], 1)
    direction = precondition(residual, alphas)
    error = dot(residual, direction)
    goal = tolerance**2 * error
    weights, converged = torch.zeros_like(residual), error <= goal
    live = torch.arange(residual.shape[2], device=residual.device)
    for _ in range(limit):
        # A large λ converges long before a small one, and is then dropped.
        needed = (error > goal).any(0).flatten().nonzero()[:, 0]
        if not len(needed):
            break
        if len(needed) < len(live):
            live = live[needed]
            alphas, residual, direction, error, goal = (
                part.index_select(2, needed) for part in (alphas, residual, direction, error, goal)
            )
        # A vector that has converged stands still, so its value is the same in any batch.
        active = error > goal
        product = covariances(direction).addcmul_(alphas, direction)
        step = torch.where(active, error / dot(direction, product), 0)
        weights.index_add_(2, live, step * direction)
        residual.addcmul_(step, product, value=-1)
        search = precondition(residual, alphas)
        error, previous = dot(residual, search), error
        direction = search.addcmul_(torch.where(active, error / previous, 0), direction)
        converged[:, :, live] = error.abs() <= goal
    weights = weights.transpose(1, 2).unflatten(1, shape).contiguous()
    return weights, converged.view(-1, *shape).all(-1)


def solver_bytes(n_inputs: int, n_lags: int) -> int:
    """About the most memory that `solve_systems` takes: a matrix, its factor and a batch."""
    return 8 * (2 * (n_inputs * n_lags) ** 2 + 64 * _CPU_BATCH)


def _batches(systems: Iterable[System]) -> Iterator[list[System]]:
    batch = []
    for system in systems:
        batch.append(system)
        first_row = system.moments["first_row"]
        budget = _CPU_BATCH if first_row.device.type == "cpu" else _GPU_BATCH
        if len(batch) * (first_row.numel() + system.moments["edges"].numel()) >= budget:
            yield batch
            batch = []
    if batch:
        yield batch


def _affordable_iterations(system: System) -> int:
    """How many iterations cost as much as factorising."""
    n_targets, n_lags, n_inputs = system.targets.shape
    n_weights, n_edges = n_lags * n_inputs, len(system.moments["edges"])
    direct = n_weights**2 * (n_weights / 3 + 2 * n_targets + n_edges / len(system.alphas))
    iteration = n_targets * n_weights * (12 * n_inputs + 16 * n_edges + 12 * n_lags)
    return int(direct / (_SLOWDOWN * iteration))
