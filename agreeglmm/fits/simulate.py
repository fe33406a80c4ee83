"""`simulate`: a study drawn from stated parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.limits import MAX_RATERS, MAX_ROWS
from agreeglmm.core.types import Array


def simulate(
    *,
    subjects: int = 50,
    means: Sequence[float] | Mapping[str, float] = (0.0, 0.0),
    replicates: int | Sequence[int] = 2,
    var_subject: float = 1.0,
    var_interaction: float | Sequence[float] = 0.1,
    var_residual: float | Sequence[float] = 0.1,
    missing: float = 0.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate a long table with the columns `subject`, `method`, `replicate` and `y`.

    Parameters
    ----------
    subjects
        How many subjects.
    means
        Each rater's mean, as a list or as a dict by name. It sets the number of raters.
    replicates, var_interaction, var_residual
        One value for all raters, or one for each.
    var_subject
        The variance between subjects.
    missing
        The chance that a reading is NaN.
    """
    values = checks.as_list(means.values() if isinstance(means, Mapping) else means)
    k = checks.whole(len(values), "The number of means", most=MAX_RATERS)
    names = list(means) if isinstance(means, Mapping) else _names(k)
    centre = np.array([checks.number(value, "A mean") for value in values])
    n = checks.whole(subjects, "subjects")
    sizes = [checks.whole(m, "replicates") for m in _each(replicates, "replicates", names)]
    checks.whole(n * sum(sizes), "The number of rows", most=MAX_ROWS)
    if not 0 <= checks.number(missing, "missing") < 1:
        raise DataError(f"missing must be at least 0 and below 1, not {missing!r}.")

    rng = np.random.default_rng(checks.seed_value(seed))
    subject = np.repeat(np.arange(n), sum(sizes))
    rater = np.tile(np.repeat(np.arange(k), sizes), n)
    cells = centre + _sds(var_subject, "var_subject", ["all"]) * rng.standard_normal((n, 1))
    cells += _sds(var_interaction, "var_interaction", names) * rng.standard_normal((n, k))
    noise = _sds(var_residual, "var_residual", names)[rater] * rng.standard_normal(len(rater))
    y = cells[subject, rater] + noise
    y[rng.random(len(y)) < missing] = np.nan
    return pd.DataFrame(
        {
            "subject": subject + 1,
            "method": pd.Categorical.from_codes(rater, names),
            "replicate": np.tile(np.concatenate([np.arange(1, m + 1) for m in sizes]), n),
            "y": y,
        }
    )


def _names(k: int) -> list[str]:
    return [chr(ord("A") + j) if k <= 26 else f"R{j + 1:03}" for j in range(k)]


def _each(value: Any, name: str, raters: list[str]) -> list[Any]:
    if isinstance(value, Mapping):
        if set(value) != set(raters):
            raise DataError(f"{name} must name exactly the raters {listing(raters)}.")
        return [value[rater] for rater in raters]
    values = checks.as_list(value)
    if len(values) not in (1, len(raters)):
        raise DataError(f"{name} has {len(values)} values; give one, or one for each rater.")
    return values * (len(raters) // len(values))


def _sds(value: Any, name: str, raters: list[str]) -> Array:
    variances = np.array([checks.number(v, name) for v in _each(value, name, raters)])
    if np.any(variances < 0):
        raise DataError(f"{name} cannot be negative.")
    return np.sqrt(variances)
