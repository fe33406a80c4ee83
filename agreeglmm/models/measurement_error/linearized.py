"""The likelihood of the model linearized at each subject's reference mean.

A subject's density has four factors: the reference's mean, the test method's mean given that, and
the two sums of squares. Taken so, no step subtracts nearly equal variances.
"""

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.measurement_error.cells import Cells
from agreeglmm.models.measurement_error.structure import INTERACTION, MEAN, SUBJECT, Structure

LOG_2PI = float(np.log(2 * np.pi))


class Linearized:
    """B data sets at (B, P) parameters. Attributes broadcast to (B, n), or are pairs of such."""

    def __init__(self, structure: Structure, cells: Cells, theta: Array) -> None:
        self.structure, self.cells = structure, cells
        self.t = t = theta.T[:, :, None]
        b = cells.magnitude
        self.mean, self.subject, self.interaction = structure.population(t)
        self.seen = cells.sizes > 0
        self.log_error = [structure.log_error(j, b, t) for j in (0, 1)]
        self.error = [np.exp(log) for log in self.log_error]
        self.noise = [self.error[j] / np.maximum(cells.sizes[j], 1) for j in (0, 1)]
        self.slope = structure.calibrate(b, t, 1)
        self.loading = structure.loading(self.slope)

        own = self.interaction + self.noise[0]
        first = self.subject + own
        self.trust = self.seen[0] * self.subject / first  # the weight of the reference's mean
        self.rest = np.where(self.seen[0], own / first, 1)
        second = self.loading * self.interaction + self.noise[1]
        second = second + self.slope**2 * self.subject * self.rest
        self.variance = first, second
        self.precision = self.seen[0] / first, self.seen[1] / second
        away = b - self.mean
        expected = structure.calibrate(b, t) - self.slope * self.rest * away
        self.residual = away, cells.means[1] - expected

    def density(self) -> Array:
        """(B, n) log densities."""
        cells, total = self.cells, np.zeros(())
        for j in (0, 1):
            total = total + (
                self.seen[j] * np.log(self.variance[j] * np.maximum(cells.sizes[j], 1))
                + self.residual[j] ** 2 * self.precision[j]
                + cells.df[j] * self.log_error[j]
                + cells.squares[j] / self.error[j]
            )
        return -0.5 * (total + LOG_2PI * cells.sizes.sum(axis=0))

    def scoring(self) -> tuple[Array, Array]:
        """A (B, P, 6, n) Jacobian J and (B, 6, n) errors e of unit variance.

        The six are two means, their two log variances, and two log error variances. The score is
        J e and the information is J J'.
        """
        structure, cells, t, b = self.structure, self.cells, self.t, self.cells.magnitude
        slope, trust, rest, away = self.slope, self.trust, self.rest, self.residual[0]
        root = [np.sqrt(precision) for precision in self.precision]
        half = [precision * np.sqrt(0.5) for precision in self.precision]
        within = np.sqrt(cells.df / 2)
        jacobian = np.zeros((t.shape[1], structure.size, 6, b.shape[1]))
        rows = jacobian.transpose(1, 2, 0, 3)

        # What a change in the variance of the reference's mean about b does to rows 1, 2 and 3.
        pull = slope * trust * away * root[1]
        through = [-pull * self.precision[0], half[0], (slope * trust) ** 2 * half[1]]
        rows[MEAN, 0] = structure.axis.spread * root[0]
        rows[MEAN, 1] = structure.axis.spread * slope * rest * root[1]
        rows[SUBJECT, 1] = pull * rest
        rows[SUBJECT, 2] = self.subject * half[0]
        rows[SUBJECT, 3] = (slope * rest) ** 2 * self.subject * half[1]
        for row, effect in enumerate(through, 1):
            rows[INTERACTION, row] = structure.unit * effect
        rows[INTERACTION, 3] += structure.unit * self.loading * half[1]

        spread = 2 * slope * (self.subject * rest + structure.scaled * self.interaction) * half[1]
        gradients = (structure.calibration.gradient(b, t[structure.beta], k) for k in (0, 1))
        for p, (height, tilt) in enumerate(zip(*gradients, strict=True), structure.beta.start):
            rows[p, 1] = (height - tilt * rest * away) * root[1]
            rows[p, 3] = tilt * spread
        for p, change in structure.log_error_gradient(0, b, t):
            moved = self.noise[0] * change
            for row, effect in enumerate(through, 1):
                rows[p, row] = moved * effect
            rows[p, 4] = change * within[0]
        for p, change in structure.log_error_gradient(1, b, t):
            rows[p, 3] = self.noise[1] * change * half[1]
            rows[p, 5] = change * within[1]

        errors = np.empty((t.shape[1], 6, b.shape[1]))
        for j in (0, 1):
            errors[:, j] = self.residual[j] * root[j]
            errors[:, 2 + j] = (errors[:, j] ** 2 - self.seen[j]) * np.sqrt(0.5)
            excess = cells.squares[j] / self.error[j] - cells.df[j]
            errors[:, 4 + j] = excess / np.sqrt(2 * np.maximum(cells.df[j], 1))
        return jacobian, errors

    def true_values(self) -> tuple[Array, Array]:
        """(B, n) means and SDs of the true values, given the readings."""
        variance = self.subject * self.rest
        gain = variance * self.slope * self.precision[1]
        mean = self.cells.magnitude - self.rest * self.residual[0] + gain * self.residual[1]
        left = (self.loading * self.interaction + self.noise[1]) / self.variance[1]
        return mean, np.sqrt(variance * np.where(self.seen[1], left, 1))

    def cell_errors(self) -> tuple[Array, Array]:
        """(2, B, n) predictions of each cell's mean error, and the variances of those."""
        link = self.slope * self.trust
        second = self.residual[1] * self.precision[1]
        solved = self.residual[0] * self.precision[0] - link * second, second
        diagonal = self.precision[0] + link**2 * self.precision[1], self.precision[1]
        noise = np.stack([np.broadcast_to(part, second.shape) for part in self.noise])
        return noise * np.stack(solved), noise**2 * np.stack(np.broadcast_arrays(*diagonal))
