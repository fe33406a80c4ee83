"""The marginal log-likelihood with its exact gradient: Laplace, quadrature, or Laplace REML.

Gradients follow the modes as they move, by one more solve with each subject's curvature.
"""

from dataclasses import dataclass, replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.engines.nested.layout import Block
from agreeglmm.models.mixed.engines.nested.modes import Modes, find_modes
from agreeglmm.models.mixed.engines.nested.quadrature import LAPLACE, Rule, correct
from agreeglmm.models.mixed.engines.nested.variances import Variances
from agreeglmm.models.mixed.observations.family import Family


@dataclass(frozen=True)
class Partials:
    """What the log-likelihood adds to the penalized one, and its partial derivatives."""

    value: Array  # (n, B)
    eta: Array | float  # (U, B) in a unit's predictor
    first: Array | float  # (U, B) in a unit's first derivative
    second: Array  # (U, B) in its second
    variances: Array  # (2, n, B)
    own: list[Array] | None  # (U, B) in the family's parameters; None for those at the modes


def marginal(family: Family, block: Block, modes: Modes, rule: Rule) -> tuple[Array, Array]:
    """(n, B) log-likelihoods of subjects, and (p + 3 + E, B) the gradient of their weighted sum."""
    partials = _partials(family, block, modes, rule)
    return modes.value + partials.value, _gradient(family, block, modes, partials)


def restricted(
    family: Family, block: Block, beta: Array, variances: Variances, guess: Array
) -> tuple[Array, Array, Array, Modes]:
    """Laplace's approximation over the fixed effects too, which start at (B, p) `beta`.

    Returns the (B,) values, their (3 + E, B) gradient, and the mode's fixed and random effects.
    """
    layout = block.layout
    weight = block.unit_weight
    previous, floor = beta, np.full(len(beta), -1e300)
    for _ in range(60):
        modes = find_modes(family, block, layout.x @ beta.T + layout.offset, variances, guess)
        value = (block.weight * modes.value).sum(axis=0)
        better = value >= floor
        guess = np.where(better, modes.eta, guess)
        inverse = _invert(fixed_information(block, modes)[0])[0]
        score = (weight * modes.derivatives[1]).T @ layout.x
        step = np.einsum("bpq,bq->bp", inverse, score)
        gain = np.where(better, np.einsum("bp,bp->b", step, score), np.inf)
        floor = np.where(better, value - 1e-7 * (1 + np.abs(value)), floor)
        keep = better[:, None]
        previous, beta = (
            np.where(keep, beta, previous),
            np.where(keep, beta + step, (beta + previous) / 2),
        )
        if np.all((gain < 1e-12) | (floor == -1e300)):
            break
    modes = find_modes(family, block, layout.x @ beta.T + layout.offset, variances, guess)
    information, adjusted, solved = fixed_information(block, modes)
    inverse, logdet = _invert(information)

    def form(columns: Array) -> Array:
        """x' inverse x for each of the (p, ..., B) columns."""
        flat = columns.reshape(len(columns), -1, len(beta)).transpose(2, 1, 0)
        return ((flat @ inverse) * flat).sum(axis=2).T.reshape(columns.shape[1:])

    partials = _partials(family, block, modes, LAPLACE)
    partials.variances[0] += form(solved.sum(axis=1)) / 2
    partials.variances[1] += form(solved).sum(axis=0) / 2
    partials = replace(partials, second=partials.second + form(adjusted) / 2)
    # The fixed effects move with the variances so as to keep their own score at zero.
    by_beta = _gradient(family, block, modes, partials)[: beta.shape[1]]
    follow = layout.x @ np.einsum("bpq,qb->pb", inverse, by_beta)
    gradient = _gradient(family, block, modes, replace(partials, first=follow))[beta.shape[1] :]
    value = (block.weight * (modes.value + partials.value)).sum(axis=0)
    value += (beta.shape[1] * np.log(2 * np.pi) - logdet) / 2
    return np.where(gain < 1e-8, value, np.nan), gradient, beta, modes


def fixed_information(block: Block, modes: Modes) -> tuple[Array, Array, Array]:
    """(B, p, p) curvature in the fixed effects once the random effects have followed them.

    Also the (p, U, B) columns less what the random effects absorb, and that part's (p, c, n, B) r.
    """
    layout, curvature = block.layout, modes.curvature
    columns = layout.x.T[:, :, None]
    weighted = -modes.derivatives[2] * columns
    solved = curvature.solve(layout.to_cells(weighted))
    adjusted = columns - layout.to_units(curvature.variances.spread(solved))
    weighted *= block.unit_weight
    return weighted.transpose(2, 0, 1) @ adjusted.transpose(2, 1, 0), adjusted, solved


def _invert(matrices: Array) -> tuple[Array, Array]:
    """Inverses and log determinants; NaN for a matrix that is not positive definite."""
    values, vectors = np.linalg.eigh(np.where(np.isfinite(matrices), matrices, 0))
    values = np.where(values > 0, values, np.nan)
    return (vectors / values[:, None]) @ vectors.transpose(0, 2, 1), np.log(values).sum(axis=1)


def _partials(family: Family, block: Block, modes: Modes, rule: Rule) -> Partials:
    layout, curvature = block.layout, modes.curvature
    variances, cell, damped = curvature.variances, curvature.cell, curvature.damped
    value = (np.log(cell).sum(axis=0) + np.log(curvature.subject)) / 2
    direct = np.zeros((2, *value.shape))
    # Derivatives in the logs of the two factors of the determinant.
    by_cell: Array | float = 0.5
    by_subject: Array | float = 0.5
    eta: Array | float = 0.0
    first: Array | float = 0.0
    second: Array | float = 0.0
    own = None
    if rule.outer > 1:
        correction = correct(family, block, modes, rule)
        value += correction.value
        shared = correction.shared.sum(axis=0)
        by_cell, by_subject = 0.5 + correction.shared + correction.own / 2, (1 + shared) / 2
        eta = correction.score - modes.derivatives[1]
        first, second = -layout.to_units(correction.shift), -correction.square / 2
        direct[0] = shared / (2 * variances.subject)
        if rule.inner > 1:
            direct[1] = correction.own.sum(axis=0) / (2 * variances.interaction)
        own = correction.by_own
    by_subject = by_subject * curvature.subject
    pooled = by_subject * variances.subject
    second = second + cell * (by_cell * variances.interaction + pooled * cell)
    direct[0] += modes.r.sum(axis=0) ** 2 / 2 - by_subject * curvature.information
    direct[1] += (modes.r**2 / 2 + damped * (pooled * damped - by_cell)).sum(axis=0)
    return Partials(value, eta, first, layout.to_units(np.asarray(second)), direct, own)


def _gradient(family: Family, block: Block, modes: Modes, partials: Partials) -> Array:
    layout, variances = block.layout, modes.curvature.variances
    _, first, second, third = modes.derivatives
    pull = partials.second * third + partials.first * second + partials.eta
    response = modes.curvature.solve(layout.to_cells(pull))
    moved = layout.to_units(variances.spread(response))
    by_variance = partials.variances.copy()
    by_variance[0] += response.sum(axis=0) * modes.r.sum(axis=0)
    by_variance[1] += (response * modes.r).sum(axis=0)
    changes = family.sensitivities(modes.eta, block.sums, variances, modes.derivatives[:3])
    direct = [change[0] for change in changes] if partials.own is None else partials.own
    by_own = [
        own + (moved + partials.first) * of_first + partials.second * of_second
        for own, (_, of_first, of_second) in zip(direct, changes, strict=True)
    ]
    return block.gradient(family, first + pull + moved * second, by_own, by_variance)
