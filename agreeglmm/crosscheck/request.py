"""A cross-check, as a model states it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from agreeglmm.core.types import At
from agreeglmm.crosscheck.rows import Row, limit_rows, loglik_rows, measure_rows, parameter_rows
from agreeglmm.data.design import Design
from agreeglmm.report.view import View

MOST_RATERS = 6  # for limits of agreement, which have rows for every pair


class Code(str):
    """R code that the user asked to have run. Every other string is data."""


@dataclass(frozen=True)
class Settings:
    """The keywords of `crosscheck`."""

    coverage: float
    margin: float | None
    at: At
    functions: Mapping[str, str | Sequence[str | None] | None] | None
    draws: int  # differences to simulate at each level, where R has no closed form

    def agreement(self, view: View, interval: str = "none") -> pd.DataFrame:
        keywords = {"coverage": self.coverage, "margin": self.margin, "at": self.at}
        return view.agreement(**keywords, interval=interval).table

    def estimates(self, view: View, coefficients: int = 0) -> list[Row]:
        """The usual rows. So many of the parameters are regression coefficients."""
        parameters = parameter_rows(view.params, view.study, coefficients)
        return [*loglik_rows(view.loglik), *parameters, *self.measures(view)]

    def measures(self, view: View) -> list[Row]:
        rows = measure_rows(self.agreement(view))
        if has_limits(view):
            rows += limit_rows(view.study, view.limits(at=self.at, interval="none").table)
        return rows

    def for_r(self, view: View) -> dict[str, object]:
        margin = {} if self.margin is None else {"margin": float(self.margin)}
        return {"coverage": float(self.coverage), **margin, "limits": has_limits(view)}


@dataclass(frozen=True)
class Part:
    """One fit in R, by the function `check_<check>` in the file of that name in rbridge/r."""

    check: str
    title: str
    rows: list[Row]
    options: Mapping[str, object]
    packages: tuple[str, ...] = ()


@dataclass(frozen=True)
class Request:
    parts: Sequence[Part]
    notes: Sequence[str] = ()
    data: Mapping[str, object] = field(default_factory=dict)  # besides the study's own
    design: Design | None = None  # if the model takes covariates
    sources: tuple[str, ...] = ()  # other files that the parts need


def has_limits(view: View) -> bool:
    return view.study.n_raters <= MOST_RATERS
