"""The fit of a study: starting values, and the choice between Laplace and quadrature."""

from dataclasses import dataclass, replace

import numpy as np

from agreeglmm.core.errors import DataError
from agreeglmm.core.limits import MAX_QUADRATURE_NODES
from agreeglmm.core.types import Array
from agreeglmm.inference.optimize import NEGLIGIBLE
from agreeglmm.inference.parallel import chunk_size
from agreeglmm.models.mixed.generalized.estimation import (
    Local,
    Problem,
    climb,
    evaluate,
    examine,
    first_guess,
    joined,
)
from agreeglmm.models.mixed.generalized.layout import Block, Data, Reducer
from agreeglmm.models.mixed.generalized.modes import Variances

BLOCK_UNITS = 4000
# Laplace is kept unless quadrature would move the estimates by this many standard errors.
TOLERATED_BIAS = 0.25
_LADDER = (7, 11, 15, 21, 31, 45, 67, MAX_QUADRATURE_NODES)
_SETTLED = 0.01
_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Solution:
    problem: Problem
    theta: Array  # (P,)
    loglik: float
    converged: bool
    local: Local
    # How many standard errors the estimates would move under a finer integration rule.
    integration_error: float = 0.0


def solve(reducer: Reducer, y: Array, interaction: bool, nodes: int | None, reml: bool) -> Solution:
    """Fit (N,) readings. With `nodes` None, use as many as the data need."""
    family, whole = reducer.family, reducer.whole(y[:, None])
    data = reducer.reduce(y[:, None], np.inf if reml else BLOCK_UNITS)
    free = np.array([True, interaction, family.dispersed])
    problem, starts = _starts(Problem(family, free, 1, False, 1, np.ones(free.sum())), reducer, y)
    size = batch_size(problem, data)
    parts = [climb(problem, data, starts[i : i + size], 1e-6) for i in range(0, len(starts), size)]
    best = joined(parts).best()
    if not np.isfinite(best.loglik[0]):
        raise DataError(
            f"The {family.name} model with the {family.link.name} link cannot be fitted to these "
            "readings"
            + (": it needs means below zero. Use link='log'." if family.link.power else ".")
        )

    def polish(theta: Array, count: int, restricted: bool = False) -> Solution:
        centred = replace(problem, nodes=count, reml=restricted).centred_at(theta, whole)
        batch = batch_size(centred, data)
        curvature = examine(centred, data, theta, batch).information
        found = climb(centred, data, theta[None], _TOLERANCE, curvature)
        centred = centred.centred_at(found.theta[0], whole)
        local = examine(centred, data, found.theta[0], batch)
        value, converged = float(found.loglik[0]), bool(found.converged[0])
        return Solution(centred, found.theta[0], value, converged, local)

    sparse = nodes is None and not reml and has_small_counts(family.name, whole)
    # Laplace can run off to a huge variance on sparse data, so quadrature may start afresh.
    start = best.theta[0]
    if sparse or (nodes or 1) > 1:
        both = np.vstack([start, starts[0]])
        values = evaluate(replace(problem, nodes=nodes or 15), data, both)[0]
        start = both[np.argmax(np.nan_to_num(values, nan=-np.inf))]
    solution = polish(start, nodes or (_LADDER[0] if sparse else 1))
    while True:
        count = solution.problem.nodes
        finer = next((n for n in _LADDER if n > count + 1), count - 20)
        error, drift = _movement(solution, data, finer)
        settled = error < TOLERATED_BIAS if count == 1 else max(error, drift) < _SETTLED
        if settled or nodes or reml or finer < count:
            break
        solution = polish(solution.theta, finer)
    if not solution.converged and not reml and count > 1:
        # Under a power link a coarse rule has spikes, from which a finer one may find no way on.
        tried = [solution, *(polish(theta, count) for theta in starts)]
        scores = [each.loglik + NEGLIGIBLE * each.converged for each in tried]
        solution = tried[int(np.argmax(np.nan_to_num(scores, nan=-np.inf)))]
        error = _movement(solution, data, finer)[0]
    if reml:
        solution = polish(solution.theta, 1, restricted=True)
    return replace(solution, integration_error=error)


def has_small_counts(family: str, block: Block) -> bool:
    """Whether a typical cell holds fewer than five events, or fewer than five non-events."""
    size, total = (block.layout.to_cells(a) for a in (block.sums.size, block.sums.total))
    events = np.minimum(total, size - total) if family == "binomial" else total
    return family != "gamma" and bool(np.median(events[size > 0]) < 5)


def _movement(solution: Solution, data: Data, nodes: int) -> tuple[float, float]:
    """With other nodes: the estimates' move in standard errors, and the log-likelihood's."""
    problem, theta = solution.problem, solution.theta
    value, gradient, _ = evaluate(replace(problem, nodes=nodes), data, theta[None])
    lower, upper = problem.bounds(len(theta))
    free = ~(((theta <= lower) & (gradient[0] <= 0)) | ((theta >= upper) & (gradient[0] >= 0)))
    pull = gradient[0, free]
    if not np.isfinite(pull).all():
        return np.inf, np.inf
    step = np.linalg.lstsq(solution.local.information[np.ix_(free, free)], pull, rcond=None)[0]
    subjects = sum(block.weight.sum() for block in data.blocks)
    drift = abs(value[0] - solution.loglik) / max(1, subjects / 1000)
    return float(np.sqrt(abs(pull @ step))), float(drift)


def batch_size(problem: Problem, data: Data) -> int:
    """How many problems to take at once."""
    units, columns = data.blocks[0].layout.x.shape
    return chunk_size(units * max(8, len(data.blocks), columns if problem.reml else problem.nodes))


def _starts(problem: Problem, reducer: Reducer, y: Array) -> tuple[Problem, Array]:
    """Least squares on the link scale, and several splits of the variance that it leaves."""
    family, layout, block = problem.family, reducer.layout, reducer.whole(y[:, None])
    used = layout.size > 0
    working = (first_guess(family, block) - layout.offset) * used
    x = layout.x * used
    beta = np.linalg.lstsq(x.T @ x, x.T @ working, rcond=None)[0]
    if family.link.power and np.any((layout.x @ beta + layout.offset)[used] <= 0):
        beta = np.eye(len(beta))[:, :1] * working[used].max()
    count = layout.to_cells(used * 1.0)
    filled = count > 0
    cells = layout.to_cells(working - x @ beta) / np.maximum(count, 1)
    subjects = cells.sum(axis=0) / filled.sum(axis=0)
    least = 1e-12 * np.mean(working[used] ** 2) if family.link.power else 1e-12
    between = max(np.var(subjects), least)
    within = np.sum(((cells - subjects) * filled) ** 2) / max(filled.sum() - len(subjects), 1)
    within = max(within, least)

    means = block.sums.mean[reducer.unit, 0]
    repeats = len(y) - used.sum()
    if repeats:
        dispersion = (
            np.sum((y - means) ** 2) / np.sum(means**2)
            if family.discrete
            else np.mean((y / means - 1) ** 2)
        )
        dispersion *= len(y) / repeats
    else:
        fitted = x @ beta + layout.offset + layout.to_units(subjects * filled)
        with np.errstate(all="ignore"):
            ratio = block.sums.mean / family.link.inverse(fitted)
            dispersion = np.nan_to_num(np.mean(np.log(np.abs(ratio[used])) ** 2), nan=1)
    dispersion = float(np.clip(dispersion, 1e-10, 3)) * family.dispersed
    variances = np.array([between, within / 2 * problem.free[1], dispersion])
    problem = problem.centred_on(block, block.sums.mean, Variances(*variances[:, None]))
    splits = np.array([[1, 1, 1], [2, 0.02, 2], [0.1, 3, 0.2]]) * variances
    return problem, np.hstack([np.tile(beta.T, (len(splits), 1)), splits[:, problem.free]])
