"""Finding the table among a file's rows: its header, and the lines that are not data."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import pandas as pd

from agreeglmm.core.errors import DataError, count, listing, warn
from agreeglmm.core.limits import MAX_FILE_CELLS
from agreeglmm.data import table
from agreeglmm.data.read.values import is_number, is_reading

Row: TypeAlias = tuple[int, list[str]]  # a line number and its stripped cells

SAMPLE = 200  # rows that decide the layout

_UNIT = re.compile(r"[(\[].*[)\]]|.*[a-zµμ]/[a-zµμ].*|%|-|mm ?hg|[kmµμunc]?[gml]|h|min|s", re.I)
_NONMEM_TITLE = ["TABLE", "NO."]


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet that are not blank."""

    rows: list[Row]
    header_line: int | None
    separator: str | None  # None for a sheet
    notes: list[str]

    def header(self) -> int | None:
        """Which of the rows names the columns."""
        if self.header_line is not None:
            return next((i for i, r in enumerate(self.rows) if r[0] == self.header_line), None)
        if not self._used:
            return None
        top = self._top
        for commented in (False, True):
            rows = [i for i in top if self._is_comment(self.rows[i][1]) == commented]
            named = [i for i in rows if self._names_only(self._uncommented(i))]
            for least in (len(self._used), len(self._used) // 2 + 1):
                if found := [i for i in named if self._filled(self._uncommented(i)) >= least]:
                    if not self._numeric:
                        return found[0]
                    if commented or least == len(self._used):
                        return self._nearest(found)
                    return max(reversed(found), key=lambda i: self._filled(self.rows[i][1]))
        return next((i for i in top if self._numbered_names(self.rows[i][1])), None)

    def has_numbers(self) -> bool:
        return bool(self._numeric) and len(self._used) > 1

    def cells(self) -> tuple[pd.DataFrame, list[str]]:
        """The table's cells as text, indexed by line, and notes on what was left out."""
        top, notes = self.header(), list(self.notes)
        if top is None:
            raise DataError(
                f"Line {self.header_line} is empty, so it cannot be the header."
                if self.header_line
                else "No line of column names was found above the data. Add one, or set "
                "header_line (and separator) to say where it is."
            )
        line, names = self.rows[top][0], self._uncommented(top)
        above = [row for row in self.rows[:top] if not self._is_comment(row[1])]
        if self.header_line is None:
            self._note_header(line, names, above, notes)
        body = self._body(top, names, notes)
        if not body:
            raise DataError(f"There are no rows below the column names on line {line}.")
        self._check_widths(body, names, line, notes)
        width = len(names)
        rows = [r if len(r) == width else (r + [""] * width)[:width] for _, r in body]
        frame = pd.DataFrame(rows, index=[number for number, _ in body], dtype=object)
        keep = [j for j, name in enumerate(names) if name or (frame[j] != "").any()]
        titles = [" ".join(names[j].split()) or f"unnamed {j + 1}" for j in keep]
        return frame[keep].set_axis(titles, axis=1), notes

    @cached_property
    def _hash_is_data(self) -> bool:
        """Whether ids start with #, as they must if the last rows do and so do most before."""
        late = [cells for _, cells in self.rows[-SAMPLE:]]
        plain = [cells for cells in late if not cells[0].startswith("#")]
        return sum(any(map(is_number, cells)) for cells in plain) < min(2, len(late) / 4) and (
            late[-1][0].startswith("#")
        )

    def _is_comment(self, cells: list[str]) -> bool:
        if self.separator == " " and (cells[0].startswith(";") or cells[:2] == _NONMEM_TITLE):
            return True
        return cells[0].startswith("#") and not self._hash_is_data

    def _uncommented(self, index: int) -> list[str]:
        first, *rest = cells = self.rows[index][1]
        if not first.startswith("#") or (first == "#" and self.separator != " "):
            return cells
        first = first.lstrip("# ")
        return [first, *rest] if first else rest

    @cached_property
    def _sample(self) -> list[list[str]]:
        """Rows that are almost surely data: the later ones near the top."""
        rows = [cells for _, cells in self.rows[: 2 * SAMPLE] if not self._is_comment(cells)]
        rows = [cells for cells in rows if sum(map(bool, cells)) > 1] or rows
        numbers = [cells for cells in rows if any(map(is_number, cells))]
        return numbers[len(numbers) // 3 :] if numbers else rows[len(rows) // 2 :]

    @cached_property
    def _columns(self) -> dict[int, list[str]]:
        columns: dict[int, list[str]] = {}
        for cells in self._sample:
            for j, cell in enumerate(cells):
                if cell:
                    columns.setdefault(j, []).append(cell)
        return columns

    @cached_property
    def _used(self) -> list[int]:
        return sorted(j for j, c in self._columns.items() if 2 * len(c) >= len(self._sample))

    @cached_property
    def _numeric(self) -> list[int]:
        columns = self._columns
        return [j for j in columns if 2 * sum(map(is_number, columns[j])) >= len(columns[j])]

    @cached_property
    def _top(self) -> range:
        """The rows before the data are well under way."""
        run = 0
        for i, (_, cells) in enumerate(self.rows[: 2 * SAMPLE]):
            run = run + 1 if self._is_data(cells) and not self._is_comment(cells) else 0
            if run == 8:
                return range(i)
        last = [i for i, (_, cells) in enumerate(self.rows[: 2 * SAMPLE]) if self._is_data(cells)]
        return range(last[-1] if last else min(len(self.rows), SAMPLE))

    def _filled(self, cells: list[str]) -> int:
        return sum(bool(cell) for cell in _at(cells, self._used))

    def _is_data(self, cells: list[str]) -> bool:
        numbers = sum(map(is_reading, _at(cells, self._numeric)))
        return 2 * numbers > len(self._numeric) and self._filled(cells) == len(self._used)

    def _recurs(self, cells: list[str]) -> bool:
        """Whether the row shares a label with the data, as "A" in a column of raters."""
        first = int(cells[:1] == ["C"])  # NONMEM's column C holds the letter C
        labels = (j for j in self._columns if j not in self._numeric and first <= j < len(cells))
        return bool(self._numeric) and any(cells[j] in self._columns[j] for j in labels)

    def _names_only(self, cells: list[str]) -> bool:
        filled = list(filter(None, _at(cells, self._numeric)))
        if not all(map(is_reading, filled)):  # beside another name, "<LOQ flag" is one too
            filled = [cell for cell in filled if not table.CENSORED.fullmatch(cell)]
        return not any(map(is_reading, filled)) and not self._recurs(cells)

    def _numbered_names(self, cells: list[str]) -> bool:
        """As in "id, 1, 2, 3", where raters have numbers for names."""
        if self._is_comment(cells) or self._filled(cells) < len(self._used) or self._recurs(cells):
            return False
        first = cells[self._used[0]]
        return table.is_id_name(first) or (self._used[0] in self._numeric and not is_reading(first))

    def _is_units(self, cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        units = [cell for cell in filled if _UNIT.fullmatch(cell)]
        # "(ng/mL)" is a unit and "Cmax (ng/mL)" is a name.
        units = [cell for cell in units if not re.match(r"\w[\w ]*[(\[]|\w+[ _]\S+/", cell)]
        return 2 * len(units) >= len(filled) and self._names_only(cells)

    def _nearest(self, found: list[int]) -> int:
        """Of several rows that could be the header, the last of the first group above data."""
        first = next(
            (i for i in range(found[0], len(self.rows)) if self._has_data(i)), len(self.rows)
        )
        found = [i for i in found if i < first]
        if self.separator == " ":
            width = Counter(map(len, self._sample)).most_common(1)[0][0]
            found = [i for i in found if len(self._uncommented(i)) == width] or found
        with_id = [i for i in found if any(map(table.is_id_name, filter(None, self.rows[i][1])))]
        found = with_id or [i for i in found if _distinct(self.rows[i][1])] or found
        return next((i for i in reversed(found) if not self._is_units(self.rows[i][1])), found[0])

    def _has_data(self, index: int) -> bool:
        rows = [cells for _, cells in self.rows[index : index + 2]]
        return all(not self._names_only(c) and not self._is_comment(c) for c in rows)

    def _note_header(self, line: int, names: list[str], above: list[Row], notes: list[str]) -> None:
        if not above and self._names_only(names):
            return
        note = f"Line {line} was taken as the column names ({listing(names)})"
        note += f", and {count(len(above), 'line')} above it skipped" if above else ""
        note += ". If that is wrong, set header_line."
        rivals = [cells for _, cells in above if self._filled(cells) == len(self._used)]
        doubtful = bool(rivals) or not self._names_only(names)
        notes.append(warn(note) if doubtful else note)

    def _body(self, top: int, names: list[str], notes: list[str]) -> list[Row]:
        body, comments, repeats = [], [], []
        for row in self.rows[top + 1 :]:
            if self._is_comment(row[1]):
                comments.append(row)
            elif row[1] == names and not any(map(is_number, names[:1])):
                repeats.append(row)
            else:
                body.append(row)
        ruled = 0
        while body[ruled:] and (
            self._is_units(body[ruled][1]) or re.fullmatch(r"[-=:]{3,}", "".join(body[ruled][1]))
        ):
            ruled += 1
        end = len(body)
        for i in reversed(range(ruled, end)):
            cells = body[i][1]
            if self._is_footer(cells):
                end = i
            elif next(filter(None, cells)) not in ("n", "N"):  # a count only under a summary
                break
        for rows, what in (
            (body[:ruled], "as units or rules under the header"),
            (comments, "as comments"),
            (repeats, "as repeats of the header"),
            (body[end:], "as notes or summaries below the table"),
        ):
            if rows:
                shown = " ".join(filter(None, rows[0][1]))[:40]
                note = f"Skipped {count(len(rows), 'line')} {what} (line "
                note += f"{listing(number for number, _ in rows)}), starting with {shown!r}."
                notes.append(warn(note) if any(self._is_data(c) for _, c in rows) else note)
        return body[ruled:end]

    def _is_footer(self, cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        if len(self._used) < 2 or is_reading(filled[0]):
            return False
        if table.SUMMARY.fullmatch(filled[0]):  # unless a rater has the initials SD
            return sum(filled[0] in other for _, other in self.rows[-SAMPLE:]) == 1
        prose = not any(map(is_reading, cells)) and not self._recurs(cells)
        return prose and self._filled(cells) < len(self._used) and len(" ".join(filled).split()) > 1

    def _check_widths(self, body: list[Row], names: list[str], line: int, notes: list[str]) -> None:
        width = len(names)
        if width * len(body) > MAX_FILE_CELLS:
            raise DataError(
                f"The table has more than {MAX_FILE_CELLS:,} cells, which is the limit."
            )
        named = max((j + 1 for j, name in enumerate(names) if name), default=width)
        usual = max(width, Counter(len(cells) for _, cells in body).most_common(1)[0][0])
        short = [number for number, cells in body if len(cells) < named]

        def misfit(cells: list[str]) -> bool:
            if self.separator == " ":
                return len(cells) != width
            # An unquoted 2,5 pushes its 5 into the next column, which may be empty or unnamed.
            split = self.separator == "," and any(map(str.isdigit, cells[named:]))
            return split or any(cells[width:]) or (len(cells) > usual and any(cells[width - 1 :]))

        for number, cells in body:
            if not len(cells) == named == width and misfit(cells):
                cause = {
                    ",": "Is there a comma inside a number or a label? Put that value in quotes.",
                    " ": "Where spaces separate fields, write . for a missing value and put "
                    "labels that have spaces in quotes.",
                }.get(self.separator or "", "Name every column, and quote labels.")
                raise DataError(
                    f"Line {number} has {count(len(cells), 'field')} ({listing(cells, 8)}), but "
                    f"the header on line {line} has {named}. {cause}"
                )
        if short:
            notes.append(
                f"Line {listing(short)} has fewer fields than the header; the last ones were taken "
                "as missing."
            )


def _distinct(cells: list[str]) -> bool:
    return len(set(cells) - {""}) == sum(map(bool, cells))


def _at(cells: list[str], columns: list[int]) -> list[str]:
    return [cells[j] for j in columns if j < len(cells)]
