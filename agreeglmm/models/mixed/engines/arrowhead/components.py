"""Which rater each variance belongs to."""

from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.description import Description


@dataclass(frozen=True)
class Components:
    """V free variances: the subject's, then those of interactions, then those of residuals."""

    # (1 + 2k, V): from free variances to the subject's, k interactions and k residuals.
    expansion: Array
    by_rater: bool

    @classmethod
    def of(cls, parts: Description) -> "Components":
        k, structure = parts.study.n_raters, parts.structure
        places = {
            "subject": slice(1),
            "interaction": slice(1, 1 + k),
            "residual": slice(1 + k, None),
        }
        expansion = np.zeros((1 + 2 * k, structure.size))
        for effect, term, own in zip(parts.effects, structure.terms, structure.slices, strict=True):
            expansion[places[effect.name], own] = 1 if effect.raters is None else term.z
        return cls(expansion, parts.effects[-1].raters is not None)

    @property
    def is_residual(self) -> Array:
        """(V,) marks the residual variances."""
        return self.expansion[1 + len(self.expansion) // 2 :].sum(axis=0) > 0

    def split(self, variances: Array) -> tuple[Array, Array, Array]:
        """From (B, V) to the subject (B,), interaction (k, B) and residual (k, B) variances."""
        k = len(self.expansion) // 2
        full = self.expansion @ variances.T
        return full[0], full[1 : 1 + k], full[1 + k :]
