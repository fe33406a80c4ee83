"""The distribution of a pair of readings in each segment and over the whole range."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri, owens_t

from agreeglmm.core.types import Array
from agreeglmm.measures.comparison import Comparison, Moments
from agreeglmm.measures.roots import solve_increasing

_FAR = 4.0  # SDs from the mean; a segment beyond is too rare to find by subtracting probabilities


@dataclass(frozen=True)
class Segment:
    """True values on one side of the changepoint, for B parameter vectors. Arrays are (B,).

    The true value is changepoint + reach W, where W is the excess of a standard normal over
    `cut`, given that it is above it.
    """

    cut: Array
    reach: Array  # the SD of all true values, negative on the left
    slope: Array
    gap: Array  # the test method minus the reference at the changepoint, without errors
    var_first: Array  # of the errors
    var_second: Array

    @cached_property
    def chance(self) -> Array:
        return ndtr(-self.cut)

    @cached_property
    def excess(self) -> tuple[Array, Array]:
        """Mean and variance of W. Far out the exact forms cancel, and a series takes over."""
        cut, far = self.cut, self.cut > 60
        hazard = np.sqrt(2 / np.pi) / erfcx(np.maximum(cut, -35) / np.sqrt(2))
        t = 1 / np.maximum(cut, 60) ** 2
        mean = np.where(far, np.sqrt(t) * (1 - t * (2 - t * (10 - 74 * t))), hazard - cut)
        return mean, np.where(far, t * (1 - t * (6 - t * (50 - 518 * t))), 1 - hazard * mean)

    @property
    def offset(self) -> Array:
        """The mean true value minus the changepoint."""
        return self.reach * self.excess[0]

    @property
    def variance(self) -> Array:
        """Of the true values."""
        return self.reach**2 * self.excess[1]

    @property
    def bias(self) -> Array:
        return self.gap + (self.slope - 1) * self.offset

    def below(self, x: Array) -> tuple[Array, Array]:
        """(..., B) distribution function and density of the difference D = gap + tilt W + error."""
        cut, tilt = self.cut, (self.slope - 1) * self.reach
        noise = np.sqrt(self.var_first + self.var_second)
        sd, distance = np.hypot(tilt, noise), x - self.gap
        z = (distance + tilt * cut) / sd
        # Given D, how many SDs the true value lies inside the segment.
        inside = (tilt * distance - cut * noise**2) / (sd * noise)
        density = np.exp(log_ndtr(inside) - log_ndtr(-cut) - z * z / 2) / (sd * np.sqrt(2 * np.pi))

        # Owen's function is slow, and needless where no error could carry D across x.
        mass = np.where(distance > 0, 1.0, 0.0)
        live = ~(np.sign(tilt) * distance < -7 * noise)
        terms = np.broadcast_arrays(z, -cut, -tilt / sd, noise / sd, self.chance)
        *corner, chance = (term[live] for term in terms)
        mass[live] = _bivariate_normal(*corner) / np.maximum(chance, 1e-300)
        far = cut > _FAR
        if far.any():
            mass[..., far] = _far_mass(
                (distance / noise)[..., far], tilt[far] / noise[far], cut[far]
            )
        return np.clip(mass, 0, 1), density


def _bivariate_normal(h: Array, k: Array, rho: Array, root: Array) -> Array:
    """P(X <= h, Y <= k) by Owen's formula. `root` is sqrt(1 - rho^2)."""
    h, k = (np.where(np.abs(v) < 1e-100, 1e-100, v) for v in (h, k))
    wedges = owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges


@cache
def _rule() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(48)


def _far_mass(x: Array, tilt: Array, cut: Array) -> Array:
    """P(tilt W + Z <= x), by integrating over the normal Z where W can make the difference."""
    flip = tilt < 0
    x, tilt = np.where(flip, -x, x), np.maximum(np.abs(tilt), 1e-100)
    longest = 72 / (cut + np.sqrt(cut**2 + 72))  # W exceeds this with a chance of exp(-36)
    low, high = np.clip(x - tilt * longest, -8.5, 8.5), np.clip(x, -8.5, 8.5)
    nodes, weights = _rule()
    z = low[..., None] + (high - low)[..., None] * (1 + nodes) / 2
    w, cut = np.clip((x[..., None] - z) / tilt[:, None], 0, longest[:, None]), cut[:, None]
    survival = erfcx((cut + w) / np.sqrt(2)) / erfcx(cut / np.sqrt(2))
    integrand = survival * np.exp(-w * (cut + w / 2) - z * z / 2)
    mass = ndtr(x) - (high - low) * (integrand @ weights) / np.sqrt(8 * np.pi)
    return np.where(flip, 1 - mass, mass)


@dataclass(frozen=True)
class Region:
    """One segment or both, as the distribution of the difference between the readings."""

    segments: tuple[Segment, ...]

    def mean(self) -> Array:
        return self._average([part.bias for part in self.segments])

    def covariance(self, first: tuple[int, int], second: tuple[int, int]) -> Array:
        """Covariance of two sums a b + c f(b) of the true value and the line, given as (a, c)."""
        parts = self.segments
        one, two = ([a + c * part.slope for part in parts] for a, c in (first, second))
        total = self._average([p.variance * x * y for p, x, y in zip(parts, one, two, strict=True)])
        if len(parts) == 1:
            return total
        left, right = parts
        apart = [x[1] * right.offset - x[0] * left.offset for x in (one, two)]
        return total + left.chance * right.chance * apart[0] * apart[1]

    def line(self) -> tuple[Array, Array]:
        """The straight line nearest the segments: its slope, and its gap at the changepoint."""
        slope = self._average([part.slope for part in self.segments])
        turns = [(part.slope - slope) * part.offset for part in self.segments]
        return slope, self.segments[0].gap + self._average(turns)

    def comparison(self, level: str, raters: str | None) -> Comparison:
        part = self.segments[0]
        true, test = (1, 0), (0, 1)
        var_first = self.covariance(true, true) + part.var_first
        var_second = self.covariance(test, test) + part.var_second
        spread = np.sqrt(var_first * var_second)
        moments = Moments(self.mean() ** 2, self._sd**2, self.covariance(true, test), spread)
        return Comparison(level, moments, self, raters)

    def within(self, margin: float) -> Array:
        return np.clip(self._folded(np.full_like(self._sd, margin))[0], 0, 1)

    def absolute_quantile(self, probability: float) -> Array:
        def excess(x: Array) -> tuple[Array, Array]:
            mass, density = self._folded(x)
            return mass - probability, density

        size, sd = np.abs(self.mean()), self._sd
        # Chebyshev's inequality gives the brackets here and below.
        low = np.maximum(size - sd / np.sqrt(probability), 0)
        high = size + sd / np.sqrt(1 - probability)
        start = np.maximum(size + ndtri(probability) * sd, ndtri((1 + probability) / 2) * sd)
        return solve_increasing(excess, low, high, start, 3e-5)

    def quantile(self, probability: float) -> Array:
        def excess(x: Array) -> tuple[Array, Array]:
            mass, density = self._below(x)
            return mass - probability, density

        mean, sd = self.mean(), self._sd
        low, high = mean - sd / np.sqrt(probability), mean + sd / np.sqrt(1 - probability)
        return solve_increasing(excess, low, high, mean + ndtri(probability) * sd, 1e-7)

    @cached_property
    def _sd(self) -> Array:
        part = self.segments[0]
        return np.sqrt(self.covariance((-1, 1), (-1, 1)) + part.var_first + part.var_second)

    def _average(self, values: list[Array]) -> Array:
        if len(values) == 1:
            return values[0]
        return self.segments[0].chance * values[0] + self.segments[1].chance * values[1]

    def _below(self, x: Array) -> tuple[Array, Array]:
        masses, densities = zip(*(part.below(x) for part in self.segments), strict=True)
        return self._average(list(masses)), self._average(list(densities))

    def _folded(self, x: Array) -> tuple[Array, Array]:
        mass, density = self._below(np.stack([x, -x]))
        return mass[0] - mass[1], density[0] + density[1]
