"""Files that type their own columns: SAS, SPSS, Stata and Parquet."""

import io
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.limits import MAX_FILE_BYTES, MAX_FILE_CELLS
from agreeglmm.data import labels, table
from agreeglmm.data.read.decoding import WINDOWS, tidy

# By signature: the format's name, and pyreadstat's function.
_FORMATS = {
    rb"HEADER RECORD\*{7}LIB": ("SAS", "read_xport"),
    rb"\0{12}\xc2\xea\x81\x60": ("SAS", "read_sas7bdat"),
    rb"\$FL[23]@\(#\)": ("SPSS", "read_sav"),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": ("Stata", "read_dta"),
    rb"PAR1(?![ -~]*[\r\n,;\t][ -~]{8})": ("Parquet", ""),
}


def format_of(content: bytes) -> tuple[str, str] | None:
    return next((kind for sign, kind in _FORMATS.items() if re.match(sign, content)), None)


def load(
    content: bytes,
    kind: tuple[str, str],
    encoding: str | None,
    text: list[object],
    notes: list[str],
) -> pd.DataFrame:
    """Nothing is inferred from the values."""
    frame = _readstat(content, *kind, encoding, notes) if kind[1] else _parquet(content)
    if frame.empty:
        raise DataError(f"This {kind[0]} file has no rows.")
    frame.columns = pd.Index([tidy(str(name)) for name in frame.columns])
    kept = [table.find_column(frame, name, "text") for name in text]
    for name in kept:
        frame[name] = frame[name].map(table.label, na_action="ignore")
    for j, name in enumerate(frame.columns):
        if (values := _distinct_text(frame.iloc[:, j])) is not None:
            clean = {value: tidy(value).strip() for value in values}
            initials = name in kept or labels.are_initials(list(clean.values()))
            gaps = table.MISSING_TEXT - ({"NA"} if initials else set())
            changes = {old: np.nan if new in gaps else new for old, new in clean.items()}
            if any(old != new for old, new in changes.items()):
                frame.isetitem(j, frame.iloc[:, j].map(changes))
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _distinct_text(column: pd.Series) -> list[str] | None:
    known = column.dropna()
    known = known.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else known
    return list(known.unique()) if pd.api.types.infer_dtype(known) == "string" else None


def _check_cells(cells: int) -> None:
    if cells > MAX_FILE_CELLS:
        raise DataError(f"It has more than {MAX_FILE_CELLS:,} cells, which is the limit.")


def _parquet(content: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        _check_cells(about.num_rows * about.num_columns)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        if size > 2 * MAX_FILE_BYTES:
            raise DataError(f"It unpacks to more than {2 * MAX_FILE_BYTES:,} bytes, the limit.")
        arrow = file.read(use_threads=False)
        arrow.validate(full=True)
        # An index that pandas saved is a column like any other, unless it only counts the rows.
        arrow = arrow.drop_columns(
            [n for n in arrow.column_names if n.startswith("__index_level_")]
        )
        return table.as_frame(arrow.replace_schema_metadata())
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"This Parquet file cannot be read: {error}") from error


def _readstat(
    content: bytes, name: str, function: str, encoding: str | None, notes: list[str]
) -> pd.DataFrame:
    import pyreadstat

    reader: Callable[..., tuple[pd.DataFrame, Any]] = getattr(pyreadstat, function)
    faults = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "data")
        Path(path).write_bytes(content)
        try:
            # Latin-1 passes any bytes through.
            meta = reader(path, metadataonly=True, encoding="ISO-8859-1")[1]
            _check_cells((meta.number_rows or 0) * meta.number_columns)
            if function == "read_xport":
                _check_transport(content, sum(meta.variable_storage_width.values()))
            frame = None
            if encoding is None:
                with suppress(UnicodeError, pyreadstat.ReadstatError):
                    frame, meta = reader(path)  # in the encoding that it declares, or UTF-8
            if frame is None:
                frame = _decoded(reader(path, encoding="ISO-8859-1")[0], encoding, notes)
        except DataError:
            raise
        except faults as error:
            raise DataError(f"This {name} file cannot be read: {error}.") from error
    if coded := [c for c, own in meta.variable_value_labels.items() if own and c in frame]:
        example = listing(
            f"{table.label(k)} = {v}" for k, v in meta.variable_value_labels[coded[0]].items()
        )
        notes.append(f"Codes were kept in place of their labels in {listing(coded)}, as {example}.")
    return frame


def _decoded(frame: pd.DataFrame, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """From text that was read as Latin-1. Labels of columns are not used, so they cannot fail."""
    columns = {name: _distinct_text(frame[name]) or [] for name in frame.columns}
    raw = {text: text.encode("latin-1") for name, own in columns.items() for text in (name, *own)}
    try:
        texts = {text: own.decode(encoding or "utf-8") for text, own in raw.items()}
    except UnicodeError as error:
        if encoding:
            raise DataError(f"The file is not valid {encoding}: {error}.") from error
        texts = {text: text.translate(WINDOWS) for text in raw}
        notes.append("Labels were read as Windows-1252. If they are misspelt, set encoding.")
    for name in (name for name, own in columns.items() if own):
        frame[name] = frame[name].map(texts)
    return frame.rename(columns=texts)


def _check_transport(content: bytes, record: int) -> None:
    """A transport file holds no count before version 8, but it ends in a whole row and blanks."""
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("This transport file holds several data sets. Export just one.")
    start = content.find(b"HEADER RECORD*******OBS") + 80
    rows, rest = divmod(len(content) - start, max(record, 1))
    stated = (
        content[start - 32 : start - 17].strip() if b"OBSV8" in content[start - 80 : start] else b""
    )
    padded = rest < 80 and not content[len(content) - rest :].strip(b" ")
    if len(content) % 80 or start < 80 or not padded or (stated.isdigit() and int(stated) > rows):
        raise DataError("This transport file is cut short or damaged. Copy it again.")
