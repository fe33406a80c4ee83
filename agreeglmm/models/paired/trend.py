"""Bland and Altman's limits of agreement that follow the level, by two regressions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from agreeglmm.core.errors import DataError, warn
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions, Target, Uncertainty
from agreeglmm.measures.quantity import Quantity
from agreeglmm.models.paired.magnitudes import Magnitudes
from agreeglmm.models.paired.regression import bend_notes

_FEWEST = 6
_SIDES: dict[str, Literal["lower", "upper"] | None] = {
    "bias": None,
    "limit_lower": "lower",
    "limit_upper": "upper",
}
TO_SD = np.sqrt(np.pi / 2)  # from the mean size of normal errors


@dataclass(frozen=True, eq=False)
class Trend(ABC):
    """The two lines. Their errors depend on which units are independent."""

    study: Study
    at: Magnitudes
    coverage: float

    def __post_init__(self) -> None:
        if self.study.n_subjects < _FEWEST or not np.ptp(self.average):
            raise DataError(
                f"Regression limits need at least {_FEWEST} pairs whose averages differ."
            )

    @cached_property
    def average(self) -> Array:
        return self.study.y.reshape(-1, 2).mean(axis=1)

    @cached_property
    def _basis(self) -> tuple[Array, Array]:
        """Orthonormal (n, 2) columns for a line in the average, and the same at the magnitudes."""
        a = self.average
        scale = np.sqrt(len(a)) * np.array([1, a.std()])
        own, at = (
            np.column_stack([np.ones(len(x)), x - a.mean()]) / scale for x in (a, self.at.values)
        )
        return own, at

    @cached_property
    def _lines(self) -> tuple[Array, Array, Array]:
        """The coefficients of the bias and of the SD, and the (n,) residuals."""
        basis, difference = self._basis[0], np.diff(self.study.y.reshape(-1, 2))[:, 0]
        bias = difference @ basis
        residuals = difference - basis @ bias
        residuals *= np.abs(residuals).max() > 1e-13 * np.abs(self.study.y).max()
        return bias, TO_SD * np.abs(residuals) @ basis, residuals

    @property
    @abstractmethod
    def p_scatter(self) -> float:
        """That the size of the residuals has no slope."""

    @abstractmethod
    def methods(self) -> dict[str, IntervalMethod]:
        """Of intervals for the `rows`."""

    @property
    def level_scatter(self) -> bool:
        return self.p_scatter >= 0.05

    @property
    def _constant_sd(self) -> float:
        return float(np.sqrt(np.sum(self._lines[2] ** 2) / (len(self.average) - 2)))

    @cached_property
    def _at(self) -> tuple[Array, Array]:
        """(M,) biases and SDs; NaN where the SD's line has fallen below zero."""
        bias, spread = (self._basis[1] @ line for line in self._lines[:2])
        if self.level_scatter:
            return bias, np.full(len(bias), self._constant_sd)
        return bias, np.where(spread > 0, spread, np.nan)

    @property
    def _multiples(self) -> Array:
        return ndtri((1 + self.coverage) / 2) * np.array([0, -1, 1])

    def rows(self, _: Array) -> list[Quantity]:
        (bias, sd), raters = self._at, self.study.pair_label(0, 1)
        values = bias[:, None] + np.where(self._multiples == 0, 0, sd[:, None] * self._multiples)
        kinds = zip(_SIDES.items(), values.T, strict=True)
        return [
            Quantity("total", name, own[[i]], bound=side, raters=raters, magnitude=given)
            for (name, side), own in kinds
            for i, given in enumerate(self.at.given)
        ]

    def notes(self) -> list[str]:
        a, (bias, spread, residuals) = self.average, self._lines

        def words(line: Array) -> str:
            slope = line[1] / (np.sqrt(len(a)) * a.std())
            level = line[0] / np.sqrt(len(a)) - slope * a.mean()
            return f"{level:.4g} {'-' if slope < 0 else '+'} {abs(slope):.4g} A"

        scatter = f"changes with it (p = {self.p_scatter:.2g}), and is {words(spread)}"
        if self.level_scatter:
            scatter = (
                f"shows no clear change (p = {self.p_scatter:.2g}), and is {self._constant_sd:.4g}"
            )
        notes = [
            f"With A the average of a pair{' of logarithms' * self.study.logged}, the bias is "
            f"{words(bias)}. The SD of the differences {scatter}."
        ]
        if np.isnan(self._at[1]).any():
            notes.append(
                warn(
                    "The line of the SD falls below zero, so some magnitudes have no limits. "
                    "If the CV is constant, fit with transform='log'."
                )
            )
        return (
            notes
            + self.at.notes(a)
            + bend_notes(self.study, a, residuals, np.abs(self.study.y).max())
        )


@dataclass(frozen=True, eq=False)
class IndependentTrend(Trend):
    @cached_property
    def p_scatter(self) -> float:
        (_, spread, residuals), df = self._lines, len(self.average) - 2
        left = TO_SD * np.abs(residuals) - self._basis[0] @ spread
        return float(2 * stdtr(df, -abs(spread[1]) / max(np.sqrt(left @ left / df), 1e-300)))

    def methods(self) -> dict[str, IntervalMethod]:
        return {"noncentral": self._noncentral}

    def _noncentral(self, target: Target, options: IntervalOptions) -> Uncertainty:
        """A test often misses a change in the scatter, so the limits' bounds allow for one."""
        (basis, at), n, z = self._basis, len(self.average), self._multiples[:, None]
        bias, df, leverage = self._at[0], n - 2, (at**2).sum(axis=1)
        sd = self._constant_sd
        level = sd, sd * np.sqrt(leverage), np.full(len(at), df)
        # Both lines' errors follow from the fitted SDs. A mean size has 88% of an SD's information.
        fitted = np.sqrt(n / df) * np.maximum(basis @ self._lines[1], sd / 10)
        error = np.sqrt(np.einsum("mp,pq,mq->m", at, (basis.T * fitted**2) @ basis, at))
        own = np.sqrt(n / df) * np.maximum(at @ self._lines[1], 0)
        sloped = own, error, np.maximum((own / np.maximum(error, 1e-300)) ** 2 / (np.pi - 2), 1)

        def quantile(probability: float) -> Array:
            bounds = _bounds(*sloped, z, probability, df)
            if self.level_scatter:
                exact = _bounds(*level, z, probability, df)
                outer = np.minimum if probability < 0.5 else np.maximum
                bounds = np.vstack([exact[0], outer(exact, bounds)[1:]])
            return np.where(np.isnan(target.estimates), np.nan, (bias + bounds).ravel())

        se = level[1] * np.sqrt(1 + z**2 / (2 * df * leverage))
        se = se if self.level_scatter else error * np.sqrt(1 + z**2 * (np.pi / 2 - 1))
        return Uncertainty("from the t and noncentral t distributions", se.ravel(), quantile)


def _bounds(
    sd: Array | float, error: Array, df: Array, z: Array, probability: float, most: int
) -> Array:
    """(3, M) on the bias plus z SDs, less the bias. `error` is the bias's standard error.

    They are exact if the SD has `df` degrees of freedom. With fewer than an eighth of the study's,
    as where a line of SDs nears zero, its error no longer shrinks with it and is taken as normal.
    """
    from scipy.stats import nct

    with np.errstate(all="ignore"):
        skewed = error * nct.ppf(probability, np.minimum(df, most), z * sd / error)
    plain = z * sd + stdtrit(most / 2, probability) * error * np.sqrt(1 + z**2 * (np.pi / 2 - 1))
    return np.where(
        (df >= most / 8) & np.isfinite(skewed) & ((z != 0) | (df >= most)), skewed, plain
    )
