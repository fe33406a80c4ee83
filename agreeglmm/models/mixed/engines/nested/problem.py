"""A likelihood, and the coordinates in which it is climbed.

Theta holds the fixed effects, then those of the subject variance, the interaction variance and
the dispersion that the model has, then the family's `shape`.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.engines.base import MOST_DISPERSION, MOST_SHAPE
from agreeglmm.models.mixed.engines.nested.layout import Block
from agreeglmm.models.mixed.engines.nested.modes import find_modes
from agreeglmm.models.mixed.engines.nested.quadrature import Rule
from agreeglmm.models.mixed.engines.nested.variances import Variances
from agreeglmm.models.mixed.observations.family import LEAST_DISPERSION, Family

# Effects so many times the SD of what they are added to give the measures of infinite ones.
_INFINITE = np.log(1e8)


@dataclass(frozen=True)
class Problem:
    """The coordinates are fixed effects over `unit`, and log(1 + variance / noise).

    The noise is about the size below which that variance is lost. The likelihood is nearly
    quadratic in them.
    """

    family: Family
    free: Array  # (3 + E,) which variances the model has
    nodes: int
    reml: bool
    unit: float
    noise: Array  # (V,)
    guide: Family | None = None  # whose modes centre the quadrature, if not the family's own
    single: bool = False  # as in `Rule`
    settled_at: float = 1e-12  # as in `find_modes`

    piecewise: ClassVar[bool] = False

    @property
    def n_variances(self) -> int:
        return len(self.noise)

    @property
    def rule(self) -> Rule:
        return Rule(self.nodes, self.nodes if self.free[1] else 1, self.single)

    @property
    def centring(self) -> Family:
        return self.guide if self.guide and self.nodes > 1 else self.family

    def split(self, theta: Array) -> tuple[Array, Variances]:
        """(B, p) fixed effects and the variances, from (B, P)."""
        values = np.zeros((len(self.free), len(theta)))
        values[self.free] = theta[:, -self.n_variances :].T
        return theta[:, : -self.n_variances], Variances.of(values)

    def bounds(self, size: int) -> tuple[Array, Array]:
        """The upper ones are where the arithmetic ends, not the model."""
        least, most = np.zeros(len(self.free)), np.full(len(self.free), MOST_SHAPE)
        least[2] = 0 if self.family.discrete else LEAST_DISPERSION
        most[:3] = *self.family.link.most_variances, MOST_DISPERSION
        fixed = np.full(size - self.n_variances, np.inf)
        return np.r_[-fixed, least[self.free]], np.r_[fixed, most[self.free]]

    def search_bounds(self, size: int) -> tuple[Array, Array]:
        lower, upper = self.bounds(size)
        return self.to_search(lower), self.to_search(upper)

    def longest_steps(self, size: int) -> Array:
        return np.full(size, 2.0)

    def to_search(self, theta: Array) -> Array:
        beta, variances = np.split(theta, [-self.n_variances], axis=-1)
        return np.concatenate([beta / self.unit, np.log1p(variances / self.noise)], axis=-1)

    def from_search(self, x: Array) -> Array:
        beta, logs = np.split(x, [-self.n_variances], axis=-1)
        return np.concatenate([beta * self.unit, self.noise * np.expm1(logs)], axis=-1)

    def pull(self, theta: Array, gradient: Array) -> Array:
        """(B, P) gradients in the search coordinates, from those in theta."""
        slopes = np.full(theta.shape, self.unit)
        slopes[:, -self.n_variances :] = theta[:, -self.n_variances :] + self.noise
        return gradient * slopes

    def capped(self, theta: Array) -> Array:
        """(B, V) marks the variances that a search left at their upper limit."""
        return (theta >= self.bounds(theta.shape[1])[1] * (1 - 1e-9))[:, -self.n_variances :]

    def centred_at(self, theta: Array, block: Block) -> "Problem":
        """The same likelihood, in coordinates that suit the neighbourhood of (P,) theta."""
        return self.centred_on(block, *self._likeliest(theta[None], block))

    def centred_on(self, block: Block, eta: Array, variances: Variances) -> "Problem":
        family, (noise,) = self.family, self._noise(block, eta, variances)
        with np.errstate(all="ignore"):
            shape = family.shape_noise(eta[block.layout.size > 0], variances)
        unit = np.sqrt(noise[0] + variances.subject[0]) if family.link.power else 1
        noise = np.r_[noise, np.minimum(shape, np.inf if family.link.power else 10)]
        return replace(
            self, unit=float(unit), noise=noise[self.free], guide=family.guide(variances)
        )

    def noise_at(self, theta: Array, block: Block) -> Array:
        """(B, V) for B data sets. Those of the family's shape stay as they are."""
        own = self._noise(block, *self._likeliest(theta, block))[:, self.free[:3]]
        return np.c_[own, np.tile(self.noise[own.shape[1] :], (len(own), 1))]

    def _likeliest(self, theta: Array, block: Block) -> tuple[Array, Variances]:
        """The predictors at the modes, and the variances."""
        beta, variances = self.split(theta)
        fixed, guess = block.layout.x @ beta.T + block.layout.offset, self.family.guess(block.sums)
        with np.errstate(all="ignore"):
            return find_modes(self.centring, block, fixed, variances, guess).eta, variances

    def _noise(self, block: Block, eta: Array, variances: Variances) -> Array:
        """(B, 3) of the subjects, the interaction and the dispersion."""
        family, layout = self.family, block.layout
        filled, counts = layout.to_cells(layout.size)[..., 0] > 0, np.full(eta.shape[1], 1e-14)
        with np.errstate(all="ignore"):
            h = family.information(eta, layout.size, variances)
            if family.discrete:
                used = family.link.inverse(eta[layout.size[:, 0] > 0])
                counts = 1 / np.quantile(used, 0.75, axis=0)
        h = layout.to_cells(np.where(np.isfinite(h), h, 0))[filled]
        # Cells with much information decide the shape of the likelihood.
        noise = 1 / np.maximum(np.quantile(h, 0.75, axis=0), h.mean(axis=0) / 10).clip(1e-300)
        shared = (noise + variances.interaction) / filled.sum(axis=0).mean()
        return np.minimum(np.c_[shared, noise, counts], np.inf if family.link.power else 10)


class PiecewiseProblem(Problem):
    """For `piecewise.marginal`, with `nodes` in each panel. Perfect agreement is an ordinary bound.

    With C^2 = 1 + interaction and S^2 = C^2 + subject, the variances' coordinates are log(S / C)
    and log C. Fixed effects and gaps are over S, so they stay finite as the error vanishes.
    """

    piecewise = True

    @classmethod
    def like(cls, problem: Problem, nodes: int) -> "PiecewiseProblem":
        return cls(problem.family, problem.free, nodes, False, 1, problem.noise)

    def logs(self, size: int) -> slice:
        """Where the variances stand in theta."""
        start = size - self.n_variances
        return slice(start, start + 1 + int(self.free[1]))

    def _spreads(self, theta: Array) -> tuple[Array, Array]:
        """S^2 and C^2, with a last axis of one."""
        variances = theta[..., self.logs(theta.shape[-1])]
        cell = 1 + variances[..., 1:].sum(axis=-1, keepdims=True)
        return cell + variances[..., :1], cell

    def bounds(self, size: int) -> tuple[Array, Array]:
        return super().bounds(size)[0], np.full(size, np.inf)

    def search_bounds(self, size: int) -> tuple[Array, Array]:
        lower, upper = self.bounds(size)
        upper[self.logs(size)] = _INFINITE
        return lower, upper

    def longest_steps(self, size: int) -> Array:
        steps = np.full(size, 1 / self.unit)
        steps[self.logs(size)] = 2
        return steps

    def to_search(self, theta: Array) -> Array:
        (whole, cell), logs = self._spreads(theta), self.logs(theta.shape[-1])
        x, ratios = theta / (np.sqrt(whole) * self.unit), theta[..., logs].copy()
        ratios[..., :1] /= cell
        x[..., logs] = np.log1p(ratios) / 2
        return x

    def from_search(self, x: Array) -> Array:
        logs = self.logs(x.shape[-1])
        theta = x * (self.unit * np.exp(x[..., logs].sum(axis=-1, keepdims=True)))
        variances = np.expm1(2 * x[..., logs])
        variances[..., 0] *= 1 + variances[..., 1:].sum(axis=-1)
        theta[..., logs] = variances
        return theta

    def pull(self, theta: Array, gradient: Array) -> Array:
        (whole, cell), logs = self._spreads(theta), self.logs(theta.shape[1])
        pulled, products = gradient * (self.unit * np.sqrt(whole)), theta * gradient
        radial = np.delete(products, logs, axis=1).sum(axis=1, keepdims=True)
        by_subject, by_interaction = np.hsplit(gradient[:, logs], [1])
        by_cell = products[:, logs][:, :1] + cell * by_interaction
        pulled[:, logs] = radial + 2 * np.hstack([whole * by_subject, by_cell])
        return pulled

    def capped(self, theta: Array) -> Array:
        """Marks the variances whose estimate is infinite."""
        found, logs = np.zeros(theta.shape, dtype=bool), self.logs(theta.shape[1])
        ends = self.to_search(theta)[:, logs] > _INFINITE - 1e-6
        found[:, logs] = ends | (ends[:, -1:] & (theta[:, logs] > 0))
        return found[:, -self.n_variances :]

    def limits(self, theta: Array) -> list[Array]:
        """(B, P) theta without a rater's error, and then without the interaction as well."""
        x, logs, found = self.to_search(theta), self.logs(theta.shape[1]), []
        for place in range(logs.stop - 1, logs.start - 1, -1):
            moved = x.copy()
            moved[:, place], moved[:, place + 1 : logs.stop] = _INFINITE, 0
            found.append(self.from_search(moved))
        return found

    def shrunk(self, theta: Array, most: float) -> Array:
        """With more error, so that neither S / C nor C is above `most`."""
        x, logs = self.to_search(theta), self.logs(theta.shape[-1])
        x[..., logs] = np.minimum(x[..., logs], np.log(most))
        return self.from_search(x)

    def centred_at(self, theta: Array, block: Block) -> "PiecewiseProblem":
        """Differences between raters matter on the scale of C."""
        whole, cell = self._spreads(theta)
        return replace(self, unit=max(float(np.sqrt(cell / whole)[0]), 0.01))
