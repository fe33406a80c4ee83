"""Occasions, time, unstructured raters, batches and random raters, at the total level."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

import agreeglmm as ag
from validation.coverage import COLUMNS, Setting
from validation.coverage.gaussian import normal_tdi


@dataclass(frozen=True)
class Population:
    """Fields from `subject` to `rater` are variances. The defaults are the estimates for ox."""

    keywords: dict
    means: tuple = (0, 2.5)
    subject: float = 116
    interaction: float = 8.8
    occasion: float = 11.6
    residual: float | tuple = 10.4
    slope: float = 0  # of a subject's line, which pivots at the first visit
    day: float = 0
    rater: float = 0
    gains: float | tuple = 1  # how far each rater follows the subject and the occasion
    drift: float = 0  # the change in bias from one visit to the next
    phi: float = 0
    visits: int = 3
    replicates: int = 1
    same_day: float = 0  # the share of subjects whom both raters read on one of the six days
    missing: float = 0

    def table(self, n, seed):
        rng, k = np.random.default_rng(seed), len(self.means)
        shape = (n, k, self.visits, self.replicates)
        subject, rater, visit, _ = np.indices(shape)

        def effect(variance, *size):
            return np.sqrt(variance) * rng.normal(size=size)

        errors = rng.normal(size=shape)
        for i in range(1, self.visits):
            errors[:, :, i] *= np.sqrt(1 - self.phi**2)
            errors[:, :, i] += self.phi * errors[:, :, i - 1]
        true = effect(self.subject, n, 1, 1, 1) + effect(self.slope, n, 1, 1, 1) * visit
        true += effect(self.occasion, n, 1, self.visits, 1)
        apart = rng.integers(1, 6, n) * (np.arange(n) >= self.same_day * n)
        day = (rng.integers(6, size=n)[subject] + apart[subject] * rater) % 6
        y = (
            np.array(self.means)[rater]
            + self.drift * rater * visit
            + self._own("gains")[rater] * true
        )
        y += effect(self.interaction, n, k, 1, 1) + np.sqrt(self._own("residual"))[rater] * errors
        y += effect(self.day, 6)[day] + effect(self.rater, k)[rater]
        kept = rng.random(shape) >= self.missing
        columns = {"y": y, "subject": subject, "method": rater, "visit": visit, "day": day}
        return pd.DataFrame({name: values[kept] for name, values in columns.items()})

    def fit(self, subjects, seed):
        return ag.fit(self.table(subjects, seed), **COLUMNS, **self.keywords)

    @property
    def times(self):
        return [0, self.visits - 1] if "time" in self.keywords else []

    def truth(self):
        a, b = np.array(list(combinations(range(len(self.means)), 2))).T
        gains, values = self._own("gains"), {}
        for time in self.times or [0]:
            true = self.subject + self.occasion + self.slope * time**2
            own = gains**2 * true + self.interaction + self._own("residual") + self.day + self.rater
            bias = np.take(self.means, b) - np.take(self.means, a) + self.drift * time * (b - a)
            # Ten equally likely kinds of pair, of which some share their day.
            shared = gains[a] * gains[b] * true + self.day * (
                np.arange(10)[:, None] < 10 * self.same_day
            )
            key = [time] * bool(self.times)
            values["total", "ccc", *key] = 2 * shared.mean() / np.mean(own[a] + own[b] + bias**2)
            values["total", "tdi", *key] = normal_tdi(bias, own[a] + own[b] - 2 * shared)
        return values

    def _own(self, name):
        return np.broadcast_to(getattr(self, name), len(self.means))


VISITS, LINES = {"occasion": "visit"}, {"time": "visit"}
BATCHES = {"means": (0, 0.2), "subject": 4, "interaction": 0.09, "residual": 0.25, "day": 0.36}
BATCHES |= {"occasion": 0, "visits": 1, "replicates": 3, "keywords": {"random": ["day"]}}
RATERS = {"means": (0,) * 4, "subject": 2, "interaction": 0, "residual": 0.94, "occasion": 0}
RATERS |= {"visits": 1, "keywords": {"raters": "random"}}
POPULATIONS = {
    "linked": Population(VISITS),
    "linked, no bias": Population(VISITS, means=(0, 0)),
    "linked, own residuals, 10% missing": Population(
        VISITS | {"variances": "residual"}, residual=(5.1, 15.6), missing=0.1
    ),
    "visits with replicates, 3 raters": Population(VISITS, means=(0, 1, 2.5), replicates=2),
    "AR(1)": Population(VISITS | {"serial": "ar1"}, phi=0.5, visits=5),
    "lines": Population(LINES, slope=4, drift=0.5, visits=4),
    "lines, no bias, 10% missing": Population(LINES, (0, 0), slope=4, visits=4, missing=0.1),
    "unstructured": Population(
        {"variances": "unstructured"}, gains=(1, 1.2), occasion=0, visits=1, replicates=2
    ),
    "unstructured, linked": Population(
        VISITS | {"variances": "unstructured"}, gains=(1, 1.2), residual=(5.1, 15.6)
    ),
    "six days, raters apart": Population(**BATCHES),
    "six days, half together": Population(**BATCHES, same_day=0.5),
    "four random raters, alike": Population(**RATERS, rater=0.12),
    "four random raters, unlike, 10% missing": Population(**RATERS, rater=1, missing=0.1),
}
LARGER = (
    "linked, no bias",
    "lines",
    "unstructured",
    "six days, raters apart",
    "four random raters, alike",
)

SETTINGS = [
    Setting(name, n, 1000, p.fit, p.truth(), options)
    for name, p in POPULATIONS.items()
    for options in [{"at": {"visit": p.times}} if p.times else {}]
    for n in [12, 50][: 1 + (name in LARGER)]
]
