"""The variances and covariances as users know them, and what they say of each rater."""

from collections.abc import Sequence

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.measures.quantity import CORRELATION, LINEAR, POSITIVE, Quantity
from agreeglmm.models.mixed.effects.choice import Effect
from agreeglmm.models.mixed.effects.means import Means
from agreeglmm.models.mixed.effects.terms import Structure


class Parameters:
    """Methods take the (B, V) part of theta after the fixed effects."""

    def __init__(
        self, effects: Sequence[Effect], structure: Structure, raters: Sequence[str], means: Means
    ) -> None:
        self._effects, self._structure, self._to_raw = effects, structure, means.to_raw
        self._parts = list(zip(effects, structure.terms, structure.slices, strict=True))
        self.names = []
        for effect, term in zip(effects, structure.terms, strict=True):
            tags = [""] if effect.raters is None else [raters[j] for j in effect.raters]
            tags += means.power_names[: effect.slopes]
            for a, b in zip(*term.entries, strict=True):
                variance = f"var_{effect.name}" + f"[{tags[a]}]" * bool(tags[a])
                covariance = f"cov_{effect.name}[{tags[b] or 'intercept'}, {tags[a]}]"
                self.names.append(variance if a == b else covariance)
        self.names += ["serial_correlation"] * (structure.position is not None)

    def rows(self, theta: Array) -> list[Quantity]:
        structure, theta = self._structure, theta.copy()
        for effect, term, own in self._parts:
            if term.full:
                change = np.eye(term.z.shape[1])
                if slopes := effect.slopes:  # to raw powers of time
                    change[:-slopes, -slopes:] = self._to_raw[0, :slopes]
                    change[-slopes:, -slopes:] = self._to_raw[1 : slopes + 1, :slopes]
                theta[:, own] = term.changed(theta[:, own], change @ effect.to_raters)
        rows = [
            Quantity("model", name, values, *((POSITIVE, "upper") if variance else (LINEAR, None)))
            for name, values, variance in zip(self.names, theta.T, structure.diagonal, strict=False)
        ]
        if structure.position is not None:
            rows.append(Quantity("model", self.names[-1], theta[:, -1], CORRELATION))
        return rows

    def slope(self, theta: Array, rater: int, powers: Array) -> Array | None:
        """The ratio of two raters' SDs between subjects, signed. None if the model makes it one."""
        effect, term = self._effects[0], self._structure.terms[0]
        if effect.raters is None:
            return None
        z = effect.loadings(np.array([0, rater]), np.repeat(powers, 2, axis=0))
        first, second, shared = (
            term.products(z[[0, 1, 0]], z[[0, 1, 1]]) @ theta[:, self._structure.slices[0]].T
        )
        return np.where(shared < 0, -1, 1) * np.sqrt(_ratio(second, first))

    def precision_ratio(self, theta: Array, rater: int, known: Array) -> Array | None:
        """The reference's error variance over the rater's. None if the model makes it one."""
        if all(effect.raters is None for effect in self._effects):
            return None
        # An unreplicated rater's error includes its interaction, so the other's must too.
        both = known[[0, rater]].all() or not known.any()
        errors = np.zeros((2, len(theta)))
        for effect, term, own in self._parts:
            if effect.is_error or (effect.name == "interaction" and not both):
                z = effect.loadings(np.array([0, rater]), np.zeros((2, 0)))
                errors += term.products(z, z) @ theta[:, own].T
        return _ratio(errors[0], errors[1])

    def has_errors(self, rater: int) -> bool:
        """Whether the reference's errors and the rater's are told apart from their subjects."""
        errors = [effect.raters for effect in self._effects if effect.is_error]
        return any(raters is None or {0, rater} <= set(raters) for raters in errors)

    def edges(self, theta: Array) -> tuple[list[str], list[str]]:
        """For (V,) theta: the variances at zero, and the effects with a singular covariance."""
        zero, singular = [], []
        for effect, term, own in self._parts:
            if term.full:
                values = np.linalg.eigvalsh(term.matrix(theta[own]))
                singular += [effect.name] * bool(values[0] <= 1e-14 * values[-1])
            else:
                zero += np.array(self.names[own])[theta[own] == 0].tolist()
        return zero, singular


def _ratio(top: Array, bottom: Array) -> Array:
    top, bottom = np.maximum(top, 0), np.maximum(bottom, 0)
    with np.errstate(all="ignore"):
        return np.where(top == bottom, 1, top / bottom)
