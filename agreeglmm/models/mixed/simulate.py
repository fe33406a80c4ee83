"""`simulate`: a study drawn from stated parameters."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.limits import MAX_RATERS, MAX_ROWS
from agreeglmm.core.types import Array
from agreeglmm.models.mixed.observations.choice import (
    FamilyName,
    FamilyObject,
    LinkName,
    LinkObject,
    parse_family,
    refuse_keywords,
)
from agreeglmm.models.mixed.observations.discrete import MAX_COUNT
from agreeglmm.models.mixed.simulation import Source, draw


def simulate(
    *,
    subjects: int = 50,
    means: Sequence[float] | Mapping[str, float] = (0.0, 0.0),
    replicates: int | Sequence[int] = 2,
    var_subject: float = 1.0,
    var_interaction: float | Sequence[float] = 0.1,
    var_residual: float | Sequence[float] | None = None,
    family: Literal["gaussian"] | FamilyName | FamilyObject = "gaussian",
    link: LinkName | LinkObject | None = None,
    trials: int | None = None,
    dispersion: float | None = None,
    missing: float = 0.0,
    seed: int | None = None,
    thresholds: Sequence[float] | None = None,
    zero_inflation: float | None = None,
) -> pd.DataFrame:
    """Simulate a long table with the columns `subject`, `method`, `replicate` and `y`.

    Parameters
    ----------
    subjects
        How many subjects.
    means
        Each rater's mean, as a list or as a dict by name. It sets the number of raters. Like the
        variances of the random effects, it is on the scale of the link.
    replicates, var_interaction, var_residual
        One value for all raters, or one for each. Only the Gaussian family has `var_residual`,
        which is 0.1 by default; under its log link that is one value, in the readings' unit.
    var_subject
        The variance between subjects.
    family, link
        As in `fit`.
    trials
        For the binomial family, the trials behind each reading. They get a column `trials`.
    dispersion
        One over the Gamma's shape, the negative binomial's size or the beta's precision; by
        default 0.1.
    missing
        The chance that a reading is NaN.
    thresholds
        For the ordinal family, the rising cuts between the grades 1, 2, ...; by default -1 and 1.
    zero_inflation
        For Poisson and negative binomial counts, the chance that a reading is lost to zero.
    """
    kind = parse_family(family, link, zero_inflation is not None)
    given = {"var_residual": var_residual, "dispersion": dispersion, "thresholds": thresholds}
    refuse_keywords(kind, trials=trials, **given)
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
    sources = [
        Source(subject, n, _sds(var_subject, "var_subject", ["all"]), 0 * rater),
        Source(subject * k + rater, n * k, _sds(var_interaction, "var_interaction", names), rater),
    ]
    if kind.linear:
        sds = _sds(0.1 if var_residual is None else var_residual, "var_residual", names)
        sources.append(Source(None, 0, sds, rater))
    y = centre[rater] + draw(sources, rng, 1, np.arange(len(rater)))[:, 0]
    if not kind.linear:
        size = 1 if trials is None else checks.whole(trials, "trials", most=int(MAX_COUNT))
        kind, own, shift = kind.stated({**given, "zero_inflation": zero_inflation})
        kind.refuse_predictors(y)
        y = kind.sample(rng, y, np.array([shift]), np.array(size), own)
    y[rng.random(len(y)) < missing] = np.nan
    return pd.DataFrame(
        {
            "subject": subject + 1,
            "method": pd.Categorical.from_codes(rater, names),
            "replicate": np.tile(np.concatenate([np.arange(1, m + 1) for m in sizes]), n),
            "y": y,
            **({} if trials is None else {"trials": int(trials)}),
        }
    )


def _names(k: int) -> list[str]:
    return [chr(ord("A") + j) if k <= 26 else f"R{j + 1:03}" for j in range(k)]


def _each(value: object, name: str, raters: list[str]) -> list[object]:
    if isinstance(value, Mapping):
        if set(value) != set(raters):
            raise DataError(f"{name} must name exactly the raters {listing(raters)}.")
        return [value[rater] for rater in raters]
    values = checks.as_list(value)
    if len(values) not in (1, len(raters)):
        raise DataError(f"{name} has {len(values)} values; give one, or one for each rater.")
    return values * (len(raters) // len(values))


def _sds(value: object, name: str, raters: list[str]) -> Array:
    variances = np.array([checks.number(v, name) for v in _each(value, name, raters)])
    if np.any(variances < 0):
        raise DataError(f"{name} cannot be negative.")
    return np.sqrt(variances)[:, None]
