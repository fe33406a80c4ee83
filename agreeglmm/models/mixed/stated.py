"""Planned studies from the keywords of `agreeglmm.simulate`."""

from collections.abc import Callable, Mapping
from functools import partial
from inspect import signature
from numbers import Real

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.model import Model
from agreeglmm.fitting.registry import Stated
from agreeglmm.models.mixed.observations.choice import parse_family
from agreeglmm.models.mixed.simulate import simulate


def stated(keywords: Mapping[str, object], fit: Callable[..., Fit[Model]]) -> Stated:
    known = [
        k for k in signature(simulate).parameters if k not in ("subjects", "replicates", "seed")
    ]
    if unknown := [key for key in keywords if key not in known]:
        raise DataError(f"Stated parameters take {listing(known, 20)}, not {listing(unknown)}.")
    # Power hangs on every variance, so none may come from a default.
    family = parse_family(keywords.get("family", "gaussian"), keywords.get("link"))
    error = [name for name in family.keywords if name != "trials"]
    needed = ["means", "var_subject", "var_interaction", *error]
    if absent := [name for name in needed if keywords.get(name) is None]:
        raise DataError(f"Stated parameters need at least {listing(absent)} too.")
    passed = {name: keywords[name] for name in ("family", "link", "trials") if name in keywords}
    if keywords.get("zero_inflation") is not None:
        passed["zero_inflated"] = True
    if keywords.get("thresholds") is not None:
        passed["categories"] = list(range(1, len(checks.as_list(keywords["thresholds"])) + 2))
    own = any(_differs(keywords.get(name, 0)) for name in ("var_interaction", "var_residual"))
    columns = {"response": "y", "subject": "subject", "rater": "method"}
    table: Callable[..., pd.DataFrame] = simulate
    missing = checks.number(keywords.get("missing", 0), "missing")
    return Stated(
        table=partial(table, **keywords),
        response=columns["response"],
        fit=partial(fit, **columns, variances="rater" if own else "common", **passed),
        missing=missing,
        differences=None if missing or not family.linear else _differences(keywords),
    )


def _differences(keywords: Mapping[str, object]) -> tuple[float, float] | None:
    """Of two raters' single readings. `simulate` is left to refuse what is no number."""
    means, *parts = (_each(keywords[k]) for k in ("means", "var_interaction", "var_residual"))
    if len(means) != 2 or not all(isinstance(x, Real) for own in (means, *parts) for x in own):
        return None
    variance = sum(2 * np.mean(np.array(own, dtype=float)) for own in parts)
    return float(np.diff(np.array(means, dtype=float))[0]), float(np.sqrt(abs(variance)))


def _each(value: object) -> list[object]:
    return checks.as_list(value.values() if isinstance(value, Mapping) else value)


def _differs(value: object) -> bool:
    return len(set(_each(value))) > 1
