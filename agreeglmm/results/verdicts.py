"""Allowances, and the verdicts on them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array, Side
from agreeglmm.measures.agreement import Measures
from agreeglmm.measures.quantity import Quantity


@dataclass(frozen=True)
class Verdict:
    """One row judged against its allowance."""

    row: int
    side: Side
    bound: float  # one-sided, at the result's confidence
    allowance: float
    doubts: tuple[str, ...] = ()  # failed checks that put the measure in doubt,
    observed: float = math.nan  # and then the same bound from the readings alone

    def meets(self, bound: float) -> bool:
        return bool(bound >= self.allowance if self.side == "lower" else bound <= self.allowance)

    @property
    def accepted(self) -> bool:
        return self.meets(self.deciding)

    @property
    def deciding(self) -> float:
        """The less favourable of the bounds that count. A missing one shows nothing."""
        if not self.doubts:
            return self.bound
        bounds = [self.bound, self.observed]
        return float(np.min(bounds) if self.side == "lower" else np.max(bounds))


def parse_allowances(allowances: object, measures: Measures) -> dict[str, float]:
    if allowances is None:
        return {}
    if not isinstance(allowances, Mapping):
        raise DataError(f"allowances must be a dict such as {{'ccc': 0.9}}, not {allowances!r}.")
    parsed = {}
    for name, value in allowances.items():
        if name == "tdi_percent" and not measures.logged:
            raise DataError("An allowance for 'tdi_percent' needs a fit with transform='log'.")
        own = checks.choice(
            "tdi" if name == "tdi_percent" else name, "An allowance", measures.known
        )
        if own not in measures.names:
            unset = name == "cp" and measures.margin is None and "tdi" in measures.known
            needs = "margin" if unset else "it in measures"
            raise DataError(f"An allowance for {name!r} needs {needs}.")
        parsed[name] = checks.number(value, f"The allowance for {name!r}")
        scale = measures.known[own][0]
        if not scale.least <= parsed[name] <= scale.most:
            raise DataError(
                f"The allowance for {name!r} must lie from {scale.least:g} to {scale.most:g}, "
                f"not {value!r}."
            )
    return parsed


def judge(
    rows: list[Quantity], bounds: Mapping[Side, Array], allowances: Mapping[str, float]
) -> tuple[Verdict, ...]:
    """Verdicts from the (M,) one-sided "lower" and "upper" bounds."""
    return tuple(
        Verdict(i, row.bound, float(bounds[row.bound][i]), allowances[row.measure])
        for i, row in enumerate(rows)
        if row.measure in allowances and row.bound
    )
