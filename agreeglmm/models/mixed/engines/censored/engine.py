"""The search is in log(1 + variance / noise), which for errors is their logarithm."""

from functools import cached_property, partial

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.fitting import censored
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference import single
from agreeglmm.inference.approximate import Strata, approximate_pivots, pooled_pivots
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.models.mixed.engines.arrowhead.components import Components
from agreeglmm.models.mixed.engines.base import ExactEngine
from agreeglmm.models.mixed.engines.censored.base import LEAST_ERROR, CensoredEngine
from agreeglmm.models.mixed.engines.censored.imputation import imputed
from agreeglmm.models.mixed.engines.censored.likelihood import Likelihood


class NestedCensored(CensoredEngine):
    def __init__(self, exact: ExactEngine) -> None:
        super().__init__(exact)
        self.study, self.design = self.parts.study, self.parts.design
        self.n_fixed = self.parts.n_fixed
        self.components = Components.of(self.parts)
        self._centre = self.study.y.mean() * np.eye(self.n_fixed)[0]
        self._errors_at = self.components.is_residual
        self._lower = np.r_[np.full(self.n_fixed, -np.inf), np.zeros(len(self._errors_at))]
        # The readings at their limits give a start.
        start = exact.fit().theta[0]
        variances = start[self.n_fixed :]
        variances += 1e-3 * variances[self._errors_at].mean() + 100 * LEAST_ERROR * self.scale**2
        errors = float(variances[self._errors_at].mean())
        self._noise = np.where(self._errors_at, LEAST_ERROR * self.scale**2, errors / 2)
        self._unit = np.sqrt(variances[1:].sum())
        self._own = self._likelihood(self.study.y, self.censoring.side)
        self._peak = single.climb(self._own, self._to_search(start), self._lower)

    def fit(self) -> Estimates:
        found = self._from_search(self._peak.x), self._peak.value, self._peak.converged
        return Estimates(*(np.array([value]) for value in found))

    def refit(self, y: Array, start: Array) -> Estimates:
        return Estimates(*censored.one_by_one(self.study, y, partial(self._climb, start)))

    def loglik(self, theta: Array) -> float:
        return self._own(self._to_search(theta))[0]

    def _climb(self, start: Array, y: Array, side: Array) -> tuple[Array, float, bool]:
        peak = single.climb(self._likelihood(y, side), self._to_search(start), self._lower, 1e-5)
        seen = bool(np.bincount(self.study.rater, side == 0).all())
        return self._from_search(peak.x), peak.value, peak.converged and seen

    def unbounded(self, theta: Array) -> bool:
        errors = theta[self.n_fixed :][self._errors_at]
        known = self.components.expansion[-self.study.n_raters :].T @ self.study.replicated
        exact = errors < 100 * LEAST_ERROR * self.scale**2
        return bool(exact.all() or (exact & (known[self._errors_at] > 0)).any())

    def covariance(self, theta: Array) -> Array:
        return self._local[0]

    def pivots(self, theta: Array) -> Pivots:
        study, p, k = self.study, self.n_fixed, self.study.n_raters
        _, own, error = self.components.split(theta[None, p:])
        cells, filled = own[:, 0] + error[:, 0] / study.harmonic_sizes, study.sizes > 0
        of_own, of_error = np.split(self.components.expansion[1:].T, 2, axis=1)
        size = np.maximum(of_own.sum(axis=1), 1)
        noise = of_own @ (cells - own[:, 0]) / size
        noise[0] = 1 / np.mean(filled @ (1 / (cells + LEAST_ERROR * self.scale**2)))
        x = self.design.matrix()
        within = np.abs(np.diff(x, axis=0)[np.diff(study.subject) == 0]).max(axis=0) > 1e-9
        between, repeats = filled.sum(axis=0) * (1 - 1 / k), (study.sizes - filled).sum(axis=0)
        # Errors that replicates show have their own degrees of freedom; the rest, those of cells.
        repeated = of_error @ repeats
        df = np.where(repeated > 0, repeated, (of_own + of_error) @ between)
        lost = df * (repeated == 0) * within.sum() / max(between.sum(), 1)
        df[0], lost[0] = study.n_subjects, p - within.sum()
        strata = Strata(np.maximum(df, 1), lost, within, noise)
        alike = np.flatnonzero(repeated == 0)
        if len(alike) > 2:
            return pooled_pivots(theta, *self._local, strata, alike[1:])
        return approximate_pivots(theta, *self._local, strata)

    def imputed(self, theta: Array) -> Array:
        fixed = self.parts.fixed(theta)
        subject, own, error = self.components.split(theta[None, self.n_fixed :])
        error = error[:, 0] + LEAST_ERROR * self.scale**2
        y = imputed(
            self.study, self.study.y - fixed, self.censoring.side, subject[0], own[:, 0], error
        )
        return fixed + y

    @cached_property
    def _local(self) -> tuple[Array, Array]:
        """The covariance of theta, and Newton's step if there were no bounds."""
        covariance, step = single.curvature(self._own, self._peak.x)
        slopes = self._slopes(self._from_search(self._peak.x))
        return covariance * np.outer(slopes, slopes), step * slopes

    def _likelihood(self, y: Array, side: Array) -> single.Likelihood:
        return partial(self._evaluate, Likelihood(self.design, y - self._centre[0], side))

    def _evaluate(self, likelihood: Likelihood, x: Array) -> tuple[float, Array]:
        theta, p = self._from_search(x), self.n_fixed
        subject, own, error = self.components.split(theta[None, p:])
        error = error[:, 0] + LEAST_ERROR * self.scale**2
        value, gradient = likelihood(theta[:p] - self._centre, subject[0], own[:, 0], error)
        gradient = np.r_[gradient[:p], gradient[p:] @ self.components.expansion]
        return value, gradient * self._slopes(theta)

    def _to_search(self, theta: Array) -> Array:
        beta, variances = np.split(theta, [self.n_fixed])
        return np.r_[(beta - self._centre) / self._unit, np.log1p(variances / self._noise)]

    def _from_search(self, x: Array) -> Array:
        beta, logs = np.split(x, [self.n_fixed])
        return np.r_[self._centre + beta * self._unit, self._noise * np.expm1(logs)]

    def _slopes(self, theta: Array) -> Array:
        return np.r_[np.full(self.n_fixed, self._unit), theta[self.n_fixed :] + self._noise]
