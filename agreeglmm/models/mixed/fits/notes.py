"""What a reader must know about a generalized fit, and the fits that cannot be used at all."""

import numpy as np
from scipy.special import ndtr

from agreeglmm.core.errors import DataError, listing, warn
from agreeglmm.core.types import Array
from agreeglmm.fitting.model import convergence_notes
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.mixed import wording
from agreeglmm.models.mixed.engines.base import TOLERATED_BIAS, GeneralizedEngine
from agreeglmm.models.mixed.fits.mixed import edge_notes
from agreeglmm.models.mixed.generalized import GeneralizedModel

# By link: the share of negative predictors that is refused, and the share that gets a warning.
# Under the inverse link the moments exist only once such predictors are cut off.
_NEGATIVE_MASS = {"inverse": (3e-7, 1), "identity": (0.05, 0.002), "sqrt": (1, 0.02)}


def fit_notes(model: GeneralizedModel, theta: Array, converged: bool) -> list[str]:
    return [
        *model.study.notes,
        *wording.design_notes(model.parts, model.pairs),
        *range_notes(model, theta),
        *_boundary_notes(model, theta),
        *convergence_notes(converged),
        *model.engine.notes(theta),
        *_integration_notes(model.engine),
    ]


def range_notes(model: GeneralizedModel, theta: Array, scope: Scope | None = None) -> list[str]:
    """Refuse, or warn, where normal effects would take a mean out of its range."""
    link = model.family.link.name
    if link not in _NEGATIVE_MASS:
        return []
    beta, sd = theta[None, : model.n_fixed], np.sqrt(model.spreads(theta).sum())
    least = model.parts.fixed(theta).min()
    if scope is not None:
        least = min(g.predictor(beta).min() for own in model.plan(scope) for g in own.groups)
    mass = float(ndtr(-least / sd) if sd > 0 else least <= 0)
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
    family, parts, p = model.family, model.parts, model.n_fixed
    point = model.parts.split(theta[None])
    own, variances = family.edge_notes(point.own), point.variances[0] * parts.structure.diagonal
    if not family.bounded and np.any(theta >= model.bounds(len(theta))[1] * (1 - 1e-9)):
        raise DataError(
            f"The {family.name} model needs a variance too large to compute with, as happens when "
            "nearly all readings are zero (separation) or they span dozens of decades. Compare "
            "zero with the rest by family='binomial', or fit logarithms as Gaussian."
        )
    if model.engine.infinite(theta[None]).any():
        return []
    notes, names = edge_notes(parts, theta) + own, np.array(parts.variances.names)
    se = np.sqrt(np.diag(model.covariance(theta)))
    runaway = (variances > 25) & (se[p:][: len(names)] > variances / 2)
    if not family.link.power and not family.graded and runaway.any():
        notes.append(
            warn(
                f"The estimate of {listing(names[runaway])} is very large and poorly determined, "
                "as happens when most subjects are at the ends of the scale (near separation). "
                "Intervals can be far too wide, or otherwise unreliable."
            )
        )
    vague = se[:p] > 100 * np.sqrt(1 + variances.sum() * family.bounded)
    vague[0] &= not vague[1:].any()  # the intercept only follows the others
    if not family.link.power and vague.any():
        notes.append(
            warn(
                f"The data set no limit on {listing(np.array(parts.means.names)[vague])}, as "
                "happens when all readings at some covariate values are zero, or all successes "
                "(separation). Intervals are unreliable; merge or drop those levels."
            )
        )
    return notes


def _integration_notes(engine: GeneralizedEngine) -> list[str]:
    if (error := engine.integration_error) < TOLERATED_BIAS:
        return []
    amount = f"{error:.2g} standard errors" if np.isfinite(error) else "an unknown amount"
    note = f"{engine.unsettled}: the estimates may be off by {amount}."
    if engine.nodes == 1:
        advice = "reml=False" if engine.reml else "quadrature='auto'"
        note = (
            f"Laplace's approximation is biased for these data: quadrature would move the "
            f"estimates by about {amount}. Use {advice} to get it."
        )
    return [warn(note) if error > 0.5 and (engine.automatic or engine.nodes > 1) else note]
