"""Set up a private environment and run agreeglmm or its checks. Needs only Python 3.11 or later.

python run.py demo                 agreement for the bundled cardiac data
python run.py test [OPTIONS]       the tests; options go to pytest
python run.py test-long [OPTIONS]  those that take long: installers, simulations, and refits in R
python run.py test-old [OPTIONS]   both on the lowest declared versions; needs Python 3.11
python run.py lint                 ruff and mypy
python run.py docs                 the manual as a site, in build/site
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


class SetupError(Exception):
    """The message says why, and what to do."""


def lowest() -> list[str]:
    """Each dependency that has a lower bound, held at it. R decides the release of rpy2."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["arviz"], *extras["dask"], *extras["test"]]
    return [f"{m[1]}=={m[2]}" for line in declared if (m := re.match(r"(.+?)>=([\d.]+)", line))]


# The folder of the environment, what pip installs there, and the modules to run.
TASKS = {
    "demo": (".venv", ".", [["agreeglmm", "demo"]]),
    "test": (".venv", ".[test]", [["pytest", "-n", "auto", "-m", "not long"]]),
    "test-long": (".venv", ".[test]", [["pytest", "-n", "auto", "-m", "long"]]),
    "test-old": (".venv-old", ".[test]", [["pytest", "-n", "auto"]]),
    "lint": (".venv", ".[test,lint]", [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]]),
    "docs": (".venv", ".[docs]", [["mkdocs", "build", "--strict"]]),
}


def python_in(home: Path) -> Path:
    return home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def failure(*command: object) -> str | None:
    """What a command said if it failed, and None if it worked."""
    try:
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    except OSError as error:
        return str(error)
    return (done.stderr or done.stdout).strip()[-1000:] if done.returncode else None


def prepare(home: Path) -> Path:
    """The Python of an environment, which is made or mended as needed. No package is removed."""
    python = python_in(home)
    if failure(python, "-c", "pass") is not None:
        try:
            for link in python.parent.glob("python*"):
                link.unlink()  # to a Python that is gone
            venv.create(home, symlinks=os.name != "nt")
        except (OSError, ValueError) as error:
            raise SetupError(f"Cannot make the environment {home}: {error}") from error
    if failure(python, "-c", "import tomllib") is not None:
        raise SetupError(f"{home} holds a Python before 3.11. Move it away and run this again.")
    return python


def add_pip(home: Path) -> None:
    """Debian's Python has no ensurepip, and an environment from uv has no pip."""
    python, said = python_in(home), []
    if failure(python, "-m", "pip", "--version") is None:
        return
    for command in (
        [python, "-m", "ensurepip", "--default-pip"],
        ["uv", "pip", "install", "--python", python, "pip"],
        [sys.executable, "-m", "pip", "--python", python, "install", "pip"],
    ):
        if (reason := failure(*command) or failure(python, "-m", "pip", "--version")) is None:
            return
        said.append(f"  {' '.join(map(str, command))}\n    {reason}")
    raise SetupError(
        f"Cannot put pip in {home}. These failed:\n" + "\n".join(said) + "\nOn Debian or Ubuntu, "
        "run: apt install python3-venv. Then run this again."
    )


def installed(home: Path) -> set[str]:
    patterns = ("lib/*/site-packages/*.dist-info", "Lib/site-packages/*.dist-info")
    return {path.name for pattern in patterns for path in home.glob(pattern)}


def install(home: Path, *arguments: str) -> None:
    """Again only for other arguments, a changed pyproject.toml, or a package that has gone."""
    wanted = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{arguments}".encode()
    stamp = home / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if stamp.exists() and set(stamp.read_text().split()) <= installed(home):
        return
    print(f"Installing into {home.name}; this happens once.", file=sys.stderr, flush=True)
    add_pip(home)
    pip = [python_in(home), "-m", "pip", "install", "--quiet", *arguments]
    if subprocess.run(pip, cwd=ROOT, stdout=sys.stderr).returncode:
        raise SetupError(f"pip could not install into {home}; see above. Then run this again.")
    stamp.write_text("\n".join(sorted(installed(home))))


def install_rpy2(home: Path) -> None:
    """rpy2 is built against R, so it comes only with R, and in the release that suits it."""
    if not shutil.which("Rscript"):
        print("R is not installed, so the tests that need it will be skipped.", file=sys.stderr)
        return
    code = "from rbridge.installation import *; print(rpy2_for(r_version(rscript())))"
    try:
        install(home, subprocess.check_output([python_in(home), "-c", code], text=True).strip())
    except (subprocess.CalledProcessError, SetupError):
        print(
            "rpy2 could not be built, so the tests that need it will be skipped. On Debian or "
            "Ubuntu it needs: apt install r-base-dev libtirpc-dev",
            file=sys.stderr,
        )


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("agreeglmm needs Python 3.11 or later.")
    if len(sys.argv) < 2 or (task := sys.argv[1]) not in TASKS:
        sys.exit(__doc__)
    folder, requirement, commands = TASKS[task]
    home = ROOT / folder
    try:
        python = prepare(home)
        install(home, "--editable", requirement, *(lowest() if task == "test-old" else []))
    except (SetupError, OSError) as error:
        sys.exit(str(error))
    if task.startswith("test"):
        install_rpy2(home)
    for command in commands:
        if status := subprocess.run([python, "-m", *command, *sys.argv[2:]], cwd=ROOT).returncode:
            return status
    if task == "docs":
        print("To browse and search it: python -m http.server --bind 127.0.0.1 -d build/site")
    return 0


if __name__ == "__main__":
    sys.exit(main())
