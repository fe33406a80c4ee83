"""Direct maximisation of the likelihood, and the search for its highest maximum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference.optimize import maximize, merit
from agreeglmm.models.segmented import starts as starting
from agreeglmm.models.segmented.information import rough_information
from agreeglmm.models.segmented.likelihood import (
    SHARE,
    SIZE,
    Pairs,
    Sums,
    expectations,
    gradient,
)

_MAX_STEP = np.array([1, 1, np.inf, np.inf, np.inf, 1.5, 0.3, 0.25])
RESAMPLE_ZONES = 8  # parts of the changepoint's range, each with its own start
RESAMPLE_MARGIN = 4.0


@dataclass(frozen=True)
class Problem:
    """D data sets, with the (D, 8) limits of their parameters."""

    pairs: Pairs
    line: starting.Line
    lower: Array
    upper: Array
    equal_variances: bool

    @classmethod
    def of(cls, pairs: Pairs, equal_variances: bool) -> "Problem":
        limits = starting.bounds(pairs, equal_variances)
        return cls(pairs, starting.Line(pairs), *limits, equal_variances)

    @property
    def columns(self) -> list[int]:
        """The columns of theta that are estimated."""
        return list(range(SHARE if self.equal_variances else SIZE))

    @property
    def shares(self) -> tuple[float, ...]:
        """Where to start the share of the error: it often has a maximum at each end."""
        return (0.5,) if self.equal_variances else (0.5, 0.03, 0.97)

    def starts(self, zones: int, known: Array | None = None) -> Array:
        """(D, S, 8) starts spread over the changepoint, after a (8,) known one if there is one."""
        starts = [self.line.spread_starts(zones, share) for share in self.shares]
        if known is not None:
            starts.insert(0, np.broadcast_to(known, (len(self.lower), 1, SIZE)))
        return np.clip(np.concatenate(starts, axis=1), self.lower[:, None], self.upper[:, None])


def climb(
    problem: Problem,
    starts: Array,
    rows: Array,
    *,
    hold: Sequence[int] = (),
    tolerance: float = 1e-9,
    table: Array | None = None,
) -> Estimates:
    """Maximise from (B, 8) starts, each on the data set in `rows`, keeping `hold` as it starts.

    `table` holds the expectations at the starts, if they are known.
    """
    pairs = problem.pairs
    free = [column for column in problem.columns if column not in hold]
    with np.errstate(all="ignore"):
        first = Sums.of(expectations(starts, pairs, rows) if table is None else table)
        curvature = rough_information(starts, first, pairs.n)[:, free][:, :, free]
    unused = [first]

    def objective(x: Array, index: Array) -> tuple[Array, Array, None]:
        theta = starts[index]
        theta[:, free] = x
        sums = unused.pop() if unused else Sums.of(expectations(theta, pairs, rows[index]))
        return sums.loglik, gradient(theta, sums, pairs.n)[:, free], None

    optimum = maximize(
        objective,
        starts[:, free],
        problem.lower[rows][:, free],
        problem.upper[rows][:, free],
        curvature=curvature,
        tolerance=tolerance,
        patience=40,
        # A profile has many points, and those that drag on are creeping along a flat ridge.
        max_evaluations=45 if hold else 150,
        max_step=_MAX_STEP[free],
    )
    theta = starts.copy()
    theta[:, free] = optimum.x
    return Estimates(theta, optimum.value, optimum.converged)


def highest(found: Estimates, rows: Array) -> Estimates:
    """The best of the estimates for each value in `rows`. A converged one wins a near tie."""
    score = merit(found.loglik, found.converged)
    order = np.lexsort([-score, rows])
    best = order[np.unique(rows[order], return_index=True)[1]]
    return Estimates(found.theta[best], found.loglik[best], found.converged[best])


def joined(*parts: Estimates) -> Estimates:
    columns = zip(*((part.theta, part.loglik, part.converged) for part in parts), strict=True)
    return Estimates(*map(np.concatenate, columns))


def promising(problem: Problem, starts: Array, margin: float) -> tuple[Array, Array, Array]:
    """Those of (D, S, 8) starts whose log-likelihood is within `margin` of their data set's best.

    Returns (B, 8) starts, their (B,) data sets and their table of expectations.
    """
    rows = np.repeat(np.arange(len(starts)), starts.shape[1])
    theta = starts.reshape(-1, SIZE)
    with np.errstate(all="ignore"):
        table = expectations(theta, problem.pairs, rows)
    loglik = np.nan_to_num(table[0], nan=-np.inf).reshape(len(starts), -1)
    keep = (loglik >= loglik.max(axis=1, keepdims=True) - margin).ravel()
    return theta[keep], rows[keep], table[:, keep]


def search_resamples(problem: Problem, known: Array | None = None) -> Estimates:
    """A lighter search for many data sets. `known` is the (8,) truth behind them, if it bends."""
    return search(problem, problem.starts(RESAMPLE_ZONES, known), RESAMPLE_MARGIN, 1e-6)


def search(problem: Problem, starts: Array, margin: float, tolerance: float) -> Estimates:
    """The highest maximum of each data set from the promising ones of (D, S, 8) starts."""
    theta, rows, table = promising(problem, starts, margin)
    best = highest(climb(problem, theta, rows, tolerance=tolerance, table=table), rows)

    # The classical model is a special case, so a fit below it has missed a higher maximum.
    behind = np.flatnonzero(~(best.loglik >= problem.line.loglik()) | ~best.converged)
    if not len(behind):
        return best
    straight = np.clip(problem.line.classical(), problem.lower, problem.upper)[behind]
    again = np.tile(behind, 2)
    retried = climb(problem, np.vstack([best.theta[behind], straight]), again, tolerance=tolerance)
    return highest(joined(best, retried), np.concatenate([np.arange(len(starts)), again]))
