"""From a study and the user's choices to a fitted model, refusing what cannot be fitted."""

from collections.abc import Mapping

import numpy as np

from agreeglmm.core.errors import DataError, count, listing, warn
from agreeglmm.core.limits import MAX_QUADRATURE_NODES
from agreeglmm.core.types import Array
from agreeglmm.data import table
from agreeglmm.data.study import Study
from agreeglmm.fitting.model import Estimates
from agreeglmm.models.measurement_error.calibration import make_calibration
from agreeglmm.models.measurement_error.cells import ROUNDING, Cells
from agreeglmm.models.measurement_error.curves import Axis, UserCurve
from agreeglmm.models.measurement_error.likelihood import Likelihood
from agreeglmm.models.measurement_error.model import MeasurementErrorModel
from agreeglmm.models.measurement_error.structure import Structure
from agreeglmm.models.measurement_error.ties import singular, untie
from agreeglmm.models.measurement_error.variance import Power, make_variance

LEAST_SUBJECTS = 6
_NODES = (9, 19, 41, MAX_QUADRATURE_NODES)


def build(
    study: Study, calibration: object, variance: object, scaled: bool
) -> tuple[Structure, Cells]:
    _check_replicates(study)
    both = study.sizes.all(axis=1)
    _check_subjects(both.sum(), LEAST_SUBJECTS)
    cells = Cells.of(study, study.y[:, None])
    for name, means in zip(study.raters, cells.means[:, 0, both], strict=True):
        if np.ptp(means) <= 1e3 * ROUNDING * np.abs(means).max() or np.ptp(means) < 1e-50:
            raise DataError(
                f"Every subject has the same mean by {name!r}, so no calibration can be "
                "estimated. It needs subjects that differ; agreeglmm.fit does without one."
            )
    magnitudes = cells.magnitude[0]
    first, second = (make_variance(choice, magnitudes) for choice in _for_each(variance, study))
    curve = make_calibration(calibration, *cells.means[:, 0, both])
    structure = Structure(curve, (first, second), scaled, Axis.of(magnitudes))
    _check_subjects(both.sum(), len(curve.names) + 4)
    _check_errors(study, cells, structure)
    for own in (curve, first, second):
        if isinstance(own, UserCurve):
            own.check_parameters(magnitudes)
    return structure, cells


def fit_model(
    study: Study, structure: Structure, cells: Cells, nodes: int | None
) -> tuple[MeasurementErrorModel, Estimates, list[str]]:
    """The model, its estimates and notes. `nodes` is 0 to linearize, or None to find a number."""
    likelihood = Likelihood(structure)
    notes: list[str] = []
    estimates = likelihood.fit(cells)
    if not np.isfinite(estimates.loglik[0]):
        raise DataError(
            "The likelihood cannot be computed for these readings. Try another calibration or "
            "variance function, or agreeglmm.fit."
        )
    if nodes == 0:
        return MeasurementErrorModel(study, cells, likelihood), estimates, notes
    start = estimates.theta
    if not singular(structure, cells, start[0]):
        likelihood, estimates = _integrate(structure, cells, start, nodes)
    if singular(structure, cells, estimates.theta[0]):
        message = (
            f"Replicates are tied in {count(int(np.sum(~cells.differ & (cells.df > 0))), 'cell')}. "
            "That makes the exact likelihood infinite, as the error variance vanishes at zero, so "
            "they were given the variance of a rounding error. approximation='linearized' needs "
            "no such change."
        )
        notes.append(warn(message))
        cells = untie(cells)
        start = Likelihood(structure).fit(cells).theta
        likelihood, estimates = _integrate(structure, cells, start, nodes)
    if not np.isfinite(estimates.loglik[0]):
        raise DataError(
            "The true values cannot be integrated out, as happens when they may lie where the "
            "error variance nears zero. Use approximation='linearized', or variance='exponential'."
        )
    return MeasurementErrorModel(study, cells, likelihood), estimates, notes


def _integrate(
    structure: Structure, cells: Cells, start: Array, nodes: int | None
) -> tuple[Likelihood, Estimates]:
    likelihood = Likelihood(structure, nodes or _NODES[0])
    estimates = likelihood.climb(cells, start, 0)
    for more in _NODES[1:] if nodes is None else ():
        finer = Likelihood(structure, more)
        change = finer.loglik(cells, estimates.theta) - estimates.loglik
        if abs(change[0]) < 1e-6 + 1e-9 * cells.magnitude.size and estimates.converged[0]:
            break
        if singular(structure, cells, estimates.theta[0]):
            break
        stuck = not estimates.converged[0]
        likelihood, estimates = finer, finer.climb(cells, start if stuck else estimates.theta, 0)
        if stuck and not estimates.converged[0]:
            break
    return likelihood, estimates


def _for_each(variance: object, study: Study) -> list[object]:
    """The variance function of the reference and of the test method."""
    if isinstance(variance, Mapping):
        given = {table.fold(table.label(name)): choice for name, choice in variance.items()}
        keys = [table.fold(name) for name in study.raters]
        if len(variance) != 2 or set(given) != set(keys):
            raise DataError(f"variance must name exactly the raters {listing(study.raters)}.")
        return [given[key] for key in keys]
    choices = list(variance) if isinstance(variance, list | tuple) else [variance] * 2
    if len(choices) != 2:
        raise DataError(
            f"variance has {count(len(choices), 'item')}. Give one function for both methods, "
            "or two: the reference's and then the test method's."
        )
    return choices


def _check_replicates(study: Study) -> None:
    if not study.replicated.any():
        raise DataError(
            "fit_measurement_error needs replicates, and each subject has at most one reading by "
            "each rater. Use agreeglmm.fit_paired, or agreeglmm.fit_segmented if agreement "
            "changes over the range."
        )
    if not study.replicated.all():
        raise DataError(
            "fit_measurement_error needs replicates by both raters, and "
            f"{study.raters[np.argmin(study.replicated)]!r} has none. Use agreeglmm.fit with "
            "variances='rater'."
        )


def _check_subjects(shared: int, least: int) -> None:
    if shared < least:
        raise DataError(
            f"Both raters read {count(int(shared), 'subject')}, too few for this model: it needs "
            f"at least {least}. Use agreeglmm.fit, which has fewer parameters."
        )


def _check_errors(study: Study, cells: Cells, structure: Structure) -> None:
    magnitudes: Array = cells.magnitude[0]
    for j, (name, curve) in enumerate(zip(study.raters, structure.variances, strict=True)):
        zero = np.abs(magnitudes) <= ROUNDING * structure.axis.spread
        if isinstance(curve, Power) and zero.any():
            raise DataError(
                "A power variance function is zero or infinite at a magnitude of zero, which is "
                f"the mean of subject {listing(study.subjects[zero])} by {study.raters[0]!r}. "
                "Use variance='constant_plus_power' or 'exponential'."
            )
        varies = cells.differ[j, 0]
        if not varies.any():
            raise DataError(
                f"The replicates by {name!r} never differ, so its error variance cannot be "
                "estimated. Check for copied or coarsely rounded readings, or keep one reading "
                "of each and use agreeglmm.fit_paired."
            )
        distinct, least = len(np.unique(magnitudes[varies])), len(curve.names) + 2
        if curve.names and distinct < least:
            raise DataError(
                f"The replicates by {name!r} differ at only {count(distinct, 'magnitude')}, and "
                f"{curve.label} variance function needs {least}. Use variance='constant'."
            )
