"""Chances and quantiles of a difference, for batches of parameters that can share a grid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from agreeglmm.core.types import Array
from agreeglmm.inference.panels import hermite
from agreeglmm.measures.difference import NormalMixture
from agreeglmm.models.mixed.pairs.sampled import Tabulated
from agreeglmm.models.mixed.pairs.spectral import kernels
from agreeglmm.models.mixed.pairs.spectral.effects import Effects
from agreeglmm.models.mixed.pairs.spectral.grid import Grid
from agreeglmm.models.mixed.pairs.spectral.law import Law

_KNOTS, _MOST_STEPS = 48, 400
_MOST_VARIANCE = 30  # readings then span twenty decades
_MOST_NODES, _MOST_MODES, _MOST_WEIGHTS = 150_000, 40_000, 3_000_000


@dataclass(frozen=True)
class Spectral(Tabulated):
    """To about four digits. Parameters too extreme for a grid are left to the quasi-random rule."""

    effects: Callable[[], Effects]
    law: Law

    def within(self, margin: float) -> Array:
        counted = np.array([margin * self.law.unit])
        found = self._solved(0.1, lambda batch: batch.below(counted, True)[:, 0])
        return self._sampled_within(margin, found)

    def _quantile(self, probability: float, absolute: bool) -> Array:
        self.points("estimate", probability)  # refuses too thin a tail
        tail = min(probability, 1 - probability)
        found = self._solved(tail, lambda batch: batch.quantile(probability, absolute, self.rough))
        return self._sampled_quantile(probability, absolute, found / self.law.unit)

    def _solved(self, tail: float, solve: Callable[["_Batch"], Array]) -> Array:
        effects, found = self.effects(), np.full(len(self.means), np.nan)
        depth = float(-ndtri(1e-4 * min(tail, 0.1)))
        with np.errstate(all="ignore"):
            moderate = (effects.variances.sum(axis=0) < _MOST_VARIANCE) & (
                np.abs(effects.level) < 300
            ).all(axis=0)
            usable = np.flatnonzero(moderate & (np.abs(effects.gap) < 40).all(axis=0))
            for index, batch in _batches(_Batch(effects.take(usable), self.law, depth), usable):
                found[index] = solve(batch)
        return found


@dataclass(frozen=True)
class _Batch:
    effects: Effects
    law: Law
    depth: float

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.effects, self.law, self.depth)

    @cached_property
    def cost(self) -> float:
        """In about microseconds. It is infinite if the arrays would be too large."""
        grid, kinds, size = self.grid, len(self.effects.weights), len(self.effects)
        nodes = grid.level.nodes * (grid.gap.nodes if self.law.counts else grid.gap.modes)
        held = size * grid.modes * kinds
        fits = nodes < _MOST_NODES and grid.modes < _MOST_MODES and not self.crowded
        tables = kinds if self.law.counts else 1
        return 1500 + tables * (700 + 0.5 * nodes) + 0.015 * held if fits else np.inf

    @property
    def crowded(self) -> bool:
        """Whether there are too many vectors to hold their weights at once."""
        held = len(self.effects) * self.grid.modes * len(self.effects.weights)
        return len(self.effects) > 1 and self.grid.modes < _MOST_MODES and held > _MOST_WEIGHTS

    @cached_property
    def _weights(self) -> list[Array]:
        found = self.grid.weights(self.effects)
        return found if self.law.counts else [sum(found[1:], found[0])]

    def below(self, thresholds: Array, absolute: bool) -> Array:
        """(B, T) chances of a difference, or of its size, no larger than rising thresholds."""
        grid, parts = self.grid, []
        size = int(max(20 * _MOST_NODES // (grid.level.nodes * grid.gap.nodes), 1))
        for some in np.split(thresholds, range(size, len(thresholds), size)):
            if self.law.counts:
                each = [
                    kernels.of_counts(self.law, grid, some, absolute, m)
                    for m in self.effects.weights
                ]
            else:
                each = [kernels.of_means(grid, some, absolute)]
            both = zip(self._weights, each, strict=True)
            parts.append(sum(weights @ grid.projected(kernel).T for weights, kernel in both))
        return np.clip(np.hstack(parts).astype(float), 0, 1)

    def quantile(self, probability: float, absolute: bool, rough: bool) -> Array:
        """If `rough`, that of counts moves smoothly between whole numbers."""
        low, high = self._guess(probability, absolute)
        each = np.arange(len(self.effects))
        for _ in range(12):
            if not (-1e13 < low <= high < 1e13 if self.law.counts else low < high < np.inf):
                return np.full(len(each), np.nan)
            knots = self._knots(low, high, absolute, rough)
            scores = ndtri(np.clip(self.below(knots, absolute), 1e-9, 1 - 1e-9))
            if absolute and knots[0] <= 0 and self.law.counts:
                knots, scores = np.r_[-1, knots], np.c_[np.full(len(each), -6), scores]
            after = np.count_nonzero(scores < ndtri(probability), axis=1)
            under, over = after.min() == 0, after.max() == len(knots)
            if under or over:
                width = 3 * (high - low) + self.law.counts
                low = max(low - width * under, low / 8 if absolute else -np.inf)
                high += width * over
                continue
            first, second = scores[each, after - 1], scores[each, after]
            inner = knots[after.min() - 1], knots[after.max()]
            stepwise = self.law.counts and np.diff(knots).max() <= 1
            if stepwise or (second - first).max() < 0.1 or inner[1] - inner[0] > 0.5 * (high - low):
                break
            low, high = max(inner[0], 0 if absolute else -np.inf), inner[1]  # the guess was poor
        else:
            return np.full(len(each), np.nan)
        share = np.clip((ndtri(probability) - first) / np.maximum(second - first, 1e-9), 1e-6, 1)
        found = knots[after - 1] + share * np.diff(knots)[after - 1]
        coarse = second - first > 0.12
        if self.law.counts and not rough:
            steps = [np.ceil(found * unit - 1e-9) / unit for unit in self._units]
            found = np.min(steps, axis=0).round(12) + 0.0
            coarse |= np.abs(found) * sum(self._units) < _MOST_STEPS
        # Among far larger quantiles, the knots do not resolve a small one.
        if coarse.any() and not stepwise:
            some = np.flatnonzero(coarse)
            for part in np.array_split(some, 1 + coarse.all()) if len(each) > 1 else ():
                own = replace(self, effects=self.effects.take(part))
                found[part] = (
                    own.quantile(probability, absolute, rough) if own.cost < np.inf else np.nan
                )
            if len(each) == 1 and second[0] - first[0] > 0.3:
                found[0] = np.nan
        return found

    @cached_property
    def _units(self) -> list[int]:
        """The steps in one count, for each pair of sizes."""
        return sorted({math.lcm(*sizes) for sizes in self.effects.weights})

    def _knots(self, low: float, high: float, absolute: bool, rough: bool) -> Array:
        """Every step in a range if they are few, and else points that lie closer near zero."""
        if self.law.counts:
            low, high, units = np.floor(low), np.ceil(high), [1] if rough else self._units
            if (high - low) * sum(units) < (_KNOTS if rough else _MOST_STEPS):
                steps = [np.arange(low * unit, high * unit + 1) / unit for unit in units]
                return np.unique(np.concatenate(steps))
        scale = max(low if absolute else (high - low) / 20, 1e-4 * (high - low))
        knots = scale * np.sinh(
            np.linspace(math.asinh(low / scale), math.asinh(high / scale), _KNOTS)
        )
        return np.unique(knots.round()) if self.law.counts else knots

    def _guess(self, probability: float, absolute: bool) -> tuple[float, float]:
        """A range for the quantiles, as if differences were normal at each level."""
        effects, (z, weight) = self.effects, hermite(9)
        shared, own, dispersion = effects.variances
        size = 1 / sum(w.sum() * np.mean(1 / np.array(m)) for m, w in effects.weights.items())
        level, spread = _mean_and_variance(effects.level, effects.weight)
        shift, more = _mean_and_variance(effects.shift, effects.shift_weight)
        gap, apart = _mean_and_variance(
            np.abs(effects.gap) if absolute else effects.gap, effects.weight
        )
        eta = level + shift + z[:, None] * np.sqrt(shared + spread + more)
        (first, second), errors = self.law.moments(
            eta + np.multiply.outer([-0.5, 0.5], gap)[:, None]
        )
        slope = (errors if self.law.trials else np.array([first, second])).mean(axis=0)
        sds = np.sqrt((own + apart + 2 * dispersion / size) * slope**2 + errors.sum(axis=0) / size)
        means = second - first
        rank = (means + (1 if absolute else ndtri(probability)) * sds)[5]
        ends = [rank.argmin(), rank.argmax()]
        mixture = NormalMixture(means[:, ends], sds[:, ends], weight)
        at = mixture.absolute_quantile if absolute else mixture.quantile
        low, high = (at(float(ndtr(ndtri(probability) + move))) for move in (-0.35, 0.3))
        both = np.maximum(np.r_[low, high], 0 if absolute else -np.inf)
        return float(both.min()), float(both.max() + 1e-6 * np.abs(both).max())


def _batches(whole: _Batch, index: Array) -> Iterator[tuple[Array, _Batch]]:
    """Splits the vectors where that is cheaper, and leaves out those that cost too much."""
    size = len(index)
    if not size:
        return
    sampled = 25_000 + 1500 * size  # what the quasi-random rule would cost
    if size > 1 and whole.cost > 6000 + 8 * size:
        features = _features(whole.effects)
        widest = features[np.ptp(features, axis=1).argmax()]
        upper = widest > (widest.min() + widest.max()) / 2
        if alike := np.ptp(widest) < 0.3:
            upper = np.arange(size) < size / 2
        halves = [replace(whole, effects=whole.effects.take(side)) for side in (upper, ~upper)]
        cheaper = sum(half.cost for half in halves) < 0.8 * whole.cost
        if cheaper or whole.crowded or (whole.cost > sampled and not alike):
            yield from _batches(halves[0], index[upper])
            yield from _batches(halves[1], index[~upper])
            return
    if whole.cost <= sampled:
        yield index, whole


def _features(effects: Effects) -> Array:
    """(4, B) in which vectors that share a grid should differ by about one or less."""
    shared, own, dispersion = effects.variances
    sds = np.sqrt(np.array([shared + dispersion / 2, own + 2 * dispersion]) + 1e-4)
    centres = np.array([effects.level.mean(axis=0), effects.gap.mean(axis=0)])
    typical = 5 * np.minimum(np.median(sds, axis=1, keepdims=True), 0.5) + 0.1
    return np.vstack([np.log(sds), centres / typical])


def _mean_and_variance(values: Array, weight: Array) -> tuple[Array, Array]:
    mean = weight @ values
    return mean, weight @ (values - mean) ** 2
