"""What the readings say of their predictors, against the sites that stand for them.

A reading's tilted law is the posterior times w, the ratio of its density to its site. About the
posterior mean, log w = l(eta) - alpha d + h d^2 / 2, where d is the distance from that mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from agreeglmm.core.types import Array
from agreeglmm.inference.beyond import posterior as weights
from agreeglmm.inference.panels import hermite
from agreeglmm.inference.parallel import slices
from agreeglmm.inference.pivots import uniform_points
from agreeglmm.models.mixed.engines.sites.geometry import Stack
from agreeglmm.models.mixed.engines.sites.posterior import Posterior
from agreeglmm.models.mixed.observations.family import Ancillary, Family, Sums

_ELEMENTS = 100_000  # in a working array, so that it stays in cache


@dataclass(frozen=True)
class State:
    posterior: Posterior
    mean: Array  # (B, N)
    alpha: Array


@dataclass(frozen=True)
class Correction:
    """The log of the mean of w, which the sites' likelihood lacks, and its derivatives."""

    value: Array  # (B,)
    slope: Array  # (B, N) in the posterior mean
    bend: list[Array] | None  # in the blocks of its covariance
    own: list[Array]  # (N, B) in the family's own parameters


@dataclass(frozen=True)
class Smooth:
    """Readings of any family, in B data sets or in one."""

    family: Family
    sums: Sums
    summary: Array
    soft = None

    @classmethod
    def of(cls, family: Family, y: Array, trials: Array) -> "Smooth":
        sums = family.sums(trials[:, None], y)
        return cls(family, sums, family.summary(y, sums.size, sums.anchor))

    def take(self, index: Array) -> "Smooth":
        if self.summary.shape[1] == 1:
            return self
        return replace(self, sums=self.sums.take(index), summary=self.summary[:, index])

    def first_sites(self, fixed: Array, at: Ancillary) -> tuple[Array, Array]:
        eta = self.family.guess(self.sums) + np.zeros(len(fixed))
        _, first, second = self.family.derivatives(eta, self.sums, at, 2)
        return (first + np.maximum(-second, 0) * eta).T, np.maximum(-second, 0).T

    def sd(self, state: State) -> Array:
        """Of the predictors, and enough above zero to take moments in."""
        return np.sqrt(np.maximum(state.posterior.variance, _least(state)))

    def tilted(self, state: State, at: Ancillary, nodes: int, last: bool) -> tuple[Array, ...]:
        """(B, N) the log mean of w, and the tilted mean and mean square of d in SDs.

        The `last` time, also the tilted means of the slopes in the family's own parameters.
        """
        z, weight = _nodes(nodes)
        d = z[:, None, None] * self.sd(state).T
        terms = self.family.at_nodes if last else self._values
        logs, *slopes = terms(state.mean.T + d, self.sums, at)
        logs = logs + d * (d * (state.posterior.h.T / 2) - state.alpha.T)
        share, value = weights(_possible(logs, self.family), weight[:, None, None])
        first, second = np.tensordot([z, z * z], share, 1)
        own = [(share * _finite(term, self.family)).sum(axis=0) for term in slopes[1:]]
        return value.T, first.T, second.T, *own

    def _values(self, eta: Array, sums: Sums, at: Ancillary) -> list[Array]:
        return self.family.derivatives(eta, sums, at, 0)[:1]

    def sampled(self, state: State, at: Ancillary, points: int) -> Correction:
        """By importance sampling of each block's predictors together."""
        geometry, size = state.posterior.geometry, len(state.mean)
        value, found, bend = np.zeros(size), [], []
        for i, (stack, axes) in enumerate(zip(geometry.stacks, geometry.axes, strict=True)):
            covariance = state.posterior.covariance(i)
            small = stack.gather(_least(state)).max(axis=2)[..., None, None]
            inner = axes.swapaxes(1, 2) @ covariance @ axes
            small = small + 1e-12 * np.abs(inner).max(axis=(2, 3), keepdims=True)
            root = axes @ _root(inner + small * np.eye(axes.shape[2]))
            parts = [
                self._sampled(state, at, stack, some, root[:, some], points)
                for some in slices(len(axes), size * points * axes.shape[1], _ELEMENTS)
            ]
            logs, own_bend, *means = (
                np.concatenate(each, axis=1) for each in zip(*parts, strict=True)
            )
            value += logs.sum(axis=1)
            found.append(means)
            bend.append(own_bend)
        slope, *own = map(geometry.scatter, map(list, zip(*found, strict=True)))
        return Correction(value, slope, bend, [term.T for term in own])

    def _sampled(
        self, state: State, at: Ancillary, stack: Stack, some: slice, root: Array, points: int
    ) -> list[Array]:
        rows, real = stack.rows[some], stack.real[some, :, None]
        z, prior = _normal_points(root.shape[3], points, sets := _sets(state))
        which, signs = _mixed(rows[:, 0], len(z[0]), sets)
        d = (root * signs[:, None]) @ z[which]  # (B, n, m, M)
        mean, alpha, h = (x[:, rows, None] for x in (state.mean, state.alpha, state.posterior.h))
        sums = Sums(*(x[rows.ravel()] for x in vars(self.sums).values()))
        terms = self.family.at_nodes((mean + d).reshape(len(d), -1, points).T, sums, at)
        logs, score, *own = (term.T.reshape(d.shape) for term in terms)
        pull = h * d
        logs = _possible(((logs + d * (pull / 2 - alpha)) * real).sum(axis=2), self.family)
        share, value = weights((logs + prior[which]).transpose(2, 0, 1))
        share = np.ascontiguousarray(share.transpose(1, 2, 0))[:, :, None]
        slope = (_finite(score, self.family) + pull - alpha) * real
        weighted, covariance = slope * share, root @ root.swapaxes(2, 3)
        outer = weighted @ slope.swapaxes(2, 3)
        # The slope in the covariance is E(w'' / w) / 2. Stein's identity gives what its diagonal
        # needs of the second derivatives.
        second = np.einsum("bnij,bnij->bni", weighted, d) - np.einsum(
            "bnij,bnij->bni", covariance, outer
        )
        np.einsum("bnii->bni", outer)[:] += second / np.einsum("bnii->bni", covariance).clip(1e-300)
        own = [np.einsum("bnij,bnkj->bni", _finite(term, self.family), share) for term in own]
        return [value, outer / 2, weighted.sum(axis=3), *own]


@dataclass(frozen=True)
class Limited:
    """Normal readings that are their own predictors. One that is not censored is known exactly."""

    y: Array  # (B, N) or (1, N)
    side: Array
    unit: float  # of a variance

    @property
    def soft(self) -> Array:
        return np.abs(self.side)

    def take(self, index: Array) -> "Limited":
        return self if len(self.y) == 1 else replace(self, y=self.y[index], side=self.side[index])

    def first_sites(self, fixed: Array, at: Ancillary) -> tuple[Array, Array]:
        h = (self.side == 0) / self.unit + np.zeros_like(fixed)
        return h * self.y, h

    def sd(self, state: State) -> Array:
        return np.sqrt(np.where(self.side == 0, self.unit, state.posterior.variance))

    def tilted(self, state: State, at: Ancillary, nodes: int, last: bool) -> tuple[Array, ...]:
        """As in `Smooth`, in closed form."""
        known = np.broadcast_to(self.side == 0, state.mean.shape)
        sd, h, alpha, limit, side = (
            np.broadcast_to(x, known.shape)[~known]
            for x in (
                self.sd(state),
                state.posterior.h,
                state.alpha,
                self.y - state.mean,
                self.side,
            )
        )
        value, centre, spread, t, chance = _beyond(0, sd, h, alpha, limit, side)
        hazard = np.exp(-t * t / 2 - chance) / np.sqrt(2 * np.pi)
        first = (centre + side * hazard * spread) / sd
        found = np.zeros((3, *known.shape))
        found[0], found[2] = -np.log(2 * np.pi * self.unit) / 2, 1
        found[:, ~known] = value, first, first**2 + (spread / sd) ** 2 * (1 - hazard * (hazard + t))
        return tuple(found)

    def sampled(self, state: State, at: Ancillary, points: int) -> Correction:
        geometry = state.posterior.geometry
        value = (
            -np.log(2 * np.pi * self.unit) / 2 * (self.side == 0).sum(axis=1) + 0 * state.mean[:, 0]
        )
        slopes, bends = [], []
        for i, stack in enumerate(geometry.stacks):
            slope = np.zeros((len(value), *stack.rows.shape))
            bend = np.zeros_like(state.posterior.t[i])
            for (b, n, j), root, z, logs in self._paths(state, i, points):
                share, own = weights(logs.T, 1 / points)
                np.add.at(value, b[:, 0], own)
                weighted, inverse = z * share.T[:, None], np.linalg.inv(root)
                slope[b, n, j] = np.einsum("kij,ki->kj", inverse, weighted.sum(axis=2))
                excess = weighted @ z.swapaxes(1, 2) - np.eye(j.shape[1])
                bend[b[..., None], n[..., None], j[..., None], j[:, None]] = (
                    inverse.swapaxes(1, 2) @ excess @ inverse / 2
                )
            slopes.append(slope)
            bends.append(bend)
        return Correction(value, geometry.scatter(slopes), bends, [])

    def imputed(self, state: State) -> Array:
        """(N,) readings of one data set, with one draw of what the censored ones were."""
        y, rng = self.y[0].copy(), np.random.default_rng(0)
        for i, stack in enumerate(state.posterior.geometry.stacks):
            for (_, n, j), root, z, logs in self._paths(state, i, 64):
                chosen = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
                d = root @ z[np.arange(len(z)), :, chosen, None]
                y[stack.rows[n, j]] = state.mean[0, stack.rows[n, j]] + d[..., 0]
        return y

    def _paths(
        self, state: State, number: int, points: int
    ) -> Iterator[tuple[tuple[Array, Array, Array], Array, Array, Array]]:
        """Geweke, Hajivassiliou and Keane's sampler, on k blocks with c censored readings.

        Each reading is drawn beyond its limit, given those before and the sites of those after.
        Yields their places, the (k, c, c) root L, (k, c, M) z with d = L z, and (k, M) log weights.
        """
        stack = state.posterior.geometry.stacks[number]
        covariance = state.posterior.covariance(number)
        given = state.posterior.h, state.alpha, self.y - state.mean, self.side + 0 * state.mean
        known = [stack.gather(x) for x in given]
        order = np.argsort(known[3] == 0, axis=2, kind="stable")
        counts = np.count_nonzero(known[3], axis=2)
        for c in np.unique(counts[counts > 0]).tolist():
            every = np.argwhere(counts == c)
            for some in slices(len(every), c * points, _ELEMENTS):
                b, n = every[some].T[..., None]
                j = order[b, n, np.arange(c)]
                root = _root(covariance[b[..., None], n[..., None], j[..., None], j[:, None]])
                which, signs = _mixed(stack.rows[n[:, 0], 0], c, sets := _sets(state))
                z, logs = np.zeros((len(j), c, points)), np.zeros((len(j), points))
                uniform = 0.5 + signs[..., None] * (_uniform_points(c, points, sets)[which] - 0.5)
                for step in range(c):
                    # Those sites make the far tail too thin, so u^power reaches further into it.
                    power, log = 1 + 2 / c * (step < c - 1), np.log(uniform[:, step])
                    h, alpha, limit, side = (x[b, n, j[:, [step]]] for x in known)
                    before, sd = (root[:, None, step] @ z)[:, 0], root[:, step, [step]]
                    value, centre, spread, _, chance = _beyond(before, sd, h, alpha, limit, side)
                    d = centre - side * spread * ndtri_exp(power * log + chance)
                    z[:, step] = (d - before) / sd
                    logs += value + np.log(power) + (power - 1) * log
                yield (b, n, j), root, z, logs


def _beyond(
    mean: Array | float, sd: Array, h: Array, alpha: Array, limit: Array, side: Array
) -> tuple[Array, ...]:
    """For d that is normal: the log mean of w, where l is 0 beyond the limit.

    Also the mean and SD of d without its site, its normal score t past the limit, and log Phi(t).
    """
    variance = sd**2 / np.maximum(1 - h * sd**2, 1e-12)
    centre, spread = variance * (mean / sd**2 - alpha), np.sqrt(variance)
    t = side * (centre - limit) / spread
    chance = log_ndtr(t)
    value = np.log(spread / sd) + (centre**2 / variance - (mean / sd) ** 2) / 2 + chance
    return value, centre, spread, t, chance


def _least(state: State) -> Array:
    return 1e-10 / (1 + np.abs(state.posterior.h))


def _possible(logs: Array, family: Family) -> Array:
    """Under a power link, a point outside the range of means has no likelihood."""
    return np.where(np.isnan(logs), -np.inf, logs) if family.link.power else logs


def _finite(values: Array, family: Family) -> Array:
    return np.where(np.isfinite(values), values, 0) if family.link.power else values


def _root(matrices: Array) -> Array:
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return np.full(matrices.shape, np.nan)


def _sets(state: State) -> int:
    """Of points. Blocks take different ones, so that their errors cancel as well as the data's."""
    blocks = state.posterior.geometry.structure.block[-1] + 1
    return 8 if blocks < 500 else 64 if blocks < 4000 else 512


def _mixed(rows: Array, dimensions: int, sets: int) -> tuple[Array, Array]:
    """For blocks that start at these rows: a set of points, and a sign for each coordinate."""
    keys = np.sin(np.add.outer(12.9898 * rows, 78.233 * np.arange(dimensions + 1))) * 43758.5453 % 1
    return (keys[:, 0] * sets).astype(int), np.where(keys[:, 1:] < 0.5, -1, 1)


@lru_cache(maxsize=64)
def _uniform_points(dimensions: int, points: int, sets: int) -> Array:
    """(sets, dimensions, points) fixed, so that the likelihood stays smooth."""
    if dimensions % 16:
        return _uniform_points(dimensions + -dimensions % 16, points, sets)[:, :dimensions]
    return np.array([uniform_points(dimensions, points, seed).T for seed in range(sets)])


@lru_cache(maxsize=16)
def _normal_points(dimensions: int, points: int, sets: int) -> tuple[Array, Array]:
    """The same for normal scores, with (sets, points) log weights.

    Where readings only bound a predictor, its posterior has the prior's longer tail. So the scores
    are stretched to sinh(k z) / k, most of all along the first axis.
    """
    z = ndtri(_uniform_points(dimensions, points, sets))
    k = np.full((dimensions, 1), 0.35 / dimensions**0.25)
    k[0] = 1
    stretched = np.sinh(k * z) / k
    logs = ((z**2 - stretched**2) / 2 + np.log(np.cosh(k * z))).sum(axis=1)
    return stretched, logs - weights(logs.T)[1][:, None]


@lru_cache(maxsize=8)
def _nodes(count: int) -> tuple[Array, Array]:
    """For a mean over a standard normal. Many are spaced evenly, which suits a steep density."""
    if count <= 16:
        return hermite(count)
    z = np.linspace(-7, 7, count)
    return z, np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
