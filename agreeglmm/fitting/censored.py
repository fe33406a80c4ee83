"""What the models of censored readings share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from agreeglmm.core.errors import DataError, listing, warn
from agreeglmm.core.types import Array
from agreeglmm.data.study import Censoring, Study
from agreeglmm.fitting.observed.matching import Matching

NO_CORRECTION = "bias_correction is not available for censored readings. Leave it out."

_FEWEST = 4  # subjects with two measured readings


def require_pairs(study: Study) -> None:
    assert study.censoring is not None
    seen = np.count_nonzero(np.bincount(study.subject, study.censoring.side == 0) > 1)
    if seen < _FEWEST:
        raise DataError(
            f"Only {seen} of the subjects have two readings that are not censored, and the errors "
            f"cannot be estimated from fewer than {_FEWEST}. Add subjects within the range."
        )


def limits(study: Study) -> Censoring:
    assert study.censoring is not None
    return study.censoring


def one_by_one(
    study: Study, y: Array, climb: Callable[[Array, Array], tuple[Array, float, bool]]
) -> list[Array]:
    """Parameters, log-likelihoods and convergence of (N, B) readings, cut at the study's limits."""
    readings, sides = limits(study).cut(y)
    found = [climb(*own) for own in zip(readings.T, sides.T, strict=True)]
    return list(map(np.array, zip(*found, strict=True)))


def matching(study: Study, plain: Matching) -> Matching:
    """Two readings below a limit do not agree by being there, so such pairs are left out."""
    unit, name = study.subject, "Subjects"
    if plain.occasion is not None and not plain.across:
        unit, name = plain.occasion, "Occasions"
    note = (
        f"{name} whose every reading is censored do not count, and other censored readings "
        "stand at their limits. So these values are of a narrower range than the model's, and "
        "understate some differences."
    )
    side = partial(_seen, study, unit)
    return replace(plain, side=side, direct=False, notes=(*plain.notes, note))


def _seen(study: Study, unit: Array, y: Array) -> Array:
    """Marks the (rows, B) readings of units with one inside its limits, in a study or sample."""
    assert study.censoring is not None
    rows = study.sample_rows if len(y) < len(study.y) else np.arange(len(y))
    inside = (y > study.censoring.lower[rows, None]) & (y < study.censoring.upper[rows, None])
    order = np.argsort(unit[rows], kind="stable")
    new = np.diff(unit[rows][order], prepend=-1) > 0
    inside[order] = np.logical_or.reduceat(inside[order], np.flatnonzero(new))[np.cumsum(new) - 1]
    return inside


def vague_notes(names: Sequence[str], variances: Array, scale: float) -> list[str]:
    """From the variances of the estimates, of which those of the named effects come first."""
    vague = np.sqrt(variances[: len(names)]) > 30 * scale
    message = (
        f"The data set no limit on {listing(np.array(names)[vague])}, as happens when all readings "
        "at some covariate values are censored. Intervals are unreliable; merge or drop those."
    )
    return [warn(message)] if vague.any() else []
