"""Rows at the top or the bottom of a table that are not subjects."""

import numpy as np

from agreeglmm.core.errors import count, listing, warn
from agreeglmm.core.types import Array
from agreeglmm.data import summaries, table
from agreeglmm.data.read.cells import Cells
from agreeglmm.data.read.lines import Row
from agreeglmm.data.read.values import is_number, is_reading, loosely
from agreeglmm.data.summaries import EDGE

_MOST_ROWS = 5000  # to compute statistics of


def trimmed(cells: Cells, names: list[str], key: int, notes: list[str]) -> Cells:
    """They show by an id of another kind than the rest, or by being statistics of the rest."""
    small = len(cells) <= _MOST_ROWS
    rows = (
        cells.rows() if small else cells[: 5 * EDGE].rows() + cells[len(cells) - 5 * EDGE :].rows()
    )
    sample = [row for _, row in rows[len(rows) // 4 :][:100]]
    numeric = [
        j
        for j in range(len(names))
        if 2 * sum(is_number(row[j]) for row in sample) > sum(bool(row[j]) for row in sample)
    ]
    ids = [row[key] for _, row in rows]
    if key in numeric and not table.is_id_name(names[key]) and not _are_ids(ids):
        ids = []  # the first column holds readings
    numeric = [j for j in numeric if j != key or not ids]
    if not numeric or len(names) < 2:
        return cells
    top, end = summaries.among_their_kind(ids) or (0, len(rows))
    known: set[int] = set()  # rows that are surely not subjects

    def has_readings(i: int) -> bool:
        return any(is_reading(rows[i][1][j]) for j in numeric)

    if small and (found := _statistics(rows, numeric, top, end, bool(ids) and end < len(rows))):
        known |= found
    odd = summaries.other_kind(ids, top, end)
    for i in [*range(top), *range(end, len(rows))]:
        # A lost id is no sign, unless the row stands where a second header would.
        shares = any(
            cell and cell in other for cell in _labels(rows[i][1], numeric, key) for other in sample
        )
        if i in odd and not ids[i] and has_readings(i) and (i >= end or shares):
            odd.remove(i)
    # Among names, a first row without a single reading holds units.
    named = len(ids) > 4 and (top, end) == (0, len(rows)) and not any(map(str.isdigit, ids[0]))
    if named and ids[0] not in ids[1:] and [*map(has_readings, range(3))] == [False, True, True]:
        odd, top = {0}, 1
    skip = odd | known
    first = max((i + 1 for i in skip if i < top), default=0)
    last = min((i for i in skip if i >= top), default=len(rows))
    for part, where in ((range(first), "above"), (range(last, len(rows)), "below")):
        if part:
            note = skipped(
                [rows[i] for i in part], f"{where} the subjects as units, labels or summaries"
            )
            sure = all(i in known or not has_readings(i) for i in part)
            if has_readings(part[0]) and (
                part[0] in range(top, end) or not ids[part[0]]
            ):  # only its values give it away
                note = f"Row {listing(rows[i][0] for i in part)} looks like a summary, and was skipped."
                sure = False
            advice = f" If those are subjects, set text={names[key]!r}."
            notes.append(note if sure else warn(note + advice))
    return cells[first : len(cells) - (len(rows) - last)]


def skipped(rows: list[Row], what: str) -> str:
    shown = " ".join(filter(None, rows[0][1]))[:40]
    lines = listing(number for number, _ in rows)
    return f"Skipped {count(len(rows), 'line')} {what} (line {lines}), starting with {shown!r}."


def _labels(row: list[str], numeric: list[int], key: int) -> list[str]:
    return [cell for j, cell in enumerate(row) if j != key and j not in numeric]


def _are_ids(cells: list[str]) -> bool:
    """Whole numbers that never fall."""
    numbers = [cell for cell in cells if is_number(cell)]
    return all(map(str.isdecimal, numbers)) and bool(
        np.all(np.diff(list(map(float, numbers))) >= 0)
    )


def _statistics(rows: list[Row], numeric: list[int], top: int, end: int, apart: bool) -> set[int]:
    """The rows outside these that sum them up. If none is `apart`, the last ones may."""
    values: Array = np.array([[loosely(row[j]) for j in numeric] for _, row in rows])
    places = [*range(top), *range(end, len(rows))]
    found = {i for i in places if summaries.evidence(values[top:end], values[i]) < 1}
    if (start := summaries.trailing(values[top:end])) is not None and not (apart and found):
        found |= set(range(top + start, end))
    return found
