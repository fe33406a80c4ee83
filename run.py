"""Set up a private environment and run agreeglmm or its checks. Needs only Python 3.11 or later.

python run.py demo             agreement for the bundled cardiac data
python run.py test [OPTIONS]   the tests; options go to pytest
python run.py lint             ruff and mypy
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent

TASKS = {
    "demo": ("", [["agreeglmm", "demo"]]),
    "test": ("[test]", [["pytest", "-n", "auto"]]),
    "lint": ("[test,lint]", [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]]),
}


def prepare(extras: str) -> Path:
    """The environment's Python. Only a change to pyproject.toml makes it install again."""
    home = ROOT / ".venv"
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(home, with_pip=True)
    wanted = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()
    stamp = home / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if not stamp.exists():
        print("Installing into .venv; this happens once.", file=sys.stderr, flush=True)
        install = [python, "-m", "pip", "install", "--quiet", "--editable", f".{extras}"]
        subprocess.run(install, cwd=ROOT, check=True, stdout=sys.stderr)
        stamp.touch()
    return python


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("agreeglmm needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    extras, commands = TASKS[sys.argv[1]]
    try:
        python = prepare(extras)
        for command in commands:
            subprocess.run([python, "-m", *command, *sys.argv[2:]], cwd=ROOT, check=True)
    except subprocess.CalledProcessError as error:
        return error.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main())
