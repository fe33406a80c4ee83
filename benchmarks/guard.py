"""What the checks add to a default fit and `.agreement()`: `python -m benchmarks.guard`."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

import numpy as np

import agreeglmm as ag
from agreeglmm.fitting.guard.record import Check
from benchmarks.harness import COLUMNS, seconds
from validation.guard import scenarios
from validation.measurement_error_truth import set_one
from validation.segmented_truth import DIGOXIN
from validation.yu_settings import YU

# Every place where a check runs, with what it gives if it finds nothing.
CHECKS = {
    "agreeglmm.fitting.guard.verdict.Guard.checks": [],
    "agreeglmm.data.spare.spare_labels": {},
    "agreeglmm.models.measurement_error.function.curve_checks": [],
    "agreeglmm.models.mixed.checks.generalized.dispersion": [],
    "agreeglmm.models.segmented.checks.normality": Check("none", 1, ()),
}


@contextmanager
def unchecked() -> Iterator[None]:
    with ExitStack() as stack:
        for place, nothing in CHECKS.items():
            stack.enter_context(patch(place, lambda *_, found=nothing: found))
        yield


def normal(subjects: int, replicates: int, seed: int):
    return scenarios.table(scenarios.plain(np.random.default_rng(seed), subjects, replicates))


def linked(seed: int):
    return scenarios.linked(np.random.default_rng(seed))


TASKS = {
    "Linear, 30 x 2 x 3": (ag.fit, partial(normal, 30, 3), 20),
    "The same with linked replicates, which fail": (ag.fit, linked, 20),
    "The same with occasion=": (partial(ag.fit, occasion="replicate"), linked, 10),
    "Linear, 600 x 2 x 3, the most that is checked whole": (ag.fit, partial(normal, 600, 3), 10),
    "Linear, 5,000 x 2 x 3": (ag.fit, partial(normal, 5000, 3), 10),
    "Linear, 90,000 x 2 x 3": (ag.fit, partial(normal, 90_000, 3), 4),
    "Paired, 50": (ag.fit_paired, partial(normal, 50, 1), 20),
    "Paired, 1,500": (ag.fit_paired, partial(normal, 1500, 1), 10),
    "Paired, 200,000": (ag.fit_paired, partial(normal, 200_000, 1), 3),
    "Gamma, 50 x 3 x 2": (partial(ag.fit, family="gamma"), YU["gamma"].study, 3),
    "Binary, 200 x 2 x 2": (partial(ag.fit, family="binomial"), YU["binomial"].study, 3),
    "Segmented, 134": (ag.fit_segmented, partial(DIGOXIN.study, 134), 3),
    "Measurement error, 50": (ag.fit_measurement_error, partial(set_one(1).simulate, 50), 8),
    "Measurement error, 1,000": (ag.fit_measurement_error, partial(set_one(1).simulate, 1000), 4),
}


def added(function: Callable, study: Callable, number: int) -> tuple[float, float]:
    """Seconds for a study without checks, and the median share that they add."""
    studies, times = [study(seed) for seed in range(number)], []

    def run() -> float:
        start = time.perf_counter()
        for data in studies:
            function(data, **COLUMNS).agreement()
        return (time.perf_counter() - start) / number

    run()
    for _ in range(7):  # in turns, so that a slow spell hits both
        with unchecked():
            without = run()
        times.append((without, run() / without - 1))
    return tuple(np.median(times, axis=0))


def growth() -> None:
    """With a slipped decimal point, so that every row has to be searched."""
    for subjects in (9_000, 90_000, 900_000):
        data = normal(subjects, 3, 1)
        data.loc[7, "y"] *= 1000
        fits = [ag.fit(data, **COLUMNS) for _ in range(4)]
        taken = seconds(lambda fits=fits: fits.pop().checks(), 3)
        print(f"All checks on {len(data):,} rows with an outlier: {taken:.3g} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ag.AgreementWarning)
    for name, task in TASKS.items():
        without, share = added(*task)
        verdict = "met" if share <= 0.5 else "MISSED"
        print(
            f"{name}: {without:.3g} s without checks; they add {share:.0%} (limit 50%, {verdict})"
        )
    growth()
