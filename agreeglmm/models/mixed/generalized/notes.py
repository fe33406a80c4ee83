"""What a reader must know about a generalized fit, and the fits that cannot be used at all."""

from collections.abc import Sequence

import numpy as np

from agreeglmm.core.errors import DataError, listing, warn
from agreeglmm.core.types import Array
from agreeglmm.fitting.guard.record import Check, raised
from agreeglmm.fitting.model import convergence_notes, zero_note
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.mixed.generalized import checks
from agreeglmm.models.mixed.generalized.estimation import LEAST_GAMMA_DISPERSION
from agreeglmm.models.mixed.generalized.model import GeneralizedModel
from agreeglmm.models.mixed.generalized.search import TOLERATED_BIAS
from agreeglmm.models.mixed.levels import design_notes

# By link: the share of negative predictors that is refused, and the share that gets a warning.
# Under the inverse link the moments exist only once such predictors are cut off.
_NEGATIVE_MASS = {"inverse": (3e-7, 1), "identity": (0.05, 0.002), "sqrt": (1, 0.02)}


def fit_notes(model: GeneralizedModel, automatic: bool, early: Sequence[Check]) -> tuple[str, ...]:
    solution = model.solution
    theta = solution.theta
    return (
        *model.study.notes,
        *design_notes(model.design),
        *range_notes(model, theta),
        *_boundary_notes(model, theta),
        *convergence_notes(solution.converged),
        *_integration_notes(model, automatic),
        *raised(early),
    )


def range_notes(model: GeneralizedModel, theta: Array, scope: Scope | None = None) -> list[str]:
    """Refuse, or warn, where normal effects would take a mean out of its range."""
    link = model.family.link.name
    if link not in _NEGATIVE_MASS:
        return []
    mass = checks.mass_below_zero(model, theta, scope)
    message = (
        f"Under the {link} link, up to {100 * mass:.2g}% of subjects"
        f"{'' if scope is None else ' at these covariate values'} would have a predictor below zero"
    )
    refused, doubted = _NEGATIVE_MASS[link]
    if mass > refused:
        raise DataError(f"{message}, so the measures do not exist. Use link='log'.")
    return (
        [warn(f"{message}, which distorts the measures. Prefer link='log'.")]
        if mass > doubted
        else []
    )


def _boundary_notes(model: GeneralizedModel, theta: Array) -> list[str]:
    family, p = model.family, model.design.n_columns
    names, variances, notes = model.variance_names, theta[p:], []
    if family.name == "gamma" and variances[-1] < 10 * LEAST_GAMMA_DISPERSION:
        raise DataError(
            "The readings repeat exactly, or follow each other in exact proportion, so the Gamma "
            "model finds no error to estimate. Check for copied or coarsely rounded readings."
        )
    notes += zero_note(names[(variances == 0) & (names != "dispersion")])
    if family.dispersed and variances[-1] == 0:
        notes.append(
            "The counts show no overdispersion: the dispersion is exactly zero, so the estimates "
            "are those of family='poisson'."
        )
    capped = names[variances >= model.bounds(len(theta))[1][p:]]
    if len(capped):
        notes.append(
            warn(
                f"The estimate of {listing(capped)} stopped at its upper limit, as happens when "
                "nearly all subjects are at the ends of the scale (separation). The measures are "
                "near their limits, and their intervals are unreliable."
            )
        )
    se = np.sqrt(np.diag(model.covariance(theta)))
    runaway = (variances > 25) & (se[p:] > variances / 2) & (names != "dispersion")
    if not family.link.power and not len(capped) and runaway.any():
        notes.append(
            warn(
                f"The estimate of {listing(names[runaway])} is very large and poorly determined, "
                "as happens when most subjects are at the ends of the scale (near separation). "
                "Intervals can be far too wide, or otherwise unreliable."
            )
        )
    vague = se[:p] > 100
    vague[0] &= not vague[1:].any()  # the intercept only follows the others
    if not family.link.power and vague.any():
        notes.append(
            warn(
                f"The data set no limit on {listing(np.array(model.design.names)[vague])}, as "
                "happens when all readings at some covariate values are zero, or all successes "
                "(separation). Intervals are unreliable; merge or drop those levels."
            )
        )
    return notes


def _integration_notes(model: GeneralizedModel, automatic: bool) -> list[str]:
    problem, error = model.problem, model.solution.integration_error
    amount = f"{error:.2g} standard errors" if np.isfinite(error) else "an unknown amount"
    if problem.nodes == 1:
        if error < TOLERATED_BIAS:
            return []
        advice = "reml=False" if problem.reml else "quadrature='auto'"
        note = (
            f"Laplace's approximation is biased for these data: quadrature would move the "
            f"estimates by about {amount}. Use {advice} to get it."
        )
        return [warn(note) if automatic and error > 0.5 else note]
    notes = []
    if automatic:
        notes.append(
            f"Laplace's approximation can be biased for data like these, so the fit uses adaptive "
            f"quadrature with {problem.nodes} nodes for each random effect."
        )
    if error >= TOLERATED_BIAS:
        note = (
            f"With {problem.nodes} nodes the quadrature has not settled: the estimates may be off "
            f"by {amount}."
        )
        notes.append(warn(note) if error > 0.5 else note)
    return notes
