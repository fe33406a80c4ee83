"""The body of a long text file. Arrow parses its regular lines; the others are read one by one."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from agreeglmm.core.errors import DataError
from agreeglmm.core.limits import MAX_STRAY_CELLS
from agreeglmm.core.types import Array
from agreeglmm.data.read.cells import Cells
from agreeglmm.data.read.lines import PIECE, Lines, Row, record

_BREAK, _QUOTE, _SPACE = b'\n" '
_OTHER_SPACES = re.compile(
    b"|".join(
        re.escape(c.encode()) for c in map(chr, range(0x3001)) if c.isspace() and c not in " \t\n"
    )
)


@dataclass(frozen=True)
class Dialect:
    separator: str
    width: int  # the fields in a regular line
    unusual: Callable[[list[pa.ChunkedArray]], Array]  # marks those that may not be data


def split(lines: Lines, start: int, dialect: Dialect) -> tuple[Cells, list[Row]]:
    """From the line of that index on: the regular lines, and the rows of the others."""
    parts, odd, cells = [Cells.of([], dialect.width)], list[Row](), 0
    while start < len(lines):
        stop = int(np.searchsorted(lines.starts, int(lines.starts[start]) + PIECE))
        stop = min(max(stop, start + 1), len(lines))
        text = lines.bytes[lines.starts[start] : lines.starts[stop]]
        text = text if text[-1] == _BREAK else np.append(text, np.uint8(_BREAK))
        part, other = _parse(text, start, dialect)
        kept, end = np.ones(len(part), dtype=bool), start
        for index in other.tolist():
            if index < end:
                continue
            row, end = record(lines, index, dialect.separator)
            if any(row):
                odd.append((index + 1, row))
                # Such lines will be refused, unless they are comments.
                cells += len(row) * (len(row) > dialect.width or dialect.separator == " ")
            if end > index + 1:  # a quoted cell took more lines, whatever they looked like
                kept[slice(*np.searchsorted(part.lines, [index + 1, end + 1]))] = False
        if cells > MAX_STRAY_CELLS:
            raise DataError(
                f"Too many lines differ from the first ones, which have {dialect.width} fields, "
                f"such as line {odd[0][0]}. Mend them, or load the file with pandas or Polars."
            )
        parts.append(part[kept])
        start = max(stop, end)
    return Cells.joined(parts), odd


def _parse(text: Array, start: int, dialect: Dialect) -> tuple[Cells, Array]:
    """The regular lines of a piece, and the indices of the others that are not empty."""
    mark = ord(dialect.separator)
    quoted, strange = _quotes(text, mark)
    if mark == _SPACE:
        text, quoted = _squeezed(text, quoted)
    ends = np.flatnonzero(text == _BREAK)
    marks = np.flatnonzero(text == mark if quoted is None else (text == mark) & ~quoted)
    lengths = np.diff(ends, prepend=-1)
    regular = _have(dialect.width - 1, marks, ends) & (lengths > 1)
    regular[strange] = False
    part = Cells.of([], dialect.width)
    if regular.any():
        own = text if regular.all() else text[np.repeat(regular, lengths)]
        names = [str(j) for j in range(dialect.width)]
        columns = csv.read_csv(
            pa.BufferReader(pa.py_buffer(own)),
            csv.ReadOptions(use_threads=False, column_names=names, block_size=len(own) + 1),
            csv.ParseOptions(delimiter=dialect.separator),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        ).columns
        if quoted is not None or _may_have_spaces(own, mark):
            columns = [pc.utf8_trim_whitespace(column) for column in columns]
        index = np.flatnonzero(regular)
        usual = ~dialect.unusual(columns)
        regular[index] = usual
        if columns[0].length() and (blank := np.asarray(pc.equal(columns[0], ""))).any():
            for column in columns[1:]:
                blank = blank & np.asarray(pc.equal(column, ""))
            usual &= ~blank
        part = Cells(columns, (index + start + 1).astype(np.uint32))[usual]
    # A header or a title may follow a gap or an odd line, and look regular itself.
    after = np.flatnonzero(~regular[:-1] & regular[1:]) + 1
    if len(after) < 100:
        regular[after] = False
        part = part[regular[part.lines - (start + 1)]]
    return part, np.flatnonzero(~regular & (lengths > 1)) + start


def _have(number: int, marks: Array, ends: Array) -> Array:
    """Whether each line has that number of marks. Mostly all do, which is quicker to see."""
    if number and len(marks) == number * len(ends):
        first, last = marks[number::number], marks[number - 1 :: number]
        if np.all(last < ends) and np.all(first > ends[:-1]):
            return np.ones(len(ends), dtype=bool)
    return np.asarray(np.diff(np.searchsorted(marks, ends), prepend=0) == number)


def _may_have_spaces(text: Array, mark: int) -> bool:
    if np.any((text <= _SPACE) & (text != _BREAK) & (text != mark)):
        return True
    # In UTF-8, the other spaces all begin with one of these bytes.
    return bool(text.max() > 127 and np.any((text == 0xC2) | (text >= 0xE1) & (text <= 0xE3)))


def _quotes(text: Array, mark: int) -> tuple[Array | None, Array]:
    """Marks the bytes within quotes. Also the lines whose quotes do not simply enclose fields."""
    is_quote, strange = text == _QUOTE, np.zeros(0, dtype=int)
    # At spaces, Python splits on more kinds than these two.
    if mark == _SPACE and np.any((text > 127) | (text < _SPACE) & (text != _BREAK) & (text != 9)):
        others = [match.start() for match in _OTHER_SPACES.finditer(text.tobytes())]
        strange = np.searchsorted(np.flatnonzero(text == _BREAK), others)
    if not is_quote.any():
        return None, strange
    places, ends = np.flatnonzero(is_quote), np.flatnonzero(text == _BREAK)
    unclosed = np.flatnonzero(np.diff(np.searchsorted(places, ends), prepend=0) % 2)
    is_quote[ends[unclosed]] = True
    quoted = np.logical_xor.accumulate(is_quote)
    beside = np.where(quoted[places], text[places - 1], text[places + 1])
    loose = (beside != mark) & (beside != _BREAK) & (beside != (9 if mark == _SPACE else _QUOTE))
    return quoted, np.concatenate([strange, unclosed, np.searchsorted(ends, places[loose])])


def _squeezed(text: Array, quoted: Array | None) -> tuple[Array, Array | None]:
    """With one space between fields, and none at the ends of a line."""
    space = (text == _SPACE) | (text == 9)
    if quoted is not None:
        space &= ~quoted
    kept = ~space
    kept[:-1] |= ~space[1:] & (text[1:] != _BREAK)
    text, space = text[kept], space[kept]
    text[space] = _SPACE
    inner = ~(space & np.roll(text == _BREAK, 1))
    return text[inner], None if quoted is None else quoted[kept][inner]
