"""Binary readings, and successes in a known number of trials."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import gammaln, logit, ndtr

from agreeglmm.core.types import Array
from agreeglmm.data import table
from agreeglmm.data.categories import Coded, events
from agreeglmm.data.study import Study
from agreeglmm.models.mixed.observations.discrete import MAX_COUNT, Bounded, fractional
from agreeglmm.models.mixed.observations.family import Ancillary, Family, Sums, Trials
from agreeglmm.models.mixed.observations.links import log_chances
from agreeglmm.models.mixed.observations.special import count_quantile, exponents


@dataclass(frozen=True)
class Binomial(Bounded):
    binary: bool = False

    name, title = "binomial", "Binomial"
    links = ("logit", "probit", "cloglog")
    keywords = ("trials",)

    @property
    def graded(self) -> bool:
        return self.binary

    @property
    def label(self) -> str:
        return super().label.replace("Binomial", "Binary") if self.binary else super().label

    @property
    def single_precision(self) -> bool:
        return self.link.name == "logit"

    def coding(self, trials: object, categories: object) -> Callable[[pd.Series], Coded]:
        own = partial(events, declared=categories)
        return own if trials is None else super().coding(trials, categories)

    def of(self, study: Study, trials: Hashable | None) -> tuple[Family, Trials]:
        y, response = study.y, study.response_name
        self._refuse_negative_or_vast(study)
        if trials is None:
            advice = "For proportions or successes, give trials=; for grades, family='ordinal'."
            study.refuse(response, (y != 0) & (y != 1), "is neither 0 nor 1", advice)
        sizes = np.ones(len(y)) if trials is None else table.as_numbers(study.frame[trials])
        bad = fractional(sizes) | (sizes < 1) | (sizes > MAX_COUNT)
        advice = f"Trials must be whole numbers from 1 to {MAX_COUNT:,.0f}."
        study.refuse(trials, bad, "is not a number of trials", advice)
        sizes, proportions = np.round(sizes), bool(y.max() <= 1 and fractional(y).any())
        exact = y * sizes if proportions else y
        successes = np.round(exact)
        # A proportion saved with a few decimals still names its count.
        bad = np.abs(exact - successes) > (0.02 if proportions else 1e-8)
        advice = "Give whole numbers of successes, or unrounded proportions, in every row."
        study.refuse(response, bad, "does not give a whole number of successes", advice)
        advice = "Successes cannot exceed trials."
        study.refuse(response, successes > sizes, "is above its trials", advice)
        low, high = ("zero", "a success") if study.categories is None else study.categories.names
        self._refuse_constant(study, {low: successes, high: sizes - successes})
        return replace(self, binary=bool(sizes.max() == 1)), Trials(sizes, proportions)

    def sparse(self, size: Array, total: Array) -> bool:
        return super().sparse(size, np.minimum(total, size - total))

    def sums(self, size: Array, total: Array) -> Sums:
        mean = (total + 0.5) / (size + 1)
        return Sums(size, total, mean, np.log(mean))

    def _derivatives(self, eta: Array, sums: Sums, dispersion: Array, order: int) -> list[Array]:
        if self.link.name != "logit":
            success, failure = log_chances(self.link.name, eta, order)
            misses = sums.size - sums.total
            return [sums.total * a + misses * b for a, b in zip(success, failure, strict=True)]
        least, most = exponents(eta)
        eta = np.minimum(eta, most)
        chance = np.maximum(eta, least)
        scale = np.exp(chance, out=chance) + 1
        chance /= scale
        value = np.log(scale) * -sums.size
        value += sums.total * eta
        result = [value, sums.total - sums.size * chance]
        if order > 1:
            second = -sums.size * chance / scale
            result += [second, second * (1 - 2 * chance)]
        return result[: order + 1]

    def summary(self, y: Array, trials: Array, anchors: Array) -> Array:
        if trials.max() == 1:
            return super().summary(y, trials, anchors)
        ways = gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)
        return ways.sum(axis=0, keepdims=True)

    def error_variance(self, mean: Array, square: Array, dispersion: Array) -> Array:
        return np.maximum(mean - square, 0)

    def plateau(self, sums: Sums, at: Ancillary) -> tuple[Array, Array]:
        low, high = ((sums.total + half) / sums.size for half in (-0.5, 0.5))
        return self.link.forward(low.clip(0, 1)), self.link.forward(high.clip(0, 1))

    def chance_of_zero(self, eta: Array, trials: Array, at: Ancillary) -> Array:
        return (1 - self.link.inverse(eta)) ** trials

    def _draw(
        self, rng: np.random.Generator, mean: Array, trials: Array, dispersion: float
    ) -> Array:
        if trials.max() == 1:
            return (rng.random(mean.shape) < mean).astype(float)
        return rng.binomial(trials.astype(np.int64), mean).astype(float)

    def total(self, fixed: Array, random: Array, size: Array, at: Ancillary, z: Array) -> Array:
        if size.max() == 1:
            return (ndtr(z[0]) > 1 - self.link.mean(fixed, random)) * 1.0
        return count_quantile(size * self.link.mean(fixed, random), z[0], size)

    def normal_scores(
        self, y: Array, eta: Array, trials: Array, at: Ancillary
    ) -> tuple[Array, Array]:
        """Anscombe's, from the arcsine."""
        mean = self.link.inverse(eta)
        angle = np.arcsin(np.sqrt((np.array([y, trials * mean]) + 0.375) / (trials + 0.75)))
        small = trials * np.minimum(mean, 1 - mean) < 5
        return 2 * np.sqrt(trials + 0.5) * (angle[0] - angle[1]), small

    def steadied(
        self, y: Array, fixed: Array, trials: Array, at: Ancillary, spread: Array
    ) -> tuple[Array, Array]:
        least = 0.5 / (trials + 1)
        mean = np.clip(self.link.inverse(fixed), least, 1 - least)
        return logit((y + 0.5) / (trials + 1)), logit(mean)


FAMILY = Binomial
