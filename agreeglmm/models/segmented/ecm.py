"""The ECM algorithm, with the true values as the missing data. No step lowers the likelihood."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference.optimize import NEGLIGIBLE
from agreeglmm.models.segmented.likelihood import (
    CHANGEPOINT,
    ERROR,
    HEIGHT,
    MEAN,
    SHARE,
    SLOPES,
    SUBJECT,
    Sums,
    expectations,
)
from agreeglmm.models.segmented.search import Problem

_MAX_CYCLES = 2000
_TOLERANCE = 1e-10
_TINY = 1e-12  # keeps an empty segment from dividing by zero


def ecm(problem: Problem, starts: Array) -> Estimates:
    """Where the algorithm ends from each of (B, 8) starts on the first data set."""
    recent = deque(cycles(problem, starts), maxlen=_MAX_CYCLES // 4)
    # As in `maximize`: a search that runs out has converged if it had long stopped rising.
    last = recent[-1]
    calm = (len(recent) == recent.maxlen) & (last.loglik - recent[0].loglik < NEGLIGIBLE)
    return replace(
        last, converged=last.converged | (calm & (last.loglik == np.nanmax(last.loglik)))
    )


def cycles(problem: Problem, starts: Array) -> Iterator[Estimates]:
    """Yield all B estimates after each cycle: two steps, and a leap along them if it gains.

    The leap is Varadhan and Roland's squared extrapolation. Plain steps need many thousands of
    iterations when the error variances are unequal.
    """
    theta, table = starts.copy(), _expect(problem, starts)
    converged, reach = np.zeros(len(theta), dtype=bool), np.full(len(theta), 4.0)
    active = np.flatnonzero(np.isfinite(table).all(axis=0))
    yield Estimates(theta.copy(), table[0].copy(), converged.copy())
    for cycle in range(_MAX_CYCLES):
        if not len(active):
            return
        with np.errstate(all="ignore"):
            before, start = table[0, active], theta[active]
            one = step(problem, start, table[:, active])
            two, sums = step(problem, *one)
            first, bend = one[0] - start, two - 2 * one[0] + start
            length = np.linalg.norm(first, axis=1) / np.linalg.norm(bend, axis=1)
            length = np.clip(np.nan_to_num(length, nan=1), 1, reach[active])[:, None]
            leap = np.clip(start + 2 * length * first + length**2 * bend, *_limits(problem))
            leap, landed = step(problem, leap, _expect(problem, leap))
        better = landed[0] >= sums[0]
        theta[active] = np.where(better[:, None], leap, two)
        table[:, active] = np.where(better, landed, sums)
        reach[active] = np.clip(length[:, 0] * np.where(better, 4, 0.5), 4, 1e6)

        gain = table[0, active] - before
        converged[active] = gain < _TOLERANCE
        # A start that could not catch up at its present pace is given up.
        lead = np.nanmax(table[0]) - table[0, active]
        active = active[~converged[active] & (lead <= gain * (_MAX_CYCLES - cycle))]
        yield Estimates(theta.copy(), table[0].copy(), converged.copy())


def step(problem: Problem, theta: Array, table: Array) -> tuple[Array, Array]:
    """One iteration from (B, 8) parameters and their expectations, giving the next of each.

    The changepoint's update keeps subjects in their segments, so it can overshoot. It is
    shortened until the likelihood rises; with no move at all the step is plain EM, which must.
    """
    lower, upper = (limit[CHANGEPOINT] for limit in _limits(problem))
    move = np.clip(_crossing(theta, Sums.of(table)), -0.3, 0.3)
    move = np.clip(theta[:, CHANGEPOINT] + move, lower, upper) - theta[:, CHANGEPOINT]
    theta, table = theta.copy(), table.copy()
    todo = np.arange(len(theta))
    for length in (1, 0.3, 0.05, 0.005, 0):
        trial = _update(problem, theta[todo], Sums.of(table[:, todo]), length * move[todo])
        reached = _expect(problem, trial)
        good = (reached[0] >= table[0, todo]) & np.isfinite(reached).all(axis=0)
        theta[todo[good]], table[:, todo[good]] = trial[good], reached[:, good]
        todo = todo[~good]
        if not len(todo):
            break
    return theta, table


def _crossing(theta: Array, sums: Sums) -> Array:
    """(B,) how far from the changepoint the two segments' own regression lines cross."""
    count = sums.count + _TINY
    scatter = np.maximum(sums.u_squares - sums.u**2 / count, 0) + _TINY
    tilt = (sums.error_u - sums.error * sums.u / count) / scatter
    lift, slope = (sums.error - tilt * sums.u) / count, theta[:, SLOPES].T + tilt
    return np.nan_to_num((lift[0] - lift[1]) / (slope[1] - slope[0]))


def _update(problem: Problem, theta: Array, sums: Sums, move: Array) -> Array:
    """Maximise over the other parameters once the changepoint has moved by (B,) `move`."""
    n, count, jump = problem.pairs.n, sums.count, theta[:, SLOPES].T * move
    u = sums.u - move * count
    u_squares = sums.u_squares - move * (sums.u + u) + _TINY
    error = sums.error + jump * count
    error_u = sums.error_u - move * sums.error + jump * u
    lift = (error - u * error_u / u_squares).sum(axis=0) / (n - (u**2 / u_squares).sum(axis=0))
    tilt = (error_u - lift * u) / u_squares
    squares = sums.error_squares + jump * (sums.error + error) - lift * error - tilt * error_u
    first, second = sums.first_squares, squares.sum(axis=0)

    lower, upper = _limits(problem)
    new = theta.copy()
    new[:, MEAN] += sums.subject / n
    new[:, SUBJECT] = np.log(sums.subject_squares / n - (sums.subject / n) ** 2)
    new[:, HEIGHT] += lift
    new[:, SLOPES] += tilt.T
    new[:, CHANGEPOINT] += move
    new[:, SHARE] = share = np.clip(second / (first + second), lower[SHARE], upper[SHARE])
    new[:, ERROR] = np.log((first / (1 - share) + second / share) / (2 * n))
    return np.clip(new, lower, upper)


def _limits(problem: Problem) -> tuple[Array, Array]:
    return problem.lower[0], problem.upper[0]


def _expect(problem: Problem, theta: Array) -> Array:
    with np.errstate(all="ignore"):
        return expectations(theta, problem.pairs, np.zeros(len(theta), dtype=int))
