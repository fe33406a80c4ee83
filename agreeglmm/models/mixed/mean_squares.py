"""What the pivots of both Gaussian engines share."""

import numpy as np

from agreeglmm.core.types import Array

# Exact chi-square quantiles are slow, so they are interpolated over these normal scores.
GRID = np.linspace(-6.2, 6.2, 125)


def strata_root(basis: Array, covariance: Array) -> Array:
    """The Cholesky factor of the covariance of `basis` times the estimates, at any scales."""
    spread = basis @ covariance @ basis.T
    sd = np.sqrt(np.einsum("...vv->...v", spread))[..., None]
    return sd * np.linalg.cholesky(spread / (sd * sd.swapaxes(-1, -2)) + 1e-12 * np.eye(len(basis)))


def even_out(variances: Array) -> Array:
    """Keep raters' (k, B) variances on one side of zero without changing their well-known sum."""
    kept, total = np.maximum(variances, 0), variances.sum(axis=0)
    share = kept / np.maximum(kept.sum(axis=0), 1e-300)
    return np.where(total > 0, share * total, total / len(kept))
