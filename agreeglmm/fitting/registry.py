"""The models that there are. The command line, planning and R find them here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, Generic, ParamSpec, TypeVar

import pandas as pd

from agreeglmm.core.types import At
from agreeglmm.data.table import as_frame, snapshot
from agreeglmm.fitting.analysis import Analysis
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.flags import Flags
from agreeglmm.fitting.model import Model
from agreeglmm.inference.uncertainty import IntervalKeywords
from agreeglmm.results.record import Record
from agreeglmm.results.result import Result

P = ParamSpec("P")
F = TypeVar("F", bound=Fit[Model] | Analysis)


@dataclass(frozen=True)
class Output(Generic[F]):
    """What a subcommand gives, from the fit and its agreement."""

    printed: Callable[[F, Result], list[object]] = lambda fit, result: [result]
    table: Callable[[F, Result], pd.DataFrame] = lambda fit, result: result.table
    facts: Callable[[F], Mapping[str, object]] = lambda fit: {}  # more keys for the JSON


@dataclass(frozen=True)
class Given:
    """What the command line says to an `Extra`."""

    intervals: IntervalKeywords
    value: object  # of its own flag
    at: At


@dataclass(frozen=True)
class Extra:
    """A flag that adds another record to a subcommand's output.

    One that is named after a flag of the agreement takes that flag over.
    """

    about: str
    record: Callable[[Any, Given], Record]  # from the model's own fit
    metavar: str | None = None  # None for a switch
    alone: str | None = None  # its value if it is given without one
    key: str | None = None  # in the JSON, if not its name


@dataclass(frozen=True)
class Stated:
    """Studies from parameters that the user states, to plan without a pilot."""

    table: Callable[..., pd.DataFrame]  # takes subjects, replicates and seed
    response: str
    fit: Callable[[pd.DataFrame], Fit[Model]]
    missing: float  # the share of readings that are NaN
    differences: tuple[float, float] | None  # without replicates, as in `Planning`


@dataclass(frozen=True)
class Entry:
    """A model, apart from any one fit of it."""

    command: str
    about: str
    flags: Flags = field(default_factory=dict)
    wide: bool = True  # whether the command takes a file with a column for each rater
    output: Output[Any] = field(default_factory=Output)
    extras: Mapping[str, Extra] = field(default_factory=dict)
    stated: Callable[[Mapping[str, object]], Stated] | None = None
    r_actions: Mapping[str, Callable[..., object]] = field(default_factory=dict)  # besides fitting
    r_words: Mapping[str, str] = field(default_factory=dict)  # patterns in messages, as R has them


@dataclass(frozen=True, kw_only=True)
class Registered(Entry):
    call: Callable[..., Fit[Model] | Analysis]

    @property
    def function(self) -> str:
        return self.call.__name__


MODELS: dict[str, Registered] = {}
CALCULATIONS: dict[str, Registered] = {}  # those that take no table


def register(
    entry: Entry, among: dict[str, Registered] = MODELS
) -> Callable[[Callable[P, F]], Callable[P, F]]:
    """Mark a model's public function. Its fits then keep their table and keywords, to refit."""

    def decorate(function: Callable[P, F]) -> Callable[P, F]:
        @wraps(function)
        def recording(*data: P.args, **keywords: P.kwargs) -> F:
            fit = function(*data, **keywords)
            table = keywords.pop("data", data[0] if data else None)
            if isinstance(fit, Fit):
                object.__setattr__(fit, "_data", snapshot(as_frame(table)))
            object.__setattr__(fit, "_call", partial(recording, **keywords))
            return fit

        among[entry.command] = Registered(**vars(entry), call=recording)
        return recording

    return decorate
