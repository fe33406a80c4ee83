"""The lines of a text, and their cells, one by one."""

import csv
import re
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from agreeglmm.core.errors import DataError
from agreeglmm.core.limits import MAX_FILE_COLUMNS, MAX_LINE_BYTES

Row: TypeAlias = tuple[int, list[str]]  # a line number and its stripped cells

PIECE = 1 << 21  # bytes to work on at once
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


class Lines:
    """They are decoded only when asked for."""

    def __init__(self, content: bytes) -> None:
        self.content, self.bytes = content, np.frombuffer(content, dtype=np.uint8)
        ends = [
            (np.flatnonzero(self.bytes[i : i + PIECE] == 10) + i + 1).astype(np.uint32)
            for i in range(0, len(content), PIECE)
        ]
        last = [len(content) + 1] * (content[-1:] != b"\n")
        self.starts = np.concatenate([[0], *ends, last], dtype=np.uint32, casting="unsafe")
        if (lengths := np.diff(self.starts)).max() > MAX_LINE_BYTES:
            raise DataError(
                f"Line {lengths.argmax() + 1} is longer than {MAX_LINE_BYTES:,} bytes, the limit."
            )

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, index: int) -> str:
        return self.content[self.starts[index] : self.starts[index + 1] - 1].decode()


def rows(lines: Lines | list[str], separator: str, start: int = 0) -> Iterator[tuple[Row, int]]:
    """The rows that are not blank, each with the index of the line after it."""
    while start < len(lines):
        cells, end = record(lines, start, separator)
        if any(cells):
            yield (start + 1, cells), end
        start = end


def record(lines: Lines | list[str], start: int, separator: str) -> tuple[list[str], int]:
    """The cells that begin on a line, and the index of the line after them."""
    line, end = lines[start], start + 1
    if separator == " ":
        cells = [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
    elif '"' not in line or (line.startswith("#") and line.count('"') % 2):
        cells = line.split(separator)
    else:
        cells, end = _quoted(lines, start, separator)
    if len(cells) > MAX_FILE_COLUMNS:
        raise DataError(f"Line {start + 1} has more than {MAX_FILE_COLUMNS:,} fields, the limit.")
    return [cell.strip() for cell in cells], end


def _quoted(lines: Lines | list[str], start: int, separator: str) -> tuple[list[str], int]:
    """One record that has quotes, and the index of the line after it."""

    def read(strict: bool) -> tuple[list[str], int]:
        source = (lines[i] + "\n" for i in range(start, len(lines)))
        reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=strict)
        return next(reader), start + reader.line_num

    try:
        cells, end = read(strict=False)
        # A stray quote would swallow the rows after it, so a cell of several lines must be exact.
        return read(strict=True) if any("\n" in cell for cell in cells) else (cells, end)
    except csv.Error as error:
        raise DataError(f"Line {start + 1} opens a quote that is not closed properly.") from error
