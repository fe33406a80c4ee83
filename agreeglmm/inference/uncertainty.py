"""The interval keywords, and what every interval method returns."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias, TypedDict

import numpy as np

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.limits import MAX_RESAMPLES
from agreeglmm.core.types import Array, Interval, Progress, Sides
from agreeglmm.inference.parallel import chunks
from agreeglmm.measures.quantity import Estimand, Quantity, evaluate


class IntervalKeywords(TypedDict, total=False):
    interval: Interval
    confidence: float
    sides: Sides
    n_boot: int
    seed: int | None
    n_jobs: int
    progress: Progress


@dataclass(frozen=True)
class IntervalOptions:
    interval: str = "auto"
    confidence: float = 0.95
    sides: int = 2
    n_boot: int = 1000
    seed: int | None = None
    n_jobs: int = 1
    progress: Progress = "auto"

    @classmethod
    def parse(
        cls,
        interval: str = "auto",
        confidence: float = 0.95,
        sides: int = 2,
        n_boot: int = 1000,
        seed: int | None = None,
        n_jobs: int = 1,
        progress: Progress = "auto",
    ) -> "IntervalOptions":
        if isinstance(sides, bool) or sides not in (1, 2):
            raise DataError(f"sides must be 1 or 2, not {sides!r}.")
        if not checks.number(n_jobs, "n_jobs").is_integer() or n_jobs == 0:
            raise DataError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
        return cls(
            interval,
            checks.probability(confidence, "confidence"),
            int(sides),
            checks.whole(n_boot, "n_boot", least=2, most=MAX_RESAMPLES),
            None if seed is None else checks.seed_value(seed),
            int(n_jobs),
            progress if progress == "auto" else checks.flag(progress, "progress"),
        )


@dataclass(frozen=True)
class Target:
    """The M rows that need intervals."""

    estimator: Estimand
    rows: list[Quantity]  # the estimator at the fitted parameters
    truth: Estimand  # the same rows without any correction for the estimator's bias
    # A cheaper `truth` for some rows, and whether its values may be rough; see `Scope`.
    narrowed: Callable[[list[Quantity], bool], Estimand] | None = None
    costly: Collection[str] = ()  # measures that are best computed alone

    @cached_property
    def parts(self) -> Array:
        """(M,) rows with the same number are computed together."""
        keys = [(row.place, row.measure * (row.measure in self.costly)) for row in self.rows]
        numbers = {key: i for i, key in enumerate(keys)}
        apart = self.narrowed is not None and (len(numbers) > 3 or bool(self.costly))
        return np.array([numbers[key] for key in keys]) * apart

    def keeping(self, wanted: Callable[[Quantity], bool]) -> "Target":
        """Some rows of a target that can be `narrowed`, for `some` alone to evaluate."""
        assert self.narrowed is not None
        return replace(self, rows=list(filter(wanted, self.rows)))

    def some(self, theta: Array, places: Array, rough: bool, cost: int) -> Array:
        """(B, m) true values of the rows at these places. One vector has that `cost`."""
        rows = [self.rows[i] for i in places]
        estimand = self.truth if self.narrowed is None else self.narrowed(rows, rough)

        def chosen(some: Array) -> list[Quantity]:
            known = {(row.place, row.measure): row for row in estimand(some)}
            return [known[row.place, row.measure] for row in rows]

        values = [evaluate(chosen, part) for part in chunks(theta, cost, 20_000)]
        return np.vstack([np.empty((0, len(rows))), *values])

    @property
    def estimates(self) -> Array:
        return np.array([np.ravel(row.values)[0] for row in self.rows], dtype=float)

    @property
    def ranges(self) -> Array:
        """(2, M) least and greatest possible values."""
        return np.array([(row.scale.least, row.scale.most) for row in self.rows], dtype=float).T


@dataclass(frozen=True)
class Uncertainty:
    description: str  # the method, in words
    se: Array  # (M,)
    # The (M,) bounds below which the true values lie with the given confidence.
    quantile: Callable[[float], Array]
    draws: Array | None = None  # (draws, M); a failed resample is a row of NaN
    seed: int | None = None
    failed: int = 0
    notes: tuple[str, ...] = ()
    estimates: Array | None = None  # (M,), in place of the plug-in ones: posterior means
    noun: str = "confidence"  # or "credible"
    explained: bool = False  # the notes account for any row that has no number


IntervalMethod: TypeAlias = Callable[[Target, IntervalOptions], Uncertainty]


def no_interval(target: Target, options: IntervalOptions) -> Uncertainty:
    blank = np.full(len(target.rows), np.nan)
    return Uncertainty("none", blank, lambda _: blank)


def draw_quantile(draws: Array, probability: Array | float) -> Array:
    """(M,) quantiles of sorted (draws, M) values, at one probability or one for each column.

    The rank is (draws + 1) p, which makes a bound from few draws keep its level.
    """
    size, columns = draws.shape
    rank = np.clip((size + 1) * np.broadcast_to(probability, columns) - 1, 0, size - 1)
    below, above = (draws[f(rank).astype(int), np.arange(columns)] for f in (np.floor, np.ceil))
    share = rank - np.floor(rank)
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, (1 - share) * below + share * above)


def draw_sd(draws: Array) -> Array:
    """(M,) standard deviations; infinite where a draw is."""
    with np.errstate(all="ignore"):
        sd = np.std(draws - draws[0], axis=0, ddof=1)
    return np.where(np.isinf(draws).any(axis=0), np.inf, sd)


def share_error(share: float, studies: int) -> float:
    """The standard error of a simulated share. 0% and 100% have one too."""
    unsure = min(max(share, 1 / (studies + 1)), studies / (studies + 1))
    return float(np.sqrt(unsure * (1 - unsure) / studies))


def wald_bound(rows: list[Quantity], centre: Array, se: Array, multiple: float) -> Array:
    """`multiple` standard errors from the centre, on each row's normalizing scale.

    At the very edge of a range that scale is infinite, so the plain one takes its place.
    """
    bounds = centre + multiple * se
    with np.errstate(all="ignore"):
        for i, row in enumerate(rows):
            middle = row.scale.forward(centre[i])
            if np.isfinite(middle) and se[i] > 0:
                bounds[i] = row.scale.inverse(
                    middle + multiple * se[i] * row.scale.slope(centre[i])
                )
    return bounds
