"""From the bytes of a text file to rows of cells: the encoding and the separator."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

from agreeglmm.core.errors import DataError, warn
from agreeglmm.core.limits import MAX_FILE_CELLS
from agreeglmm.data.read.grid import SAMPLE, Grid, Row
from agreeglmm.data.read.values import is_number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# Zero-width marks, padding, terminal colours, and the fence around a table pasted from Markdown.
_INVISIBLE = re.compile(r"[\ufeff\u200b\u200e\u200f\u2060\x1a\0]|\x1b\[[\d;]*m|```\w*")
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


def load(
    content: bytes, encoding: str | None, separator: str | None, header_line: int | None
) -> Grid:
    notes: list[str] = []
    text = _INVISIBLE.sub("", _decode(content, encoding, notes))
    if re.search(r"[\x01-\x08]", text):
        raise DataError("This is not a text table, a workbook or a SAS data set.")
    if re.match(r"\s*(<\?xml|<!doctype|<html|<table|\[\s*\{|\{\s*\")", text, re.IGNORECASE):
        raise DataError("This is HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
    text = unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise DataError("The file is empty.")
    if sum(map(text.count, {"\n", "\t", ";", ",", "|", separator or "\n"})) > MAX_FILE_CELLS:
        raise DataError(f"The file has more than {MAX_FILE_CELLS:,} cells, which is the limit.")
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    separator = separator or _separator(lines, header_line, notes)
    return Grid(list(_rows(lines, separator)), header_line, separator, notes)


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    if encoding is None:
        even, odd = (content[i:4000:2].count(0) / max(len(content[i:4000:2]), 1) for i in (0, 1))
        if max(even, odd) > 0.5 and min(even, odd) < 0.1:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise DataError(f"The file is not valid {encoding}: {error}.") from error
    return _from_code_page(content, notes)


def _from_code_page(content: bytes, notes: list[str]) -> str:
    # The five bytes that Windows-1252 lacks keep their Latin-1 values, so labels stay distinct.
    page = {b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}
    escaped = content.decode("utf-8", "surrogateescape")
    # Pasted together from UTF-8 and Windows files, one label must not become two.
    mixed = bool(re.search("[À-ÿµ]", escaped)) and not re.search("[\udc80-\udcff]{3}", escaped)
    if mixed:
        text = escaped.translate({0xDC00 + b: letter for b, letter in page.items()})
    else:
        text = content.decode("latin-1").translate(page)
    garbled = re.search(r"[^\0-\x7f]{3,20}", text)
    example = garbled or re.search(r"\w{0,15}[^\0-\x7f]\w{0,15}", text)
    note = (
        f"{'Part of the' if mixed else 'The'} file is not UTF-8 and was read as Windows-1252, "
        f"which gives {example[0] if example else ''!r}. If that is misspelt, set encoding."
    )
    notes.append(warn(note) if garbled else note)
    return text


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """The rows that are not blank, each with its line number."""
    position = 0
    while position < len(lines):
        line, number = lines[position], position + 1
        position = number
        if separator == " ":
            cells = [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
        elif '"' not in line or (line.startswith("#") and line.count('"') % 2):
            cells = line.split(separator)
        else:
            cells, position = _quoted(lines, number - 1, separator)
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield number, cells


def _quoted(lines: list[str], start: int, separator: str) -> tuple[list[str], int]:
    """One record that has quotes, and the index of the line after it."""

    def record(strict: bool) -> tuple[list[str], int]:
        source = (lines[i] + "\n" for i in range(start, len(lines)))
        reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=strict)
        return next(reader), start + reader.line_num

    try:
        cells, end = record(strict=False)
        # A stray quote would swallow the rows after it, so a cell of several lines must be exact.
        return record(strict=True) if any("\n" in cell for cell in cells) else (cells, end)
    except csv.Error as error:
        raise DataError(f"Line {start + 1} opens a quote that is not closed properly.") from error


def _likely_data(rows: list[list[str]]) -> list[list[str]]:
    """The later half of the rows that have a digit and are no comment, if there are such."""
    rows = [cells for cells in rows if not cells[0].startswith("#")] or rows
    rows = [cells for cells in rows if re.search(r"\d", "".join(cells))] or rows
    return rows[len(rows) // 2 :]


def _separator(lines: list[str], header_line: int | None, notes: list[str]) -> str:
    """The separator that yields a header over rows, and the largest share of numbers."""
    skipped = (header_line or 1) - 1
    sample = [line for line in lines[skipped : skipped + 50 * SAMPLE] if line.strip()][:SAMPLE]
    sample = [line for line in sample if line.count('"') % 2 == 0] or sample
    scores: dict[str, tuple[bool, float]] = {}
    for mark in _SEPARATORS:
        if mark == " " and any(headed for headed, _ in scores.values()):
            break  # spaces also occur inside labels, so they are the last resort
        try:
            rows = list(_rows(sample, mark))
            body = _likely_data([cells for _, cells in rows])
            if 2 * sum(len(cells) > 1 for cells in body) < max(len(body), 1):
                continue
            width = Counter(map(len, body)).most_common(1)[0][0]
            top = Grid(rows, rows[0][0] if header_line else None, mark, []).header()
        except DataError:
            continue
        cells = [cell for row in body for cell in row]
        headed = top is not None and len(rows[top][1]) >= max(width, 2)
        scores[mark] = headed, sum(map(is_number, cells)) / len(cells)
    if not scores:
        return ";"  # one column, whose commas must then be decimal marks
    best = max(scores, key=lambda mark: scores[mark])
    rivals = [m for m in scores if m != best and scores[m][0] and scores[m][1] >= scores[best][1]]
    if rivals:
        choice = f"Fields were split at {_SEPARATORS[best]}, not at {_SEPARATORS[rivals[0]]}."
        notes.append(warn(f"{choice} If that is wrong, set separator."))
    return best
