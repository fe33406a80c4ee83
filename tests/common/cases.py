"""The studies that the common tests run on: tests/report's, further designs, and the toy's."""

from dataclasses import dataclass
from functools import cache

import numpy as np

import agreeglmm as ag
from agreeglmm.fitting.registry import MODELS
from tests.common import toy
from tests.report import studies
from tests.support import COLUMNS

ag._load()
REGISTERED = dict(MODELS)
del MODELS["toy"]  # until a common test starts, so that other tests see the package as it ships


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    data: object
    function: str
    keywords: dict
    plots: list

    @property
    def model(self):
        return next(model for model in REGISTERED.values() if model.function == self.function)

    def fit_to(self, data):
        return self.model.call(data, **COLUMNS, **self.keywords)

    def spelt(self, prior):
        """The keywords, with a prior as another language writes it."""
        return COLUMNS | {
            name: prior(value.scale) if isinstance(value, ag.HalfNormal) else value
            for name, value in self.keywords.items()
        }


@cache
def fitted(case):
    return case.fit_to(case.data())


def _visits():
    data = ag.datasets.load("visits_simulated").query("subject <= 16 and month <= 9")
    return data.assign(day=np.random.default_rng(1).integers(7, size=len(data)))


def _concentrations(replicates):
    data = ag.simulate(subjects=20, means=[0, 0.1], replicates=replicates, seed=2)
    return data.assign(y=np.exp(data.y))


ASSAYS = {"transform": "log", "lloq": 0.4}
DESIGNS = {
    "roy": (_visits, "fit", {"occasion": "month", "variances": "unstructured"}, []),
    "curves": (_visits, "fit", {"time": "month", "random": "day"}, ["curves", "means"]),
    "ordinal": (
        lambda: ag.simulate(family="ordinal", subjects=30, replicates=1, var_subject=9, seed=1),
        "fit",
        {"family": "ordinal"},
        ["table"],
    ),
    "censored": (lambda: _concentrations(2), "fit", ASSAYS, []),
    "censored-pairs": (lambda: _concentrations(1), "fit_paired", ASSAYS, []),
}
STUDIES = studies.MODELS | DESIGNS | {"toy": toy.STUDY}
CASES = [Case(name, *study) for name, study in STUDIES.items()]
