"""Any table as a DataFrame, and its columns as numbers or labels."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.limits import MAX_ROWS
from agreeglmm.core.types import Array

R_INTEGER_NA = -(2**31)
MISSING_TEXT = frozenset({"", "NA", "."})


def as_frame(data: Any) -> pd.DataFrame:
    """A DataFrame from a DataFrame or a dict of columns."""
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(dict(data))
        except (ValueError, TypeError) as error:
            raise DataError(f"The columns do not form a table: {error}.") from error
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"data must be a table such as a DataFrame or a dict of columns, not "
            f"{type(data).__name__}. To load a file, use agreeglmm.read(path)."
        )
    if len(data) > MAX_ROWS:
        raise DataError(f"The table has {len(data):,} rows; the limit is {MAX_ROWS:,}.")
    return data


def find_column(frame: pd.DataFrame, name: Any, role: str) -> Hashable:
    """The column of that name, or the only one that differs from it in case or outer spaces."""
    if not isinstance(name, Hashable):
        raise DataError(f"{role} must be the name of one column, not a {type(name).__name__}.")
    found = [c for c in frame.columns if c == name] or [
        c for c in frame.columns if fold(c) == fold(name)
    ]
    if not found:
        raise DataError(
            f"There is no column {name!r} (given as {role}). "
            f"The columns are {listing(frame.columns, 20)}."
        )
    if len(found) > 1:
        raise DataError(f"Several columns match {name!r} ({listing(found)}). Rename all but one.")
    return found[0]


def fold(label: object) -> str:
    return str(label).strip().casefold()


def is_missing(column: pd.Series) -> Array:
    """Missing entries, with the forms in which files and R mark them."""
    missing = column.isna().to_numpy()
    if pd.api.types.is_numeric_dtype(column):
        if pd.api.types.is_bool_dtype(column):
            return missing
        return missing | (column == R_INTEGER_NA).to_numpy(dtype=bool, na_value=False)
    codes, values = _factorize(column)
    marks = [v.strip() in MISSING_TEXT if isinstance(v, str) else v == R_INTEGER_NA for v in values]
    return np.array([*marks, True], dtype=bool)[codes]


def as_numbers(column: pd.Series) -> Array:
    """Finite floats from a column that has no missing entries."""
    if column.dtype.kind in "mMc":
        raise DataError(f"Column {column.name!r} must hold real numbers, not {column.dtype}.")
    numbers = column
    if not pd.api.types.is_numeric_dtype(column):
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        refuse_rows(
            column,
            numbers.isna().to_numpy(),
            "holds text that is not a number",
            "Replace it with a number, or leave it empty if the reading is missing.",
        )
    values = numbers.to_numpy(dtype=float)
    refuse_rows(column, np.isinf(values), "is infinite", "Correct or remove those rows.")
    return values


def as_levels(column: pd.Series) -> tuple[Array, pd.Index]:
    """Codes and the levels in use: in category order, else sorted."""
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError:
        codes, levels = _factorize(column)
        order = np.argsort([str(level) for level in levels])
        codes, levels = np.argsort(order)[codes], levels[order]
    if isinstance(levels, pd.CategoricalIndex):
        levels = levels.astype(levels.categories.dtype)
    if levels.dtype == object and levels.inferred_type.startswith("mixed"):
        twice = levels.map(label).duplicated(keep=False)
        if twice.any():
            raise DataError(
                f"Column {column.name!r} holds the same label as a number and as text "
                f"({listing(levels[twice])}). Give the column one type."
            )
    return codes, levels


def label(level: object) -> str:
    """A level as text. Whole floats lose their '.0', since one NaN turns integer ids to floats."""
    if isinstance(level, float | np.floating) and float(level).is_integer():
        return str(int(level))
    return str(level)


def refuse_rows(column: pd.Series, bad: Array, problem: str, advice: str) -> None:
    """Raise a DataError that shows the first offending rows, if there are any."""
    if not bad.any():
        return
    first = column[bad].head(5)
    shown = ", ".join(f"row {row} ({listing([value])})" for row, value in first.items())
    more = f" and {bad.sum() - len(first):,} more" if bad.sum() > len(first) else ""
    raise DataError(f"Column {column.name!r} {problem}: {shown}{more}. {advice}")


def _factorize(column: pd.Series) -> tuple[Array, pd.Index]:
    try:
        return pd.factorize(column)
    except TypeError as error:
        raise DataError(f"Column {column.name!r} must hold one plain value in a row.") from error
