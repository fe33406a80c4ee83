"""The default linear mixed model, fitted to censored readings by maximum likelihood."""

from functools import cached_property, partial

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.design import Design
from agreeglmm.fitting import censored
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference import single
from agreeglmm.inference.approximate import Strata, approximate_pivots, pooled_pivots
from agreeglmm.inference.chart import Chart
from agreeglmm.models.mixed.censored.imputation import imputed
from agreeglmm.models.mixed.censored.likelihood import Likelihood
from agreeglmm.models.mixed.gaussian.model import GaussianModel

_LEAST_ERROR = 1e-10  # of the readings' variance


class CensoredModel(censored.Censored, GaussianModel):
    """It is fitted as it is built. The search is in log(1 + variance / knee), and errors' logs."""

    def __init__(self, design: Design, *, by_rater: bool) -> None:
        super().__init__(design, reml=False, by_rater=by_rater)
        self._errors_at = self.components.is_residual
        self._lower = np.r_[np.full(self.n_fixed, -np.inf), np.zeros(len(self._errors_at))]
        # The readings at their limits give a start.
        start = super().fit().theta[0]
        variances = start[self.n_fixed :]
        variances += 1e-3 * variances[self._errors_at].mean() + 100 * _LEAST_ERROR * self.scale**2
        errors = float(variances[self._errors_at].mean())
        self._knee = np.where(self._errors_at, _LEAST_ERROR * self.scale**2, errors / 2)
        self._unit = np.sqrt(variances[1:].sum())
        self._own = self._likelihood(self.study.y, self.censoring.side)
        self._peak = single.climb(self._own, self._to_search(start), self._lower)

    def describe(self) -> str:
        return super().describe().replace("likelihood", "likelihood for censored readings", 1)

    def fit(self) -> Estimates:
        found = self._from_search(self._peak.x), self._peak.value, self._peak.converged
        return Estimates(*(np.array([value]) for value in found))

    def _climb(self, y: Array, side: Array, start: Array) -> tuple[Array, float, bool]:
        peak = single.climb(self._likelihood(y, side), self._to_search(start), self._lower, 1e-5)
        seen = bool(np.bincount(self.study.rater, side == 0).all())
        return self._from_search(peak.x), peak.value, peak.converged and seen

    def unbounded(self, theta: Array) -> bool:
        errors = theta[self.n_fixed :][self._errors_at]
        known = self.components.expansion[-self.study.n_raters :].T @ self.study.replicated
        exact = errors < 100 * _LEAST_ERROR * self.scale**2
        return bool(exact.all() or (exact & (known[self._errors_at] > 0)).any())

    def covariance(self, theta: Array) -> Array:
        return self._local[0]

    def pivots(self, theta: Array) -> Chart:
        study, p, k = self.study, self.n_fixed, self.study.n_raters
        _, own, error = self.components.split(theta[None, p:])
        cells, filled = own[:, 0] + error[:, 0] / study.harmonic_sizes, study.sizes > 0
        of_own, of_error = np.split(self.components.expansion[1:].T, 2, axis=1)
        size = np.maximum(of_own.sum(axis=1), 1)
        noise = of_own @ (cells - own[:, 0]) / size
        noise[0] = 1 / np.mean(filled @ (1 / (cells + _LEAST_ERROR * self.scale**2)))
        x = self.design.matrix()
        within = np.abs(np.diff(x, axis=0)[np.diff(study.subject) == 0]).max(axis=0) > 1e-9
        between, repeats = filled.sum(axis=0) * (1 - 1 / k), (study.sizes - filled).sum(axis=0)
        # Errors that replicates show have their own degrees of freedom; the rest, those of cells.
        repeated = of_error @ (repeats * self.components.known_error)
        df = np.where(repeated > 0, repeated, (of_own + of_error) @ between)
        lost = df * (repeated == 0) * within.sum() / max(between.sum(), 1)
        df[0], lost[0] = study.n_subjects, p - within.sum()
        strata, alike = (
            Strata(np.maximum(df, 1), lost, within, noise),
            np.flatnonzero(repeated == 0),
        )
        if len(alike) > 2:
            return pooled_pivots(theta, *self._local, strata, alike[1:])
        return approximate_pivots(theta, *self._local, strata)

    def residuals(self, theta: Array) -> dict[str, Array]:
        found = GaussianModel.residuals(self._completed(theta), theta)
        return found | {"censored": self.censoring.side != 0}

    def checks(self, theta: Array) -> list[Check]:
        return censored.reworded(GaussianModel.checks(self._completed(theta), theta))

    def _completed(self, theta: Array) -> "CensoredModel":
        fixed = self._means(theta)
        subject, own, error = self.components.split(theta[None, self.n_fixed :])
        error = error[:, 0] + _LEAST_ERROR * self.scale**2
        y = imputed(
            self.study, self.study.y - fixed, self.censoring.side, subject[0], own[:, 0], error
        )
        return self.with_readings(fixed + y)

    @cached_property
    def _local(self) -> tuple[Array, Array]:
        """The covariance of theta, and Newton's step if there were no bounds."""
        covariance, step = single.curvature(self._own, self._peak.x)
        slopes = self._slopes(self._from_search(self._peak.x))
        return covariance * np.outer(slopes, slopes), step * slopes

    def _likelihood(self, y: Array, side: Array) -> single.Likelihood:
        return partial(self._evaluate, Likelihood(self.design, y - self.centre, side))

    def _evaluate(self, likelihood: Likelihood, x: Array) -> tuple[float, Array]:
        theta, p = self._from_search(x), self.n_fixed
        subject, own, error = self.components.split(theta[None, p:])
        error = error[:, 0] + _LEAST_ERROR * self.scale**2
        value, gradient = likelihood(theta[:p], subject[0], own[:, 0], error)
        gradient = np.r_[gradient[:p], gradient[p:] @ self.components.expansion]
        return value, gradient * self._slopes(theta)

    def _to_search(self, theta: Array) -> Array:
        beta, variances = np.split(theta, [self.n_fixed])
        return np.r_[beta / self._unit, np.log1p(variances / self._knee)]

    def _from_search(self, x: Array) -> Array:
        beta, logs = np.split(x, [self.n_fixed])
        return np.r_[beta * self._unit, self._knee * np.expm1(logs)]

    def _slopes(self, theta: Array) -> Array:
        return np.r_[np.full(self.n_fixed, self._unit), theta[self.n_fixed :] + self._knee]
