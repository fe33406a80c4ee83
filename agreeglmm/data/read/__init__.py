"""`read`: a table from a file as people save it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, TypedDict, Unpack, cast

import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.limits import MAX_FILE_BYTES
from agreeglmm.data import table
from agreeglmm.data.read import delimited, nonmem, sas, sheets
from agreeglmm.data.read.grid import Grid
from agreeglmm.data.read.values import typed

__all__ = ["read"]


# Formats that we can name, so as to say what to do instead.
_OTHER_FORMATS = {
    b"PAR1": "a Parquet file. Load it with pandas or Polars and pass the table",
    b"ARROW1": "an Arrow file. Load it with pyarrow or Polars and pass the table",
    b"\x1f\x8b": "compressed with gzip. Unpack it, or if it is R data, save it as CSV",
    b"%PDF": "a PDF document. Save the table as CSV",
    b"**COMPRESSED**": "a SAS CPORT file. Export it with the XPORT engine instead",
}


class _Options(TypedDict, total=False):
    sheet: str | int | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    header_line: int | None


def read(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    text: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, NONMEM-style text, Excel, OpenDocument or SAS (xpt, sas7bdat) data.

    Whatever had to be guessed or skipped is listed in `attrs["read_notes"]`, and repeated in the
    notes of every fit of the table. The keywords settle what a file leaves open.

    Parameters
    ----------
    sheet
        A workbook's sheet, by name or by number from 1.
    separator
        The character between fields. " " stands for any run of spaces and tabs.
    decimal
        "." or ",". The other mark may then group thousands.
    encoding
        Such as "cp1250". A byte-order mark takes precedence.
    header_line
        The line or sheet row that holds the column names, counted from 1.
    text
        Columns to keep as written instead of turning them into numbers.
    """
    return read_by_line(
        path,
        sheet=sheet,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        header_line=header_line,
        text=text,
    ).reset_index(drop=True)


def read_by_line(
    path: str | os.PathLike[str],
    *,
    text: str | Sequence[str] | None = None,
    **options: Unpack[_Options],
) -> pd.DataFrame:
    """As `read`, but indexed by the file's own line numbers, which messages then quote."""
    given = _checked(options)
    content = _content(path)
    try:
        frame, notes = _parse(content, given, [] if text is None else checks.as_list(text))
    except DataError as error:
        raise DataError(f"{os.fspath(path)}: {error}") from error
    frame = nonmem.observations(frame, notes)
    table.keep_notes(frame, notes)
    return frame


def _parse(content: bytes, given: _Options, text: list[object]) -> tuple[pd.DataFrame, list[str]]:
    grid: Grid
    if sas.recognises(content):
        _only(given, "a SAS file", "encoding")
        return sas.load(content, given.get("encoding"), text)
    if content.startswith(sheets.SIGNATURES):
        _only(given, "a workbook", "sheet", "decimal", "header_line")
        grid = sheets.load(content, given.get("sheet"), given.get("header_line"))
    else:
        for signature, kind in _OTHER_FORMATS.items():
            if content.startswith(signature):
                raise DataError(f"This is {kind}.")
        _only(given, "a text file", "separator", "decimal", "encoding", "header_line")
        grid = delimited.load(
            content, given.get("encoding"), given.get("separator"), given.get("header_line")
        )
    cells, notes = grid.cells()
    kept = [table.find_column(cells, name, "text") for name in text]
    return typed(cells, given.get("decimal"), grid.separator, kept, notes), notes


def _checked(options: _Options) -> _Options:
    given = cast(_Options, {name: value for name, value in options.items() if value is not None})
    if "decimal" in given:
        checks.choice(given["decimal"], "decimal", (".", ","))
    if "header_line" in given:
        given["header_line"] = checks.whole(given["header_line"], "header_line")
    if "separator" in given:
        mark = given["separator"]
        if not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n\0':
            raise DataError(f"separator must be one character, such as ';', not {mark!r}.")
    if (encoding := given.get("encoding")) is not None:
        try:
            "a".encode(encoding)
        except (LookupError, TypeError, ValueError) as error:
            raise DataError(
                f"encoding must be a name such as 'cp1250', not {encoding!r}."
            ) from error
    return given


def _only(given: _Options, kind: str, *allowed: str) -> None:
    if unused := [name for name in given if name not in allowed]:
        raise DataError(f"This is {kind}, to which {listing(unused)} does not apply.")


def _content(path: str | os.PathLike[str]) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must name a file, not be a {type(path).__name__}.")
    try:
        with Path(path).expanduser().open("rb") as file:
            large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            content = b"" if large else file.read(MAX_FILE_BYTES + 1)  # a pipe tells no size
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from error
    if large or len(content) > MAX_FILE_BYTES:
        raise DataError(
            f"{path} is larger than {MAX_FILE_BYTES:,} bytes, which is the limit for a file. Load "
            "it with pandas or Polars and pass the table."
        )
    return content
