"""`python -m rbridge install`: install the R package, bound to this Python."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from rbridge.installation import rscript

SOURCE = Path(__file__).with_name("r-package")

# As install.packages() does: the first library if it is writable, else the user's own.
_SURVEY = (
    "first <- .libPaths()[1];"
    "own <- strsplit(Sys.getenv('R_LIBS_USER'), .Platform$path.sep)[[1]][1];"
    "place <- path.expand(if (file.access(first, 2) == 0 || is.na(own)) first else own);"
    "found <- requireNamespace('reticulate', quietly = TRUE);"
    "ready <- found && packageVersion('reticulate') >= '1.28';"
    "writeLines(c('', R.home('bin'), place, ready))"
)
_TRIAL = "library(agreeglmm, lib.loc = commandArgs(TRUE)); invisible(ag_dataset('cardiac'))"
_CHOICES = ("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV")


class InstallError(Exception):
    """The message says what to do."""


def install(library: Path | None = None) -> Path:
    """Install into `library` or R's default one, try the package out, and return the library."""
    try:
        program = rscript()
    except ImportError as error:
        raise InstallError(str(error).replace("The cross-check", "The R package")) from None
    survey = _run([program, "-e", _SURVEY], "R does not start")
    programs, default, ready = survey.splitlines()[-3:]
    if ready != "TRUE":
        raise InstallError(
            "R needs the package reticulate, 1.28 or later. In R, run "
            'install.packages("reticulate"). On Debian or Ubuntu: apt install r-cran-reticulate.'
        )
    library = Path(library or default).expanduser().absolute()
    try:
        library.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InstallError(
            f"Cannot make the library {library}: {error.strerror}. Name another with --library."
        ) from error
    with tempfile.TemporaryDirectory() as folder:
        package = Path(shutil.copytree(SOURCE, Path(folder, "agreeglmm")))
        (package / "inst").mkdir(exist_ok=True)
        # Not resolved: a virtual environment's Python is a link to one that lacks its packages.
        (package / "inst" / "python-path").write_text(f"{sys.executable}\n", encoding="utf-8")
        command = [str(Path(programs, "R")), "CMD", "INSTALL", "-l", str(library), str(package)]
        _run(command, f"R could not install the package in {library}")
        _run(
            [program, "-e", _TRIAL, str(library)],
            f"The package is in {library}, but R cannot run it with {sys.executable}",
            folder,
        )
    return library


def _run(command: Sequence[str], failure: str, folder: str | None = None) -> str:
    done = subprocess.run(
        command,
        cwd=folder,
        env={name: value for name, value in os.environ.items() if name not in _CHOICES},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise InstallError(f"{failure}. R said:\n{done.stderr[-2000:].strip()}")
    return done.stdout


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m rbridge", description="Use agreeglmm from R.")
    commands = parser.add_subparsers(dest="command", required=True)
    about = "Install the R package agreeglmm, which will then call this Python."
    command = commands.add_parser("install", help=about, description=about)
    command.add_argument(
        "--library",
        type=Path,
        metavar="FOLDER",
        help="the R library; by default R's first if it is writable, else your personal one",
    )
    chosen = parser.parse_args(argv).library
    try:
        library = install(chosen)
    except InstallError as error:
        print(error, file=sys.stderr)
        return 1
    place = f", lib.loc = {library.as_posix()!r}" if chosen else ""
    print(f"Installed the R package agreeglmm in {library}. It calls {sys.executable}.")
    print(f"In R: library(agreeglmm{place}); ?agreeglmm")
    for name in _CHOICES:
        if os.environ.get(name, sys.executable) not in (sys.executable, sys.prefix):
            print(f"While {name} is set, R will call {os.environ[name]} instead.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
