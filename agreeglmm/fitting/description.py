"""What planning, the command line and R know of a fit. They never ask which model it is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from agreeglmm.core.types import Array, At
from agreeglmm.crosscheck.request import Request, Settings
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.report.view import View

F_co = TypeVar("F_co", covariant=True)  # the type of a fit


@dataclass(frozen=True)
class Batch(Generic[F_co]):
    """S studies of one design, fitted together."""

    theta: Array  # (S, P)
    sound: Array  # (S,) marks the estimates that a fit of their own would give
    fit: Callable[[int], F_co]  # of one of those
    pivots: Callable[[], Pivots] | None = None  # of all of those, if the default interval has one


@dataclass(frozen=True)
class Planning(Generic[F_co]):
    """A fit as the pilot of a planned study."""

    # Simulates readings, given a generator, the number of studies, and copies of rows of this one.
    draw: Callable[[np.random.Generator, int, list[Array]], Array]
    refit: Callable[[pd.DataFrame], F_co]  # a table with the columns of the study's own
    # Fits (N, B) readings of this very design, in the user's order, faster than one by one.
    together: Callable[[Array], Batch[F_co]] | None = None
    refused: Callable[[int], str | None] | None = None  # why not so many replicates, if not
    fix: Callable[[At], At] | None = None  # settles an `at` that would differ from study to study
    notes: tuple[str, ...] = ()
    carried: Mapping[str, Array] = field(default_factory=dict)  # (N,) columns that `refit` needs
    # The mean and SD of a difference, if there is one in a subject and its limits are exact.
    differences: tuple[float, float] | None = None
    # In place of `draw`: a whole table of so many subjects, whose design is random too.
    tables: Callable[[int, np.random.Generator], pd.DataFrame] | None = None


@dataclass(frozen=True)
class Bridge:
    """A fit in R."""

    n_parameters: int
    fields: Mapping[str, object] = field(default_factory=dict)  # the model's own members
    # Those that the model has of "test", "diagnostics", "probability", "draws", "true_values",
    # "recalibrate", "icc" and "ml_loglik".
    methods: Mapping[str, Callable[..., object]] = field(default_factory=dict)
    # For each keyword that takes a user's functions: those, and None for a built-in one.
    functions: Mapping[str, Sequence[object]] = field(default_factory=dict)
    crosscheck: Callable[[View, Settings], Request] | None = None


@dataclass(frozen=True)
class Description(Generic[F_co]):
    view: View
    planning: Planning[F_co]
    bridge: Bridge
