"""Generalized pivots for any covariance structure.

The estimates are made uncorrelated from the finest term to the coarsest. In a balanced study that
gives the mean squares, or matrices of them, and inverting their chi-square or Wishart laws gives
the classical pivots. In any other, each takes Satterthwaite's degrees of freedom.

A drawn variance may be negative. Only the measures are cut to their ranges, since cutting each
variance would bias their sums.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv, ndtr

from agreeglmm.core.types import Array
from agreeglmm.inference.chart import skew_of
from agreeglmm.inference.delta import invert_information
from agreeglmm.models.mixed.blocks.likelihood import FLOOR, Evaluation
from agreeglmm.models.mixed.blocks.terms import Structure
from agreeglmm.models.mixed.mean_squares import GRID, even_out, strata_root


class Wishart:
    """A (d, d) matrix of mean squares, held as its lower triangle, with the root of its covariance.

    Every quadratic form of a draw is the estimate's times df / chi-square(df).
    """

    def __init__(self, estimate: Array, root: Array) -> None:
        self.d = int(np.sqrt(2 * len(estimate)))
        a, b = self._entries = np.tril_indices(self.d)
        inverse = np.linalg.inv(self._root(estimate, 1e-3 * np.sqrt(np.sum(root**2, axis=1)).min()))
        relative = (inverse @ self._matrix(root.T) @ inverse.T)[:, a, b]
        sd = np.linalg.norm(relative, axis=0)
        self._scores = relative / sd  # from independent normals to those of each entry
        self._sd = np.minimum(sd, 1)
        # Bartlett's factor, where each later row has one more degree of freedom, or one fewer.
        df = np.maximum(2 / sd[a == b, None] ** 2, 1)
        left = np.maximum(df + np.outer([1, -1], np.arange(self.d))[..., None], 1)
        self._logs = np.log(2 * gammainccinv(left / 2, ndtr(GRID)) / df) / 2
        own = left[1, a, 0]
        self.skew = skew_of(own) * (a == b)
        beside = (a == b)[:, None] & (a != b) & ((a[:, None] == a) | (a[:, None] == b))
        self.stretch = beside / np.sqrt(2 * own)[:, None]

    def shift(self, centre: Array, normal: Array, conditional: bool) -> Array:
        """(B, v) moves from `centre`.

        The extra degrees of freedom offset the factor's squared off-diagonal entries. With fewer,
        the draws are `conditional`: those of each variable's regression on the ones before it.
        """
        (a, b), scores = self._entries, normal @ self._scores
        factor = np.zeros((len(normal), self.d, self.d))
        factor[:, a, b] = -scores * self._sd
        for j, score in enumerate(scores[:, a == b].T):
            factor[:, j, j] = np.exp(np.interp(score, GRID, self._logs[int(conditional), j]))
        inverse = 1 / factor if self.d == 1 else np.linalg.inv(factor)
        root = self._root(centre, 0)
        drawn = root @ inverse
        return (drawn @ drawn.swapaxes(1, 2) - root @ root.T)[:, a, b]

    def _matrix(self, values: Array) -> Array:
        matrix, (a, b) = np.zeros((*values.shape[:-1], self.d, self.d)), self._entries
        matrix[..., a, b] = matrix[..., b, a] = values
        return matrix

    def _root(self, values: Array, least: float) -> Array:
        sizes, vectors = np.linalg.eigh(self._matrix(values))
        sizes = np.maximum(sizes, max(1e-13 * sizes[-1], 1e-9 * least, 1e-100))
        return np.linalg.cholesky((vectors * sizes) @ vectors.T)


@dataclass(frozen=True)
class _Plan:
    """Combinations of the parameters: sets that are Wishart, then those that are only normal."""

    basis: Array  # (V, V)
    sets: list[slice]
    summed: list[slice]  # parameters of which only the sum is a mean square


class Pivots:
    """Maps (B, V) normal scores to draws of the parameters.

    `at` is the restricted likelihood at `fitted`. `apart` marks terms whose raters' variances each
    have a mean square of their own.
    """

    def __init__(
        self, structure: Structure, fitted: Array, at: Evaluation, apart: list[bool]
    ) -> None:
        self._structure, self._plan = structure, _plan(structure, apart)
        basis, sets = self._plan.basis, self._plan.sets
        covariance = invert_information(at.information[0])
        # One scoring step frees estimates held at zero, and turns ML estimates into REML ones.
        self.held, self.free = fitted, fitted + covariance @ at.gradient[0]
        if structure.position is not None and not self._bounded(self.free[-1]):
            linear = slice(structure.n_linear)
            step = invert_information(at.information[0, linear, linear]) @ at.gradient[0, linear]
            self.free = fitted + np.r_[step, 0]

        lower = strata_root(basis, covariance)
        own = np.diag(np.diag(lower))
        for part in sets:
            own[part, part] = lower[part, part]
        self._to_parameters = np.linalg.solve(basis, lower @ np.linalg.inv(own))
        self._to_strata = np.linalg.inv(self._to_parameters)
        self._sd = np.diag(own)
        strata = self._to_strata @ fitted
        self._wisharts = [Wishart(strata[part], own[part, part]) for part in sets]

    def shape(self, size: int) -> tuple[Array, Array]:
        """The skew and stretch of a `Chart` of this size, for `conditional` draws."""
        skew, stretch = np.zeros(size), np.zeros((size, size))
        for part, wishart in zip(self._plan.sets, self._wisharts, strict=True):
            skew[part], stretch[part, part] = wishart.skew, wishart.stretch
        return skew, stretch

    def draw(self, centre: Array, normal: Array, conditional: bool) -> Array:
        """Around `held` or `free`."""
        strata, shift = self._to_strata @ centre, normal * self._sd
        for part, wishart in zip(self._plan.sets, self._wisharts, strict=True):
            shift[:, part] = wishart.shift(strata[part], normal[:, part], conditional)
        theta = centre + shift @ self._to_parameters.T
        for part in self._plan.summed:
            theta[:, part] = even_out(theta[:, part].T).T
        linear, bounds = self._structure.n_linear, self._structure.bounds
        theta[:, linear:] = np.clip(theta[:, linear:], bounds[0][linear:], bounds[1][linear:])
        theta[:, :linear] *= np.abs(theta[:, :linear]) > 10 * FLOOR
        return theta

    def _bounded(self, phi: float) -> bool:
        return bool(self._structure.bounds[0][-1] <= phi <= self._structure.bounds[1][-1])


def _plan(structure: Structure, apart: list[bool]) -> _Plan:
    unit, terms = np.eye(structure.size), structure.terms
    groups, normal, summed = [], [], []
    # A serial term's groups are whole cells, but it changes within them.
    fineness = [len(t.group) - 0.5 if t.serial else t.levels for t in terms]
    for t in np.argsort(np.negative(fineness), kind="stable"):
        rows = unit[structure.slices[t]]
        if terms[t].full or len(rows) == 1:
            groups.append(rows)
        elif apart[t]:
            groups += list(rows[:, None])
        else:
            groups.append(rows.sum(axis=0, keepdims=True))
            normal.append(np.diff(rows, axis=0))
            summed.append(structure.slices[t])
    ends = np.cumsum([len(rows) for rows in groups]).tolist()
    basis = np.vstack([*groups, *normal, unit[structure.n_linear :]])
    return _Plan(basis, list(map(slice, [0, *ends], ends)), summed)
