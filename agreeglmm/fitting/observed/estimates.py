"""The measures of one comparison from its pairs, and from resamples of subjects or clusters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr, stdtrit

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting.observed.clustering import Clustering
from agreeglmm.fitting.observed.distances import Distances
from agreeglmm.fitting.observed.pairs import Pairs
from agreeglmm.inference.bootstrap import simulated
from agreeglmm.inference.uncertainty import IntervalOptions, draw_quantile
from agreeglmm.measures.agreement import Measures, from_moments, lin
from agreeglmm.measures.quantity import Quantity

FEWEST = 5  # subjects or clusters to resample
_MOST_GROUPS = 2000  # of those; resampling so many random groups is as good, and bounds the cost


@dataclass(frozen=True)
class Found:
    """One row."""

    estimate: float
    draws: Array | None = None
    bound: Callable[[float], float] = lambda _: np.nan


class Tally:
    """Sums by group of subjects or of clusters, of which every measure is a function."""

    def __init__(
        self,
        pairs: Pairs,
        wide: Pairs | None,
        y: Array,
        study: Study,
        within_rater: bool,
        wanted: Measures,
    ) -> None:
        self.pairs, self.wide, self.within_rater, self.wanted = pairs, wide, within_rater, wanted
        unit, self.noun = study.unit, "cluster" if study.clusters else "subject"
        size = min(units := int(unit[-1]) + 1, _MOST_GROUPS)
        of_unit = np.random.default_rng(0).permutation(units) % size
        group, items = of_unit[unit], pairs.items(y[:, None])[:, 0]
        clusters = Clustering.of(unit[np.unique(pairs.subject)]) if study.clusters else None
        # The independent units that have a pair, and how many of equal size they are worth.
        self.units = clusters.count if clusters else pairs.n_subjects
        self.effective = clusters.df + 1 if clusters else pairs.n_subjects
        self.distances = distances = Distances.of(pairs, items, clusters)
        own = np.bincount(unit[pairs.subject], pairs.weight * distances.values**2, units)
        self._largest, own = own.max(), own / max(own.max(), 1e-300)
        self.sums = {
            "moments": pairs.sums_by(group, size, items),
            "msd": np.bincount(of_unit, own**2)[:, None],
        }
        if clusters:
            m = np.bincount(unit[pairs.subject], pairs.weight, units)
            self.sums["sizes"] = np.column_stack([np.bincount(of_unit, m * x) for x in (own, m)])
        if wide is not None:
            self.sums["wide"] = wide.sums_by(group, size, wide.items(y[:, None])[:, 0])
        self.counted = [] if wanted.approximate else [n for n in wanted.names if n in ("tdi", "cp")]
        if "tdi" in self.counted:
            self._candidates = distances.candidates(wanted.coverage)
            self.sums["tdi"] = distances.weights_by(group, size, self._candidates)
        if "cp" in self.counted:
            self.sums["cp"] = distances.weights_by(group, size, np.array([wanted.margin]))

    def values(self, counts: Array) -> dict[str, Array]:
        """(B,) measures and the standard error of MSD, for (B, groups) times that each is drawn."""
        # The trace of every group stands in for a rater or a window that a resample has lost.
        sums = {name: (counts + 1e-12) @ part for name, part in self.sums.items()}
        wide = None if self.wide is None else self.wide.moments(sums["wide"]).covariance
        moments = self.pairs.moments(sums["moments"], wide)
        values = from_moments(moments, self.within_rater)
        values["chance"] = values["msd"] + 2 * moments.covariance
        n, msd, wanted = sums["moments"][:, 0], values["msd"], self.wanted
        # A unit's m subjects have the total s. MSD's variance is the sum of (s - m MSD)^2 over n^2.
        mean = msd / max(self._largest, 1e-300)
        if "sizes" in sums:
            products, squares = sums["sizes"].T
            spread = (sums["msd"][:, 0] - 2 * mean * products + mean**2 * squares) / n
        else:
            spread = sums["msd"][:, 0] / n - mean**2
        values["se"] = self._largest * np.sqrt(np.maximum(spread, 0) / n)
        if wanted.approximate:
            values["tdi"] = lin(msd).absolute_quantile(wanted.coverage)
            values["cp"] = lin(msd).within(wanted.margin or 0)
        if "tdi" in self.counted:
            short = np.sum(sums["tdi"] < (wanted.coverage - 1e-9) * n[:, None], axis=1)
            values["tdi"] = self._candidates[np.minimum(short, len(self._candidates) - 1)]
        if "cp" in self.counted:
            values["cp"] = np.minimum(sums["cp"][:, 0] / n, 1)
        return values

    def resampled(self, rng: np.random.Generator, size: int) -> Array:
        """(size, measures + 2), with MSD and its standard error last."""
        groups = len(self.sums["moments"])
        drawn = rng.integers(groups, size=(size, groups)) + groups * np.arange(size)[:, None]
        values = self.values(np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape))
        return np.column_stack([values[name] for name in (*self.wanted.names, "msd", "se")])


def measure(tally: Tally, rows: list[Quantity], options: IntervalOptions) -> list[Found]:
    """The rows of one comparison, which are those of `tally.wanted`."""
    wanted, distances = tally.wanted, tally.distances
    groups = len(tally.sums["moments"])
    own = {name: float(v[0]) for name, v in tally.values(np.ones((1, groups))).items()}
    exact: dict[str, Callable[[float], float]] = {}
    if "tdi" in tally.counted:
        own["tdi"] = distances.quantile(wanted.coverage)
        exact["tdi"] = partial(distances.quantile_bound, wanted.coverage)
    if "cp" in tally.counted and wanted.margin is not None:
        own["cp"] = distances.within(wanted.margin)
        exact["cp"] = partial(distances.within_bound, wanted.margin)
    if options.interval == "none":
        return [Found(own[row.measure]) for row in rows]
    if step := distances.step:
        exact["msd"] = partial(_msd_bound, distances, step)

    draws, _ = simulated(tally.resampled, options.n_boot, groups, options, f"{tally.noun.title()}s")
    of_msd = exact.get("msd")
    if of_msd is None and own["se"] > 1e-6 * own["msd"]:
        # Studentized, as squares are skewed. The floor is for resamples of equal pairs.
        drawn, se = draws.T[-2:]
        pivots = own["msd"] + own["se"] / np.maximum(se, own["se"] / 4) * (own["msd"] - drawn)
        of_msd = partial(_outer, np.sort([drawn, pivots]), own["msd"], tally.effective)
    found = []
    for i, row in enumerate(rows):
        name, drawn = row.measure, draws[:, i]
        bound: Callable[[float], float] = partial(_percentile, np.sort(drawn))
        if options.interval != "bootstrap" and name in exact:
            bound = exact[name]
        elif tally.units < FEWEST:
            bound = partial(_range, row)
        elif options.interval != "bootstrap" and name == "msd" and of_msd:
            bound = of_msd
        elif options.interval != "bootstrap":
            pivots = _mirrored(row, own[name], drawn)
            bound = partial(_outer, np.sort([drawn, pivots]), own[name], tally.effective)
            if of_msd and (step or distances.clustering) and name in ("ccc", "precision"):
                bound = partial(_with_msd, bound, of_msd, own[name], own["msd"], own["chance"])
        found.append(Found(own[name], drawn, bound))
    return found


def _msd_bound(distances: Distances, step: float, probability: float) -> float:
    """Where readings take two values, MSD is a function of the share that differ."""
    return step**2 * (1 - distances.within_bound(0, 1 - probability))


def _with_msd(
    resampled: Callable[[float], float],
    msd_bound: Callable[[float], float],
    estimate: float,
    msd: float,
    chance: float,
    probability: float,
) -> float:
    """No resample shows a disagreement that the study lacks, but the bound on MSD allows for it.

    That matters where readings take two values, and where a few clusters hold the largest biases.
    """
    if probability >= 0.5 or chance <= 0:
        return resampled(probability)
    return min(resampled(probability), estimate - (msd_bound(1 - probability) - msd) / chance)


def _mirrored(row: Quantity, estimate: float, draws: Array) -> Array:
    """The basic bootstrap, for the upper bound. Resamples of a correlation lean low."""
    with np.errstate(all="ignore"):
        mirrored = 2 * row.scale.forward(np.array(estimate)) - row.scale.forward(draws)
    return np.where(np.isfinite(mirrored) & (draws < estimate), row.scale.inverse(mirrored), draws)


def _percentile(ordered: Array, probability: float) -> float:
    return float(draw_quantile(ordered[:, None], probability)[0])


def _range(row: Quantity, probability: float) -> float:
    return row.scale.least if probability < 0.5 else row.scale.most


def _outer(ordered: Array, estimate: float, n: float, probability: float) -> float:
    """The outer of two kinds of percentile, moved out as far as t lies beyond z."""
    expanded = float(ndtr(np.sqrt(n / (n - 1)) * stdtrit(n - 1, probability)))
    ends = [estimate, *(_percentile(each, expanded) for each in ordered)]
    return min(ends) if probability < 0.5 else max(ends)
