"""From parsed flags to a fit, a result and the output."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.cli import flags, values
from agreeglmm.core.errors import DataError
from agreeglmm.core.files import write_csv
from agreeglmm.data import table
from agreeglmm.data.covariates import Covariates
from agreeglmm.data.read import read_by_line
from agreeglmm.report.result import builtins

_LONG = {"response": "y", "subject": "subject", "rater": "method"}


def run(options: dict[str, Any]) -> str:
    """Analyse, write the files that were asked for, and return what to print."""
    _check_outputs(options)
    if options["command"] == "demo":
        data = ag.datasets.load("cardiac")
        options = {"margin": 1.0, **options, **_LONG, "command": "fit"}
    else:
        given = {name: options[name] for name in flags.FILE if name in options}
        data = read_by_line(options["file"], **given)
    try:
        fit, result = _analyse(data, options)
    except DataError as error:
        # A wrong guess about the file is a likely cause, and no result will show it.
        notes = [note for note in data.attrs.get(table.READ_NOTES, ()) if note not in str(error)]
        raise DataError("\n  Note: ".join([str(error), *notes])) from error

    regulatory = options["command"] == "bioequivalence"
    if "html" in options:
        fit.report(options["html"], result)
    if "csv" in options:
        write_csv(options["csv"], _both_tables(fit, result) if regulatory else result.table)
    if "json" not in options:
        parts = [fit, result] if regulatory else [result]
        if options["command"] == "paired":
            level = result.confidence
            parts += [fit.limits(confidence=level), fit.similarity(confidence=level)]
        return "\n\n".join(map(str, parts))
    facts = {"parameters": fit.params.to_dict(), "loglik": fit.loglik, "converged": fit.converged}
    if regulatory:
        facts["bioequivalence"] = fit.to_dict()
    return json.dumps(result.to_dict() | builtins(facts), indent=2, allow_nan=False)


def _analyse(data: pd.DataFrame, options: dict[str, Any]) -> tuple[Any, ag.Result]:
    command = flags.COMMANDS[options["command"]]
    model, asked = (
        {name: values.convert(name, options[name], data) for name in group if name in options}
        for group in (flags.COLUMNS | command.flags, flags.AGREEMENT)
    )
    if "ratio_confidence" in model:
        model["confidence"] = model.pop("ratio_confidence")
    if options["command"] == "bayes":  # its draws are made when it is fitted
        model |= {name: asked.pop(name) for name in ("seed", "progress") if name in asked}
    if "wide" in options:
        data = _lengthen(data, options["wide"], model)
        model |= _LONG
    fit = getattr(ag, command.function)(data, **model)
    return fit, fit.agreement(**asked)


def _lengthen(data: pd.DataFrame, words: list[str], model: dict[str, Any]) -> pd.DataFrame:
    terms = Covariates.parse(model.get("covariates"), data.assign(method=""))
    keep = [name for name in terms.variables if name != "method"]
    keep += [model[name] for name in ("trials", "offset") if isinstance(model.get(name), str)]
    raters = values.wide_raters(words, data)
    long = ag.from_wide(data, raters, subject=model.get("subject"), keep=keep)
    long.index = pd.Index(np.repeat(data.index, len(long) // len(data)))  # the file's lines
    return long


def _both_tables(fit: Any, result: ag.Result) -> pd.DataFrame:
    parts = [
        fit.table.assign(analysis="bioequivalence", confidence=fit.to_dict()["confidence"]),
        result.table.assign(analysis="log-scale agreement", confidence=result.confidence),
    ]
    return pd.concat(parts, ignore_index=True)


def _check_outputs(options: dict[str, Any]) -> None:
    """Refuse before the work is done, not after."""
    taken = (
        {"the input file": Path(os.path.expanduser(options["file"]))} if "file" in options else {}
    )
    for name in ("csv", "html"):
        if name not in options:
            continue
        path = Path(os.path.expanduser(options[name]))
        for role, other in taken.items():
            if _same(path, other):
                raise DataError(f"--{name} {options[name]} would overwrite {role}. Choose another.")
        if os.path.isdir(path):
            raise DataError(f"--{name} needs the name of a file, and {str(path)!r} is a folder.")
        if not os.path.isdir(path.parent):
            raise DataError(f"--{name}: there is no folder {str(path.parent)!r}.")
        taken[f"the output of --{name}"] = path


def _same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)
