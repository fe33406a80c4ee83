"""The variance and degrees of freedom of one contrast of the fixed effects, after REML."""

from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.inference.delta import invert_information
from agreeglmm.models.mixed.engines.blocks.layout import Layout
from agreeglmm.models.mixed.engines.blocks.likelihood import Evaluation, evaluate
from agreeglmm.models.mixed.engines.blocks.search import Coordinates, take
from agreeglmm.models.mixed.engines.blocks.stacks import Sums

_STEP = 1e-4  # of differences, in standard errors


@dataclass(frozen=True)
class Precision:
    variance: float
    df: float
    covariance: Array  # (V, V) of the covariance parameters


@dataclass(frozen=True)
class Contrast:
    """A (p,) `row` of the fixed effects at the (V,) maximum `theta`, with no crossed term."""

    layout: Layout
    data: list[Sums]
    theta: Array
    row: Array

    def satterthwaite(self) -> Precision:
        """2 v^2 / var(v), from the observed information.

        A full term is differentiated in its Cholesky factor, where a correlation of one or a
        variance of zero is a stationary point. Any other variance at zero counts as known.
        """
        coordinates = Coordinates(self.layout.structure)
        x = coordinates.of(self.theta[None], 0)
        at = self._at(self.theta[None])
        size = np.diag(coordinates.chain(x, at.gradient, at.information)[1][0])
        free = np.flatnonzero(x[0] > coordinates.lower)
        width = np.minimum(_STEP / np.sqrt(size[free]), (x[0] - coordinates.lower)[free] / 2)
        points = x + np.vstack([steps := width[:, None] * np.eye(x.shape[1])[free], -steps])
        theta = coordinates.theta(points)
        around = self._at(theta)
        gradient = coordinates.chain(points, around.gradient, around.information)[0]
        observed = -_differences(gradient[:, free], width)
        slopes = _differences(theta, width)
        inverse = invert_information(np.nan_to_num(observed + observed.T) / 2)
        return self._precision(at, slopes.T @ inverse @ slopes, 0)

    def kenward_roger(self) -> Precision:
        """From the expected information W. Their variance is v - sum(W * v'') in a linear model."""
        at = self._at(self.theta[None])
        covariance = invert_information(at.information[0])
        width = _STEP / np.sqrt(np.diag(at.information[0]))
        around = self._at(self.theta + np.vstack([np.diag(width), -np.diag(width)]))
        bend = _differences(around.variance(self.row)[1], width)
        return self._precision(at, covariance, -float(np.sum(covariance * bend)))

    def _at(self, theta: Array) -> Evaluation:
        return evaluate(self.layout, take(self.data, np.zeros(len(theta), int)), theta, True)

    def _precision(self, at: Evaluation, covariance: Array, added: float) -> Precision:
        (variance,), (slopes,) = at.variance(self.row)
        df = 2 * variance**2 / (slopes @ covariance @ slopes)
        return Precision(float(variance + added), float(df), covariance)


def _differences(values: Array, width: Array) -> Array:
    """From rows at the points above, and then below."""
    above, below = np.split(values, 2)
    return (above - below) / (2 * width[:, None])
