"""The keywords of `fit` that describe a study's design, checked against its table."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.data import table

Variances: TypeAlias = Literal["common", "rater", "residual", "unstructured"]
Raters: TypeAlias = Literal["fixed", "random"]
Serial: TypeAlias = Literal["ar1"]
Random: TypeAlias = str | Sequence[str | tuple[Hashable, ...]]

MOST_DEGREE = 5


@dataclass(frozen=True)
class Spec:
    variances: Variances = "common"
    occasion: Hashable | None = None
    time: Hashable | None = None
    degree: int = 1
    serial: bool = False
    random: tuple[tuple[Hashable, ...], ...] = ()  # each term's columns
    raters: Raters | Literal["ignored"] = "fixed"  # the one-way ICC ignores who read

    @classmethod
    def parse(
        cls,
        frame: pd.DataFrame,
        *,
        variances: Variances,
        occasion: Hashable | None,
        serial: Serial | None,
        time: Hashable | None,
        degree: int,
        random: Random | None,
        raters: Raters,
    ) -> "Spec":
        spec = cls(
            checks.choice(variances, "variances", get_args(Variances)),
            None if occasion is None else table.find_column(frame, occasion, "occasion"),
            None if time is None else table.find_column(frame, time, "time"),
            checks.whole(degree, "degree", most=MOST_DEGREE),
            serial is not None and bool(checks.choice(serial, "serial", get_args(Serial))),
            random_terms(random, frame),
            checks.choice(raters, "raters", get_args(Raters)),
        )
        if spec.degree != 1 and spec.time is None:
            raise DataError("degree is that of the curves over time. Name the column with time=.")
        if spec.serial and spec.occasion is None and spec.time is None:
            raise DataError("serial needs the order of the readings. Give occasion= or time=.")
        if spec.raters == "random" and spec.variances != "common":
            raise DataError(
                f"Random raters are a sample, and share their variances. Leave out "
                f"variances={spec.variances!r}, or raters='random'."
            )
        return spec

    @property
    def columns(self) -> list[Hashable]:
        named = [self.occasion, self.time, *(name for term in self.random for name in term)]
        return list(dict.fromkeys(name for name in named if name is not None))

    @property
    def further(self) -> list[str]:
        """The keywords that take a study beyond the default model."""
        given = {
            "occasion": self.occasion is not None,
            "time": self.time is not None,
            "serial": self.serial,
            "random": self.random,
            f"raters={self.raters!r}": self.raters != "fixed",
            f"variances={self.variances!r}": self.variances not in ("common", "rater"),
        }
        return [keyword for keyword, used in given.items() if used]


def random_terms(random: object, frame: pd.DataFrame) -> tuple[tuple[Hashable, ...], ...]:
    """From names, "a:b" for an interaction and "a/b" for b within a. Nothing is evaluated."""
    terms: list[tuple[Hashable, ...]] = []
    for item in [] if random is None else checks.as_list(random):
        steps = [list(item)] if isinstance(item, tuple | list) else [[item]]
        if isinstance(item, str) and table.fold(item) not in map(table.fold, frame.columns):
            steps = [list(step.split(":")) for step in item.split("/")]
        columns: dict[Hashable, None] = {}
        for step in steps:
            columns |= dict.fromkeys(table.find_column(frame, n, "a random effect") for n in step)
            if not columns or set(columns) in map(set, terms):
                raise DataError(f"random names a term twice, or an empty one: {listing([item])}.")
            terms.append(tuple(columns))
    return tuple(terms)
