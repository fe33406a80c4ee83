"""`power`: the chance that a planned study shows agreement, and the size that it needs."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import ndtri

from agreeglmm.core import checks
from agreeglmm.core.errors import AgreementWarning, DataError, listing, warn
from agreeglmm.core.limits import MAX_RESAMPLES
from agreeglmm.core.types import Array, At, Interval, Measure, Progress
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.model import Model
from agreeglmm.inference.parallel import chunk_size, run_chunks
from agreeglmm.inference.uncertainty import IntervalOptions
from agreeglmm.planning.populations import Pilot, Plan, Stated, Unfittable
from agreeglmm.results.power import Goal, Power
from agreeglmm.results.result import Result

_FEWEST, _FIRST, _MOST = 4, 24, 2000  # subjects in a search


def power(
    pilot: Fit[Model] | Mapping[str, object],
    *,
    allowances: Mapping[str, float],
    subjects: int | Sequence[int] | None = None,
    replicates: int | Sequence[int] | None = None,
    target: float = 0.8,
    level: str | None = None,
    coverage: float = 0.9,
    margin: float | None = None,
    at: At = None,
    interval: Interval = "auto",
    confidence: float = 0.95,
    n_boot: int = 1000,
    n_sim: int = 1000,
    seed: int | None = None,
    n_jobs: int = 1,
    progress: Progress = "auto",
    guard: bool = True,
) -> Power:
    """Simulate planned studies, analyse each, and count those that meet all the allowances.

    Parameters
    ----------
    pilot
        A fit of any model, or a dict of the keywords of `simulate`, such as
        `{"means": [0, 0.2], "var_subject": 1, "var_interaction": 0.02, "var_residual": 0.05}`.
    allowances
        Such as `{"ccc": 0.9, "tdi": 1.0}`, judged on one-sided bounds as in `.agreement()`.
    subjects
        The numbers of subjects to try. By default the smallest that reaches `target` is sought.
    replicates
        The numbers of readings of a subject by a rater to try. By default as in the pilot, or 2.
    target
        The power that is wanted.
    level
        The level to judge. By default "total", or the model's own for single readings.
    coverage, margin, at, interval, confidence, n_boot, guard
        As in `.agreement()`.
    n_sim
        Simulated studies of each size.
    """
    options = IntervalOptions.parse(interval, confidence, 1, n_boot, seed, n_jobs, progress)
    if not isinstance(pilot, Fit | Mapping):
        raise DataError(f"pilot must be a fit or a dict of parameters, not {type(pilot).__name__}.")
    if not isinstance(allowances, Mapping) or not allowances:
        raise DataError("allowances must name at least one measure, such as {'ccc': 0.9}.")
    population = Pilot(pilot) if isinstance(pilot, Fit) else Stated(pilot)
    target, n_sim = (
        checks.probability(target, "target"),
        checks.whole(n_sim, "n_sim", 2, MAX_RESAMPLES),
    )
    seed = checks.seed_value(options.seed)
    goal = Goal(
        allowances=allowances,
        coverage=coverage,
        margin=margin,
        at=population.fix(at),
        guard=checks.flag(guard, "guard"),
        interval=interval,
        confidence=options.confidence,
        n_boot=options.n_boot,
    )
    rows: list[dict[str, object]] = []

    def measure(m: int | None, n: int) -> float:
        plan = population.plan(n, m)
        judge = _Judge.of(plan, goal, level, seed)
        chunks = run_chunks(
            partial(judge.outcomes, plan),
            n_sim,
            chunk_size(int(plan.readings), most=50),
            seed=seed,
            n_jobs=options.n_jobs,
            progress=options.progress,
            label=f"{n} subjects",
        )
        outcomes = np.concatenate(list(chunks))
        share = float(np.mean(outcomes == 1))
        unsure = min(max(share, 1 / (n_sim + 1)), n_sim / (n_sim + 1))  # 0% and 100% have error too
        rows.append(
            {
                "subjects": n,
                "replicates": m if m or isinstance(pilot, Fit) else 2,
                "readings": plan.readings,
                "level": judge.level,
                "power": share,
                "se": math.sqrt(unsure * (1 - unsure) / n_sim),
                "failed": int(np.isnan(outcomes).sum()),
            }
        )
        return share

    for m in [None] if replicates is None else _sizes(replicates, "replicates", 1):
        if subjects is None:
            _search(partial(measure, m), target, 1 - options.confidence)
        else:
            for n in _sizes(subjects, "subjects", 2):
                measure(m, n)

    table = pd.DataFrame(rows).astype({"replicates": "Int64"})
    table = table.sort_values(["replicates", "subjects"], ignore_index=True)
    notes = list(population.notes)
    if failed := int(table["failed"].sum()):
        note = f"{failed:,} simulated studies could not be analysed; they count as not agreeing."
        notes.append(warn(note) if table["failed"].max() > 0.02 * n_sim else note)
    return Power(target, n_sim, seed, tuple(notes), table, population.description, goal)


@dataclass(frozen=True)
class _Judge:
    goal: Goal
    level: str

    @classmethod
    def of(cls, plan: Plan, goal: Goal, level: str | None, seed: int) -> "_Judge":
        """Try one study first, so that a wrong keyword raises instead of counting as a failure."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AgreementWarning)
            for fit in plan.fits(np.random.default_rng(seed), 20):
                if isinstance(fit, Fit):
                    break
            else:
                raise Unfittable(f"A study of this size cannot be fitted. {fit}")
            result = _analyse(fit, goal, seed)
        levels = list(result.table["level"].unique())
        if level is None:
            level = result._main_level
        if level not in levels:
            raise DataError(f"This study has the levels {listing(levels)}, not {level!r}.")
        return cls(goal, level)

    def outcomes(self, plan: Plan, rng: np.random.Generator, size: int) -> Array:
        """(size,) 1 where agreement is shown, 0 where it is not, and NaN for a failed analysis."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AgreementWarning)
            return np.array([self._outcome(fit, rng) for fit in plan.fits(rng, size)])

    def _outcome(self, fit: Fit[Model] | DataError, rng: np.random.Generator) -> float:
        if isinstance(fit, DataError) or not fit.converged:
            return math.nan
        # Pivots keep the default seed that a user's own analysis would have.
        resampled = self.goal["interval"].startswith("bootstrap")
        try:
            result = _analyse(fit, self.goal, checks.seed_value(rng) if resampled else 0)
        except DataError:
            return math.nan
        verdicts = result._met(self.level)
        return float(all(verdicts)) if verdicts else math.nan


def _analyse(fit: Fit[Model], goal: Goal, seed: int) -> Result:
    measures = cast(list[Measure], list(goal["allowances"]))  # `.agreement()` checks the names
    return fit.agreement(**goal, measures=measures, seed=seed, progress=False)


def _sizes(value: object, name: str, least: int) -> list[int]:
    sizes = sorted({checks.whole(size, name, least) for size in checks.as_list(value)})
    if not sizes:
        raise DataError(f"{name} is empty. Give at least one number.")
    return sizes


def _search(measure: Callable[[int], float], target: float, alpha: float) -> None:
    """Measure sizes until one reaches the target and one about 2% smaller does not.

    The normal score of power is nearly linear in the root of the size, which guides each guess.
    """

    def score(share: float) -> float:
        return float(ndtri(np.clip(share, 0.001, 0.999)))

    low, low_score = 0, score(alpha)
    high, high_score, n = math.inf, math.nan, _FIRST
    while True:
        try:
            share = measure(n)
        except Unfittable:
            if n > 200:
                raise
            share = 0
        if share >= target:
            high, high_score = n, score(share)
        else:
            low, low_score = n, score(share)
        if high <= max(low + 1, 1.02 * low, _FEWEST) or low >= _MOST:
            return
        if math.isinf(high):
            if n > 200 and share < alpha / 2:
                return  # power falls with size: the allowances are not truly met
            rise = (score(target) - score(alpha)) / max(low_score - score(alpha), 1e-9)
            n = min(math.ceil(low * np.clip(1.05 * rise**2, 1.1, 4)), _MOST)
        else:
            way = np.clip(
                (score(target) - low_score) / max(high_score - low_score, 1e-9), 0.15, 0.85
            )
            root = math.sqrt(low) + way * (math.sqrt(high) - math.sqrt(low))
            n = int(np.clip(round(root**2), max(low + 1, _FEWEST), high - 1))
