"""The likelihood, and what a pair of readings says about the true value.

With u the true value minus the changepoint, the reference reads changepoint + u + e1 and the
test method reads height + slope u + e2, where the slope depends on the sign of u. Everything is
written in residuals and logs, so that errors far smaller than the readings lose no digits.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from agreeglmm.core.types import Array

# The columns of theta. ERROR is the log of the sum of the two error variances, and SHARE is the
# test method's part of that sum: the data fix the sum well and the share badly.
MEAN, SUBJECT, HEIGHT, LEFT, RIGHT, ERROR, CHANGEPOINT, SHARE = range(8)
SIZE = 8
SLOPES = slice(LEFT, RIGHT + 1)
SIDES = np.array([-1.0, 1.0])

_BLOCK = 6000  # pairs taken at once, few enough to stay in cache


@dataclass(frozen=True)
class Pairs:
    """D data sets of n pairs."""

    first: Array  # (D, n) the reference
    second: Array  # (D, n)

    @property
    def n(self) -> int:
        return self.first.shape[1]


def variances(theta: Array) -> tuple[Array, Array, Array]:
    """(B,) variances of the true value, the reference's error and the test method's error."""
    total, share = np.exp(theta[:, ERROR]), theta[:, SHARE]
    return np.exp(theta[:, SUBJECT]), total * (1 - share), total * share


class Posterior:
    """The distribution of u given (B, n) pairs: a truncated normal on each side of zero.

    Arrays with a first axis of 2 hold the left and the right segment.
    """

    def __init__(self, theta: Array, first: Array, second: Array) -> None:
        subject, error_1, error_2 = (v[:, None] for v in variances(theta))
        slope, side = theta[:, SLOPES].T[..., None], SIDES[:, None, None]
        self.reliability = subject / (subject + error_1)
        self.var_given_first = given = self.reliability * error_1
        self.var_residual = error_2 + slope**2 * given  # (2, B, 1)
        self.gain = slope * given / self.var_residual
        self.variance = given * error_2 / self.var_residual  # before truncation
        sd = np.sqrt(self.variance)

        self.deviation = first - theta[:, [MEAN]]
        self.guess = self.reliability * self.deviation  # E(u | first)
        self.guess += theta[:, [MEAN]] - theta[:, [CHANGEPOINT]]
        self.residual = (second - theta[:, [HEIGHT]]) - slope * self.guess
        self.centre = self.guess + self.gain * self.residual  # before truncation

        # The two pieces meet at u = 0. A piece's mass is that common height times
        # sd Phi(z) / phi(z), which is taken relative to the larger exp(z^2 / 2).
        z = self.centre * (side / (np.sqrt(2) * sd))
        inside = np.maximum(z, 0)
        inside *= inside
        top = np.maximum(inside[0], inside[1])
        height = np.exp(-np.minimum(top, 600))
        mass = erfcx(np.abs(z))
        mass *= height
        # Where both z are positive the smaller needs its own exponential; that is rare.
        whole = 2.0 * (z > 0)
        both = (z[0] > 0) & (z[1] > 0)
        if both.any():
            whole[:, both] *= np.exp(inside[:, both] - top[both])
        mass = (whole - np.copysign(mass, np.where(z > 0, 1.0, -1.0))) * sd
        total = mass[0] + mass[1]

        self.weight = mass / total  # the chance of each segment
        # E(u - centre) and E(u - centre)^2 over each segment, not divided by its chance.
        self.shift = (side * self.variance * np.sqrt(2 / np.pi)) * (height / total)
        self.spread = self.weight * self.variance - self.centre * self.shift

        squares = self.residual**2 / (2 * self.var_residual) + np.minimum(z, 0) ** 2
        self.log_density = np.log(total) - np.where(inside[1] > inside[0], squares[1], squares[0])
        self.log_density -= self.deviation**2 / (2 * (subject + error_1))
        self.log_density -= np.log(4 * np.pi * np.sqrt(subject * error_1 * error_2))

    def means(self) -> Array:
        """(2, B, n) the part of E(u) that each segment contributes."""
        return self.weight * self.centre + self.shift

    def sd(self) -> Array:
        """(B, n) standard deviation of the true value."""
        gap = self.centre - self.means().sum(axis=0)
        variance = (self.weight * gap**2 + 2 * gap * self.shift + self.spread).sum(axis=0)
        return np.sqrt(np.maximum(variance, 0))


@dataclass(frozen=True)
class Sums:
    """Expectations given the readings, summed over subjects. (2, B) arrays are by segment."""

    loglik: Array  # (B,)
    subject: Array  # (B,) of the true value minus its mean
    subject_squares: Array  # (B,)
    first_squares: Array  # (B,) of e1^2
    count: Array  # (2, B)
    u: Array  # (2, B)
    u_squares: Array  # (2, B)
    error: Array  # (2, B) of e2
    error_u: Array  # (2, B) of e2 u
    error_squares: Array  # (2, B)

    @classmethod
    def of(cls, table: Array) -> "Sums":
        """Name the rows of a (16, B) table from `expectations`."""
        return cls(*table[:4], *table[4:].reshape(6, 2, -1))


def expectations(theta: Array, pairs: Pairs, rows: Array) -> Array:
    """The (16, B) table of `Sums` for (B, 8) parameters; `rows` (B,) names each one's data set."""
    table = np.zeros((16, len(theta)))
    size = max(1, _BLOCK // pairs.n)
    for i in range(0, len(theta), size):
        for j in range(0, pairs.n, _BLOCK):
            block = rows[i : i + size], slice(j, j + _BLOCK)
            table[:, i : i + size] += _sums(
                theta[i : i + size], pairs.first[block], pairs.second[block]
            )
    return table


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("...n,...n->...", a, b)


def _sums(theta: Array, first: Array, second: Array) -> Array:
    at = Posterior(theta, first, second)
    subject, error_1, error_2 = variances(theta)
    slope, gain = theta[:, SLOPES].T, at.gain[..., 0]
    kept = error_2 / at.var_residual[..., 0]  # e2 = kept residual - slope (u - centre)

    weighted, means = at.weight * at.residual, at.means()
    r, rr = weighted.sum(axis=2), _dot(weighted, at.residual)
    d, rd, dd = at.shift.sum(axis=2), _dot(at.shift, at.residual), at.spread.sum(axis=2)
    cd = _dot(at.centre, at.shift)

    # u - guess, which moves the true value one way and e1 the other.
    move = (gain * r + d).sum(axis=0)
    move_squares = (gain**2 * rr + 2 * gain * rd + dd).sum(axis=0)
    cross = (gain * _dot(weighted, at.deviation) + _dot(at.shift, at.deviation)).sum(axis=0)
    squares = _dot(at.deviation, at.deviation)
    true, noise = at.reliability[:, 0], error_1 / (subject + error_1)
    return np.vstack(
        [
            at.log_density.sum(axis=1),
            true * at.deviation.sum(axis=1) + move,
            true**2 * squares + 2 * true * cross + move_squares,
            noise**2 * squares - 2 * noise * cross + move_squares,
            at.weight.sum(axis=2),
            means.sum(axis=2),
            _dot(means, at.centre) + cd + dd,
            kept * r - slope * d,
            kept * _dot(means, at.residual) - slope * (cd + dd),
            kept**2 * rr - 2 * kept * slope * rd + slope**2 * dd,
        ]
    )


def gradient(theta: Array, sums: Sums, n: int) -> Array:
    """(B, 8) gradient of the log-likelihood: the expected gradient of the complete data's."""
    subject, error_1, error_2 = variances(theta)
    first = (sums.first_squares / error_1 - n) / 2
    second = (sums.error_squares.sum(axis=0) / error_2 - n) / 2
    return np.column_stack(
        [
            sums.subject / subject,
            (sums.subject_squares / subject - n) / 2,
            sums.error.sum(axis=0) / error_2,
            *(sums.error_u / error_2),
            first + second,
            -(theta[:, SLOPES].T * sums.error).sum(axis=0) / error_2,
            second / theta[:, SHARE] - first / (1 - theta[:, SHARE]),
        ]
    )
