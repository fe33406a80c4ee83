"""The likelihood-ratio statistic for constant error variances, and its bootstrap."""

from itertools import product

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.measurement_error.cells import Cells
from agreeglmm.models.measurement_error.model import MeasurementErrorModel


def null_statistics(
    full: MeasurementErrorModel,
    null: MeasurementErrorModel,
    theta: Array,
    rng: np.random.Generator,
    size: int,
) -> Array:
    """(size,) statistics of studies drawn from the null model's theta; NaN where a fit failed."""
    cells = Cells.of(null.study, null.simulate(theta, rng, size))
    simple = null.likelihood.refit(cells, theta)
    structure, variances = full.structure, full.structure.variances
    start = np.zeros((size, structure.size))
    start[:, [*range(structure.beta.stop), *structure.levels]] = simple.theta
    best = np.full(size, np.nan)
    # A log-linear variance function has one maximum; others need the starts of the real fit.
    for shapes in product(*(c.starts()[: 1 if c.log_linear else None] for c in variances)):
        start[:, structure.shapes[0]], start[:, structure.shapes[1]] = shapes
        fits = full.likelihood.refit(cells, start)
        best = np.fmax(best, np.where(fits.converged, fits.loglik, np.nan))
    return np.where(simple.converged, np.maximum(2 * (best - simple.loglik), 0), np.nan)
