"""MSD, CCC, precision, accuracy, TDI, CP and limits of agreement, from a comparison."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import TypeAlias, get_args

import numpy as np

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array, Side, Tdi
from agreeglmm.measures.comparison import Comparison, Moments
from agreeglmm.measures.difference import Difference, NormalMixture
from agreeglmm.measures.quantity import (
    CORRELATION,
    LINEAR,
    POSITIVE,
    PROPORTION,
    Quantity,
    Scale,
    up_to,
)

# Each measure's scale, and the side on which a bound protects against a false claim of agreement.
Known: TypeAlias = dict[str, tuple[Scale, Side]]
MEASURES: Known = {
    "msd": (POSITIVE, "upper"),
    "ccc": (CORRELATION, "lower"),
    "precision": (CORRELATION, "lower"),
    "accuracy": (PROPORTION, "lower"),
    "tdi": (POSITIVE, "upper"),
    "cp": (PROPORTION, "lower"),
}
_QUANTILES = ("tdi", "limit_lower", "limit_upper", "repeatability")
OF_DIFFERENCES = (*_QUANTILES, "cp")  # those that need more than moments


@dataclass(frozen=True)
class Measures:
    """Which measures to compute, and the settings of TDI and CP."""

    names: tuple[str, ...]
    coverage: float
    margin: float | None
    approximate: bool
    known: Known = field(default_factory=lambda: MEASURES)
    logged: bool = False  # TDI then comes as a percentage too

    @classmethod
    def parse(
        cls, names: object, coverage: float, margin: float | None, tdi: Tdi, known: Known = MEASURES
    ) -> "Measures":
        """Where differences have no size, and so no TDI is `known`, CP needs no margin."""
        if margin is not None and checks.number(margin, "margin") < 0:
            raise DataError(f"margin must be zero or more, not {margin!r}.")
        no_cp = margin is None and "tdi" in known
        if names is None:
            names = [name for name in known if name != "cp" or not no_cp]
        wanted = {checks.choice(name, "A measure", known) for name in checks.as_list(names)}
        if not wanted:
            raise DataError(f"measures is empty. Name at least one, such as {list(known)[1]!r}.")
        if "cp" in wanted and no_cp:
            raise DataError("CP needs margin, the largest difference that you accept.")
        return cls(
            tuple(name for name in known if name in wanted),
            checks.probability(coverage, "coverage"),
            None if margin is None else float(margin),
            checks.choice(tdi, "tdi", get_args(Tdi)) == "approximate",
            known,
        )


def from_moments(moments: Moments, within_rater: bool) -> dict[str, Array]:
    """MSD, CCC, precision and accuracy."""
    msd = moments.squared_bias + moments.var_difference
    chance = msd + 2 * moments.covariance  # the MSD of readings on unrelated subjects
    ccc = _ratio(2 * moments.covariance, chance)
    values = {"msd": msd, "ccc": ccc, "precision": ccc, "accuracy": np.ones_like(msd)}
    if not within_rater:
        values["precision"] = _ratio(moments.covariance, moments.sd_product)
        values["accuracy"] = _ratio(2 * moments.sd_product, chance)
    return values


def lin(msd: Array) -> NormalMixture:
    """The differences as Lin's approximation takes them: normal, with no bias."""
    return NormalMixture.single(np.zeros_like(msd), np.sqrt(msd))


def agreement(comparison: Comparison, measures: Measures) -> list[Quantity]:
    """The rows of `.agreement()` for one comparison."""
    values = from_moments(comparison.moments, comparison.within_rater) | comparison.more
    msd = values["msd"]
    difference: Difference = comparison.difference
    if measures.approximate:
        difference, comparison = lin(msd), replace(comparison, stepped=False)
    if "tdi" in measures.names:
        values["tdi"] = difference.absolute_quantile(measures.coverage)
    if "cp" in measures.names and measures.margin is not None:
        values["cp"] = difference.within(measures.margin)

    rows = []
    for name in (name for name in measures.names if name in values):
        scale, bound = measures.known[name]
        if scale is CORRELATION and comparison.nonnegative:
            scale = replace(scale, least=0)
        if name == "msd" and comparison.largest < np.inf:
            scale = up_to(comparison.largest**2)  # for binary readings, the mirror of CP's
        fixed = comparison.within_rater and name == "accuracy"
        rows.append(replace(_row(comparison, name, values[name], scale, bound), fixed=fixed))
    return rows


def limits(
    comparison: Comparison, coverage: float, names: Collection[str] | None = None
) -> list[Quantity]:
    """Limits that hold the central share of differences; within a rater, the repeatability."""
    difference = comparison.difference
    if comparison.within_rater:
        limit = difference.absolute_quantile(coverage)
        return [_row(comparison, "repeatability", limit, POSITIVE, "upper")]
    tail = (1 - coverage) / 2
    ends: dict[Side, float] = {"lower": tail, "upper": 1 - tail}
    return [
        _row(comparison, "bias", difference.mean(), LINEAR, None),
        *(
            _row(comparison, f"limit_{side}", difference.quantile(share), LINEAR, side)
            for side, share in ends.items()
            if names is None or f"limit_{side}" in names
        ),
    ]


def _row(
    comparison: Comparison,
    measure: str,
    values: Array,
    scale: Scale,
    bound: Side | None,
) -> Quantity:
    return Quantity(
        comparison.level,
        measure,
        values,
        scale,
        bound,
        comparison.raters,
        comparison.magnitude,
        time=comparison.time,
        stepped=comparison.stepped and measure in _QUANTILES,
    )


def _ratio(top: Array, bottom: Array) -> Array:
    """A correlation-like ratio. Readings that never vary show no correlation: 0 / 0 is 0."""
    with np.errstate(invalid="ignore"):
        return np.clip(top / np.where(bottom == 0, np.inf, bottom), -1, 1)
