"""What a model says about a pair of readings."""

from dataclasses import dataclass, field

import numpy as np

from agreeglmm.core.types import Array, At
from agreeglmm.measures.difference import Difference, NormalMixture
from agreeglmm.measures.quantity import Place

WITHIN_RATER = ("intra", "retest")  # the levels that compare a rater with itself


@dataclass(frozen=True)
class Scope:
    """Which pairs of readings the user asks about."""

    at: At = None  # the model validates it
    by_pair: bool = False
    replicates: float | None = None
    bias_correction: bool = False
    only: Place | None = None  # the one comparison that is needed; a model may give more
    # Values are wanted for their slopes, so they may be coarse, and quantiles must not jump.
    rough: bool = False


@dataclass(frozen=True)
class Moments:
    """Second moments of a pair of readings, averaged over rater pairs and covariate rows.

    All are (B,). The variance of the difference is kept apart from the covariance because
    subtracting one from the other loses every digit when agreement is close.
    """

    squared_bias: Array
    var_difference: Array
    covariance: Array
    sd_product: Array  # the mean of sqrt(V_j V_k)


@dataclass(frozen=True)
class Comparison:
    """One level of agreement, overall or for one pair of raters or one magnitude."""

    level: str
    moments: Moments
    difference: Difference  # should put off costly work until a method is called
    raters: str | None = None
    magnitude: float | None = None
    nonnegative: bool = False  # the model cannot produce a negative covariance
    time: float | None = None
    largest: float = np.inf  # difference that readings can have
    stepped: bool = False  # differences take only some values
    more: dict[str, Array] = field(default_factory=dict)  # (B,) measures of the model's own

    @property
    def place(self) -> Place:
        return self.level, self.raters, self.magnitude, self.time

    @property
    def within_rater(self) -> bool:
        return self.level in WITHIN_RATER


def normal_pair(
    level: str,
    bias: Array,
    var_first: Array,
    var_second: Array,
    covariance: Array,
    var_difference: Array,
    *,
    raters: str | None = None,
    magnitude: float | None = None,
    nonnegative: bool = False,
) -> Comparison:
    """The comparison of two jointly normal readings. Arrays are (B,)."""
    moments = Moments(bias**2, var_difference, covariance, np.sqrt(var_first * var_second))
    difference = NormalMixture.single(bias, np.sqrt(var_difference))
    return Comparison(level, moments, difference, raters, magnitude, nonnegative)
