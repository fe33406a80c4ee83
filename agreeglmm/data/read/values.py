"""From cells of text to typed columns, without guessing silently at a decimal mark."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from agreeglmm.core.errors import DataError, listing, warn
from agreeglmm.data import table

# In a column of labels these could be names, so they mark a gap only among numbers.
_NO_NUMBER = frozenset({"na", "n/a", "#n/a", "n.a.", "nan", "null", "<na>"})
_TRUTH = {"true": True, "false": False}


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} '\u2019\xa0\u202f\u2009]\d{{3}})+)"
    number = rf"({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eEdD][+-]\d+|[eE]\d+)?"
    return re.compile(rf"[+\-\u2212]?({number}|[iI]nf)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_OTHER = {".": ",", ",": "."}
_PLAIN = str.maketrans("\u2212dD", "-ee", " '\u2019\xa0\u202f\u2009")


class Stored(str):
    """A cell that a workbook holds as a number, so that its decimal point is beyond doubt."""


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def is_reading(cell: str) -> bool:
    """Whether the cell could stand in a column of readings, and so is no column's name."""
    gap = cell == "." or cell.casefold() in _NO_NUMBER
    return gap or is_number(cell) or bool(table.CENSORED.fullmatch(cell))


@dataclass(frozen=True)
class _Column:
    name: Hashable
    cells: pd.Series

    @cached_property
    def distinct(self) -> list[str]:
        return list(dict.fromkeys(self.cells.tolist()))

    @cached_property
    def written(self) -> list[str]:
        """The distinct cells that are neither gaps nor stored as numbers."""
        return [c for c in self.distinct if not isinstance(c, Stored) and not _is_gap(c)]

    @cached_property
    def marks(self) -> list[str]:
        """The decimal marks under which every cell is a number."""
        return [mark for mark, p in _PATTERNS.items() if all(map(p.fullmatch, self.written))]

    @cached_property
    def doubtful(self) -> str | None:
        """A cell such as 1,234 that nothing else in the column explains."""
        if len(self.marks) == 1:
            # Among values such as 5.67, a lone 1,234 may as well be a slip for 1.234.
            group = _OTHER[self.marks[0]]
            grouped = [cell for cell in self.written if group in cell]
            return grouped[0] if grouped and all(map(table.EITHER.fullmatch, grouped)) else None
        return next(filter(table.EITHER.fullmatch, self.written), None) if self.marks else None


def typed(
    cells: pd.DataFrame,
    decimal: str | None,
    separator: str | None,
    text: list[Hashable],
    notes: list[str],
) -> pd.DataFrame:
    """Numbers where a whole column is numbers, else text. Guesses are added to `notes`."""
    columns = [_Column(name, cells.iloc[:, j]) for j, name in enumerate(cells.columns)]
    numeric = [c for c in columns if c.name not in text and c.marks and not _is_code(c, notes)]
    shown = {c.marks[0] for c in numeric if len(c.marks) == 1}
    values: list[object] = []
    commas, merged = [], {}
    for column in columns:
        mark = None
        if any(column is other for other in numeric):
            mark = _mark(column, decimal, shown, separator, notes)
        if mark is None:
            values.append(_labels(column, as_truth=column.name not in text))
            continue
        numbers = {cell: _number(cell, mark) for cell in column.distinct}
        if clash := _same_number(numbers):
            if table.is_id_name(column.name):
                values.append(_labels(column, as_truth=False))
                continue
            merged[column.name] = clash
        if mark == "," and decimal is None and any("," in cell for cell in column.written):
            commas.append(column.name)
        array = np.array([numbers[cell] for cell in column.cells.tolist()], dtype=float)
        whole = all(mark not in c and "." not in c for c in column.distinct)
        whole = whole and bool(np.all(np.abs(array) < 2**53) and np.all(array == np.round(array)))
        values.append(array.astype(np.int64) if whole else array)
    if commas:
        notes.append(f"Commas were read as decimal marks in {listing(commas)}.")
    frame = pd.DataFrame(dict(enumerate(values)), index=cells.index)
    frame = frame.set_axis(cells.columns, axis=1)
    if merged:
        frame.attrs[table.READ_MERGED] = merged
    return frame


def _mark(
    column: _Column, decimal: str | None, shown: set[str], separator: str | None, notes: list[str]
) -> str | None:
    """The column's decimal mark, given those that the file shows elsewhere. None leaves it text."""
    cell = column.doubtful
    if decimal in column.marks:
        return decimal
    if decimal is not None and any(map(table.EITHER.fullmatch, column.written)):
        raise DataError(
            f"Column {column.name!r} has {column.marks[0]!r} as its decimal mark, not {decimal!r}."
        )
    if cell is None:
        return column.marks[0]
    alone = len(column.marks) == 2
    where = f"Column {column.name!r} holds {table.either_number(cell)}"
    if any("," in c and table.EITHER.fullmatch(c) for c in column.written) and "," in cell:
        if alone and not any("." in c for c in column.written) and "." not in shown:
            if "," in shown:
                notes.append(f"{where}. As in the other columns, the comma is a decimal mark.")
                return ","
            if separator == ";" and all("," in c for c in column.written):
                guess = "As is usual with semicolons, the comma was taken as a decimal mark."
                notes.append(warn(f"{where}. {guess} If that is wrong, set decimal."))
                return ","
        return None  # `as_numbers` explains, should the column be used
    if "," in shown or any("," in c for c in column.written):
        raise DataError(f"{where}, and the file also has decimal commas. Set decimal.")
    if separator == ";" and "." not in shown:
        guess = "The point was taken as a decimal mark. If that is wrong, set decimal."
        notes.append(warn(f"{where}. {guess}"))
    return "."


def _is_gap(cell: str) -> bool:
    return cell in table.MISSING_TEXT or cell.casefold() in _NO_NUMBER


def _is_code(column: _Column, notes: list[str]) -> bool:
    """Whether numbers would lose something: the zeros of 007, or the last digits of a barcode."""
    is_id = table.is_id_name(column.name)
    if not is_id and not all(map(str.isdigit, column.written)):
        return False
    code = next(filter(re.compile(r"0\d+|\d{16,}").fullmatch, column.written), None)
    if code and not is_id:
        notes.append(f"Column {column.name!r} was kept as text because of values like {code!r}.")
    return code is not None


def _number(cell: str, mark: str) -> float:
    if isinstance(cell, Stored):
        return float(cell)
    if _is_gap(cell):
        return np.nan
    cell = cell.replace(_OTHER[mark], "").replace(mark, ".")
    try:
        return float(cell)
    except ValueError:
        return float(cell.translate(_PLAIN))


def _same_number(numbers: dict[str, float]) -> list[str]:
    """Two cells such as 1.1 and 1.10: one reading, but perhaps two ids. 1 and 1.0 are one id."""
    seen: dict[float, str] = {}
    for cell, number in numbers.items():
        first = seen.setdefault(number, cell)
        if first is not cell and not np.isnan(number):
            a, b = (re.sub(r"[.,]0*$", "", text) for text in (first, cell))
            if a != b:
                return [str(first), str(cell)]
    return []


def _labels(column: _Column, *, as_truth: bool) -> object:
    labels: dict[str, object] = {
        cell: np.nan if cell in table.MISSING_TEXT else str(cell) for cell in column.distinct
    }
    cells = column.cells.tolist()
    if as_truth and column.written and all(_is_gap(c) or c.lower() in _TRUTH for c in labels):
        truths = pd.array([_TRUTH.get(cell.lower()) for cell in cells], dtype="boolean")
        return truths if truths.isna().any() else truths.to_numpy(dtype=bool)
    return [labels[cell] for cell in cells]
