"""Set up a private environment and run agreeglmm or its checks. Needs only Python 3.11 or later.

python run.py demo                 agreement for the bundled cardiac data
python run.py test [OPTIONS]       the tests; options go to pytest
python run.py test-old [OPTIONS]   the R bridge and a sample of tests, on NumPy 1.26 and pandas 2.3
python run.py lint                 ruff and mypy
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent

OLD = ["numpy==1.26.*", "pandas==2.3.*", "arviz-stats==0.5.0", "arviz-base==0.5.0"]
SAMPLE = [
    "tests/rbridge",
    "tests/gaussian/test_published.py",
    "tests/generalized/test_published.py",
    "tests/paired/test_values.py",
    "tests/segmented/test_use.py",
    "tests/measurement_error/test_references.py",
    "tests/bayes/test_behaviour.py",
    "tests/bioequivalence/test_references.py",
]

# The folder of the environment, what pip installs there, and the modules to run.
TASKS = {
    "demo": (".venv", ["."], [["agreeglmm", "demo"]]),
    "test": (".venv", [".[test]"], [["pytest", "-n", "auto"]]),
    "test-old": (
        ".venv-old",
        [".", *OLD, "pytest>=8", "pytest-xdist", "hypothesis", "statsmodels"],
        [["pytest", "-n", "auto", *SAMPLE]],
    ),
    "lint": (
        ".venv",
        [".[test,lint]"],
        [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]],
    ),
}


def python_of(home: Path) -> Path:
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(home, with_pip=True)
    return python


def install(home: Path, *arguments: str) -> None:
    """Only other arguments, or a change to pyproject.toml, make it install again."""
    wanted = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{arguments}".encode()
    stamp = home / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if not stamp.exists():
        print(f"Installing into {home.name}; this happens once.", file=sys.stderr, flush=True)
        pip = [python_of(home), "-m", "pip", "install", "--quiet", *arguments]
        subprocess.run(pip, cwd=ROOT, check=True, stdout=sys.stderr)
        stamp.touch()


def install_rpy2(home: Path) -> None:
    """rpy2 is built against R, so it comes only with R, and in the release that suits it."""
    if not shutil.which("Rscript"):
        print("R is not installed, so the tests that need it will be skipped.", file=sys.stderr)
        return
    code = "from rbridge.installation import *; print(rpy2_for(r_version(rscript())))"
    try:
        install(home, subprocess.check_output([python_of(home), "-c", code], text=True).strip())
    except subprocess.CalledProcessError:
        print(
            "rpy2 could not be built, so the tests that need it will be skipped. On Debian or "
            "Ubuntu it needs: apt install r-base-dev libtirpc-dev",
            file=sys.stderr,
        )


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("agreeglmm needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    folder, requirements, commands = TASKS[sys.argv[1]]
    home = ROOT / folder
    try:
        python = python_of(home)
        install(home, "--editable", *requirements)
        if sys.argv[1].startswith("test"):
            install_rpy2(home)
        for command in commands:
            subprocess.run([python, "-m", *command, *sys.argv[2:]], cwd=ROOT, check=True)
    except subprocess.CalledProcessError as error:
        return error.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main())
