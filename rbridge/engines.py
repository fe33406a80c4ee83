"""Two ways to run a check in R, and what to install when neither can."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Any

import numpy as np

from agreeglmm import DataError
from agreeglmm.core.errors import warn
from rbridge.script import Code, literal

_NO_R = (
    "R was not found. Install it from https://cran.r-project.org (on Debian or Ubuntu: apt install "
    "r-base-dev), and put Rscript on the PATH or set R_HOME."
)
_NO_RPY2 = (
    "The cross-check needs rpy2: pip install 'agreeglmm[r]'. To build it on Debian or Ubuntu, "
    "first apt install r-base-dev libtirpc-dev. Or do without it: crosscheck(fit, via='rscript')."
)


@dataclass(frozen=True)
class Answer:
    """What R found: for each row its value, the tolerance, and 1 if it passed."""

    rows: list[tuple[float, ...]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)


def run(code: str, request: Mapping[str, Any], via: str) -> Answer:
    """Define `code` in R and answer the request."""
    program, answer = rscript(), Answer()
    # R cannot be started inside itself, nor safely be called from another thread.
    nested = "rpycall" in sys.modules or threading.current_thread() is not threading.main_thread()
    if nested and via == "rpy2":
        raise DataError("rpy2 cannot run inside R or off the main thread. Leave out via.")
    embedded = via != "rscript" and not nested
    if embedded and (problem := _rpy2_problem(program)):
        if via == "rpy2" or problem == _NO_RPY2:
            raise ImportError(problem)
        answer.notes.append(warn(f"{problem} This check ran through Rscript instead."))
        embedded = False
    lines = _in_process(code, request) if embedded else _in_subprocess(program, code, request)

    lacking = []
    for kind, *fields in (line.split("\t") for line in lines):
        if kind == "row":
            answer.rows.append(tuple(np.nan if x == "NA" else float(x) for x in fields))
        elif kind == "note":
            answer.notes.append(fields[0])
        elif kind == "version":
            answer.versions[fields[0]] = fields[1]
        elif kind == "lacking":
            lacking.append(fields[0])
        else:
            raise RuntimeError(f"R could not fit this model, so nothing was checked: {fields[0]}")
    if lacking:
        raise ImportError(_install_packages(lacking))
    if embedded:
        answer.versions["rpy2"] = metadata.version("rpy2")
    return answer


def rscript() -> str:
    """The Rscript of R_HOME, which is the R that rpy2 loads; else the one on the PATH."""
    home = os.environ.get("R_HOME")
    found = shutil.which("Rscript", path=Path(home, "bin")) if home else None
    found = found or shutil.which("Rscript")
    if not found:
        raise ImportError(_NO_R)
    return found


def _install_packages(names: list[str]) -> str:
    jags = " rjags also needs the program JAGS 4." if "rjags" in names else ""
    return (
        f"This cross-check needs {', '.join(names)}, which R cannot load. In R, run "
        f"install.packages({literal(names)}). On Debian or Ubuntu: apt install "
        f"{' '.join(f'r-cran-{name.lower()}' for name in names)}.{jags}"
    )


def _rpy2_problem(program: str) -> str | None:
    if util.find_spec("rpy2") is None:
        return _NO_RPY2
    return _load_rpy2(program)


@cache
def _load_rpy2(program: str) -> str | None:
    """Start R in this process, or say which rpy2 would be able to."""
    try:
        from rpy2 import rinterface

        rinterface.initr_simple()
    except Exception as error:  # a mismatch with R shows as any of several errors
        ask = [program, "--vanilla", "-e", "cat(format(getRversion()))"]
        version = subprocess.run(ask, capture_output=True, text=True).stdout.strip()
        old = [int(part) for part in version.split(".") if part.isdigit()] < [4, 5]
        wanted = "rpy2==3.5.17" if old else "rpy2>=3.6"
        return (
            f"The installed rpy2 cannot load R {version} ({' '.join(str(error).split())[:200]}). "
            f"For this R, run: pip install --force-reinstall --no-cache-dir '{wanted}'."
        )
    return None


def _in_process(code: str, request: Mapping[str, Any]) -> list[str]:
    from rpy2 import rinterface as r

    def convert(value: Any) -> Any:
        if isinstance(value, Code):
            return r.evalr(value)
        if isinstance(value, Mapping):
            return r.baseenv["list"](**{key: convert(item) for key, item in value.items()})
        if isinstance(value, tuple):
            return r.baseenv["list"](*map(convert, value))
        items = np.atleast_1d(np.asarray(value, dtype=object)).tolist()
        if items and isinstance(items[0], str):
            # R only carries labels along, so nothing is lost if its locale cannot spell them.
            return r.StrSexpVector([ascii(item)[1:-1] for item in items])
        if items and isinstance(items[0], bool):
            return r.BoolSexpVector(items)
        return r.FloatSexpVector(items)

    # The user's own R workspace is neither read nor changed.
    answer = r.evalr(f"local({{\n{code}\nanswer\n}}, new.env(parent = parent.env(globalenv())))")
    return list(answer(convert(request)))


def _in_subprocess(program: str, code: str, request: Mapping[str, Any]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "check.R"), Path(folder, "answer.txt")
        source.write_text(
            f"{code}\nrequest <- {literal(request)}\nwriteLines(answer(request), commandArgs(TRUE))\n",
            encoding="utf-8",
        )
        done = subprocess.run(
            [program, source, target],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            raise RuntimeError(f"R stopped, so nothing was checked: {done.stderr[-2000:].strip()}")
        return target.read_text(encoding="utf-8", errors="replace").splitlines()
