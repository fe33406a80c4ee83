"""Limits of agreement that follow the level, with clusters as the independent units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri, stdtr, stdtrit

from agreeglmm.core.types import Array
from agreeglmm.fitting.observed.clustering import Clustering
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions, Target, Uncertainty
from agreeglmm.models.paired.strata import OneWay
from agreeglmm.models.paired.trend import TO_SD, Trend


@dataclass(frozen=True, eq=False)
class ClusteredTrend(Trend):
    """The lines' errors come from leaving out each cluster in turn."""

    @cached_property
    def _layout(self) -> OneWay:
        return OneWay(self.study.unit)

    @cached_property
    def _df(self) -> float:
        return Clustering.of(self.study.unit).df

    @cached_property
    def _jackknife(self) -> tuple[Array, Array]:
        """The (2, 2) covariances of the coefficients of the bias and of the SD.

        Without a cluster whose rows are X and residuals e, they move by (I - X'X)^-1 X'e.
        """
        layout, basis, (_, spread, residuals) = self._layout, self._basis[0], self._lines
        rows = basis * layout.sizes[layout.cluster, None]  # so that their means are sums
        rest = np.linalg.pinv(np.eye(2) - layout.means(rows[:, :, None] * basis[:, None]), 1e-10)
        first, second = (
            (layout.count - 1)
            * np.cov(np.einsum("gab,gb->ag", rest, layout.means(rows * own[:, None])), ddof=0)
            for own in (residuals, TO_SD * np.abs(residuals) - basis @ spread)
        )
        return first, second

    @cached_property
    def p_scatter(self) -> float:
        se = max(np.sqrt(self._jackknife[1][1, 1]), 1e-300)
        return float(2 * stdtr(self._df, -abs(self._lines[1][1]) / se))

    def methods(self) -> dict[str, IntervalMethod]:
        return {"jackknife": self._recovered}

    def _recovered(self, target: Target, options: IntervalOptions) -> Uncertainty:
        """Zou's MOVER: a limit is as far from its bound as its parts are, added in squares.

        The parts are the bias, the size of the SD, and the SD's slope. A test often misses that
        slope, so the bounds allow for one even where the limits take none.
        """
        (basis, at), (_, spread, residuals) = self._basis, self._lines
        bias, z, sd = self._at[0], self._multiples[:, None], self._constant_sd
        error = np.sqrt(np.einsum("mp,pq,mq->m", at, self._jackknife[0], at))
        tilt = np.abs(at[:, 1]) * np.sqrt(self._jackknife[1][1, 1])
        fitted = np.maximum(basis @ spread, sd / 10 + 1e-300)
        sloped = np.maximum(at @ spread, 0), residuals / fitted, tilt
        cases = [sloped, *[(np.ones(len(at)), residuals, 0 * tilt)] * self.level_scatter]

        def quantile(probability: float) -> Array:
            t, ends = stdtrit(self._df, probability), []
            for scale, standardized, own_tilt in cases:
                size, below, above = self._sd_bounds(standardized, probability)
                reach = scale * np.where(z * t > 0, above - size, size - below)
                distance = np.sqrt((t * error) ** 2 + z**2 * (reach**2 + (t * own_tilt) ** 2))
                ends.append(bias + z * scale * size + np.sign(t) * distance)
            bounds = np.min(ends, axis=0) if probability < 0.5 else np.max(ends, axis=0)
            return np.where(np.isnan(target.estimates), np.nan, bounds.ravel())

        se = (quantile(0.8413) - quantile(0.1587)) / 2
        words = "jackknife of clusters, with chi-square bounds on the variances between and within"
        return Uncertainty(words, se, quantile)

    def _sd_bounds(self, residuals: Array, probability: float) -> Array:
        """An SD and its lower and upper bounds, from the two mean squares' chi-squares."""
        layout, tail = self._layout, min(probability, 1 - probability)
        squares = np.ravel(layout.mean_squares(residuals[:, None]))
        # The slope takes one degree of freedom, from each stratum by its share of the levels.
        outer = float(layout.sizes @ layout.means(self._basis[0][:, 1]) ** 2)
        lost, full = np.array([outer, 1 - outer]), np.array(layout.df)
        df = np.maximum(full - lost, 1)
        parts = squares * full / df * np.array([1, layout.m0 - 1]) / layout.m0
        below, above = (np.linalg.norm(parts * (df / chdtri(df, p) - 1)) for p in (tail, 1 - tail))
        return np.sqrt(np.maximum(parts.sum() + np.array([0, -below, above]), 0))
