"""Solutions of (XᵀX + λI) w = b, for many sets of data and many λ."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from aad_torch.linear.covariance import Covariances, dot
from aad_torch.linear.moments import Moments, full_covariance, mean_diagonal

EXACT = 1e-11  # the relative residual at which iteration stops

_USUAL_ITERATIONS = 40
_SLOWDOWN = 6  # of an iteration's small products, per operation, against a factorisation
_SINGULAR = 1e-12  # a share of the mean diagonal that is lost in rounding
_CPU_BATCH = 2**19  # values in the first block rows of sets that are solved together
_GPU_BATCH = 2**23


@dataclass(frozen=True)
class System:
    moments: Moments
    alphas: Tensor  # (n_alphas,)
    targets: Tensor  # (n_targets, n_lags, n_inputs)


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
    """Solve by Cholesky, or by the pseudo-inverse where the matrix is singular."""
    matrix = full_covariance(system.moments)
    diagonal, targets = matrix.diagonal().clone(), system.targets.flatten(1).T
    floor = _SINGULAR * diagonal.mean()
    solutions = []
    for alpha in system.alphas:
        matrix.diagonal().copy_(diagonal + alpha)
        factor, failed = torch.linalg.cholesky_ex(matrix.T)
        if failed or factor.diagonal().min() ** 2 <= floor:
            solution = torch.linalg.pinv(matrix, hermitian=True) @ targets
        else:
            halfway = torch.linalg.solve_triangular(factor, targets, upper=False)
            solution = torch.linalg.solve_triangular(factor.T, halfway, upper=True)
        solutions.append(solution.T.reshape(system.targets.shape))
    return torch.stack(solutions)


def conjugate_gradients(
    systems: Sequence[System], tolerance: float, limit: int
) -> tuple[Tensor, Tensor]:
    """The weights, and whether each λ of each system converged within `limit` iterations."""
    shape = (len(systems[0].alphas), len(systems[0].targets))
    alphas = torch.stack([system.alphas for system in systems]).repeat_interleave(shape[1], 1)
    covariances = Covariances([system.moments for system in systems])
    precondition = covariances.approximate_inverse(alphas)
    ridge = alphas[:, None, :, None]

    residual = torch.stack([s.targets.transpose(0, 1) for s in systems]).repeat(1, 1, shape[0], 1)
    weights = torch.zeros_like(residual)
    direction = precondition(residual)
    error = dot(residual, direction)
    goal = tolerance**2 * error
    for _ in range(limit):
        # A vector that has converged stands still, so its value is the same in any batch.
        active = error > goal
        if not active.any():
            break
        product = covariances(direction).addcmul_(ridge, direction)
        step = torch.where(active, error / dot(direction, product), 0)
        weights.addcmul_(step, direction)
        residual.addcmul_(step, product, value=-1)
        search = precondition(residual)
        error, previous = dot(residual, search), error
        direction = search.addcmul_(torch.where(active, error / previous, 0), direction)
    converged = (error <= goal).view(-1, *shape).all(-1)
    return weights.transpose(1, 2).unflatten(1, shape).contiguous(), converged


def solver_bytes(n_inputs: int, n_lags: int) -> int:
    """About the most memory that `solve_systems` takes: that of the pseudo-inverse."""
    return 8 * (4 * (n_inputs * n_lags) ** 2 + 16 * _CPU_BATCH)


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
    """How many iterations cost as much as factorising; none if λ is too small to rely on."""
    if not system.alphas.min() > 1e4 * _SINGULAR * mean_diagonal(system.moments).abs():
        return 0
    n_targets, n_lags, n_inputs = system.targets.shape
    n_weights, n_edges = n_lags * n_inputs, len(system.moments["edges"])
    direct = n_weights**2 * (n_weights / 3 + 2 * n_targets + n_edges / len(system.alphas))
    iteration = n_targets * n_weights * (12 * n_inputs + 16 * n_edges + 12 * n_lags)
    return int(direct / (_SLOWDOWN * iteration))
