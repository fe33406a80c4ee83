"""A skip is reported with its reason, and in CI it fails."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

SKIPS = {
    "test_call.py": "import pytest\ndef test(): pytest.skip('no widget')",
    "test_mark.py": "import pytest\n@pytest.mark.skip(reason='no gadget')\ndef test(): pass",
    "test_module.py": "import pytest\npytest.importorskip('no_such_module')",
}


@pytest.mark.parametrize(
    ("ci", "status", "summary"), [("", 0, "3 skipped"), ("true", 1, "1 failed, 2 errors")]
)
def test_skips(tmp_path, ci, status, summary):
    for name, code in SKIPS.items():
        (tmp_path / name).write_text(code)
    options = ["-p", "tests.conftest", "-ra", "--continue-on-collection-errors"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *options],
        cwd=tmp_path,
        env=os.environ | {"CI": ci, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == status, done.stdout + done.stderr
    for text in (summary, "no widget", "no gadget", "no_such_module"):
        assert text in done.stdout
