"""How often each end of a 90% interval of `.observed()` covers: two one-sided 95% bounds."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from zlib import crc32

import numpy as np

import agreeglmm as ag
from agreeglmm.inference.parallel import run_chunks
from validation.guard.scenarios import COLUMNS, plain, table

MEASURES = ("msd", "ccc", "tdi", "cp")


@dataclass(frozen=True)
class Setting:
    name: str
    readings: Callable  # from a generator and a number of subjects, to (subjects, 2, replicates)
    subjects: int
    studies: int = 1000


def _skewed(rng, n):
    true = 1.74 * rng.lognormal(0, 0.75, (n, 1, 1))
    return true + 0.3 * rng.normal(size=(n, 2, 1)) + [[0], [0.2]] + rng.normal(0, 0.5, (n, 2, 3))


def _constant_cv(rng, n):
    return rng.uniform(1, 20, (n, 1, 1)) * np.exp(rng.normal(0, 0.05, (n, 2, 2)))


def _interaction(rng, n):
    return (
        rng.normal(0, 2, (n, 1, 1)) + rng.normal(0, 0.6, (n, 2, 1)) + rng.normal(0, 0.15, (n, 2, 3))
    )


def truth(readings: Callable) -> np.ndarray:
    """From two million simulated pairs, with CP at the margin 1."""
    x, y = readings(np.random.default_rng(0), 2_000_000)[..., 0].T
    msd, size = np.mean((y - x) ** 2), np.abs(y - x)
    ccc = 1 - msd / (x.var() + y.var() + (x.mean() - y.mean()) ** 2)
    return np.array([msd, ccc, np.quantile(size, 0.9), np.mean(size <= 1)])


def bounds(setting: Setting, rng: np.random.Generator, size: int) -> np.ndarray:
    """(size, measures, 2)."""
    found = []
    for _ in range(size):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ag.AgreementWarning)
            fit = ag.fit(table(setting.readings(rng, setting.subjects)), **COLUMNS)
        rows = fit.observed(measures=MEASURES, margin=1, confidence=0.9).table
        found.append(rows.loc[rows.level == "total", ["lower", "upper"]].to_numpy())
    return np.array(found)


def rates(setting: Setting, studies: int = 0, n_jobs: int = 1) -> dict[str, object]:
    studies, true = studies or setting.studies, truth(setting.readings)
    task, seed = partial(bounds, setting), crc32(setting.name.encode())
    ends = np.concatenate(list(run_chunks(task, studies, 25, seed=seed, n_jobs=n_jobs)))
    row: dict[str, object] = {"setting": setting.name, "studies": studies}
    for i, name in enumerate(MEASURES):
        row[f"{name}_lower"] = np.mean(ends[:, i, 0] <= true[i]).round(3)
        row[f"{name}_upper"] = np.mean(ends[:, i, 1] >= true[i]).round(3)
    return row | {"tdi_unbounded": np.isinf(ends[:, 2, 1]).mean().round(3)}


SETTINGS = [
    Setting(f"{name}, n={n}", readings, n)
    for name, readings, sizes in [
        ("normal, 3 replicates", plain, (12, 30, 100)),
        ("normal, single pairs", partial(plain, m=1), (14, 50)),
        ("mostly interaction", _interaction, (30,)),
        ("log-normal subjects", _skewed, (30, 100)),
        ("constant CV", _constant_cv, (30,)),
    ]
    for n in sizes
]
