"""The two methods at one magnitude: what agreement, similarity and limits are made from."""

from functools import partial

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.measures.comparison import Comparison, normal_pair
from agreeglmm.measures.quantity import POSITIVE, Quantity
from agreeglmm.models.measurement_error.curves import Curve
from agreeglmm.models.measurement_error.structure import Structure


class AtMagnitude:
    """The model linearized at one true value, for (B, P) parameters. Attributes are (B,).

    Given (B, 2P), the curves follow their tangents in the parameters from the last P.
    """

    def __init__(self, structure: Structure, theta: Array, magnitude: float) -> None:
        t, origin = theta.T[: structure.size], theta.T[structure.size :, :1]
        self.magnitude, self.zero = magnitude, np.zeros(len(theta))

        def along(curve: Curve, place: slice, order: int = 0) -> Array:
            if not len(origin):
                return self.zero + curve.value(self.zero + magnitude, t[place], order)
            b, p = np.array([magnitude]), origin[place]
            moves = zip(curve.gradient(b, p, order), t[place] - p, strict=True)
            return self.zero + curve.value(b, p, order) + sum(a * step for a, step in moves)

        self.mean, self.subject, interaction = structure.population(t)
        self.bias = along(structure.calibration, structure.beta) - magnitude
        self.slope = along(structure.calibration, structure.beta, 1)
        curves = zip(structure.variances, structure.levels, structure.shapes, strict=True)
        self.errors = [
            structure.unit * np.exp(np.clip(t[level] + along(curve, shape), -100, 100))
            for curve, level, shape in curves
        ]
        # The variance of each method's reading about its true value.
        self.first = interaction + self.errors[0]
        self.second = structure.loading(self.slope) * interaction + self.errors[1]
        # A flat calibration cannot be undone; this keeps the result finite, and vast.
        self.rescaled = self.second / np.maximum(self.slope**2, 1e-100)

    def raw(self, raters: str | None) -> Comparison:
        """A random subject, read with the tangent and the error variances of this magnitude."""
        slope, subject = self.slope, self.subject
        return self._pair(
            "raw",
            raters,
            self.bias + (slope - 1) * (self.mean - self.magnitude),
            subject + self.first,
            slope**2 * subject + self.second,
            slope * subject,
            (slope - 1) ** 2 * subject + self.first + self.second,
        )

    def recalibrated(self, raters: str | None) -> Comparison:
        subject, first, second = self.subject, self.first, self.rescaled
        moments = subject + first, subject + second, subject, first + second
        return self._pair("recalibrated", raters, self.zero, *moments, nonnegative=True)

    def given_true_value(self, raters: str) -> Comparison:
        """Raw readings of a subject whose true value is this magnitude."""
        first, second = self.first, self.second
        return self._pair("raw", raters, self.bias, first, second, self.zero, first + second)

    def repeated(self, method: int, name: str) -> Comparison:
        """Two readings of that subject by one method."""
        error = self.errors[method]
        return self._pair("intra", name, self.zero, error, error, self.zero, 2 * error)

    def similarity(self, raters: str, shift: bool) -> list[Quantity]:
        row = partial(Quantity, raters=raters, magnitude=self.magnitude)
        ratio = self.errors[0] / self.errors[1]
        return [
            row("raw", "bias", self.bias),
            row("raw", "slope", self.slope, fixed=shift),
            row("raw", "precision_ratio", ratio, POSITIVE),
            row("recalibrated", "bias", self.zero, fixed=True),
            row("recalibrated", "slope", self.zero + 1, fixed=True),
            row("recalibrated", "precision_ratio", self.slope**2 * ratio, POSITIVE),
        ]

    def _pair(
        self, level: str, raters: str | None, *moments: Array, nonnegative: bool = False
    ) -> Comparison:
        return normal_pair(
            level, *moments, raters=raters, magnitude=self.magnitude, nonnegative=nonnegative
        )
