"""Priors from the command line and from R."""

from collections.abc import Callable, Sequence

import pandas as pd

from agreeglmm.core.errors import DataError, listing
from agreeglmm.fitting import flags, words
from agreeglmm.fitting.flags import Flag
from agreeglmm.models.bayes.priors import HalfNormal, HierarchicalHalfNormal, Prior


def _priors(given: list[str], flag: str, data: pd.DataFrame) -> Prior | dict[str, Prior]:
    if len(given) == 1 and "=" not in given[0]:
        return _prior(given[0], flag)
    return {rater: _prior(word, flag) for rater, word in words.pairs(given, flag).items()}


def _prior(word: str, flag: str) -> Prior:
    kind, _, numbers = word.rpartition(":")
    match kind, numbers.split(","):
        case "" | "half-normal", [scale]:
            return HalfNormal(words.number(scale, flag))
        case "hierarchical", [shape, scale]:
            return HierarchicalHalfNormal(words.number(shape, flag), words.number(scale, flag))
    raise DataError(
        f"{flag} takes half-normal:SCALE or hierarchical:SHAPE,SCALE, not {listing([word])}."
    )


def _from_r(hierarchical: bool, sds: Sequence[float] | None = None, **parameters: float) -> Prior:
    kind: type[HalfNormal | HierarchicalHalfNormal] = (
        HierarchicalHalfNormal if hierarchical else HalfNormal
    )
    return kind(**parameters) if sds is None else kind.from_estimates(sds)


FLAGS = {
    "prior": Flag(
        "PRIOR",
        "half-normal:SCALE or hierarchical:SHAPE,SCALE; for each rater's own, RATER=PRIOR",
        count="+",
        required=True,
        read=_priors,
    ),
    "equal_variances": flags.switch("one error variance for all raters (default: no)"),
    "covariates": flags.COVARIATES,
    "subject_prior": Flag("PRIOR", "for the SD between subjects", count="+", read=_priors),
    "interaction_prior": Flag("PRIOR", "for the subject-by-rater SD", count="+", read=_priors),
    "draws": Flag("N", "draws in each chain", int),
    "chains": Flag("N", "chains", int),
}

R_ACTIONS: dict[str, Callable[..., object]] = {
    "prior": _from_r,
    "prior_quantile": lambda prior, probs: prior.quantile(probs),
    "prior_density": lambda prior, sd: prior.pdf(sd),
}
R_WORDS = {
    r"\bagreeglmm\.HalfNormal\(scale\) or agreeglmm\.HierarchicalHalfNormal\([^)]*\)": "ag_prior()",
    r"`\.ml`": "`fit$ml`",
}
