"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from datetime import datetime, time
from typing import TYPE_CHECKING

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.limits import MAX_FILE_BYTES, MAX_FILE_CELLS
from agreeglmm.data import table
from agreeglmm.data.read.grid import Grid
from agreeglmm.data.read.values import Stored

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def load(content: bytes, sheet: str | int | None, header_line: int | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _check_unpacked_size(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        names = [s.name for s in sheets]
        wanted = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        if sheet is not None:
            wanted = [_named(names, sheet)]
        grids = {name: _grid(book.get_sheet_by_name(name), header_line) for name in wanted}
    except (CalamineError, zipfile.BadZipFile, NotImplementedError, OSError) as error:
        raise DataError(
            f"This is not a workbook that can be read ({error}). Is it damaged, protected by a "
            "password, or a zip archive?"
        ) from error
    filled = [name for name, grid in grids.items() if grid.rows]
    if not filled:
        raise DataError(f"There is nothing in sheet {listing(wanted)}.")
    tables = [n for n in filled if grids[n].has_numbers() and grids[n].header() is not None]
    if len(filled) > 1 and len(tables) != 1:
        raise DataError(
            f"Several sheets could hold the data: {listing(tables or filled, 20)}. Set sheet."
        )
    chosen = (tables or filled)[0]
    if sheet is None and len(names) > 1:
        others = listing(name for name in names if name != chosen)
        grids[chosen].notes.append(f"Sheet {chosen!r} was read, not {others}.")
    return grids[chosen]


def _named(names: list[str], sheet: str | int | None) -> str:
    if isinstance(sheet, str):
        if found := [name for name in names if table.fold(name) == table.fold(sheet)]:
            return sheet if sheet in names else found[0]
        number = int(sheet) if sheet.isdecimal() else 0
    else:
        number = checks.whole(sheet, "sheet, unless it is a name,")
    if not 1 <= number <= len(names):
        raise DataError(f"There is no sheet {sheet!r}. The sheets are {listing(names, 20)}.")
    return names[number - 1]


def _check_unpacked_size(content: bytes) -> None:
    """Sheets are unpacked into a full rectangle, so one stray cell far away could fill memory."""
    if not content.startswith(SIGNATURES[0]):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > 2 * MAX_FILE_BYTES:
            raise DataError(
                f"The workbook unpacks to more than {2 * MAX_FILE_BYTES:,} bytes, which is the "
                "limit. Save the sheet as CSV."
            )
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                _check_extent(archive.read(name))


def _check_extent(xml: bytes) -> None:
    columns = rows = 0
    for cell in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>', xml):
        letters = cell[1]
        column = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
        columns, rows = max(columns, column), max(rows, int(cell[2]))
    if columns * rows > MAX_FILE_CELLS:
        raise DataError(
            f"A sheet reaches row {rows:,} and column {columns:,}, past the limit of "
            f"{MAX_FILE_CELLS:,} cells. Is there a stray value far from the table?"
        )


def _grid(sheet: "CalamineSheet", header_line: int | None) -> Grid:
    rows = [[_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    # A label merged down over a subject's rows is stored in the first of them alone.
    notes = []
    ranges = getattr(sheet, "merged_cell_ranges", None) or ()
    if tall := [(a, b, j) for (a, j), (b, k) in ranges if a < b and j == k]:
        for first, last, j in tall:
            for row in rows[first + 1 : last + 1]:
                if j < len(row) and any(row):
                    row[j] = rows[first][j]
        lines = listing(sorted({first + 1 for first, _, _ in tall}))
        notes.append(f"Merged cells (from row {lines}) were repeated in each row that they span.")
    return Grid([(i, row) for i, row in enumerate(rows, 1) if any(row)], header_line, None, notes)


def _text(cell: object) -> str:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return Stored(table.label(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        cell = cell.date()
    return str(cell).strip()
