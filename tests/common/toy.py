"""A whole model in one file. No other file names it, except to put it among the common tests.

Two raters read each subject once: y = mean of the rater + subject + error, by maximum likelihood.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import agreeglmm as ag
from agreeglmm.core import checks
from agreeglmm.data.pairs import paired_readings
from agreeglmm.data.study import Study, make_study
from agreeglmm.fitting.flags import Flag
from agreeglmm.fitting.model import Estimates, Model
from agreeglmm.fitting.registry import Entry, register
from agreeglmm.measures.comparison import normal_pair
from agreeglmm.measures.quantity import POSITIVE, Quantity
from agreeglmm.report.view import Plot
from agreeglmm.results.result import Terms


@dataclass(frozen=True)
class ToyModel(Model):
    """Theta holds the mean and log variance of a pair's average, and the same of its difference."""

    study: Study
    shift: float
    terms = Terms(main="toy", levels={"toy": "Toy: a level of its own"})

    def describe(self):
        return f"A toy, with a known shift of {self.shift:g}."

    def refit(self, y, start):
        parts = np.array([(y[::2] + y[1::2]) / 2, y[1::2] - y[::2]])
        means, logs = parts.mean(axis=1), np.log(parts.var(axis=1))
        loglik = -self.study.n_subjects * (1 + np.log(2 * np.pi) + logs.mean(axis=0))
        return Estimates(np.vstack([means, logs]).T, loglik, np.isfinite(loglik))

    def simulate(self, theta, rng, size):
        normal = rng.standard_normal((self.study.n_subjects, size, 2))
        average, difference = (theta[:2] + np.exp(theta[2:] / 2) * normal).transpose(2, 0, 1)
        return np.stack([average - difference / 2, average + difference / 2], 1).reshape(-1, size)

    def comparisons(self, theta, scope):
        average, difference = np.exp(theta[:, 2:].T)
        own, shared = average + difference / 4, average - difference / 4
        raters = self.study.pair_label(0, 1) if scope.by_pair else None
        bias = theta[:, 1] - self.shift
        return [normal_pair("toy", bias, own, own, shared, difference, raters=raters)]

    def parameters(self, theta):
        return [
            Quantity("model", "mean", theta[:, 0]),
            Quantity("model", "difference", theta[:, 1]),
            Quantity("model", "var_average", np.exp(theta[:, 2]), POSITIVE),
            Quantity("model", "var_difference", np.exp(theta[:, 3]), POSITIVE),
        ]

    def similarity(self, theta, scope):
        return [
            Quantity("toy", "bias", theta[:, 1] - self.shift, raters=self.study.pair_label(0, 1))
        ]

    def covariance(self, theta):
        return np.diag([*np.exp(theta[2:]), 2, 2]) / self.study.n_subjects

    def residuals(self, theta):
        y = self.study.y
        fitted = (y.reshape(-1, 2).mean(axis=1)[:, None] + theta[1] * np.array([-0.5, 0.5])).ravel()
        return {"fitted": fitted, "standardized": 2 * (y - fitted) / np.exp(theta[3] / 2)}


class ToyFit(ag.Fit[ToyModel]):
    def _view(self):
        plot = Plot(partial(_differences, self._model), "The toy's own picture.")
        return replace(super()._view(), plots=lambda: {"differences": plot})


def _differences(model, canvas, view):
    (ax,) = canvas.panels()
    ax.hist(np.diff(view.study.y.reshape(-1, 2))[:, 0] - model.shift)


@register(Entry("toy", "a toy", {"shift": Flag("SIZE", "a known difference", float)}))
def fit_toy(data, *, response, subject, rater, reference=None, shift=0.0):
    study = make_study(data, response=response, subject=subject, rater=rater, reference=reference)
    model = ToyModel(paired_readings(study, "fit_toy")[0], checks.number(shift, "shift"))
    found = model.refit(model.study.y[:, None], None)
    return ToyFit(model, found.theta[0], float(found.loglik[0]), True, model.study.notes)


# As in tests/report/studies.py.
STUDY = (
    lambda: ag.simulate(subjects=30, means=[5, 5.3], replicates=1, seed=1),
    "fit_toy",
    {"shift": 0.2},
    ["differences"],
)
