"""The residuals of the default model, as its checks take them."""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting.guard import errors as error_checks
from agreeglmm.fitting.guard.errors import Scatter
from agreeglmm.fitting.guard.normal import Residuals, normal_checks
from agreeglmm.fitting.guard.record import Check, gravest
from agreeglmm.models.mixed.engines.arrowhead import information
from agreeglmm.models.mixed.engines.arrowhead.components import Components


def check_errors(
    study: Study, components: Components, variances: Array, errors: Array, fixed: Array
) -> list[Check]:
    """From (N,) readings less their fixed part, and that part, in the units of the variances."""
    sample, rows = study.sample(), study.sample_rows
    residuals, by_rater = _residuals(sample, components, variances, errors[rows], fixed[rows])
    if sample is not study and _has_gross_error(study, errors):
        sample, residuals = study, _residuals(study, components, variances, errors, fixed)[0]
    return normal_checks(sample, residuals) + by_rater


def _has_gross_error(study: Study, errors: Array) -> bool:
    """Outliers that matter, yet are too rare to be in the sample, each exceed ten SDs or so."""
    steps = np.diff(errors)
    steps *= steps
    same_cell = study.cell[1:] == study.cell[:-1]
    other_cell = (study.subject[1:] == study.subject[:-1]) & ~same_cell
    kinds = [(steps * own, int(np.count_nonzero(own))) for own in (same_cell, other_cell)]
    kinds.append((errors * errors, len(errors)))
    return any(squares.max() * size > 40 * squares.sum() for squares, size in kinds)


def _residuals(
    study: Study, components: Components, variances: Array, errors: Array, fixed: Array
) -> tuple[Residuals, list[Check]]:
    """Also the check of variances that the raters share."""
    weights, solved, total, deviations = information.subject_terms(
        study, components, variances, errors
    )
    cell, share, precision = weights.cell[..., 0], weights.share[..., 0], weights.mean[:, 0]
    sizes, k = study.sizes.T, study.n_raters
    # A cell's departure from the subject's weighted mean is independent of that mean.
    apart, filled, each = solved - share * total, sizes > 0, sizes.sum(axis=0)
    squares, own = np.sum(apart**2 / np.where(filled, cell, 1), axis=0), None
    if study.replicated.any():
        scaled = deviations / np.sqrt(weights.residual[:, 0])[study.rater]
        squares += np.bincount(study.subject, scaled**2)
        free = np.where(study.sizes > 1, 1 - 1 / study.sizes, np.nan)
        own = scaled / np.sqrt(free).ravel()[study.cell]
    compared = filled & (filled.sum(axis=0) > 1)
    cells = np.where(compared, apart / np.sqrt(np.maximum(cell * (1 - share), 1e-300)), np.nan)
    level = total / precision + np.bincount(study.subject, fixed) / each
    scatter = Scatter(squares, each - 1, level)
    found = Residuals(scatter, own, cells, total / np.sqrt(precision))
    if components.by_rater:
        return found, []
    repeats = np.bincount(study.rater, deviations**2, k), (sizes - filled).sum(axis=1)
    means = np.nansum(cells**2, axis=1), compared.sum(axis=1) - 1
    tests = [error_checks.by_rater(total, df, study.raters) for total, df in (repeats, means)]
    return found, gravest(test for each in tests for test in each)
