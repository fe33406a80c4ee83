"""The fit of independent measured pairs, which adds exact intervals and faster planning."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.fitting import intervals
from agreeglmm.fitting.description import Batch, Planning
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.model import Model
from agreeglmm.fitting.request import Request
from agreeglmm.inference.delta import delta
from agreeglmm.inference.noncentral import normal_quantile_bound
from agreeglmm.inference.pivots import pivot
from agreeglmm.inference.uncertainty import (
    IntervalMethod,
    IntervalOptions,
    Target,
    Uncertainty,
    wald_bound,
)
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.paired.fit import PairedFit
from agreeglmm.models.paired.model import PairedModel
from agreeglmm.results.result import Result

_EXACT = ("bias", "limit_lower", "limit_upper", "slope")
_CONDITIONAL = ("precision", "intercept", "slope", "var_residual")


class ExactPairedFit(PairedFit[PairedModel]):
    """Pairs of readings, from `agreeglmm.fit_paired`.

    `.limits()` are Bland and Altman's, with the divisor n - 1 and by default exact intervals.
    """

    def _planning(self) -> Planning[Fit[Model]]:
        own = self._theta[1], self._theta[2]
        return replace(super()._planning(), differences=own, together=self._together)

    def _together(self, readings: Array) -> Batch[Fit[Model]]:
        model = self._model
        readings = readings[model.study.position]
        found = model.refit(readings, self._theta)

        def fit(i: int) -> Fit[Model]:
            own = replace(model, study=replace(model.study, y=readings[:, i]))
            return ExactPairedFit(own, found.theta[i], found.loglik[i], True, ())

        sound = np.isfinite(found.loglik)
        return Batch(found.theta, sound, fit, partial(model.pivots, found.theta[sound]))

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        shared = super()._methods(scope)
        own: dict[str, IntervalMethod] = {
            "pivot_unbiased": partial(self._conditional, shared["pivot_unbiased"]),
            "pivot": self._pivot,
            "exact": self._exact,
            "sandwich": self._sandwich,
            "delta": self._delta,
        }
        return own | shared | own

    def _result(self, request: Request) -> Result:
        options = request.options
        if options.interval == "auto" and any(r.measure in _EXACT for r in request.target.rows):
            request = replace(request, options=replace(options, interval="exact"))
        return super()._result(request)

    def _pivot(self, target: Target, options: IntervalOptions) -> Uncertainty:
        return self._conditional(self._drawn(False), target, options)

    def _drawn(self, conditional: bool) -> IntervalMethod:
        model = self._model
        return partial(
            pivot, partial(model.draws, self._theta, conditional), 5, model.cost(Scope())
        )

    def _conditional(
        self, method: IntervalMethod, target: Target, options: IntervalOptions
    ) -> Uncertainty:
        """But the conditional pivots for the rows for which they are exact."""
        found = method(target, options)
        mask = np.array([row.measure.startswith(_CONDITIONAL) for row in target.rows])
        if not mask.any():
            return found
        other = self._drawn(True)(target, options)
        return replace(
            found,
            se=np.where(mask, other.se, found.se),
            quantile=lambda p: np.where(mask, other.quantile(p), found.quantile(p)),
            draws=np.where(mask, np.asarray(other.draws), np.asarray(found.draws)),
        )

    def _delta(self, target: Target, options: IntervalOptions) -> Uncertainty:
        found = intervals.by_delta(self._model, self._theta, target, options)
        n = self._model.study.n_subjects
        # Lin's variances divide by n - 2, but by n - 3 for these two.
        fewer = np.array([row.measure in ("precision", "cp") for row in target.rows])
        se = found.se * np.where(fewer, np.sqrt((n - 2) / (n - 3)), 1)

        def quantile(probability: float) -> Array:
            return wald_bound(target.rows, target.estimates, se, ndtri(probability))

        return replace(found, se=se, quantile=quantile)

    def _sandwich(self, target: Target, options: IntervalOptions) -> Uncertainty:
        return intervals.by_sandwich(
            self._model, self._theta, target, self._model.sandwich(self._theta)
        )

    def _exact(self, target: Target, options: IntervalOptions) -> Uncertainty:
        """Closed forms for the rows that have them, and generalized pivots for the rest."""
        names = [row.measure for row in target.rows]
        if not any(name in _EXACT for name in names):
            raise DataError(
                "Exact intervals exist for .limits(), .similarity() and .parameters(), but not "
                "for these measures. Use interval='pivot_unbiased', which is the default."
            )
        model, theta, estimates = self._model, self._theta, target.estimates
        n, line = model.study.n_subjects, model.line(theta[None])
        bias, sd = theta[1], theta[2] * np.sqrt(model.divisor / (n - 1))
        se = delta(target, theta, replace(model, ddof=1).covariance(theta), model.bounds(5)).se
        if "slope" in names:
            rest = self._pivot(target, options)
            exact = "bias and slope" if "bias" in names else "slope"
            description = f"exact for the {exact}, otherwise {rest.description}"
        else:
            description = "exact, from the t and noncentral t distributions"
            rest = Uncertainty(description, se, lambda _: estimates)

        def quantile(probability: float) -> Array:
            bounds, slope = rest.quantile(probability).copy(), line.slope_bound(n, probability)
            for i, name in enumerate(names):
                if name == "slope" or (name == "intercept" and np.isinf(slope)):
                    bounds[i] = slope
                elif name in _EXACT and sd > 0:
                    multiple = (estimates[i] - bias) / sd
                    bounds[i] = bias + sd * normal_quantile_bound(n, multiple, probability)
            return bounds

        return replace(rest, description=description, se=se, quantile=quantile)
