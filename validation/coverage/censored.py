"""Log-normal concentrations of which 30% lie below a limit, against the uncensored truth."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

import agreeglmm as ag
from validation.coverage import COLUMNS, Setting
from validation.coverage.gaussian import Population


@dataclass(frozen=True)
class Assays:
    logs: Population
    share: float = 0.3

    def readings(self, subjects, seed):
        logs = self.logs
        data = ag.simulate(
            subjects=subjects,
            means=logs.means,
            replicates=logs.replicates,
            var_subject=logs.subject,
            var_interaction=logs.interaction,
            var_residual=logs.residual,
            seed=seed,
        )
        return data.assign(y=np.exp(data.y))

    @property
    def limit(self):
        logs = self.logs
        variance = logs.subject + np.mean(np.add(logs.interaction, logs.residual))
        variance += np.var(logs.means)
        return np.exp(np.mean(logs.means) + np.sqrt(variance) * ndtri(self.share))

    def fit(self, treatment, subjects, seed):
        data, keywords = self.readings(subjects, seed), {}
        if treatment == "censored":
            keywords = {"lloq": self.limit}
        elif treatment == "half the limit":
            data["y"] = data.y.where(data.y >= self.limit, self.limit / 2)
        function = ag.fit_paired
        if self.logs.replicates > 1:
            function = partial(ag.fit, variances=self.logs.variances)
        return function(data, **COLUMNS, transform="log", **keywords)


STUDIES = {
    "replicates, close": Assays(Population((0, 0.1), 1, 0.02, 0.02)),
    "replicates, moderate": Assays(Population((0, 0.3), 1, 0.15, 0.1)),
    "replicates, no interaction": Assays(Population((0, 0.1), 1, 0, 0.05)),
    "replicates, own variances": Assays(
        Population((0, 0.1), 1, (0.01, 0.04), (0.02, 0.05), variances="rater")
    ),
    "pairs, close": Assays(Population((0, 0.1), 1, 0, 0.04, 1)),
    "pairs, moderate": Assays(Population((0, 0.3), 1, 0, 0.25, 1)),
}
SETTINGS = [
    Setting(
        f"{treatment}: {name}",
        50,
        500,
        partial(study.fit, treatment),
        {key: value for key, value in study.logs.truth().items() if key[1] in ("ccc", "tdi")},
    )
    for name, study in STUDIES.items()
    for treatment in ("censored", "half the limit")
]
