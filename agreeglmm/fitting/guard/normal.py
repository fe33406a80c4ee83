"""The checks of a model whose errors are normal."""

from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting.guard import errors, replicates
from agreeglmm.fitting.guard.errors import Scatter, Series
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.guard.subjects import check_subjects
from agreeglmm.fitting.guard.values import check_values


@dataclass(frozen=True)
class Residuals:
    """What a fit leaves unexplained, standardized. A check needs its part, or is left out."""

    scatter: Scatter
    readings: Array | None = None  # (N,) each one's own error; NaN where it has none
    cells: Array | None = None  # (k, n) a rater's departure from the others; NaN likewise
    subjects: Array | None = None  # (n,) effects
    exchangeable: bool = True  # whether the model takes replicates to be so

    @classmethod
    def of(cls, study: Study, standardized: Array, level: Array) -> "Residuals":
        """From (N,) residuals about each subject's own level."""
        sizes = study.sizes.sum(axis=1)
        squares = np.bincount(study.subject, standardized**2) * (sizes - 1) / sizes
        own = np.where(sizes[study.subject] > 1, standardized, np.nan)
        return cls(Scatter(squares, sizes - 1, level), own)


def normal_checks(study: Study, residuals: Residuals) -> list[Check]:
    """Outliers are sought among all subjects, and the other departures in a sample."""
    sample, rows = study.sample(), study.sample_rows
    chosen = study.sample_subjects
    scatter, series = residuals.scatter.take(chosen), []
    found = [*check_values(sample), *errors.with_level(scatter)]
    # After those, errors are known not to be normal, and only a gross one is news.
    robust = not any(check.failed for check in found)

    if (own := residuals.readings) is not None:
        known = np.flatnonzero(~np.isnan(own))
        free = 0.5 if study.replicated.any() else 1
        series.append(Series(own[known], study.subject[known], study.rater[known], free))
        if residuals.exchangeable:
            found += replicates.check_replicates(sample, np.nan_to_num(own[rows]))
    if (cells := residuals.cells) is not None:
        first = int(study.n_raters == 2)  # the other's mirror these
        series.append(_series(cells, first))
        sampled, level = _series(cells[:, chosen], first), residuals.scatter.level[chosen]
        found += errors.proportional(sample, sampled, level)
        found += replicates.check_batches(sample, _series(cells[:, chosen], 0))
    outlying, faulty = errors.outliers(study, series, scatter, robust)
    if cells is not None and robust and not any(check.failed for check in outlying):
        found += errors.skewed(sample, sampled)
    if residuals.subjects is not None:
        found += check_subjects(study, residuals.subjects, faulty)
    return [*outlying, *found]


def _series(cells: Array, first: int) -> Series:
    known = ~np.isnan(cells[first:])
    rater = np.repeat(np.arange(first, len(cells)), known.sum(axis=1))
    subject = np.concatenate([np.flatnonzero(own) for own in known])
    return Series(cells[first:][known], subject, rater)
