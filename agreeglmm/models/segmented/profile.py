"""The profile log-likelihood over the changepoint, and the interval that it gives."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from agreeglmm.core.types import Array
from agreeglmm.fitting.model import Estimates
from agreeglmm.models.segmented.likelihood import CHANGEPOINT, HEIGHT, LEFT, RIGHT
from agreeglmm.models.segmented.search import Problem, climb, highest, joined

# On the scale of the root of the deviance, where a unit is about one standard error:
NEGLIGIBLE = 5.0
_SPACING = 0.5


def profile_at(problem: Problem, theta: Array, changepoints: Array) -> Estimates:
    """The maximum at each of (G,) changepoints. (8,) or (G, 8) `theta` gives one of the starts."""
    moved = np.broadcast_to(theta, (len(changepoints), theta.shape[-1])).copy()
    # The line of the longer segment is the better known, so it stays where it is.
    slope = np.where(changepoints > 0, moved[:, LEFT], moved[:, RIGHT])
    moved[:, HEIGHT] += slope * (changepoints - moved[:, CHANGEPOINT])
    starts = np.vstack([moved, *(problem.line.starts_at(changepoints, s) for s in problem.shares)])
    starts = np.clip(starts, problem.lower, problem.upper)
    node = np.arange(len(starts)) % len(changepoints)
    starts[:, CHANGEPOINT] = changepoints[node]
    rows = np.zeros_like(node)
    return highest(climb(problem, starts, rows, hold=[CHANGEPOINT], tolerance=1e-5), node)


@dataclass(frozen=True)
class Profile:
    """Maxima at G increasing changepoints, which lie closer where the likelihood is high."""

    problem: Problem
    estimate: Array  # (8,)
    theta: Array  # (G, 8)
    loglik: Array  # (G,)

    @classmethod
    def of(cls, problem: Problem, fitted: Estimates, points: int) -> "Profile":
        """Start from so many evenly spaced points, and halve the gaps that are too wide."""
        estimate = fitted.theta[0]
        ends = problem.lower[0, CHANGEPOINT], problem.upper[0, CHANGEPOINT]
        grid = np.linspace(*ends, points)
        grid = grid[np.abs(grid - estimate[CHANGEPOINT]) > 1e-12]
        found = joined(fitted, profile_at(problem, estimate, grid))
        for remaining in range(25, -1, -1):
            order = np.argsort(found.theta[:, CHANGEPOINT])
            theta, loglik = found.theta[order], np.nan_to_num(found.loglik[order], nan=-1e300)
            root = np.sqrt(2 * (loglik.max() - loglik))
            near, jump = np.minimum(root[1:], root[:-1]), np.abs(np.diff(root))
            gaps = np.diff(theta[:, CHANGEPOINT])
            # No halving closes a jump between two local maxima, so gaps have a least size.
            least = gaps @ np.exp(-(near**2) / 2) / 200
            wide = np.flatnonzero((near < NEGLIGIBLE) & (jump > _SPACING) & (gaps > least))
            if not len(wide) or not remaining:
                break
            middle = (theta[wide, CHANGEPOINT] + theta[wide + 1, CHANGEPOINT]) / 2
            higher = theta[wide + (loglik[wide + 1] > loglik[wide])]
            found = joined(found, profile_at(problem, higher, middle))
        return cls(problem, estimate, theta, loglik)

    @property
    def changepoints(self) -> Array:
        return self.theta[:, CHANGEPOINT]

    def inside(self, drop: float) -> Array:
        """(G,) which points are within `drop` of the maximum."""
        return self.loglik >= self.loglik.max() - drop

    def critical_drop(self, probability: float) -> float:
        """The fall in log-likelihood at a one-sided bound, from Student's t as in a regression."""
        n = self.problem.pairs.n
        df = n - 4  # the changepoint, the height there and two slopes
        return float(n / 2 * np.log1p(stdtrit(df, probability) ** 2 / df))

    def bound(self, probability: float) -> float:
        """The outermost changepoint that is not rejected, which may be the end of the range."""
        drop, upper = self.critical_drop(probability), probability > 0.5
        inner = int(np.flatnonzero(self.inside(drop))[-1 if upper else 0])
        outer = inner + (1 if upper else -1)
        if not 0 <= outer < len(self.loglik):
            return float(self.changepoints[inner])
        top = self.loglik.max()
        # The root of the deviance is close to linear, so false position needs few steps.
        x = self.changepoints[[inner, outer]]
        miss = np.sqrt(top - self.loglik[[inner, outer]]) - np.sqrt(drop)
        for _ in range(8):
            guess = x[0] - miss[0] * (x[1] - x[0]) / (miss[1] - miss[0])
            loglik = profile_at(self.problem, self.theta[inner], np.array([guess])).loglik[0]
            off = np.sqrt(max(top - loglik, 0)) - np.sqrt(drop)
            if not abs(off) > 1e-4:
                break
            x[int(off > 0)], miss[int(off > 0)] = guess, off
        return float(guess)
