"""Newton's method within bounds, for a batch of problems at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from agreeglmm.core.types import Array

# Called with (b, P) points and the (b,) numbers of their problems. Returns the values (b,), the
# gradients (b, P), and a positive definite stand-in for minus the Hessian (b, P, P) or None.
Objective: TypeAlias = Callable[[Array, Array], tuple[Array, Array, Array | None]]

# A step's promised gain in log-likelihood is the squared distance to the maximum, in standard
# errors. Most searches aim for 1e-6 or far less, and rounding can stop them near there. So the
# verdict has a threshold of its own, well clear of that: a thirtieth of a standard error.
NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Optimum:
    x: Array  # (B, P); a parameter that ends on a bound equals it exactly
    value: Array  # (B,)
    converged: Array  # (B,)
    evaluations: Array  # (B,)


def maximize(
    objective: Objective,
    start: Array,
    lower: Array | float = -np.inf,
    upper: Array | float = np.inf,
    *,
    curvature: Array | None = None,
    tolerance: float = 1e-12,
    patience: int = 10,
    spacing: float = 1e-5,
    max_evaluations: int = 200,
    max_step: Array | float = np.inf,
    slack: float = 0,
) -> Optimum:
    """Maximise B functions from (B, P) starts. Finished problems leave the batch.

    Steps use the objective's own curvature if it gives one, else BFGS updates of `curvature`
    (by default a Hessian from differences of gradients). A problem still running after
    `patience` evaluations switches to such a Hessian at every step, with differences over
    `spacing` standard errors. No parameter moves by more than `max_step` at once. A value that is
    not finite rejects its step. One that falls by less than `slack` does not, for an objective
    whose gradient is more exact than its value.

    A search ends when a step promises to gain less than `tolerance`, when no step gains, or when
    its evaluations run out. It has converged if a step promised a `NEGLIGIBLE` gain and no more
    than that was gained since; in the last case, for a quarter of its evaluations. So the last
    steps, which follow rounding errors, have no say.
    """
    lower, upper = np.broadcast_to(lower, start.shape), np.broadcast_to(upper, start.shape)
    x = np.clip(start, lower, upper).astype(float)
    size = len(x)
    converged, evaluations = np.zeros(size, dtype=bool), np.ones(size, dtype=int)
    calm, since = np.full(size, np.nan), np.zeros(size)  # the value and time of that promise
    length, step, gain = np.ones(size), np.zeros_like(x), np.zeros(size)

    with np.errstate(all="ignore"):
        value, gradient, given = objective(x, np.arange(size))
        value, gradient = value.copy(), gradient.copy()
        active = moved = np.flatnonzero(_usable(value, gradient))
        information = np.zeros((*x.shape, x.shape[1]))
        if given is not None or curvature is not None:
            information[:] = curvature if given is None else given
        elif len(active):
            width = 1e-6 * np.maximum(np.abs(x[active]), 1)
            information[active] = _hessian(objective, x, gradient, active, width, upper)

        for evaluation in range(1, max_evaluations):
            if len(moved):
                if evaluation > patience:
                    width = spacing / _root_diagonal(information[moved])
                    width = np.minimum(width, 1e-3 * np.maximum(np.abs(x[moved]), 1))
                    information[moved] = _hessian(objective, x, gradient, moved, width, upper)
                down = np.maximum(lower[moved] - x[moved], -max_step)
                up = np.minimum(upper[moved] - x[moved], max_step)
                step[moved] = _box_step(gradient[moved], information[moved], down, up)
                gain[moved] = np.einsum("bp,bp->b", gradient[moved], step[moved])
                length[moved] = 1
                fresh = moved[~(value[moved] - calm[moved] < NEGLIGIBLE)]
                calm[fresh] = np.where(gain[fresh] < NEGLIGIBLE, value[fresh], np.nan)
                since[fresh] = evaluation
            trial = _move(x[active], step[active], length[active], lower[active], upper[active])

            done = gain[active] < tolerance
            x[active[done]] = trial[done]
            value[active[done]] += gain[active[done]] / 2
            stalled = (length[active] < 1e-10) | ~np.isfinite(gain[active])
            converged[active] = done | (stalled & ~np.isnan(calm[active]))
            active, trial = active[~done & ~stalled], trial[~done & ~stalled]
            if not len(active):
                break

            new_value, new_gradient, given = objective(trial, active)
            evaluations[active] += 1
            promised = length[active] * gain[active]
            rise = new_value - value[active]
            noise = 1e-14 * np.abs(new_value) + 1e-13 + slack
            good = _usable(new_value, new_gradient) & (rise >= 1e-4 * promised - noise)
            shrink = np.nan_to_num(promised / (2 * (promised - rise)), nan=0.1)
            length[active[~good]] *= np.clip(shrink[~good], 0.2, 0.5)
            moved = active[good]
            if given is None:
                change = gradient[moved] - new_gradient[good]
                information[moved] = _bfgs(information[moved], trial[good] - x[moved], change)
            else:
                information[moved] = given[good]
            x[moved], value[moved] = trial[good], new_value[good]
            gradient[moved] = new_gradient[good]
        else:
            converged[active] = ((value - calm < NEGLIGIBLE) & (since <= 0.75 * evaluation))[active]
    return Optimum(x, value, converged, evaluations)


def merit(value: Array, converged: Array) -> Array:
    """Ranks several starts on one problem: by height, and a converged one wins a near tie."""
    return np.nan_to_num(value, nan=-np.inf) + 1e-6 * converged


def or_nan(operation: Callable[[Array], Array], matrices: Array) -> Array:
    """NaN for a matrix that it fails on, so that its step is rejected and the batch goes on."""
    try:
        return operation(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.full(matrices.shape, np.nan)
        return np.stack([or_nan(operation, matrix) for matrix in matrices])


def _usable(value: Array, gradient: Array) -> Array:
    return np.isfinite(value) & np.isfinite(gradient).all(axis=1)


def _root_diagonal(matrix: Array) -> Array:
    diagonal = np.abs(np.einsum("bpp->bp", matrix))
    return np.sqrt(np.where(diagonal > 0, diagonal, 1))


def _move(x: Array, step: Array, length: Array, lower: Array, upper: Array) -> Array:
    step = step * length[:, None]
    return np.where(step <= lower - x, lower, np.where(step >= upper - x, upper, x + step))


def _box_step(gradient: Array, information: Array, down: Array, up: Array) -> Array:
    """Climb the quadratic model inside a box, holding each parameter that meets a wall."""
    size = gradient.shape[1]
    root = _root_diagonal(information)
    matrix = information / (root[:, :, None] * root[:, None, :])
    held = ((down >= 0) & (gradient <= 0)) | ((up <= 0) & (gradient >= 0))
    step = np.zeros_like(gradient)
    todo = np.arange(len(gradient))
    for _ in range(size):
        free, scale, now = ~held[todo], root[todo], step[todo]
        pull = gradient[todo] / scale - np.einsum("bpq,bq->bp", matrix[todo], now * scale)
        system = matrix[todo] * (free[:, :, None] & free[:, None, :])
        np.einsum("bpp->bp", system)[:] = 1 + 1e-12
        system[~np.isfinite(system)] = 0
        move = np.linalg.solve(system, (pull * free)[..., None])[..., 0] / scale
        wall = np.where(move < 0, down[todo], up[todo])
        room = np.where(move == 0, np.inf, (wall - now) / move)
        share = np.minimum(room.min(axis=1, keepdims=True), 1)
        blocked = room <= share
        step[todo] = np.where(blocked, wall, now + share * move)
        held[todo] |= blocked
        todo = todo[blocked.any(axis=1)]
        if not len(todo):
            break
    return step


def _bfgs(matrix: Array, step: Array, change: Array) -> Array:
    """The update with Powell's damping, which keeps the matrix positive definite."""
    image = np.einsum("bpq,bq->bp", matrix, step)
    modelled = np.einsum("bp,bp->b", step, image)[:, None]
    seen = np.einsum("bp,bp->b", step, change)[:, None]
    share = np.where(seen < 0.2 * modelled, 0.8 * modelled / (modelled - seen), 1)
    change = share * change + (1 - share) * image
    added = change / np.sqrt(share * seen + (1 - share) * modelled)
    removed = image / np.sqrt(modelled)
    update = added[:, :, None] * added[:, None, :] - removed[:, :, None] * removed[:, None, :]
    return matrix + np.where(np.isfinite(update).all(axis=(1, 2), keepdims=True), update, 0)


def _hessian(
    objective: Objective, x: Array, gradient: Array, rows: Array, width: Array, upper: Array
) -> Array:
    """Minus the Hessian from differences of gradients, made positive definite."""
    x, gradient = x[rows], gradient[rows]
    width = np.where(x + width > upper[rows], -width, width)
    matrix = np.empty((*x.shape, x.shape[1]))
    for p in range(x.shape[1]):
        shifted = x.copy()
        shifted[:, p] += width[:, p]
        matrix[:, p] = (gradient - objective(shifted, rows)[1]) / width[:, p, None]
    matrix = np.where(np.isfinite(matrix), matrix, 0)
    root = _root_diagonal(matrix)
    outer = root[:, :, None] * root[:, None, :]
    values, vectors = np.linalg.eigh((matrix + matrix.transpose(0, 2, 1)) / (2 * outer))
    values = np.maximum(np.abs(values), 1e-8)
    return (vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1) * outer
