"""SAS transport files and data sets."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agreeglmm.core.errors import DataError
from agreeglmm.core.limits import MAX_FILE_CELLS
from agreeglmm.data import table

_TRANSPORT = b"HEADER RECORD*******LIB"
_DATA_SET = bytes(12) + b"\xc2\xea\x81\x60"


def recognises(content: bytes) -> bool:
    return content.startswith((_TRANSPORT, _DATA_SET))


def load(
    content: bytes, encoding: str | None, text: list[object]
) -> tuple[pd.DataFrame, list[str]]:
    """SAS types its own columns, so nothing is inferred from their values."""
    import pyreadstat

    transport, notes = content.startswith(_TRANSPORT), []
    if transport and content.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("This transport file holds several data sets. Export just one.")
    if transport and len(content) % 80:
        raise DataError("This transport file is cut short or damaged. Copy it again.")
    reader: Callable[..., tuple[pd.DataFrame, Any]] = (
        pyreadstat.read_xport if transport else pyreadstat.read_sas7bdat
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        path.write_bytes(content)
        try:
            meta = reader(str(path), metadataonly=True, encoding=encoding or "cp1252")[1]
            if (meta.number_rows or 0) * meta.number_columns > MAX_FILE_CELLS:
                raise DataError(f"It has more than {MAX_FILE_CELLS:,} cells, which is the limit.")
            try:
                frame = reader(str(path), encoding=encoding)[0]
            except UnicodeError:
                frame = reader(str(path), encoding=encoding or "cp1252")[0]
                notes.append(
                    "Labels were read as Windows-1252. If they are misspelt, set encoding."
                )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            raise DataError(f"This SAS file cannot be read: {error}.") from error
    for name in [table.find_column(frame, name, "text") for name in text]:
        frame[name] = frame[name].map(table.label, na_action="ignore")
    for name in frame.columns:
        if pd.api.types.is_string_dtype(frame[name].dropna()):
            labels = frame[name].str.strip()
            frame[name] = labels.mask(labels.isin(table.MISSING_TEXT), np.nan)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), notes
