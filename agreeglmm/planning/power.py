"""`power`: the chance that a planned study shows agreement, and the size that it needs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import ndtri

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, warn
from agreeglmm.core.limits import MAX_RESAMPLES
from agreeglmm.core.types import At, Interval, Progress
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.model import Model
from agreeglmm.inference.uncertainty import IntervalOptions
from agreeglmm.planning.judge import Judge
from agreeglmm.planning.limits import exact_power, multiple
from agreeglmm.planning.populations import Pilot, Stated, Unfittable
from agreeglmm.results.power import Goal, Power

_FEWEST, _FIRST, _MOST = 4, 24, 2000  # subjects in a search
_EXACT = ("auto", "exact", "delta")  # intervals for limits whose power needs no simulation


def power(
    pilot: Fit[Model] | Mapping[str, object],
    *,
    allowances: Mapping[str, float],
    subjects: int | Sequence[int] | None = None,
    replicates: int | Sequence[int] | None = None,
    target: float = 0.8,
    level: str | None = None,
    coverage: float | None = None,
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
        `{"limits": 2.0}` asks that the outer bounds of both limits of agreement lie within 2 of
        zero; the ends of two-sided 95% intervals are those of `confidence=0.975`.
    subjects
        The numbers of subjects to try. By default the smallest that reaches `target` is sought.
    replicates
        The numbers of readings of a subject by a rater to try. By default as in the pilot, or 2.
    target
        The power that is wanted.
    level
        The level to judge. By default "total", or the model's own for single readings.
    coverage
        By default 0.9 for TDI, and 0.95 for limits.
    margin, at, interval, confidence, n_boot, guard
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
        coverage=0.9 if coverage is None else coverage,
        margin=margin,
        at=population.fix(at),
        guard=checks.flag(guard, "guard"),
        interval=interval,
        confidence=options.confidence,
        n_boot=options.n_boot,
    )
    between = checks.probability(0.95 if coverage is None else coverage, "coverage")
    size = (
        checks.positive(allowances["limits"], "The allowance for 'limits'")
        if "limits" in allowances
        else None
    )
    plain = list(allowances) == ["limits"] and interval in _EXACT and at is None
    rows: list[dict[str, object]] = []

    def measure(m: int | None, n: int) -> tuple[float, bool]:
        plan = population.plan(n, m)
        if size and plain and plan.differences and level in (None, "total") and n >= _FEWEST:
            k = multiple(n, between, options.confidence, interval)
            share = exact_power(n, *plan.differences, size, k)
            found = {"level": "total", "power": share, "se": 0.0, "failed": 0}
        else:
            judge = Judge.of(plan, goal, between, level, seed)
            found = judge.simulated(plan, n_sim, replace(options, seed=seed), f"{n} subjects")
        each = m if m or isinstance(pilot, Fit) else 2
        rows.append({"subjects": n, "replicates": each, "readings": plan.readings, **found})
        return cast(float, found["power"]), not found["se"]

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
    return Power(target, n_sim, seed, tuple(notes), table, population.description, goal, between)


def _sizes(value: object, name: str, least: int) -> list[int]:
    sizes = sorted({checks.whole(size, name, least) for size in checks.as_list(value)})
    if not sizes:
        raise DataError(f"{name} is empty. Give at least one number.")
    return sizes


def _search(measure: Callable[[int], tuple[float, bool]], target: float, alpha: float) -> None:
    """Measure sizes until one reaches the target and one about 2% smaller does not.

    `measure` also says whether its power is exact; the search then goes on to the very size.
    The normal score of power is nearly linear in the root of the size, which guides each guess.
    """

    def score(share: float) -> float:
        return float(ndtri(np.clip(share, 0.001, 0.999)))

    low, low_score = 0, score(alpha)
    high, high_score, n = math.inf, math.nan, _FIRST
    while True:
        try:
            share, exact = measure(n)
        except Unfittable:
            if n > 200:
                raise
            share, exact = 0, False
        if share >= target:
            high, high_score = n, score(share)
        else:
            low, low_score = n, score(share)
        if high <= max(low + 1, 1.02 * low * (not exact), _FEWEST) or low >= _MOST:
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
