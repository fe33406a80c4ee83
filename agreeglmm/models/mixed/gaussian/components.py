"""Which variance components a design identifies, and which rater each belongs to."""

from dataclasses import dataclass

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study


@dataclass(frozen=True)
class Components:
    """V free variances: the subject's, then those of interactions, then those of residuals."""

    names: tuple[str, ...]
    # (1 + 2k, V): from free variances to the subject's, k interactions and k residuals.
    expansion: Array
    known_error: Array  # (k,) whether a rater's residual is told apart from its interaction
    by_rater: bool

    @classmethod
    def of(cls, study: Study, by_rater: bool) -> "Components":
        k = study.n_raters
        by_rater = by_rater and k > 1
        known = study.replicated if by_rater else np.full(k, study.replicated.any())
        owners = [(f"[{name}]", [j]) for j, name in enumerate(study.raters)]
        if not by_rater:
            owners = [("", list(range(k)))]
        slots = {"var_subject": [0]}
        for tag, raters in owners:
            if k > 1 and known[raters].all():
                slots[f"var_interaction{tag}"] = [1 + j for j in raters]
        for tag, raters in owners:
            slots[f"var_residual{tag}"] = [1 + k + j for j in raters]
        expansion = np.zeros((1 + 2 * k, len(slots)))
        for column, rows in enumerate(slots.values()):
            expansion[rows, column] = 1
        return cls(tuple(slots), expansion, known, by_rater)

    @property
    def is_residual(self) -> Array:
        """(V,) marks the residual variances."""
        return self.expansion[1 + len(self.known_error) :].sum(axis=0) > 0

    def split(self, variances: Array) -> tuple[Array, Array, Array]:
        """From (B, V) to the subject (B,), interaction (k, B) and residual (k, B) variances."""
        k = len(self.known_error)
        full = self.expansion @ variances.T
        return full[0], full[1 : 1 + k], full[1 + k :]
