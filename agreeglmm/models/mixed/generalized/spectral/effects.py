"""Two readings' predictors, with the logs of any Gamma factors, as their level and their gap.

The level is their average, and the gap the second less the first. Each is a normal effect plus logs
of Gamma variables, so their joint characteristic function has a closed form.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import loggamma

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.generalized.grades import chebyshev
from agreeglmm.models.mixed.generalized.rows import Group
from agreeglmm.models.mixed.generalized.variances import Variances
from agreeglmm.models.mixed.levels import whole_replicates

Sizes = tuple[int, int]  # the readings in each of the two means

_ELEMENTS = 1_000_000


@dataclass(frozen=True)
class Effects:
    """A mixture of R kinds of pair, at U shifts that move both readings alike."""

    level: Array  # (R, B)
    gap: Array  # (R, B)
    weights: dict[Sizes, Array]  # (R,) each; together they sum to one
    shift: Array  # (U, B)
    shift_weight: Array  # (U,)
    variances: Array  # (3, B) of the normal parts of level and gap, and the dispersion

    @classmethod
    def of(
        cls, groups: list[Group], beta: Array, at: Variances, replicates: Array, intra: bool
    ) -> "Effects":
        """Over all pairs of raters in each group, or each with itself."""
        parallel = len(groups) == 1 and len(groups[0].covariates) == len(groups[0].offset) == 1
        shift, shift_weight, parts = np.zeros((1, len(beta))), np.ones(1), []
        for group in groups:
            eta, rows, g = group.predictor(beta), group.weight, len(group.raters)
            if parallel:
                shift, shift_weight, eta, rows = eta[0] - eta[0, 0], rows, eta[:, :1], np.ones(1)
            pairs = np.tile(np.arange(g), (2, 1)) if intra else np.array(np.triu_indices(g, 1))
            weight = np.tile(rows, pairs.shape[1]) / pairs.shape[1] / len(groups)
            raters = np.repeat(group.raters[pairs], len(rows), axis=1)
            parts.append((eta[pairs].reshape(2, -1, len(beta)), raters, weight[None]))
        (first, second), raters, (weight,) = (np.hstack(each) for each in zip(*parts, strict=True))

        fewer, more = (a[raters] for a in whole_replicates(replicates))
        sizes = np.unique(np.r_[fewer.ravel(), fewer[more > 0] + 1]).astype(int).tolist()
        chances = {m: (fewer == m) * (1 - more) + (fewer + 1 == m) * more for m in sizes}
        weights = {(a, b): weight * chances[a][0] * chances[b][1] for a, b in product(sizes, sizes)}
        own = 0 * at.interaction if intra else at.interaction
        variances = np.array([at.subject + at.interaction - own / 2, 2 * own, at.dispersion])
        weights = {key: value for key, value in weights.items() if value.any()}
        return cls((first + second) / 2, second - first, weights, shift, shift_weight, variances)

    def __len__(self) -> int:
        return self.level.shape[1]

    def take(self, index: Array) -> "Effects":
        names = ("level", "gap", "shift", "variances")
        return replace(self, **{name: getattr(self, name)[:, index] for name in names})

    @property
    def weight(self) -> Array:
        return np.sum(list(self.weights.values()), axis=0)

    @property
    def sizes(self) -> Sizes:
        """The fewest and the most readings in a mean."""
        return min(map(min, self.weights)), max(map(max, self.weights))

    def transforms(self, across: Array, along: Array, centre: Array, damping: Array) -> list[Array]:
        """(B, J, L) for each of `weights`, at (J,) frequencies of the level and (L,) of the gap.

        Both are measured from their `centre`, and multiplied by a (J, L) `damping`.
        """
        level, gap, dispersion = self.variances[..., None]
        outer = np.exp(-level * across**2 / 2) + 0j
        if len(self.shift) > 1:
            parts = _pieces(len(self.shift), len(self) * len(across))
            outer *= sum(waves(self.shift[i].T, across) @ self.shift_weight[i] for i in parts)
        outer, inner = outer.astype(np.complex64), np.exp(-gap * along**2 / 2).astype(np.float32)

        found = [np.zeros((), np.complex64)] * len(self.weights)
        for part in _pieces(len(self.level), len(self) * (len(across) + len(along))):
            first = waves(self.level[part].T - centre[0], across) * outer[..., None]
            second = (waves(self.gap[part].T - centre[1], along) * inner[..., None]).swapaxes(1, 2)
            for i, weight in enumerate(self.weights.values()):
                own = first * weight[part].astype(np.float32)
                found[i] = found[i] + (own * second if len(second[0]) == 1 else own @ second)
        if not dispersion.any():
            return (
                found if np.all(damping == 1) else [a * damping.astype(np.float32) for a in found]
            )

        # The Gamma factors are smooth in the dispersion, so a few values serve the whole batch.
        noise = gap.min() / 2 + dispersion.min() / self.sizes[1] + 1 / np.abs(along).max() ** 2
        count = 5 + int(2.2 * np.sqrt(np.ptp(dispersion) / noise))
        points, basis = dispersion, np.eye(min(len(self), count))[None]
        if len(self) > count:
            points, basis = chebyshev(dispersion, count)
        gammas = {
            m: np.exp(log_gamma_wave(across[:, None] / 2 + along, points[..., None] / m))
            for m in set().union(*self.weights)
        }
        mirrored = np.argsort(along)[::-1][np.argsort(np.argsort(along))]
        for i, (first_size, second_size) in enumerate(self.weights):
            known = gammas[first_size][..., mirrored] * gammas[second_size] * damping
            known = np.ascontiguousarray(known, np.complex64).reshape(len(points), -1)
            factors = basis[0].astype(np.float32) @ known.view(np.float32)
            found[i] *= factors.view(np.complex64).reshape(found[i].shape)
        return found


def waves(values: Array, frequencies: Array) -> Array:
    """(..., F, n) exp(i frequency value), for (..., n) values. Single precision is far faster."""
    phase = (values[..., None, :] * frequencies[:, None]).astype(np.float32)
    found = np.empty(phase.shape, np.complex64)
    found.real, found.imag = np.cos(phase), np.sin(phase)
    return found


def log_gamma_wave(frequency: Array, dispersion: Array) -> Array:
    """log E exp(i frequency log G), for a Gamma variable G of mean one and this variance."""
    shape, x = 1 / np.maximum(dispersion, 1e-6), 1j * frequency
    exact = loggamma(shape + x) - loggamma(shape) - x * np.log(shape)
    # Stirling's series, where that difference would lose its digits.
    series = x * (x - 1) / 2 * dispersion * (1 - (2 * x - 1) / 6 * dispersion)
    return np.where(dispersion > 1e-6, exact, series)


def _pieces(total: int, cost: int) -> list[slice]:
    size = max(_ELEMENTS // cost, 1)
    return [slice(start, start + size) for start in range(0, total, size)]
