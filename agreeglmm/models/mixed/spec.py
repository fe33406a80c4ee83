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
    occasion: tuple[Hashable, ...] = ()  # the columns that together name one
    time: Hashable | None = None
    degree: int = 1
    serial: bool = False
    random: tuple[tuple[Hashable, ...], ...] = ()  # each term's columns
    raters: Raters | Literal["ignored"] = "fixed"  # the one-way ICC ignores who read
    cluster: Hashable | None = None

    @classmethod
    def parse(
        cls,
        frame: pd.DataFrame,
        *,
        variances: Variances,
        occasion: object,
        serial: Serial | None,
        time: Hashable | None,
        degree: int,
        random: Random | None,
        raters: Raters,
        cluster: Hashable | None,
    ) -> "Spec":
        spec = cls(
            checks.choice(variances, "variances", get_args(Variances)),
            _occasion(frame, occasion),
            None if time is None else table.find_column(frame, time, "time"),
            checks.whole(degree, "degree", most=MOST_DEGREE),
            serial is not None and bool(checks.choice(serial, "serial", get_args(Serial))),
            random_terms(random, frame),
            checks.choice(raters, "raters", get_args(Raters)),
            None if cluster is None else table.find_column(frame, cluster, "cluster"),
        )
        if spec.degree != 1 and spec.time is None:
            raise DataError("degree is that of the curves over time. Name the column with time=.")
        if spec.serial and not spec.occasion and spec.time is None:
            raise DataError("serial needs the order of the readings. Give occasion= or time=.")
        return spec

    @property
    def columns(self) -> list[Hashable]:
        named = [*self.occasion, self.time, *(name for term in self.random for name in term)]
        named.append(self.cluster)
        return list(dict.fromkeys(name for name in named if name is not None))

    @property
    def plain(self) -> bool:
        """Whether the only effects are those of subjects, and of subjects by raters."""
        return self in (Spec("common"), Spec("rater"))


def _occasion(frame: pd.DataFrame, occasion: object) -> tuple[Hashable, ...]:
    if occasion is None:
        return ()
    one = isinstance(occasion, tuple) and occasion in frame.columns
    given = [occasion] if one else checks.as_list(occasion)
    found = tuple(table.find_column(frame, name, "occasion") for name in given)
    if not found or len(set(found)) < len(found):
        raise DataError(f"occasion must name one column or several, each once, not {occasion!r}.")
    return found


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
