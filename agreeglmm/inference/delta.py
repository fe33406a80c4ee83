"""Delta-method intervals on normalizing scales."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from agreeglmm.core.errors import listing
from agreeglmm.core.types import Array
from agreeglmm.inference.uncertainty import Target, Uncertainty, wald_bound
from agreeglmm.measures.quantity import Estimand, evaluate


def delta(
    target: Target,
    theta: Array,
    covariance: Array,
    bounds: tuple[Array, Array],
    description: str = "delta method on normalizing scales",
    notes: tuple[str, ...] = (),
) -> Uncertainty:
    """Propagate the (P, P) covariance of `theta` to the target's rows."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    slopes = jacobian(target.estimator, theta, 1e-4 * spread, *bounds)
    with np.errstate(invalid="ignore"):
        se = np.sqrt(np.maximum(np.einsum("pm,pq,qm->m", slopes, covariance, slopes), 0))
    estimates = target.estimates

    flat = dict.fromkeys(
        row.measure for row, s in zip(target.rows, se, strict=True) if s == 0 and not row.fixed
    )
    if flat:
        notes += (
            f"The delta method finds no uncertainty in {listing(flat)}, as happens at the edge "
            "of a range. Do not read the interval's zero width as certainty.",
        )

    def quantile(probability: float) -> Array:
        return wald_bound(target.rows, estimates, se, ndtri(probability))

    return Uncertainty(description, se, quantile, notes=notes)


def jacobian(estimand: Estimand, theta: Array, width: Array, lower: Array, upper: Array) -> Array:
    """(P, M) central differences, one-sided where a bound is in the way."""
    shift = np.diag(np.nan_to_num(width, posinf=0))
    above, below = np.minimum(theta + shift, upper), np.maximum(theta - shift, lower)
    high, low = np.split(evaluate(estimand, np.vstack([above, below])), 2)
    span = np.diag(above - below)[:, None]
    with np.errstate(invalid="ignore"):
        return np.where(span > 0, (high - low) / np.where(span > 0, span, 1), 0)


def confounded(full: Array, restricted: Array) -> Array:
    """(V,) marks variances that the others or the fixed effects could mimic.

    The arguments are their information under maximum likelihood and under REML.
    """
    root = np.sqrt(np.where(np.diag(full) > 0, np.diag(full), 1))
    values, vectors = np.linalg.eigh(restricted / np.outer(root, root))
    return (np.abs(vectors[:, values < 1e-10]) > 0.1).any(axis=1)


def invert_information(information: Array) -> Array:
    """Invert (..., P, P) information matrices whose parameters may differ vastly in size."""
    root = np.sqrt(np.abs(np.einsum("...pp->...p", information)))
    # A flat direction gets a huge variance, never the zero that a pseudo-inverse would give it.
    return _spectral(
        information, np.where(root > 0, root, 1), lambda v: 1 / np.maximum(v, 1e-14), -1
    )


def differenced_information(gradients: Array, width: float) -> Array:
    """From (..., 1 + P, P) gradients at a point, and after a step of `width` in each parameter."""
    information = (gradients[..., :1, :] - gradients[..., 1:, :]) / width
    return positive_definite((information + information.swapaxes(-1, -2)) / 2)


def positive_definite(matrix: Array) -> Array:
    """On a bound the likelihood need not be concave; its curvature still gives the scale."""
    root = np.sqrt(np.maximum(np.abs(np.einsum("...pp->...p", matrix)), 1e-12))
    return _spectral(matrix, root, lambda values: np.maximum(np.abs(values), 1e-12), 1)


def _spectral(matrix: Array, root: Array, change: Callable[[Array], Array], power: int) -> Array:
    """With other eigenvalues, found in the units `root`, to whose `power` the result is scaled."""
    outer = root[..., None] * root[..., None, :]
    values, vectors = np.linalg.eigh(matrix / outer)
    changed = (vectors * change(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return changed * outer if power > 0 else changed / outer
