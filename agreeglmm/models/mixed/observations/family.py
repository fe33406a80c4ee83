"""What every family supplies: the law of a reading given its linear predictor.

Readings that share a predictor form a unit, and enter the likelihood through their sum. The
defaults suit a continuous reading whose variance is `dispersion` times its squared mean.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.limits import MAX_MAGNITUDE
from agreeglmm.core.types import Array
from agreeglmm.data.categories import Coded, numbers
from agreeglmm.data.study import Study
from agreeglmm.measures.quantity import POSITIVE, Quantity
from agreeglmm.models.mixed.observations.links import Link, through_power

LEAST_DISPERSION = 1e-12  # of a continuous reading


@dataclass(frozen=True)
class Ancillary:
    """A family's own parameters, at B points. None can be negative."""

    dispersion: Array  # (B,); zero if the family has none
    shape: Array  # (E, B) any others

    @property
    def leading(self) -> "Ancillary":
        """With the B points on the first of four axes, as `Family.total` has them."""
        return Ancillary(*(own[..., None, None, None] for own in (self.dispersion, self.shape)))

    def take(self, index: Array | slice) -> Self:
        return replace(self, **{name: own[..., index] for name, own in vars(self).items()})


@dataclass(frozen=True)
class Sums:
    """U units in B data sets. The last axis has length one if the data sets share its values."""

    size: Array  # (U, 1) readings, or trials; zero for a unit that only fills an empty cell
    total: Array  # (U, B)
    mean: Array  # (U, B), moved inside the range of means
    anchor: Array  # (U, B) the family's own transform of it, such as the logarithm

    def take(self, index: Array) -> "Sums":
        if self.total.shape[1] == 1:
            return self
        return Sums(self.size, *(a.take(index, 1) for a in (self.total, self.mean, self.anchor)))


@dataclass(frozen=True)
class Profile:
    """How g raters' readings vary, at U rows and B parameter vectors."""

    mean: Array  # (g, U, B)
    # (g, U, B, Q): the inner product of two is the covariance that their shared effects cause.
    loadings: Array
    own: Array  # (g, U, B) variance from the other effects
    error: Array  # (g, U, B) variance of one reading about its conditional mean


@dataclass(frozen=True)
class Trials:
    """What stands behind each reading."""

    number: Array  # (N,)
    proportions: bool = False  # the response is successes over trials


@dataclass(frozen=True)
class Family:
    link: Link

    name: ClassVar[str]
    title: ClassVar[str]
    links: ClassVar[tuple[str, ...]]  # the first is the default
    keywords: ClassVar[tuple[str, ...]] = ("dispersion",)  # its own, in `fit` and `simulate`
    dispersed: ClassVar[bool] = True
    discrete: ClassVar[bool] = False
    bounded: ClassVar[bool] = False  # it is `Bounded`: a trial gives one of a few scores
    summed: ClassVar[bool] = True  # if not, each reading is a unit
    concave: ClassVar[bool] = True  # the log-likelihood, unless the link is a power
    closed: ClassVar[bool] = True  # `total` can add up several readings
    spectral: ClassVar[bool] = False  # Gamma, Poisson and binomial parts make up a reading
    inflated: ClassVar[bool] = False  # the first of `shape` is the odds of a reading lost to zero
    takes_reml: ClassVar[bool] = True
    may_inflate: ClassVar[bool] = False
    advised: ClassVar[str] = "gaussian"  # the family to try if readings are overdispersed

    # The study

    @property
    def linear(self) -> bool:
        """Whether a reading is its predictor, with the error as one more normal term."""
        return False

    @property
    def graded(self) -> bool:
        """Whether a reading is one of a few scores."""
        return False

    @property
    def n_shape(self) -> int:
        return 0

    @property
    def label(self) -> str:
        return f"{self.title} mixed model with the {self.link.name} link"

    def coding(self, trials: object, categories: object) -> Callable[[pd.Series], Coded]:
        if categories is not None:
            raise DataError("categories is for family='ordinal', or 'binomial' without trials.")
        return numbers

    def of(self, study: Study, trials: Hashable | None) -> tuple["Family", Trials]:
        """With what it must know of the readings. Refuses those that it cannot produce."""
        return self, Trials(np.ones(len(study.y)))

    def coded(self, y: Array, trials: Trials) -> Array:
        """(N, B) readings as the likelihood takes them."""
        return y

    def usable(self, y: Array, rater: Array) -> Array:
        """(B,) marks the (N, B) readings that this same model would take."""
        return np.all([np.ptp(y[rater == j], axis=0) > 0 for j in np.unique(rater)], axis=0)

    def stated(self, given: Mapping[str, object]) -> tuple["Family", Ancillary, float]:
        """From its `keywords` in `simulate`. The number is added to the predictor."""
        value = given.get("dispersion")
        spread = 0.1 if value is None else checks.number(value, "dispersion")
        if spread < 0 or (spread == 0 and not self.discrete):
            raise DataError(f"dispersion must be above zero, not {value!r}.")
        return self, Ancillary(np.array([spread]), np.zeros((0, 1))), 0

    def refuse_predictors(self, eta: Array) -> None:
        """Of stated parameters."""
        if abs(self.link.power) == 1 and eta.min() <= 0:
            raise DataError(
                f"Under the {self.link.name} link every predictor must be above zero, and one is "
                f"{eta.min():.3g}. Raise the means or lower the variances."
            )
        if (most := self.link.inverse(eta).max()) > (1e12 if self.discrete else MAX_MAGNITUDE):
            raise DataError(
                f"A subject's mean reaches {most:.3g}. Give means and variances on the scale of "
                f"the {self.link.name} link."
            )

    # The likelihood

    def sums(self, size: Array, total: Array) -> Sums:
        mean = np.where(size > 0, total / np.maximum(size, 1), total.max(axis=0))
        return Sums(size, total, mean, np.log(mean))

    def guess(self, sums: Sums) -> Array:
        """Each unit's predictor, from its own readings."""
        return self.link.forward(sums.mean)

    def derivatives(self, eta: Array, sums: Sums, at: Ancillary, order: int) -> list[Array]:
        """Each unit's log-likelihood, less a constant, and `order` derivatives in `eta`."""
        if not self.link.power:
            return self._derivatives(eta, sums, at.dispersion, order)
        eta, log_mean = self._log_mean(eta, sums)
        in_logs = self._derivatives(log_mean, sums, at.dispersion, order)
        return through_power(in_logs, eta, self.link.power)

    def sensitivities(
        self, eta: Array, sums: Sums, at: Ancillary, derivatives: list[Array]
    ) -> list[list[Array]]:
        """How each of `derivatives` changes with each parameter of the family's own."""
        return [[term / -at.dispersion for term in derivatives]] if self.dispersed else []

    def at_nodes(self, eta: Array, sums: Sums, at: Ancillary) -> list[Array]:
        """The log-likelihood, and its derivatives in `eta` and in the family's own parameters."""
        value, score = self.derivatives(eta, sums, at, 1)
        return [value, score, *(own[0] for own in self.sensitivities(eta, sums, at, [value]))]

    def gather(self, sums: Sums, by_eta: Array, by_own: list[Array]) -> Array:
        """(1 + E, B) gradient in the dispersion and the shape, from the units' derivatives."""
        absent = [np.zeros(by_eta.shape[1])] * (not self.dispersed)
        return np.array([*absent, *(own.sum(axis=0) for own in by_own)])

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        """(rows, B): what `constant` needs of (N, B) readings and their units' anchors."""
        return np.zeros((1, y.shape[1]))

    def constant(self, summary: Array, dispersion: Array) -> tuple[Array, Array]:
        """(B,) the rest of the log-likelihood, and its derivative in the dispersion."""
        return summary[0], np.zeros_like(dispersion)

    def _derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        """As `derivatives`, but a power link is replaced by the log."""
        raise NotImplementedError

    def _log_mean(self, eta: Array, sums: Sums) -> tuple[Array, Array]:
        eta = np.where(sums.size > 0, eta, 1)
        if self.link.power == 2:  # only a count of zero lets the root change sign
            return eta, 2 * np.log(np.where(sums.total > 0, eta, np.abs(eta)))
        return eta, self.link.power * np.log(eta)

    # The search

    def information(self, eta: Array, size: Array, at: Ancillary) -> Array:
        """What units of this size are expected to say about their predictors."""
        total = size * self.link.inverse(eta)
        return -self.derivatives(eta, replace(self.sums(size, total), total=total), at, 2)[2]

    def first_readings(self, y: Array, subject: Array) -> list[tuple[Array, Array]]:
        """(N,) readings to start from, each with a first (E,) shape."""
        return [(y, np.zeros(0))]

    def first_dispersion(self, y: Array, mean: Array) -> float:
        """From readings and guesses of their means."""
        return float(np.mean((y / mean - 1) ** 2))

    def shape_noise(self, eta: Array, at: Ancillary) -> Array:
        """(E,) the size below which each of the shape is lost, from the units' predictors."""
        return np.zeros(0)

    def guide(self, at: Ancillary) -> "Family | None":
        """One with the same `at_nodes` whose modes are better centres for them, near one theta."""
        return None

    def sparse(self, size: Array, total: Array) -> bool:
        """Whether cells with these sums say too little for Laplace's approximation."""
        return False

    def rounding(self, total: float) -> float:
        """A gain that rounding could hide, where the readings add up to this."""
        return 0

    @property
    def single_precision(self) -> bool:
        """Whether `at_nodes` can work in it."""
        return False

    # The law of a reading

    def error_variance(self, mean: Array, square: Array, dispersion: Array) -> Array:
        """The variance of one reading or trial, from the first two moments of its mean."""
        return self.discrete * mean + dispersion * square

    def given(self, eta: Array, at: Ancillary) -> tuple[Array, Array]:
        """The mean and variance of one reading or trial, at (N, B) predictors."""
        mean = self.link.inverse(eta)
        return mean, self.error_variance(mean, mean**2, at.dispersion)

    def thinned(self, profile: Profile, square: Array, at: Ancillary) -> Profile:
        """With any readings that are lost to zero. `square` is the mean square of their mean."""
        return profile

    def chance_of_zero(self, eta: Array, trials: Array, at: Ancillary) -> Array:
        return np.zeros_like(eta)

    def sample(
        self, rng: np.random.Generator, fixed: Array, random: Array, trials: Array, at: Ancillary
    ) -> Array:
        """Readings or numbers of successes, from two parts of the predictor and one theta."""
        return self._draw(rng, self.link.mean(fixed, random), trials, float(at.dispersion[0]))

    def _draw(
        self, rng: np.random.Generator, mean: Array, trials: Array, dispersion: float
    ) -> Array:
        raise NotImplementedError

    def total(self, fixed: Array, random: Array, size: Array, at: Ancillary, z: Array) -> Array:
        """(B, R, 2, M) sums of `size` readings or trials, from three (R, 2, M) normal scores.

        The first is for the error of counting, the second for that of the dispersion, and the
        third for readings that are lost to zero.
        """
        raise NotImplementedError

    # Checks and results

    def normal_scores(
        self, y: Array, eta: Array, trials: Array, at: Ancillary
    ) -> tuple[Array, Array]:
        """(N, 1) nearly normal residuals of coded readings, and marks of those that are coarse."""
        mean, variance = self.given(eta, at)
        return (y - mean) / np.sqrt(np.maximum(variance, 1e-300)), np.zeros(y.shape, bool)

    def steadied(
        self, y: Array, fixed: Array, trials: Array, at: Ancillary, spread: Array
    ) -> tuple[Array, Array]:
        """Coded readings on a scale like the predictor's, and the fixed part's image there.

        `spread` is the variance of all the effects.
        """
        mean = self.link.inverse(fixed)
        first, second = (np.log(np.maximum(x + self.discrete / 2, 1e-300)) for x in (y, mean))
        return first, second

    def pearson(self, y: Array, eta: Array, trials: Array, at: Ancillary) -> tuple[Array, Array]:
        """Residuals of coded readings for a test of the dispersion, and the weight of each."""
        mean, variance = self.given(eta, at)
        scores = (y - trials * mean) / np.sqrt(np.maximum(trials * variance, 1e-300))
        return scores, np.ones_like(scores)

    def locations(self, fixed: dict[str, Array], at: Ancillary, study: Study) -> dict[str, Array]:
        """The (B,) fixed effects by name, as users know them."""
        return fixed

    def rows(self, at: Ancillary) -> list[Quantity]:
        """Its other parameters."""
        return [Quantity("model", "dispersion", at.dispersion, POSITIVE, "upper")] * self.dispersed

    def edge_notes(self, at: Ancillary) -> list[str]:
        """On its own parameters at the ends of their ranges."""
        if at.dispersion[0] < 10 * LEAST_DISPERSION:
            raise self.errorless()
        return []

    def unfit(self) -> DataError:
        """When no start has a finite likelihood."""
        negative = self.link.power and not self.linear
        return DataError(
            f"The {self.name} model with the {self.link.name} link cannot be fitted to these "
            "readings" + (": it needs means below zero. Use link='log'." if negative else ".")
        )

    def errorless(self) -> DataError:
        return DataError(
            "The readings repeat exactly, or follow each other in exact proportion, so the "
            f"{self.title} model finds no error to estimate. Check for copied or coarsely "
            "rounded readings."
        )

    def in_r(self) -> dict[str, object]:
        """What the cross-check tells R of it."""
        own = {"inflated": self.inflated, "dispersed": self.dispersed}
        return {"family": self.name, "link": self.link.name, **own}
