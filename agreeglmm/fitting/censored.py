"""What the models of censored readings share."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from agreeglmm.core.errors import DataError, listing, warn
from agreeglmm.core.types import Array
from agreeglmm.data.study import Censoring, Study
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.model import Estimates, Model
from agreeglmm.fitting.observed.matching import Matching
from agreeglmm.measures.comparison import Comparison, Scope
from agreeglmm.measures.quantity import Quantity

_FEWEST = 4  # subjects with two measured readings


def require_pairs(study: Study) -> None:
    assert study.censoring is not None
    seen = np.count_nonzero(np.bincount(study.subject, study.censoring.side == 0) > 1)
    if seen < _FEWEST:
        raise DataError(
            f"Only {seen} of the subjects have two readings that are not censored, and the errors "
            f"cannot be estimated from fewer than {_FEWEST}. Add subjects within the range."
        )


class Censored(Model):
    """Stands before a model of exact readings among the bases of its censored version."""

    @property
    def censoring(self) -> Censoring:
        assert self.study.censoring is not None
        return self.study.censoring

    @abstractmethod
    def _climb(self, y: Array, side: Array, start: Array) -> tuple[Array, float, bool]:
        """The parameters and log-likelihood of one data set, and whether they can be used."""

    def refit(self, y: Array, start: Array) -> Estimates:
        """The readings are censored here, at the study's limits."""
        readings, sides = self.censoring.cut(y)
        found = [self._climb(*own, start) for own in zip(readings.T, sides.T, strict=True)]
        return Estimates(*map(np.array, zip(*found, strict=True)))

    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        if scope.bias_correction:
            raise DataError("bias_correction is not available for censored readings. Leave it out.")
        return super().comparisons(theta, scope)  # type: ignore[safe-super]

    def predictive(self, theta: Array) -> Array:
        return self.censoring.cut(super().predictive(theta), self.study.sample_rows)[0]

    def matching(self, theta: Array, row: Quantity, scope: Scope) -> Matching:
        """Two readings below a limit do not agree by being there, so such subjects are left out."""
        plain = super().matching(theta, row, scope)
        note = (
            "Subjects whose every reading is censored do not count, and other censored readings "
            "stand at their limits. So these values are of a narrower range than the model's, and "
            "understate some differences."
        )
        side = partial(_seen, self.study)
        return replace(plain, side=side, direct=False, notes=(*plain.notes, note))


def _seen(study: Study, y: Array) -> Array:
    """Marks the (rows, B) readings of subjects with one inside its limits, in a study or sample."""
    assert study.censoring is not None
    rows = study.sample_rows if len(y) < len(study.y) else np.arange(len(y))
    inside = (y > study.censoring.lower[rows, None]) & (y < study.censoring.upper[rows, None])
    new = np.diff(study.subject[rows], prepend=-1) > 0
    return np.logical_or.reduceat(inside, np.flatnonzero(new))[np.cumsum(new) - 1]


def reworded(checks: list[Check]) -> list[Check]:
    """Most remedies cannot be combined with censoring."""
    more = " Other models take no censored readings, so for those keep the subjects within range."
    others = ("agreeglmm.fit_", "unstructured", "family=", "occasion=", "random=", "time=")
    return [
        replace(check, advice=check.advice + more * any(word in check.advice for word in others))
        for check in checks
    ]


def vague_notes(names: Sequence[str], variances: Array, scale: float) -> list[str]:
    """From the variances of the estimates, of which those of the named effects come first."""
    vague = np.sqrt(variances[: len(names)]) > 30 * scale
    message = (
        f"The data set no limit on {listing(np.array(names)[vague])}, as happens when all readings "
        "at some covariate values are censored. Intervals are unreliable; merge or drop those."
    )
    return [warn(message)] if vague.any() else []
