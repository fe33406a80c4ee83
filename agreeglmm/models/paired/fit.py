"""The fit of pairs, with its exact intervals."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from agreeglmm.core.errors import DataError, warn
from agreeglmm.core.types import Array
from agreeglmm.fitting.description import Bridge
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.guard.verdict import Guard
from agreeglmm.fitting.request import Request
from agreeglmm.inference.delta import delta
from agreeglmm.inference.pivots import pivot
from agreeglmm.inference.uncertainty import (
    IntervalMethod,
    IntervalOptions,
    Target,
    Uncertainty,
    wald_bound,
)
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.paired import crosscheck
from agreeglmm.models.paired.model import PairedModel
from agreeglmm.results.result import Result

_EXACT = ("bias", "limit_lower", "limit_upper", "slope")
_CONDITIONAL = ("precision", "intercept", "slope", "var_residual")


@dataclass(frozen=True, eq=False, repr=False)
class PairedFit(Fit[PairedModel]):
    """Pairs of readings, from `agreeglmm.fit_paired`.

    `.limits()` are Bland and Altman's, with the divisor n - 1 and by default exact intervals.
    """

    # The user's fit, if this is its twin with the divisor n - 1.
    _origin: "PairedFit | None" = field(default=None, kw_only=True)

    def _guard(self) -> Guard:
        return super()._guard() if self._origin is None else self._origin._guard()

    def _bridge(self) -> Bridge:
        return replace(super()._bridge(), crosscheck=partial(crosscheck.request, self._model))

    def _limits(
        self, scope: Scope, coverage: float, options: IntervalOptions, only: set[str] | None = None
    ) -> Result:
        model = replace(self._model, ddof=1)
        theta = model.fit().theta[0]
        sample = PairedFit(
            model, theta, self.loglik, True, self.notes, _alerts=self._alerts, _origin=self
        )
        return Fit._limits(sample, scope, coverage, options)

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        own = {"pivot": self._pivot, "exact": self._exact, "sandwich": self._sandwich}
        return {**own, **super()._methods(scope)}

    def _result(self, request: Request) -> Result:
        names, options = [row.measure for row in request.target.rows], request.options
        if options.interval == "auto" and any(name in _EXACT for name in names):
            request = replace(request, options=replace(options, interval="exact"))
        if "slope" in names:
            request = request.noting(*self._line_notes(options.confidence))
        return super()._result(request)

    def _pivot(self, target: Target, options: IntervalOptions) -> Uncertainty:
        model, theta = self._model, self._theta
        draw = partial(
            pivot, dimensions=5, cost=model.cost(Scope()), target=target, options=options
        )
        found = draw(partial(model.pivots, theta, False))
        mask = np.array([row.measure.startswith(_CONDITIONAL) for row in target.rows])
        if not mask.any():
            return found
        other = draw(partial(model.pivots, theta, True))
        return replace(
            found,
            se=np.where(mask, other.se, found.se),
            quantile=lambda p: np.where(mask, other.quantile(p), found.quantile(p)),
            draws=np.where(mask, np.asarray(other.draws), np.asarray(found.draws)),
        )

    def _delta(self, target: Target, options: IntervalOptions) -> Uncertainty:
        found, n = super()._delta(target, options), self._model.study.n_subjects
        # Lin's variances divide by n - 2, but by n - 3 for these two.
        fewer = np.array([row.measure in ("precision", "cp") for row in target.rows])
        se = found.se * np.where(fewer, np.sqrt((n - 2) / (n - 3)), 1)

        def quantile(probability: float) -> Array:
            return wald_bound(target.rows, target.estimates, se, ndtri(probability))

        return replace(found, se=se, quantile=quantile)

    def _sandwich(self, target: Target, options: IntervalOptions) -> Uncertainty:
        return self._robust_delta(target, self._model.sandwich(self._theta))

    def _exact(self, target: Target, options: IntervalOptions) -> Uncertainty:
        """Closed forms for the rows that have them, and generalized pivots for the rest."""
        names = [row.measure for row in target.rows]
        if not any(name in _EXACT for name in names):
            raise DataError(
                "Exact intervals exist for .limits(), .similarity() and .parameters(), but not "
                "for these measures. Use interval='pivot', which is the default."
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
                    bounds[i] = bias + sd * _normal_quantile_bound(n, multiple, probability)
            return bounds

        return replace(rest, description=description, se=se, quantile=quantile)

    def _line_notes(self, confidence: float) -> list[str]:
        model = self._model
        first, second = model.study.raters
        notes = [
            f"The intercept and slope are those of the Deming line of {second} on {first}. It "
            f"assumes that the error variance of {first} is {model.variance_ratio:g} times that of "
            f"{second} (variance_ratio), which pairs cannot check."
        ]
        line = model.line(self._theta[None])
        if np.isinf(line.slope_bound(model.study.n_subjects, (1 + confidence) / 2)):
            notes.append(
                warn(
                    "The readings are too weakly related to fix the Deming line: its exact "
                    "interval has no ends. Do not rely on the intercept or the slope."
                )
            )
        return notes


def _normal_quantile_bound(n: int, multiple: float, probability: float) -> float:
    """The k for which `mean + k sd` of n readings is a bound on `mu + multiple sigma`."""
    from scipy.stats import nct

    return float(nct.ppf(probability, n - 1, multiple * np.sqrt(n)) / np.sqrt(n))
