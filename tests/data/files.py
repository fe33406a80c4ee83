"""Random tables, the ways in which files hold them, and damage to those files.

`python -m tests.data.files FIRST LAST` fuzzes the reader over many more seeds than the tests do.
"""

import gzip
import io
import sys
import tempfile
import traceback
import warnings
import zipfile
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.data.read import bulk, delimited, read_by_line

CASES = Path(__file__).with_name("cases")
LABELS = ["Lab", "Gerät 2", 'the "new" one', "a, b; c", "x|y", "Прибор", "two\nlines", "JS"]
PIECES = [
    *',;\t "#.\n-@|\r\0',
    *("", "NA", "1,234", "1.234", "é", "Mean", "\n#", "inf", "1e999", "²", "\xa0", '""', "\n\n"),
    *("\nC", "#DIV/0!", "1.234-103", "\nTABLE NO. 1\n", "\n,,\n", "\u2028", "007", "<0.5"),
]


def pick(rng, *options):
    return options[rng.integers(len(options))]


def random_table(rng, rows, labels=LABELS):
    ids = np.arange(rows) // pick(rng, 1, 2, 4) + 1
    y = rng.normal(pick(rng, 0, 50, 5000), 20, rows).round(pick(rng, 1, 2, 4, 12))
    y[1:][rng.random(rows - 1) < pick(rng, 0, 0.1)] = np.nan
    columns = {
        pick(rng, "id", "Probe"): pick(rng, ids, [f"{i:05}" for i in ids], [f"S-{i}" for i in ids]),
        "method": np.resize(rng.choice(labels, 3, replace=False), rows).tolist(),
        pick(rng, "y", "Cmax (ng/mL)", "DV"): y,
        "n": rng.integers(-5, 2000, rows),
    }
    return pd.DataFrame(columns)


def random_text(rng, rows):
    """A table, and its text in some dialect."""
    separator = pick(rng, *",;\t| ")
    # Where spaces separate fields, a quoted label holds no quote or line break.
    table = random_table(
        rng, rows, LABELS if separator != " " else ["Lab", "Gerät 2", "Прибор", "JS"]
    )
    text = table.to_csv(
        index=False,
        sep=separator,
        decimal=pick(rng, ".", ","),
        quoting=pick(rng, 0, 1),
        na_rep=pick(rng, "NA", ".", "#N/A", "#WERT!", "" if separator != " " else "NaN"),
        lineterminator="\n",
    )
    if separator == " " and rng.random() < 0.5 and '"' not in text:
        text = "  " + text.replace(" ", " \t ").replace("\n", " \n ")
    return table, pick(rng, "", "", "# a comment\n", "A title\n\n") + text


def saved(rng, text):
    """Bytes, with some line break, encoding and compression."""
    text = text.replace("\n", pick(rng, "\n", "\n", "\r\n", "\r"))
    content = text.encode(pick(rng, "utf-8", "utf-8", "utf-8-sig", "utf-16"))
    return pick(rng, bytes, bytes, gzip.compress, zipped)(content)


def zipped(content, name="data.csv", **more):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for own, part in {name: content, **more}.items():
            archive.writestr(own, part)
    return buffer.getvalue()


def damaged(rng, content, pieces):
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(len(content) + 1)
        content = content[:at] + pick(rng, *pieces) + content[at + rng.integers(4) :]
    return content


def outcome(path):
    """The table by line, or None if it is refused."""
    try:
        return read_by_line(path)
    except ag.DataError:
        return None


@contextmanager
def small_pieces():
    with patch.object(bulk, "PIECE", 3000):
        yield


def reads_back(seed, path):
    rng = np.random.default_rng(seed)
    table, text = random_text(rng, pick(rng, 12, 40, 1100))
    path.write_bytes(saved(rng, text))
    with small_pieces():
        pd.testing.assert_frame_equal(ag.read(path), table, check_exact=True)


def bulk_is_as_line_by_line(seed, path):
    """Whether the damaged file gave a table. Arrow and our own parser must agree on it."""
    rng = np.random.default_rng(seed)
    text = random_text(rng, 1100)[1]
    cut = int(0.6 * len(text))
    path.write_bytes((text[:cut] + damaged(rng, text[cut:], PIECES)).encode())
    with small_pieces():
        fast = outcome(path)
    with patch.object(delimited, "_HEAD", 10**9):
        slow = outcome(path)
    assert (fast is None) == (slow is None)
    if fast is not None:
        pd.testing.assert_frame_equal(fast, slow, check_exact=True)
    return fast is not None


def survives(seed, path):
    """Whether a damaged case gave a table. In a workbook, the XML is damaged."""
    rng = np.random.default_rng(seed)
    source = pick(rng, *sorted(CASES.iterdir()))
    content, pieces = source.read_bytes(), [piece.encode() for piece in PIECES]
    if zipfile.is_zipfile(source) and rng.random() < 0.8:
        with zipfile.ZipFile(source) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        name = pick(rng, *(n for n in parts if "sheet" in n or "book" in n or "content" in n))
        parts[name] = damaged(rng, parts[name], [b"", b"9", b"99999", b"Z", b"-"])
        content = zipped(parts.pop(name), name, **parts)
    else:
        content = damaged(rng, content[: pick(rng, None, None, len(content) // 2)], pieces)
    path.write_bytes(content)
    return outcome(path) is not None


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", ag.AgreementWarning)
    faults = 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(int(sys.argv[1]), int(sys.argv[2])):
            for test in (survives, reads_back, bulk_is_as_line_by_line)[: 1 if seed % 8 else 3]:
                try:
                    test(seed, Path(folder) / "data")
                except BaseException as error:
                    if isinstance(error, KeyboardInterrupt):
                        raise
                    faults += 1
                    print(test.__name__, seed, traceback.format_exc(-1), flush=True)
    sys.exit(faults > 0)
