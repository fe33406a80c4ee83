"""The rows that `where` keeps."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.types import Array
from agreeglmm.data import table
from agreeglmm.data.read.cells import STORED, Cells
from agreeglmm.data.read.values import loosely

Where: TypeAlias = dict[Hashable, list[object]]


def parse(where: object) -> Where:
    if where is None:
        return {}
    if not isinstance(where, Mapping):
        raise DataError(f"where must be a dict such as {{'PARAMCD': 'CMAX'}}, not {where!r}.")
    return {name: list(checks.as_list(values)) for name, values in where.items()}


def marked(
    name: Hashable, codes: Array, levels: list[str], wanted: list[object], kept: Array
) -> Array:
    """The `kept` rows whose level is wanted: as written, or else in any case or as a number."""
    present, found = np.unique(codes[kept]), []
    for value in wanted or [None]:
        word = table.label(value).strip()
        same = [i for i in present if levels[i] == word]
        if not same or not isinstance(value, str):
            number = loosely(word)
            same = [
                i
                for i in present
                if table.fold(levels[i]) == table.fold(word) or loosely(levels[i]) == number
            ]
        if not same:
            among = "" if kept.all() else " in the rows that are left"
            raise DataError(
                f"where keeps no row: {name!r} is never {word!r}{among}. "
                f"It holds {listing((levels[i] for i in present), 20)}."
            )
        found += same
    return kept & np.isin(codes, found)


def note(where: Where, kept: Array) -> str:
    terms = " and ".join(f"{name} is {listing(values)}" for name, values in where.items())
    return f"Only the {kept.sum():,} of {len(kept):,} rows where {terms} were kept."


def of_frame(frame: pd.DataFrame, where: Where, notes: list[str]) -> pd.DataFrame:
    kept = np.ones(len(frame), dtype=bool)
    for name, wanted in where.items():
        codes, levels = table.factorize(frame[table.find_column(frame, name, "where")])
        kept = marked(
            name, codes % (len(levels) + 1), [*map(table.label, levels), ""], wanted, kept
        )
    notes += [note(where, kept)] * bool(where)
    return frame[kept].copy() if where else frame


def of_cells(cells: Cells, names: list[str], where: Where, notes: list[str]) -> Cells:
    """Before the columns are typed, since other rows may hold text where these have numbers."""
    kept = np.ones(len(cells), dtype=bool)
    for name, wanted in where.items():
        column = cells.columns[names.index(str(table.find_name(names, name, "where")))]
        coded = column.combine_chunks().dictionary_encode()
        levels = [level.lstrip(STORED) for level in coded.dictionary.to_pylist()]
        kept = marked(name, np.asarray(coded.indices), levels, wanted, kept)
    notes += [note(where, kept)] * bool(where)
    return cells[kept]
