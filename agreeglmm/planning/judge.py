"""Verdicts on simulated studies, and the share that show agreement."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from agreeglmm.core.errors import AgreementWarning, DataError, listing
from agreeglmm.core.types import Array, Measure
from agreeglmm.fitting.description import Batch
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.model import Model
from agreeglmm.fitting.request import Asked
from agreeglmm.fitting.studies import doubted, margins
from agreeglmm.inference.parallel import chunk_size, run_chunks
from agreeglmm.inference.uncertainty import IntervalKeywords, IntervalOptions, share_error
from agreeglmm.planning.populations import Plan, Studies, Unfittable
from agreeglmm.results.power import Goal
from agreeglmm.results.result import Result

_CHECKED, _MOST_STRIDE = 100, 10  # the fewest studies of a batch that are analysed in full


@dataclass(frozen=True)
class Judge:
    goal: Goal
    between: float  # the share of differences between limits of agreement
    level: str

    @classmethod
    def of(cls, plan: Plan, goal: Goal, between: float, level: str | None, seed: int) -> "Judge":
        """Try one study first, so that a wrong keyword raises instead of counting as a failure."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AgreementWarning)
            for fit in map(plan.studies(np.random.default_rng(seed), 20).alone, range(20)):
                if isinstance(fit, Fit):
                    break
            else:
                raise Unfittable(f"A study of this size cannot be fitted. {fit}")
            results = cls(goal, between, "")._analyse(fit, seed)
        result = results[-1]
        levels = list(result.table["level"].unique())
        if level is None:
            level = result._main_level
        if level not in levels:
            raise DataError(f"This study has the levels {listing(levels)}, not {level!r}.")
        return cls(goal, between, level)

    def simulated(
        self, plan: Plan, n_sim: int, options: IntervalOptions, label: str
    ) -> dict[str, object]:
        stride = min(max(n_sim // _CHECKED, 1), _MOST_STRIDE)
        while True:
            chunks = run_chunks(
                partial(self.outcomes, plan, stride),
                n_sim,
                chunk_size(int(plan.readings), most=plan.chunk),
                seed=options.seed or 0,
                n_jobs=options.n_jobs,
                progress=options.progress,
                label=label,
            )
            shown, kept, sampled = np.concatenate(list(chunks)).T
            # Where the guard was not tried, it takes the share that it took in the sample.
            sample, rest = kept[(shown == 1) & (sampled == 1)], np.isnan(kept).sum()
            lost = 1 - sample.mean() if rest and len(sample) else 0.0
            guessed = rest / n_sim * math.sqrt(lost * (1 - lost) / max(len(sample), 1))
            if guessed <= share_error(0.5, n_sim):
                break
            stride = max(int(0.8 * stride * (share_error(0.5, n_sim) / guessed) ** 2), 1)
        share = float(np.nansum(kept) + rest * (1 - lost)) / n_sim
        se, failed = math.hypot(share_error(share, n_sim), guessed), int(np.isnan(shown).sum())
        return {"level": self.level, "power": share, "se": se, "failed": failed}

    def outcomes(self, plan: Plan, stride: int, rng: np.random.Generator, size: int) -> Array:
        """(size, 3) as in `_Ledger`."""
        studies = plan.studies(rng, size)
        # Pivots keep the default seed that a user's own analysis would have.
        seeds = rng.integers(2**31, size=size) * self.goal["interval"].startswith("bootstrap")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AgreementWarning)
            first, batch = studies.together() or (None, None)
            ledger = _Ledger(self, studies, batch, seeds, np.full((size, 3), np.nan))
            if first and batch and batch.sound.any() and "limits" not in self.goal["allowances"]:
                margin, exact = margins(first, batch, *self._asked, self.level)
                order = np.argsort(margin, kind="stable")
                order = order[np.isfinite(margin[order])]
                ranked = np.flatnonzero(batch.sound)[order]
                if exact:
                    ledger.from_bounds(ranked, margin[order] >= 0, stride)
                else:
                    ledger.from_ranks(ranked, stride)
            ledger.analyse(np.arange(size))
        return ledger.found

    @property
    def _asked(self) -> tuple[Asked, IntervalOptions]:
        goal = self.goal
        names = cast(list[Measure], list(goal["allowances"]))
        asked = Asked(goal["coverage"], goal["margin"], goal["at"], "overall")
        options = IntervalOptions(goal["interval"], goal["confidence"])
        return replace(asked, allowances=goal["allowances"], measures=names), options

    def _passes(self, fit: Fit[Model] | DataError) -> bool:
        return isinstance(fit, Fit) and not doubted(fit, *self._asked)

    def _outcome(self, fit: Fit[Model] | DataError, seed: int) -> tuple[float, float]:
        """Whether a study shows agreement, before the guard and after it."""
        if isinstance(fit, DataError) or not fit.converged:
            return math.nan, 0
        try:
            results = self._analyse(fit, seed)
        except DataError:
            return math.nan, 0
        verdicts = [own for result in results for own in result._verdicts_at(self.level)]
        inside = []
        if size := self.goal["allowances"].get("limits"):
            rows = results[-1].table.set_index("measure")
            rows = rows[rows["level"] == self.level]
            inside += list(rows["lower"][rows.index == "limit_lower"] >= -size)
            inside += list(rows["upper"][rows.index.isin(["limit_upper", "repeatability"])] <= size)
        if not (verdicts or inside):
            return math.nan, 0
        shown = all(inside) and all(own.meets(own.bound) for own in verdicts)
        return shown, shown and all(own.accepted for own in verdicts)

    def _analyse(self, fit: Fit[Model], seed: int) -> list[Result]:
        """Its agreement and then its limits, as far as the allowances need them."""
        goal, results = self.goal.copy(), []
        goal["allowances"] = {k: v for k, v in goal["allowances"].items() if k != "limits"}
        if measures := cast(list[Measure], list(goal["allowances"])):  # it checks the names
            results.append(fit.agreement(**goal, measures=measures, seed=seed, progress=False))
        if "limits" in self.goal["allowances"]:
            options = IntervalKeywords(
                interval=goal["interval"],
                confidence=goal["confidence"],
                sides=1,
                n_boot=goal["n_boot"],
                seed=seed,
                progress=False,
            )
            results.append(fit.limits(coverage=self.between, at=goal["at"], **options))
        return results


@dataclass(frozen=True)
class _Ledger:
    """The verdicts on one chunk of studies, as they are found."""

    judge: Judge
    studies: Studies
    batch: Batch[Fit[Model]] | None
    seeds: Array
    # (S, 3): whether the model's bounds show agreement, or NaN for a failure; the same after the
    # guard, or NaN if it was not tried; and whether the study stands for those, or NaN while open.
    found: Array

    def analyse(self, some: Array) -> None:
        for i in some[np.isnan(self.found[some, 2])]:
            self.found[i] = *self.judge._outcome(self._fit(i), int(self.seeds[i])), 0

    def from_bounds(self, ranked: Array, shown: Array, stride: int) -> None:
        """Only a study that fails a check needs more."""
        sample = ranked[shown & self.judge.goal["guard"]][stride // 2 :: stride]
        clear = np.array([self.judge._passes(self._fit(i)) for i in sample], dtype=bool)
        self.found[sample[clear]] = 1
        self.analyse(sample[~clear])
        self._close(ranked, shown, sample)

    def from_ranks(self, ranked: Array, stride: int) -> None:
        sample = ranked[stride // 2 :: stride]
        self.analyse(sample)
        shown, unsure = _screened(self.found[sample, 0] == 1, stride, len(ranked))
        self.analyse(ranked[unsure])
        self._close(ranked, shown, np.setdiff1d(sample, ranked[unsure]))

    def _close(self, ranked: Array, shown: Array, sample: Array) -> None:
        kept = np.where(shown & self.judge.goal["guard"], np.nan, shown)
        rest = np.isnan(self.found[ranked, 2])
        self.found[ranked[rest]] = np.c_[shown, kept, 0 * shown][rest]
        self.found[sample, 2] = 1

    def _fit(self, i: int) -> Fit[Model] | DataError:
        try:
            return (
                self.batch.fit(i) if self.batch and self.batch.sound[i] else self.studies.alone(i)
            )
        except DataError as error:
            return error


def _screened(sample: Array, stride: int, size: int) -> tuple[Array, Array]:
    """For studies ranked by their estimates: the likely verdicts, and marks of those in doubt.

    `sample` holds the verdicts at every `stride`. The doubt spans all that are out of order.
    """
    places, ranks = np.arange(size)[stride // 2 :: stride], np.arange(size)
    ends = places[sample].min(initial=size), places[~sample].max(initial=-1)
    low, high = min(ends), max(ends)
    room = stride + (high - low) / 4
    return ranks > high, (ranks >= low - room) & (ranks <= high + room)
