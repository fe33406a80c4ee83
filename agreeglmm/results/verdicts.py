"""Allowances, and the verdicts on them."""

from collections.abc import Mapping
from dataclasses import dataclass

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array, Side
from agreeglmm.measures.agreement import MEASURES, Measures
from agreeglmm.measures.quantity import Quantity


@dataclass(frozen=True)
class Verdict:
    """One row judged against its allowance."""

    row: int
    side: Side
    bound: float  # one-sided, at the result's confidence
    allowance: float

    @property
    def accepted(self) -> bool:
        if self.side == "lower":
            return bool(self.bound >= self.allowance)
        return bool(self.bound <= self.allowance)


def parse_allowances(allowances: object, measures: Measures) -> dict[str, float]:
    if allowances is None:
        return {}
    if not isinstance(allowances, Mapping):
        raise DataError(f"allowances must be a dict such as {{'ccc': 0.9}}, not {allowances!r}.")
    parsed = {}
    for name, value in allowances.items():
        checks.choice(name, "An allowance", MEASURES)
        if name not in measures.names:
            needs = "margin" if name == "cp" and measures.margin is None else "it in measures"
            raise DataError(f"An allowance for {name!r} needs {needs}.")
        parsed[name] = checks.number(value, f"The allowance for {name!r}")
        scale = MEASURES[name][0]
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
