"""What counts, successes and grades have in common."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.models.mixed.observations.family import Ancillary, Family, Sums, Trials

MAX_COUNT = 1e9


class Discrete(Family):
    keywords: ClassVar[tuple[str, ...]] = ()
    dispersed, discrete, spectral = False, True, True

    def coded(self, y: Array, trials: Trials) -> Array:
        return np.round(y * trials.number[:, None] if trials.proportions else y)

    def sparse(self, size: Array, total: Array) -> bool:
        """A typical cell holds fewer than five events."""
        return bool(np.median(total) < 5)

    def rounding(self, total: float) -> float:
        return min(1e-14 * total, 1e-3)

    def edge_notes(self, at: Ancillary) -> list[str]:
        return []

    def _refuse_negative_or_vast(self, study: Study) -> None:
        name, advice = study.response_name, "Use family='gamma' for counts this large."
        study.refuse(name, study.y < 0, "is negative", "Counts cannot be negative.")
        study.refuse(name, study.y > MAX_COUNT, f"is above {MAX_COUNT:,.0f}", advice)

    def _refuse_constant(self, study: Study, ends: Mapping[str, Array], more: str = "") -> None:
        """Refuse a rater who never leaves an end of the scale, given (N,) distances from each."""
        for state, values in ends.items():
            if (constant := np.bincount(study.rater, values) == 0).any():
                raise DataError(
                    f"Every reading by rater {listing(np.array(study.raters)[constant])} is {state}"
                    f" (separation), so the {self.name} model has no finite estimate. A constant "
                    "rater agrees with others only by chance; leave it out to compare the rest."
                    + more
                )


class Bounded(Discrete):
    """A trial gives one of a few scores, as the predictor plus an error passes some cuts."""

    bounded = True
    scores: tuple[float, ...] = (0.0, 1.0)

    def cuts(self, at: Ancillary) -> Array:
        """(grades - 1, B)."""
        return np.vstack([np.zeros(at.shape.shape[1]), np.cumsum(at.shape, axis=0)])

    def plateau(self, sums: Sums, at: Ancillary) -> tuple[Array, Array]:
        """The predictors between which each unit's likelihood is near its top."""
        raise NotImplementedError

    def score_moments(self, above: Array) -> tuple[Array, Array]:
        """The mean over the lowest score, and the variance, from chances of passing each cut."""
        scores = np.array(self.scores) - self.scores[0]
        mean, square = np.tensordot(np.diff([scores, scores**2]), above, 1)
        return mean, np.maximum(square - mean**2, 0)

    def _refuse_constant(self, study: Study, ends: Mapping[str, Array], more: str = "") -> None:
        super()._refuse_constant(study, ends, " agreeglmm.fit_ratings takes such a rater.")


def fractional(values: Array) -> Array:
    return np.abs(values - np.round(values)) > 1e-8
