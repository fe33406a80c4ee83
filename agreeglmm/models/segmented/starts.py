"""The range of the parameters, the model without a changepoint, and starting values."""

import numpy as np
from scipy.special import ndtr, ndtri

from agreeglmm.core.types import Array
from agreeglmm.models.segmented.likelihood import (
    CHANGEPOINT,
    ERROR,
    SHARE,
    SIZE,
    SLOPES,
    SUBJECT,
    Pairs,
)

# Left free, the ratio of the error variances lets a flat segment pass through one reading with
# no error at all, which makes the likelihood infinite.
MAX_VARIANCE_RATIO = 100
LEAST_ERROR = 1e-18  # variances are relative to that of the reference's readings
LEAST_SUBJECT = 1e-4
_STEEPEST = 1000
_GRID = 128


def trimmed(n: int) -> int:
    """How many reference readings at each end lie beyond the range of the changepoint."""
    return max(2, n // 100)


def bounds(pairs: Pairs, equal_variances: bool) -> tuple[Array, Array]:
    """(D, 8) lower and upper limits of theta."""
    lower, upper = (np.full((len(pairs.first), SIZE), end) for end in (-np.inf, np.inf))
    ends = [trimmed(pairs.n), pairs.n - 1 - trimmed(pairs.n)]
    lower[:, CHANGEPOINT], upper[:, CHANGEPOINT] = np.partition(pairs.first, ends)[:, ends].T
    lower[:, SUBJECT], lower[:, ERROR] = np.log(LEAST_SUBJECT), np.log(LEAST_ERROR)
    upper[:, SLOPES] = _STEEPEST * np.maximum(pairs.second.std(axis=1, keepdims=True), 1)
    lower[:, SLOPES] = -upper[:, SLOPES]
    lower[:, SHARE] = 0.5 if equal_variances else 1 / (1 + MAX_VARIANCE_RATIO)
    upper[:, SHARE] = 1 - lower[:, SHARE]
    return lower, upper


class Line:
    """The least-squares line of each data set, and the best bend to add at any changepoint."""

    def __init__(self, pairs: Pairs) -> None:
        self.n = pairs.n
        order = np.argsort(pairs.first, axis=1)
        x, y = (np.take_along_axis(v, order, axis=1) for v in (pairs.first, pairs.second))
        self.mean, self.level = x.mean(axis=1, keepdims=True), y.mean(axis=1, keepdims=True)
        self.x, y = x - self.mean, y - self.level
        self.variance = np.mean(self.x**2, axis=1, keepdims=True)
        self.slope = np.mean(self.x * y, axis=1, keepdims=True) / self.variance
        self.residual = y - self.slope * self.x
        self.var_residual = np.mean(self.residual**2, axis=1, keepdims=True)

    def loglik(self) -> Array:
        """(D,) maximum for the classical model, which can match any bivariate normal."""
        product = self.variance * self.var_residual
        return -self.n * (np.log(2 * np.pi) + 1 + np.log(product[:, 0]) / 2)

    def classical(self) -> Array:
        """(D, 8) the classical model with equal error variances, as a line that does not bend."""
        x, covariance = self.variance, self.slope * self.variance
        y = self.slope * covariance + self.var_residual
        major = (x + y) / 2 + np.hypot((x - y) / 2, covariance)
        error = x * self.var_residual / major
        subject = np.maximum(x - error, LEAST_SUBJECT)
        slope = covariance / subject
        columns = self.mean, np.log(subject), self.level, slope, slope, np.log(2 * error), self.mean
        return np.hstack([*columns, np.full_like(x, 0.5)])

    def spread_starts(self, zones: int, share: float) -> Array:
        """(D, zones, 8) the best least-squares bend in each of so many parts of the range."""
        edge = ndtri((trimmed(self.n) + 0.5) / self.n)
        rank = self.n * ndtr(np.linspace(edge, -edge, _GRID // zones * zones)) - 0.5
        below = rank.astype(int)
        knots = self.x[:, below] + (rank - below) * (self.x[:, below + 1] - self.x[:, below])
        theta, unexplained = self._bend(knots, below + 1, share)
        best = unexplained.reshape(len(knots), zones, -1).argmin(axis=2)
        theta = theta.reshape(len(knots), zones, -1, SIZE)
        return np.take_along_axis(theta, best[:, :, None, None], axis=2)[:, :, 0]

    def starts_at(self, changepoints: Array, share: float) -> Array:
        """(G, 8) starts for the first data set at (G,) changepoints."""
        knots = changepoints - self.mean[0]
        above = np.minimum(np.searchsorted(self.x[0], knots), self.n - 1)
        return self._bend(knots[None], above, share)[0][0]

    def _bend(self, knots: Array, above: Array, share: float) -> tuple[Array, Array]:
        """Regress on (x - knot)+ too, giving (D, G, 8) starts and (D, G) residual variances.

        `above` (G,) is the rank of the first reading above each of the (D, G) knots.
        """
        x, r = self.x, self.residual

        def tail(values: Array) -> Array:
            return np.cumsum(values[:, ::-1], axis=1)[:, self.n - 1 - above] / self.n

        sum_x = tail(x)
        hinge = sum_x - knots * (1 - above / self.n)
        with_x = tail(x * x) - knots * sum_x
        unique = with_x - knots * hinge - hinge**2 - with_x**2 / self.variance
        with_residual = tail(r * x) - knots * tail(r)
        change = with_residual / np.maximum(unique, 1e-9)
        left = self.slope - change * with_x / self.variance
        height = self.level - change * hinge + left * knots
        unexplained = np.maximum(
            self.var_residual - change * with_residual, 1e-12 * self.var_residual
        )

        # The reference's error flattens a regression; undo that roughly.
        steepness = left**2 + (1 - above / self.n) * change * (2 * left + change)
        total = unexplained / (share + (1 - share) * steepness)
        reliability = np.maximum(1 - (1 - share) * total / self.variance, 0.3)
        left, change = left / reliability, change / reliability
        height += (1 - reliability) * (left * knots - change * hinge)
        columns = np.broadcast_arrays(
            self.mean,
            np.log(reliability * self.variance),
            height,
            left,
            left + change,
            np.log(total),
            self.mean + knots,
            share,
        )
        return np.stack(columns, axis=2), unexplained
