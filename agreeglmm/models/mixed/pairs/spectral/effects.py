"""Two readings' predictors, with the logs of any Gamma factors, as their level and their gap.

The level is their average, and the gap the second less the first. Each is a normal effect plus logs
of Gamma variables, so their joint characteristic function has a closed form.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import loggamma

from agreeglmm.core.types import Array
from agreeglmm.inference.parallel import slices
from agreeglmm.models.mixed.description import Point
from agreeglmm.models.mixed.pairs.grades import chebyshev
from agreeglmm.models.mixed.pairs.groups import Group
from agreeglmm.models.mixed.pairs.levels import whole_replicates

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
    spreads: Array  # (2, R or 1, B) variances of the normal parts of level and gap
    dispersion: Array  # (B,)

    @classmethod
    def of(cls, groups: list[Group], point: Point) -> "Effects":
        """Over all pairs of raters in each group, or each with itself."""
        beta = point.beta
        parallel = all(
            group.weight is groups[0].weight and len(group.covariates) == len(group.offset) == 1
            for group in groups
        )
        shift, shift_weight, parts = np.zeros((1, len(beta))), np.ones(1), []
        for group in groups:
            eta, rows, g = group.predictor(beta), group.weight, len(group.raters)
            if parallel:
                shift, shift_weight, eta, rows = eta[0] - eta[0, 0], rows, eta[:, :1], np.ones(1)
            pairs = np.array([np.arange(g)] * 2 if group.within else np.triu_indices(g, 1))
            weight, at = np.tile(rows, pairs.shape[1]) / pairs.shape[1], group.latent(point)
            counts = np.repeat(group.replicates[pairs], len(rows), axis=1)
            spreads = np.array([at.shared + at.own / 2, 2 * at.own])[:, None]
            spreads = np.repeat(spreads, len(weight) if len(groups) > 1 else 1, axis=1)
            both = eta[pairs].reshape(2, -1, len(beta))
            parts.append((both, counts, spreads, group.share * weight[None]))
        (first, second), counts, spreads, (weight,) = map(np.hstack, zip(*parts, strict=True))

        fewer, more = whole_replicates(counts)
        sizes = np.unique(np.r_[fewer.ravel(), fewer[more > 0] + 1]).astype(int).tolist()
        chances = {m: (fewer == m) * (1 - more) + (fewer + 1 == m) * more for m in sizes}
        weights = {(a, b): weight * chances[a][0] * chances[b][1] for a, b in product(sizes, sizes)}
        weights = {key: value for key, value in weights.items() if value.any()}
        return cls(
            (first + second) / 2,
            second - first,
            weights,
            shift,
            shift_weight,
            spreads,
            point.own.dispersion,
        )

    def __len__(self) -> int:
        return self.level.shape[1]

    def take(self, index: Array) -> "Effects":
        names = ("level", "gap", "shift", "spreads", "dispersion")
        return replace(self, **{name: getattr(self, name)[..., index] for name in names})

    @property
    def variances(self) -> Array:
        """(3, B) the mean `spreads`, and the dispersion."""
        weight = self.weight if self.spreads.shape[1] > 1 else np.ones(1)
        return np.vstack([weight @ self.spreads, self.dispersion])

    @property
    def ranges(self) -> Array:
        """(3, 2) the least and the greatest of those, over all kinds of pair."""
        return np.array([(a.min(), a.max()) for a in (*self.spreads, self.dispersion)])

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
        spreads, dispersion = self.spreads.swapaxes(1, 2), self.dispersion[:, None]
        outer = np.ones((len(self), len(across)), np.complex64)
        if len(self.shift) > 1:
            parts = slices(len(self.shift), len(self) * len(across), _ELEMENTS)
            outer *= sum(waves(self.shift[i].T, across) @ self.shift_weight[i] for i in parts)

        found = [np.zeros((), np.complex64)] * len(self.weights)
        for part in slices(len(self.level), len(self) * (len(across) + len(along)), _ELEMENTS):
            level, gap = (spreads if spreads.shape[2] == 1 else spreads[..., part])[:, :, None]
            normal = np.exp(-level * across[:, None] ** 2 / 2).astype(np.float32)
            first = waves(self.level[part].T - centre[0], across) * (outer[..., None] * normal)
            normal = np.exp(-gap * along[:, None] ** 2 / 2).astype(np.float32)
            second = (waves(self.gap[part].T - centre[1], along) * normal).swapaxes(1, 2)
            for i, weight in enumerate(self.weights.values()):
                own = first * weight[part].astype(np.float32)
                found[i] = found[i] + (own * second if len(second[0]) == 1 else own @ second)
        if not dispersion.any():
            return (
                found if np.all(damping == 1) else [a * damping.astype(np.float32) for a in found]
            )

        # The Gamma factors are smooth in the dispersion, so a few values serve the whole batch.
        noise = (
            spreads[1].min() / 2 + dispersion.min() / self.sizes[1] + 1 / np.abs(along).max() ** 2
        )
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
