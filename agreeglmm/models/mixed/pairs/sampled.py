"""The model's own distribution of the difference between two readings.

It is an integral over random effects, errors, covariate rows and pairs of raters. A fixed
quasi-random rule does it for any family and link, at a cost that none of these affects, and gives
the same answer each time. Where it applies, `spectral` is faster and more exact.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.inference.panels import hermite
from agreeglmm.models.mixed.description import Point
from agreeglmm.models.mixed.observations.family import Family
from agreeglmm.models.mixed.pairs.groups import Group
from agreeglmm.models.mixed.pairs.levels import whole_replicates

# The fewest points, in all and for each subject of the study. Slopes come from differences
# between nearby distributions, so they need more than a resample does.
_POINTS = {"estimate": (2**16, 128), "slope": (2**13, 128), "resample": (2**12, 16)}
# The same where a slope is taken from a window of quantiles, which needs fewer.
_SMOOTHED = {"estimate": (2**15, 128), "slope": (2**10, 2), "resample": (2**11, 16)}
_MOST_POINTS, _ELEMENTS = 2**20, 40_000
_MOST_SPANNING = 2**18  # points, where each stands for several readings
_MOST_APART = 8  # readings of a mean that are drawn one by one
_LEAST_TAIL = 1e-4
_OPPOSITE = np.array([[-1], [1]])


@dataclass(frozen=True)
class Atoms:
    """A distribution on sorted values, which weigh alike and may repeat."""

    values: Array

    def below(self, threshold: Array | float) -> Array:
        """The chance of a value no larger than the threshold."""
        count = np.searchsorted(self.values, threshold + 1e-9 * np.abs(threshold), side="right")
        return count / len(self.values)

    def quantile(self, probability: Array | float) -> Array:
        index = np.ceil(probability * len(self.values)).astype(int) - 1
        return self.values[np.clip(index, 0, len(self.values) - 1)]

    def smoothed(self, probability: float) -> float:
        """The mean of the quantiles near it, which has less noise and no steps."""
        return float(_window(len(self.values), probability) @ self.values)

    def unstepped(self, probability: float) -> float:
        """The quantile as if each value's mass were spread back to the value before."""
        values, found = self.values, self.quantile(probability)
        start, end = (np.searchsorted(values, found, side) for side in ("left", "right"))
        step = found - values[start - 1] if start else 1
        return float(found - step * (end - probability * len(values)) / (end - start))


@dataclass(frozen=True)
class Tabulated:
    """B distributions of a difference, each tabulated on demand."""

    means: Array  # (B,)
    # From a place in the batch, a number of points, and whether to drop the difference's sign.
    atoms: Callable[[int, int, bool], Atoms]
    discrete: bool
    subjects: int
    rough: bool  # as in `Scope`
    smoothed: bool = field(default=False, kw_only=True)

    def mean(self) -> Array:
        return self.means

    def within(self, margin: float) -> Array:
        return self._sampled_within(margin, np.full(len(self.means), np.nan))

    def absolute_quantile(self, probability: float) -> Array:
        return self._quantile(probability, True)

    def quantile(self, probability: float) -> Array:
        return self._quantile(probability, False)

    def points(self, use: str, probability: float = 0.5) -> int:
        """Enough for the rule's error to be small beside sampling error."""
        tail = min(probability, 1 - probability)
        if tail < _LEAST_TAIL * 0.999:
            raise DataError(
                "For this family, coverage must leave at least 0.01% of differences in a tail."
            )
        least, each = (_SMOOTHED if self.smoothed else _POINTS)[use]
        wanted = max(least, each * self.subjects, (100 if self.smoothed else 200) / tail)
        return min(1 << int(np.ceil(np.log2(wanted))), _MOST_POINTS)

    @property
    def _use(self) -> str:
        """One or two values are an estimate or the ends of its interval."""
        return "slope" if self.rough else "estimate" if len(self.means) <= 2 else "resample"

    def _quantile(self, probability: float, absolute: bool) -> Array:
        return self._sampled_quantile(probability, absolute, np.full(len(self.means), np.nan))

    def _sampled_within(self, margin: float, found: Array) -> Array:
        """Fills in the values that are missing. So does the next."""
        points = max(self.points(self._use), self.points("resample"), 4096)  # it has no window
        for b in np.flatnonzero(np.isnan(found)).tolist():
            found[b] = self.atoms(b, points, True).below(margin)
        return found

    def _sampled_quantile(self, probability: float, absolute: bool, found: Array) -> Array:
        points, read = self.points(self._use, probability), Atoms.quantile
        if self.rough and (self.smoothed or self.discrete):
            read = Atoms.smoothed if self.smoothed else Atoms.unstepped  # type: ignore[assignment]
        for b in np.flatnonzero(np.isnan(found)).tolist():
            found[b] = read(self.atoms(b, points, absolute), probability)
        return found


@dataclass(frozen=True)
class _Plan:
    """What each of M points stands for. An axis of two is the two sides of a pair.

    A side is one sum of readings, or else R readings that are drawn one by one.
    """

    group: Array  # (M,) or (1,)
    place: Array  # (2, M) among the flattened predictors of the groups
    size: Array  # (2, M) trials in the sum, or in each of the R
    readings: Array  # (2, M) in the mean
    divisor: Array  # (2, M) from a mean to the user's unit
    level: Array  # (M,) normal score of the pair's mean predictor
    gap: Array  # (M,) and of the difference of its own effects
    errors: Array  # (3, R, 2, M) normal scores, as `Family.total` takes them
    passing: Array | None  # (R, 3, M) and of the effects that change within a mean
    sign: Array  # (M,)


class Sampler:
    """Tabulates differences at B parameter vectors, all on the same points."""

    def __init__(
        self, family: Family, proportions: bool, point: Point, groups: list[Group]
    ) -> None:
        self._family, self._proportions = family, proportions
        self._point, self._groups = point, groups
        self._spanning = any(group.spanning for group in groups)
        self._plan: _Plan | None = None
        self._last: dict[int, Array] = {}  # the differences of the last few vectors

    @cached_property
    def _sds(self) -> Array:
        """(4, B, groups) of the level, of half the gap, and of the last two tiers."""
        found = []
        for group in self._groups:
            common, own, linked, alone = group.variances(self._point)
            if group.within:
                common, own, alone = common + own, alone, 0 * alone
            found.append([common + own / 2, own / 2, linked, alone])
        return np.moveaxis(np.sqrt(found), 0, 2)

    def __call__(self, b: int, points: int, absolute: bool) -> Atoms:
        points = min(points, _MOST_SPANNING) if self._spanning else points
        if self._plan is None or len(self._plan.level) != points:
            self._plan, self._last = self._make_plan(points), {}
        if b not in self._last:
            some = slice(b, b + max(_ELEMENTS // self._plan.errors[0].size, 1))
            self._last = dict(enumerate(self._differences(self._plan, some), b))
        values = np.abs(self._last[b]) if absolute else self._last[b] * self._plan.sign
        if b == len(self._point.beta) - 1:
            self._plan, self._last = None, {}  # a result may hold thousands of comparisons
        return Atoms(np.sort(values.round(12) + 0.0 if self._family.discrete else values))

    def _differences(self, plan: _Plan, some: slice) -> Array:
        """(B, M). The arrays here are (B, R, 2, M)."""
        family, at, count = self._family, self._point.take(some), plan.errors.shape[1]
        fixed = np.vstack([g.predictor(at.beta).reshape(-1, len(at.beta)) for g in self._groups])
        fixed = fixed.T.take(plan.place, 1)[:, None]
        level, half, linked, alone = self._sds[:, some, None, None, plan.group]
        random = lasting = level * plan.level + _OPPOSITE * (half * plan.gap)
        if plan.passing is not None:
            random = lasting + linked * plan.passing[:, :1] + alone * plan.passing[:, 1:]
        totals = family.total(fixed, random, plan.size, at.own, plan.errors)
        totals = np.sum(totals * (np.arange(count)[:, None, None] < plan.readings), axis=1)
        if count == _MOST_APART and plan.readings.max() > count:
            # More readings than were drawn scatter less about the mean that they have in common.
            z, weight = hermite(12)
            eta = fixed + lasting + z[:, None, None] * np.hypot(linked, alone)
            mean = (weight @ family.given(eta.T, at.own)[0]).T
            mean, drawn = mean * plan.size, np.minimum(plan.readings, count)
            totals = plan.readings * mean + np.sqrt(plan.readings / drawn) * (totals - drawn * mean)
            totals = totals.round() if family.discrete else totals
        return np.diff(totals / plan.divisor, axis=1)[:, 0]

    def _make_plan(self, points: int) -> _Plan:
        groups, (uniforms, scores) = self._groups, _rule(points, self._family.inflated)
        place, (wanted, trials) = np.empty((2, points), dtype=np.intp), np.empty((2, 2, points))
        sign, start, typical = np.empty(points), 0, 0.0
        predictors = [group.predictor(self._point.beta[:1])[..., 0] for group in groups]
        # Raters and rows are ranked by their predictors, so that labels cannot change the result.
        order = np.argsort([eta.mean() for eta in predictors], kind="stable")
        which, rest = _split(uniforms[0], np.array([groups[i].share for i in order]))
        which = order[which]
        for number, (group, eta) in enumerate(zip(groups, predictors, strict=True)):
            mine = np.flatnonzero(which == number) if len(groups) > 1 else slice(None)
            raters = np.lexsort([group.replicates, eta @ group.weight])
            rows = np.lexsort([group.trials.sum(axis=(0, 2)), eta.sum(axis=0)])
            g = len(raters)
            pairs = raters[np.array([np.arange(g)] * 2 if group.within else np.triu_indices(g, 1))]
            pair, within = _split(rest[mine], np.full(pairs.shape[1], 1 / pairs.shape[1]))
            row = rows[np.searchsorted(np.cumsum(group.weight[rows])[:-1], within)]
            both = pairs.take(pair, axis=1)
            flat = both * len(rows) + row
            place[:, mine], wanted[:, mine] = start + flat, group.replicates[both]
            trials[:, mine] = np.broadcast_to(group.trials[..., 0], eta.shape).take(flat)
            sign[mine] = np.where(both[1] < both[0], -1, 1)
            start, typical = start + eta.size, typical + group.share * (eta @ group.weight).mean()

        fewer, share = whole_replicates(wanted)
        readings = fewer + (uniforms[[1, 1 if self._spanning else 2]] < share)
        size = readings * trials
        gap, counting, scaling = self._rotation(typical, float(size.mean())) @ scores[[0, 2, 3]]
        errors = np.zeros((1, 2, 3, points))
        errors[0, :, 0] = (scores[4] + _OPPOSITE * counting) / np.sqrt(2)
        errors[0, :, 1] = (scores[5] + _OPPOSITE * scaling) / np.sqrt(2)
        errors[0, : len(scores[6:]), 2] = scores[6:]
        divisor, passing = size if self._proportions else readings, None
        if (self._spanning or not self._family.closed) and readings.max() > 1:
            errors, passing = _one_by_one(errors, int(min(readings.max(), _MOST_APART)))
            size, passing = trials, passing if self._spanning else None
        errors = np.ascontiguousarray(np.moveaxis(errors, 2, 0))
        group_of = which if len(groups) > 1 else which[:1]
        return _Plan(
            group_of, place, size, readings, divisor, scores[1], gap, errors, passing, sign
        )

    def _rotation(self, typical: float, size: float) -> Array:
        """Points the rule's best coordinate along the sum of the three sources of a difference."""
        family, group, dispersion = self._family, self._groups[0], self._point.own.dispersion[0]
        common, own, _, alone = np.sqrt(group.variances(self._point)[:, 0])
        eta = typical + common / 2 + np.array([0, alone if group.within else own])
        with np.errstate(all="ignore"):
            mean, moved = family.link.inverse(eta)
            counting, whole = (
                family.error_variance(mean, mean**2, d) for d in (0 * mean, dispersion)
            )
            direction = np.array(
                [moved - mean, *np.sqrt([counting / size, (whole - counting) / size])]
            )
            direction /= np.linalg.norm(direction)
        if not np.isfinite(direction).all():
            return np.eye(3)
        sign = -1 if family.link.power < 0 else 1
        mirror = direction + sign * np.eye(3)[0]
        return np.eye(3) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)


def _split(uniform: Array, shares: Array) -> tuple[Array, Array]:
    """Which of some parts each uniform lies in, and how far into it."""
    starts = np.cumsum(shares) - shares
    part = np.searchsorted(starts, uniform) - 1 if len(shares) > 1 else np.zeros(len(uniform), int)
    return part, (uniform - starts[part]) / shares[part]


def _one_by_one(errors: Array, count: int) -> tuple[Array, Array]:
    """The scores of so many readings. Those that were given, the rule's best, make their sum."""
    first, more = _further(errors.shape[-1], count)
    return first[:, None, None, None] * errors + more[:, :6].reshape(count, 2, 3, -1), more[:, 6:]


@lru_cache(maxsize=8)
def _window(size: int, probability: float) -> Array:
    half = 0.8 * min(probability, 1 - probability, 0.2)
    weight = np.maximum(1 - np.abs((np.arange(size) + 0.5) / size - probability) / half, 0)
    return weight / weight.sum()


def _sobol(dimensions: int, points: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, seed=0).random_base2(points.bit_length() - 1).T + 2.0**-31


@lru_cache(maxsize=3)
def _further(points: int, count: int) -> tuple[Array, Array]:
    """What each reading takes of the given scores, and its (count, 9, points) further ones.

    Those are the coordinates after `_rule`'s. A reflection turns the first reading's into the sum.
    """
    more = ndtri(_sobol(11 + 9 * count, points)[11:]).reshape(count, 9, points)
    more[0, :6], mirror = 0, np.eye(count)[0] - 1 / np.sqrt(count)
    turn = np.eye(count) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)
    return turn[:, 0], np.tensordot(turn, more, 1)


@lru_cache(maxsize=4)
def _rule(points: int, inflated: bool) -> tuple[Array, Array]:
    """(3, points) uniforms and (6, points) normal scores, or 8 if inflated, from one Sobol set."""
    sobol = _sobol(9 + 2 * inflated, points)
    uniform, normal = [2, 7, 8], [0, 1, 3, 4, 5, 6]
    if inflated:  # its zeros matter most, so they take early coordinates
        uniform, normal = [4, 9, 10], [0, 1, 5, 6, 7, 8, 2, 3]
    return np.ascontiguousarray(sobol[uniform]), np.ascontiguousarray(ndtri(sobol[normal]))
