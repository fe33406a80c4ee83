"""The model's own distribution of the difference between two readings.

It is an integral over random effects, errors, covariate rows and pairs of raters. A fixed
quasi-random rule does it for any family and link, at a cost that none of these affects, and gives
the same answer each time. Where it applies, `spectral` is faster and more exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.models.mixed.generalized.moments import Averager
from agreeglmm.models.mixed.generalized.rows import Group
from agreeglmm.models.mixed.generalized.special import successes_quantile
from agreeglmm.models.mixed.levels import whole_replicates

# The fewest points, in all and for each subject of the study. Slopes come from differences
# between nearby distributions, so they need more than a resample does.
_POINTS = {"estimate": (2**16, 128), "slope": (2**13, 128), "resample": (2**12, 16)}
_MOST_POINTS = 2**20
_LEAST_TAIL = 1e-4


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
        least, each = _POINTS[use]
        wanted = max(least, each * self.subjects, 200 / tail)
        return min(1 << int(np.ceil(np.log2(wanted))), _MOST_POINTS)

    @property
    def _use(self) -> str:
        """One or two values are an estimate or the ends of its interval."""
        return "slope" if self.rough else "estimate" if len(self.means) <= 2 else "resample"

    def _quantile(self, probability: float, absolute: bool) -> Array:
        return self._sampled_quantile(probability, absolute, np.full(len(self.means), np.nan))

    def _sampled_within(self, margin: float, found: Array) -> Array:
        """Fills in the values that are missing. So does the next."""
        for b in np.flatnonzero(np.isnan(found)).tolist():
            found[b] = self.atoms(b, self.points(self._use), True).below(margin)
        return found

    def _sampled_quantile(self, probability: float, absolute: bool, found: Array) -> Array:
        points, smooth = self.points(self._use, probability), self.rough and self.discrete
        for b in np.flatnonzero(np.isnan(found)).tolist():
            atoms = self.atoms(b, points, absolute)
            found[b] = atoms.unstepped(probability) if smooth else atoms.quantile(probability)
        return found


@dataclass(frozen=True)
class _Plan:
    """What each of M points stands for. The first axis is the two readings."""

    place: Array  # (2, M) among the flattened predictors of the groups
    size: Array  # (2, M) readings in the mean, times trials
    divisor: Array  # (2, M) from a total to the user's unit
    level: Array  # (M,) normal score of the pair's mean predictor
    gap: Array  # (M,) and of the difference of its interactions
    counting: Array  # (2, M) normal scores of the Poisson or binomial error
    scaling: Array  # (2, M) and of the Gamma error
    sign: Array  # (M,)
    lost: Array  # (2, M) normal scores of how many readings are structural zeros, if any can be


class Sampler:
    """Tabulates differences at B parameter vectors, all on the same points."""

    def __init__(self, at: Averager, groups: list[Group], replicates: Array, intra: bool) -> None:
        self._family, self._proportions = at.family, at.proportions
        self._beta, self._variances = at.beta, at.variances
        self._groups, self._replicates, self._intra = groups, replicates, intra
        self._plan: _Plan | None = None

    def __call__(self, b: int, points: int, absolute: bool) -> Atoms:
        if self._plan is None or len(self._plan.level) != points:
            self._plan = self._make_plan(points)
        plan, family, variances = self._plan, self._family, self._variances
        fixed = np.concatenate([g.predictor(self._beta[b : b + 1]).ravel() for g in self._groups])
        half = 0 if self._intra else variances.interaction[b] / 2
        level = np.sqrt(variances.subject[b] + variances.interaction[b] - half) * plan.level
        sides = []
        for i, gap in enumerate((-np.sqrt(half), np.sqrt(half))):
            mean = np.minimum(family.link.mean(fixed[plan.place[i]], level + gap * plan.gap), 1e100)
            size = counted = plan.size[i]
            if family.inflated:
                chance = 1 - 1 / (1 + variances.shape[0, b])
                counted = size - successes_quantile(size, chance, plan.lost[i])
                size = np.maximum(counted, 1)
            total = family.total_quantile(
                mean, size, variances.dispersion[b], plan.counting[i], plan.scaling[i]
            )
            sides.append(total * (counted > 0) / plan.divisor[i])
        values = sides[1] - sides[0]
        values = np.abs(values) if absolute else values * plan.sign
        if family.discrete:
            values = np.round(values, 12) + 0.0
        values.sort()
        if b == len(self._beta) - 1:
            self._plan = None  # a result may hold thousands of comparisons
        return Atoms(values)

    def _make_plan(self, points: int) -> _Plan:
        uniforms, scores = _rule(points, self._family.inflated)
        place, rater = np.empty((2, 2, points), dtype=np.intp)
        trials, sign, start, typical = np.empty((2, points)), np.empty(points), 0, 0.0
        predictors = [group.predictor(self._beta[:1])[..., 0] for group in self._groups]
        which, rest = _split(uniforms[0], len(predictors))
        # Raters and rows are ranked by their predictors, so that labels cannot change the result.
        ranks = np.argsort(np.argsort([eta.mean() for eta in predictors]))
        for rank, group, eta in zip(ranks, self._groups, predictors, strict=True):
            mine = np.flatnonzero(which == rank) if len(ranks) > 1 else slice(None)
            raters = np.lexsort([self._replicates[group.raters], eta @ group.weight])
            rows = np.lexsort([group.trials.sum(axis=(0, 2)), eta.sum(axis=0)])
            g = len(raters)
            pairs = raters[
                np.tile(np.arange(g), (2, 1)) if self._intra else np.array(np.triu_indices(g, 1))
            ]
            pair, within = _split(rest[mine], pairs.shape[1])
            row = rows[np.searchsorted(np.cumsum(group.weight[rows])[:-1], within)]
            both = pairs.take(pair, axis=1)
            flat = both * len(rows) + row
            place[:, mine], rater[:, mine] = start + flat, group.raters[both]
            trials[:, mine] = np.broadcast_to(group.trials[..., 0], eta.shape).take(flat)
            sign[mine] = np.where(both[1] < both[0], -1, 1)
            start, typical = start + eta.size, typical + (eta @ group.weight).mean() / len(ranks)

        fewer, share = whole_replicates(self._replicates)
        readings = fewer[rater] + (uniforms[1:] < share[rater])
        size = readings * trials
        gap, counting, scaling = self._rotation(typical, float(size.mean())) @ scores[[0, 2, 3]]
        opposite = np.array([[-1], [1]])
        return _Plan(
            place,
            size,
            size if self._proportions else readings,
            scores[1],
            gap,
            (scores[4] + opposite * counting) / np.sqrt(2),
            (scores[5] + opposite * scaling) / np.sqrt(2),
            sign,
            scores[6:],
        )

    def _rotation(self, typical: float, size: float) -> Array:
        """Points the rule's best coordinate along the sum of the three sources of a difference."""
        family, variances = self._family, self._variances
        eta = typical + np.sqrt(variances.subject[0]) / 2
        with np.errstate(all="ignore"):
            mean, moved = family.link.inverse(
                eta + np.array([0, np.sqrt(variances.interaction[0])])
            )
            counting = family.error_variance(mean, mean**2, np.zeros(()))
            errors = np.sqrt(np.array([counting, variances.dispersion[0] * mean**2]) / size)
            direction = np.array([0 if self._intra else moved - mean, *errors])
            direction /= np.linalg.norm(direction)
        if not np.isfinite(direction).all():
            return np.eye(3)
        sign = -1 if family.link.power < 0 else 1
        mirror = direction + sign * np.eye(3)[0]
        return np.eye(3) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)


def _split(uniform: Array, parts: int) -> tuple[Array, Array]:
    """Which of some equal parts each uniform lies in, and how far into it."""
    scaled = uniform * parts
    part = scaled.astype(np.intp)
    return part, scaled - part


@lru_cache(maxsize=3)
def _rule(points: int, inflated: bool) -> tuple[Array, Array]:
    """(3, points) uniforms and (6, points) normal scores, or 8 if inflated, from one Sobol set."""
    from scipy.stats import qmc

    sobol = qmc.Sobol(9 + 2 * inflated, seed=0).random_base2(points.bit_length() - 1).T + 2.0**-31
    uniform, normal = [2, 7, 8], [0, 1, 3, 4, 5, 6]
    if inflated:  # its zeros matter most, so they take early coordinates
        uniform, normal = [4, 9, 10], [0, 1, 5, 6, 7, 8, 2, 3]
    return np.ascontiguousarray(sobol[uniform]), np.ascontiguousarray(ndtri(sobol[normal]))
