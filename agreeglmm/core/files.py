"""Writing files: all or nothing, and CSV that a spreadsheet cannot misread."""

import csv
import errno
import io
import os
import re
import shutil
import uuid
from pathlib import Path

import pandas as pd

from agreeglmm.core.errors import DataError

# A formula, or what a spreadsheet would turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]|[\s.($]*\d[\d\s.,:/%)eE+-]*$|(true|false)$"
    r"|(\d+[ /-]?)?(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)((?<=\d....)|[ /-]?\d+)$",
    re.IGNORECASE,
)
_DATA = re.compile(
    r"\.(csv|tsv|tab|dat|xls[xmb]?|ods|xpt|sas7bdat|z?sav|dta|parquet|rds|rdata|gz|zip)$", re.I
)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text so that a failure or an interruption leaves an existing file whole."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must name a file, not be a {type(path).__name__}.")
    content, target = text.encode("utf-8", "backslashreplace"), Path(path).expanduser()
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(content)  # a pipe or a device must not be replaced
        else:
            _replace(Path(os.path.realpath(target)), content)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from error


def same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    one, other = (os.path.expanduser(path) for path in (first, second))
    try:
        return os.path.samefile(one, other)
    except (OSError, ValueError):
        return "\0" not in one + other and os.path.realpath(one) == os.path.realpath(other)


def refuse_data_file(path: object, source: str | None) -> None:
    """For a report. A table that was loaded by other means has no source, so suffixes count."""
    if not isinstance(path, str | os.PathLike):
        return
    if source is not None and same_file(path, source):
        raise DataError(f"{path} is the file that the data came from, and would be overwritten.")
    if _DATA.search(os.fspath(path)) and os.path.isfile(os.path.expanduser(path)):
        raise DataError(f"{path} is a data file, and would be overwritten. Choose a name in .html.")


def write_csv(path: str | os.PathLike[str], table: pd.DataFrame) -> None:
    """Write a table without its index. Labels that would not stay text get a leading apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(_cell(str(name)) for name in table.columns)
    writer.writerows(map(_cell, row) for row in table.itertuples(index=False, name=None))
    text = buffer.getvalue()
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    write_text(path, text if text.isascii() else "\ufeff" + text)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return "'" + value if _NOT_TEXT.match(value) else value
    return "" if pd.isna(value) else str(value)


def _replace(target: Path, content: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    draft = target.with_name(f".agreeglmm-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
