"""Two ways to run a check in R: in this process through rpy2, or in another."""

import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from agreeglmm import DataError
from agreeglmm.crosscheck.request import Code
from rbridge import installation
from rbridge.process import lent_to_r
from rbridge.script import literal

Via: TypeAlias = Literal["auto", "rpy2", "rscript"]

# An environment from which the user's own R workspace is neither read nor changed.
_APART = "new.env(parent = parent.env(globalenv()))"


@dataclass(frozen=True)
class Answer:
    """What R found: for each row its value, the tolerance, and 1 if it passed."""

    rows: list[tuple[float, ...]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)


def run(code: str, request: Mapping[str, object], via: Via) -> Answer:
    """Define `code` in R and answer the request."""
    program, answer = installation.rscript(), Answer()
    # R cannot be started inside itself, nor safely be called from another thread.
    nested = "rpycall" in sys.modules or threading.current_thread() is not threading.main_thread()
    if nested and via == "rpy2":
        raise DataError("rpy2 cannot run inside R or off the main thread. Leave out via.")
    embedded = via != "rscript" and not nested
    if embedded and util.find_spec("rpy2") is None:
        raise ImportError(installation.no_rpy2(program))
    if embedded and (problem := _start_rpy2(program)):
        if via == "rpy2":
            raise ImportError(problem)
        answer.cautions.append(f"{problem} This check ran through Rscript instead.")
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
        raise ImportError(installation.no_packages(lacking))
    if embedded:
        answer.versions["rpy2"] = metadata.version("rpy2")
    return answer


@cache
@lent_to_r()
def _start_rpy2(program: str) -> str | None:
    """Start R in this process, or say which rpy2 would be able to."""
    try:
        from rpy2 import rinterface

        if not rinterface.embedded.isinitialized():
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Environment variable")  # R always sets some
                rinterface.initr()
    except Exception as error:  # a mismatch with R shows as any of several errors
        return installation.wrong_rpy2(program, error)
    return None


@lent_to_r()
def _in_process(code: str, request: Mapping[str, object]) -> list[str]:
    from rpy2 import rinterface as r
    from rpy2.rinterface_lib._rinterface_capi import RParsingError

    def convert(value: object) -> object:
        if isinstance(value, Code):
            return r.evalr(f"local(({value}\n), {_APART})")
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

    try:
        return list(r.evalr(f"local({{\n{code}\nanswer\n}}, {_APART})")(convert(request)))
    except (r.embedded.RRuntimeError, RParsingError) as error:
        raise RuntimeError(f"R stopped, so nothing was checked: {error}") from error


def _in_subprocess(program: str, code: str, request: Mapping[str, object]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "check.R"), Path(folder, "answer.txt")
        last = f"writeLines(answer({literal(request)}), commandArgs(TRUE))"
        source.write_text(f"{code}\n{last}\n", encoding="utf-8")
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
