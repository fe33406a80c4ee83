"""Point examples at local copies of the data sets that users download."""

import os
import re
from pathlib import Path

from agreeglmm.data.datasets import _DOWNLOADS
from tests.support import SHARED, unavailable


def need_downloads(code, monkeypatch):
    """Skip unless each data set that `code` loads is on disk, so that no test uses the network."""
    folder = Path(os.environ.get("AGREEGLMM_DATA") or SHARED / "originals").expanduser().resolve()
    for name in re.findall(r"""\bload\(["'](\w+)["']\)""", code):
        if name in _DOWNLOADS and not (folder / _DOWNLOADS[name].file).is_file():
            unavailable(f"{name} is not redistributed; set AGREEGLMM_DATA to a folder that has it")
    monkeypatch.setenv("AGREEGLMM_DATA", str(folder))
