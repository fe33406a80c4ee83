"""How often the one-sided 95% bounds at both ends cover the truth, in simulated studies.

Each module here lists the `SETTINGS` of one model.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from unittest import mock
from zlib import crc32

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.fitting.guard.verdict import Guard
from agreeglmm.inference.parallel import run_chunks

COLUMNS = {"response": "y", "subject": "subject", "rater": "method"}


class Lazy(Mapping):
    """True values that are computed on first use."""

    def __init__(self, compute: Callable[[], Mapping]):
        self._compute = compute

    @cached_property
    def _values(self):
        return self._compute()

    def __getitem__(self, key):
        return self._values[key]

    def __iter__(self):
        return iter(self._values)

    def __len__(self):
        return len(self._values)


@dataclass(frozen=True)
class Setting:
    name: str
    subjects: int
    studies: int
    # Simulates one study of that many subjects from a seed, and fits it.
    fit: Callable[[int, int], ag.Fit]
    # True values, computed without the package, by level, measure and any magnitude or time.
    truth: Mapping[tuple, float]
    options: Mapping[str, object] = field(default_factory=dict)  # for `.agreement()`
    rivals: Sequence[str] = ()  # interval methods to measure beside the default


def coverage(setting: Setting, interval: str = "auto", studies: int = 0, n_jobs: int = 1):
    """A row for each true value. A study that gives no bound counts as a miss."""
    studies = studies or setting.studies
    seed = crc32(f"{setting.name} {setting.subjects}".encode())
    task = partial(_studies, replace(setting, truth=dict(setting.truth)), interval)
    chunks = run_chunks(task, studies, 25, seed=seed, n_jobs=n_jobs, progress="auto")
    methods, hits = zip(*(study for chunk in chunks for study in chunk), strict=True)
    used, (needed, other) = pd.Series(methods), np.mean(hits, axis=0).round(4).T
    return pd.DataFrame(
        {
            "setting": setting.name,
            "subjects": setting.subjects,
            "interval": used.mode()[0],
            "default": interval == "auto",
            "level": [" ".join(map(str, (key[0], *key[2:]))) for key in setting.truth],
            "measure": [key[1] for key in setting.truth],
            "studies": studies,
            "refused": int(used.isna().sum()),
            "coverage": needed,
            "other_end": other,
        }
    )


def _studies(setting: Setting, interval: str, rng: np.random.Generator, size: int) -> list:
    return [_study(setting, interval, *map(int, s)) for s in rng.integers(2**31, size=(size, 2))]


def _study(setting: Setting, interval: str, data_seed: int, seed: int) -> tuple:
    measures = {key[1] for key in setting.truth}
    options = {"measures": measures, "confidence": 0.9, "progress": False, "seed": seed}
    # The checks move no bound, and would take a third of the time.
    with warnings.catch_warnings(), mock.patch.object(Guard, "checks", lambda *_: []):
        warnings.simplefilter("ignore", ag.AgreementWarning)
        try:
            result = setting.fit(setting.subjects, data_seed).agreement(
                interval=interval, **options | setting.options
            )
        except ag.DataError:
            return None, [(False, False)] * len(setting.truth)
    table = result.table
    labels = table[[name for name in ("level", "measure", "magnitude", "time") if name in table]]
    rows = dict(zip(labels.itertuples(index=False), table.itertuples(), strict=True))
    hits = []
    for key, true in setting.truth.items():
        ends = rows[key].lower <= true, rows[key].upper >= true
        hits.append(ends[::-1] if key[1] in ("msd", "tdi") else ends)
    return result.interval, hits
