"""When each reading was made: its occasion, its time, and its place in a series."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from agreeglmm.core.errors import DataError, count, listing
from agreeglmm.core.types import Array
from agreeglmm.data import table
from agreeglmm.data.covariates import is_numeric
from agreeglmm.data.design import distinct_places
from agreeglmm.data.study import Study
from agreeglmm.models.mixed.spec import Spec

_MOST_STEPS = 10_000  # on a grid of whole lags
_NUMBERED = re.compile(r"(\D*?)(-?\d+(?:\.\d+)?)(\D*)")


@dataclass(frozen=True)
class Clock:
    occasion: Array  # (N,) codes of a subject's occasions, each subject's its own
    time: Array | None  # (N,)
    position: Array | None  # (N,) in lags
    notes: tuple[str, ...]

    @classmethod
    def of(cls, study: Study, spec: Spec) -> "Clock | None":
        names = spec.occasion or (() if spec.time is None else (spec.time,))
        if not names:
            return None
        if taken := {*names, spec.time} & {
            study.response_name,
            study.subject_name,
            study.rater_name,
        }:
            raise DataError(f"Column {taken.pop()!r} cannot also be the occasion or the time.")
        time = None if spec.time is None else _times(study, spec.time, spec.degree)
        labels = [table.as_levels(study.frame[name])[0] for name in spec.occasion] or [
            np.asarray(time)
        ]
        first, occasion = distinct_places(np.column_stack([study.subject, *labels]))
        if len(first) == study.n_subjects and (spec.occasion or spec.serial):
            raise DataError(
                f"Every subject has a single occasion in {listing(names)}, so an occasion cannot be"
                " told from the subject. Leave it out; if it is a batch, give it in random."
            )
        if not spec.serial:
            return cls(occasion, time, None, ())
        position, note = _positions(study.frame[names[0]])
        return cls(occasion, time, position, (note,))


def refuse_missing_times(frame: pd.DataFrame, time: Hashable, response: object) -> None:
    read = ~table.is_missing(frame[table.find_column(frame, response, "response")])
    advice = "Every reading needs its time. Fill those in, or remove the rows."
    table.refuse_rows(frame[time], table.is_missing(frame[time]) & read, "lacks a time", advice)


def _times(study: Study, name: Hashable, degree: int) -> Array:
    try:
        time = table.as_numbers(study.in_user_order(study.frame)[name])
    except DataError as error:
        raise DataError(
            f"time must be numeric, such as days since the first visit; for labels, use "
            f"occasion. {error}"
        ) from error
    time = time[np.argsort(np.argsort(study.position))]
    if (distinct := len(np.unique(time))) <= degree:
        raise DataError(
            f"Column {name!r} holds {'a single time' if distinct == 1 else count(distinct, 'time')}"
            f", and curves of degree {degree} need at least {degree + 1}."
        )
    return time


def _positions(column: pd.Series) -> tuple[Array, str]:
    """Lags count the smallest step between labels, so that a missed visit is two."""
    name, (codes, levels) = column.name, table.as_levels(column)
    words = [_NUMBERED.fullmatch(table.label(level).strip()) for level in levels]
    unit = ""
    if is_numeric(column):
        values = table.as_numbers(column)
    elif column.dtype.kind in "mM":
        values, unit = ((column - column.min()) / pd.Timedelta(days=1)).to_numpy(float), " days"
    elif all(words) and len({(word[1], word[3]) for word in words if word}) == 1:
        values = np.array([float(word[2]) for word in words if word])[codes]
    elif isinstance(column.dtype, pd.CategoricalDtype):
        order = listing(column.cat.categories, 12)
        note = f"The serial correlation is between neighbours in the order {order}."
        return column.cat.codes.to_numpy(float), note
    else:
        raise DataError(
            f"serial needs the order of the occasions, and {name!r} holds {listing(levels)}. "
            "Number them, or make the column categorical with its categories in order."
        )
    distinct = np.unique(values)
    if len(distinct) < len(levels):
        raise DataError(f"Column {name!r} spells one occasion in two ways: {listing(levels, 20)}.")
    step = np.diff(distinct).min()
    position = (values - distinct[0]) / step
    if position.max() <= _MOST_STEPS and np.abs(position - position.round()).max() < 1e-6:
        position = position.round()
    else:
        step = np.ptp(distinct) / min(len(distinct) - 1, 10)
        position = (values - distinct[0]) / step
    return position, f"The serial correlation is over a step of {step:.6g}{unit} in {name!r}."
