"""The parameters besides the fixed effects."""

from dataclasses import dataclass

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.observations.family import Ancillary


@dataclass(frozen=True)
class Variances(Ancillary):
    """(B,) each. One that the model lacks is zero."""

    subject: Array
    interaction: Array

    @classmethod
    def of(cls, values: Array) -> "Variances":
        """From (3 + E, B) in the order of theta."""
        return cls(values[2], values[3:], values[0], values[1])

    def spread(self, r: Array) -> Array:
        """S r, for (..., c, n, B) values; see `modes`."""
        return self.subject * r.sum(axis=-3, keepdims=True) + self.interaction * r
