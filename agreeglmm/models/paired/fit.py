"""The fit of pairs, with its exact intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast, get_args

import numpy as np
from scipy.special import ndtri

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, warn
from agreeglmm.core.types import Array, At, Interval, Measure, Progress, Sides
from agreeglmm.data.study import Study
from agreeglmm.fitting import intervals
from agreeglmm.fitting.description import Batch, Bridge, Planning
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.guard.verdict import Guard
from agreeglmm.fitting.model import Model
from agreeglmm.fitting.request import Asked, Request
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
from agreeglmm.models.paired import crosscheck
from agreeglmm.models.paired.magnitudes import Magnitudes
from agreeglmm.models.paired.model import PairedModel
from agreeglmm.models.paired.regression import TITLES, Method, Regression
from agreeglmm.models.paired.trend import Trend
from agreeglmm.report.view import INTERVAL_OPTIONS, Plot, View
from agreeglmm.results.result import Result, Settings, Terms

_EXACT = ("bias", "limit_lower", "limit_upper", "slope")
_CONDITIONAL = ("precision", "intercept", "slope", "var_residual")
_TERMS = Terms(at="a magnitude of", axis="Magnitude of {}")


@dataclass(frozen=True, eq=False, repr=False)
class PairedFit(Fit[PairedModel]):
    """Pairs of readings, from `agreeglmm.fit_paired`.

    `.limits()` are Bland and Altman's, with the divisor n - 1 and by default exact intervals.
    """

    # The user's fit, if this is its twin with the divisor n - 1.
    _origin: "PairedFit | None" = field(default=None, kw_only=True)

    def regression(
        self,
        *,
        method: Method = "passing_bablok",
        at: At = None,
        interval: Interval = "auto",
        confidence: float = 0.95,
        sides: Sides = 2,
        n_boot: int = 1000,
        seed: int | None = None,
        n_jobs: int = 1,
        progress: Progress = "auto",
    ) -> Result:
        """The line of the other rater's readings on the reference's, and the bias along it.

        Parameters
        ----------
        method
            "passing_bablok"; "equivariant", its form that follows a change of unit; "deming", with
            the fit's `variance_ratio`; or "weighted_deming", for a constant CV.
        at
            Decision levels of the reference, at which to give the bias.
        interval
            By default "ranks", "bootstrap" and "jackknife", in the order of the methods. Each may
            take a bootstrap of pairs, whose default seed is 0.
        """
        options = IntervalOptions.parse(interval, confidence, sides, n_boot, seed, n_jobs, progress)
        method, study = checks.choice(method, "method", get_args(Method)), self._measured("A line")
        found = Regression(study, method, self._model.variance_ratio, Magnitudes.of(at, study))
        target = Target(found.rows, found.rows(found.line[0][None]), found.rows)
        doubts = ["pile_at_end", *["outliers"] * (not found.by_ranks)]
        doubts += ["scatter_with_level"] * (method == "deming")
        request = Request(TITLES[method], target, Scope(), options, found.notes(), {"at": at})
        terms = replace(_TERMS, leading=("slope", "intercept"))
        heading = replace(self._heading(request.title), model=found.describe(), terms=terms)
        # What the fit says of its own likelihood does not bear on a line.
        result = self._tabulate(
            replace(request, checks=doubts), found.methods(), heading, study.notes
        )
        return replace(result, _picture=("regression", partial(_draw_line, self)))

    def _measured(self, what: str) -> Study:
        study = self._model.study
        if study.censored:
            raise DataError(
                f"{what} of this kind cannot allow for censored readings. .similarity() gives the "
                "Deming line that does; or fit the subjects whose readings were both measured."
            )
        return study

    def _request(self, asked: Asked, options: IntervalOptions, guard: bool) -> Request:
        request = super()._request(asked, options, guard)
        if not self._model.constant or request.measures is None:
            return request
        kept = [name for name in request.measures.names if name != "precision"]
        if "precision" in request.allowances or not kept:
            raise DataError("Precision is undefined, as a rater's readings are constant.")
        return super()._request(replace(asked, measures=cast(list[Measure], kept)), options, guard)

    def _guard(self) -> Guard:
        return super()._guard() if self._origin is None else self._origin._guard()

    def _view(self) -> View:
        view, study = super()._view(), self._model.study
        if study.censored or self._model.constant:
            return view
        places = view.scale.shown(np.quantile(study.y.reshape(-1, 2).mean(axis=1), [0.1, 0.5, 0.9]))
        tables: dict[str, Callable[..., Result]] = {
            TITLES["passing_bablok"]: self.regression,
            "Limits that follow the level": partial(
                self.limits, at=[float(f"{x:.3g}") for x in places]
            ),
        }
        return replace(view, plots=self._plots, tables=tables, limits_between=self._along)

    def _plots(self) -> dict[str, Plot]:
        def draw(canvas: object, view: View, **options: Any) -> None:
            _draw_line(self, canvas, self.regression(**options))

        caption = "The regression line, against the line of equality."
        return {"regression": Plot(draw, caption, ("method", "at", *INTERVAL_OPTIONS))}

    def _along(self, _: Sequence[tuple[int, int]], at: At = None, **options: Any) -> Result:
        """Limits to draw: the bands between two magnitudes are curved."""
        places = Magnitudes.of(at, self._model.study).values
        if len(places) > 1:
            at = self._view().scale.shown(np.linspace(places.min(), places.max(), 30))
        return self.limits(at=at, **options)

    def _planning(self) -> Planning[Fit[Model]]:
        if self._model.study.censored:
            return super()._planning()
        own = self._theta[1], self._theta[2]
        return replace(super()._planning(), differences=own, together=self._together)

    def _together(self, readings: Array) -> Batch[Fit[Model]]:
        model = self._model
        readings = readings[model.study.position]
        found = model.refit(readings, self._theta)

        def fit(i: int) -> Fit[Model]:
            own = replace(model, study=replace(model.study, y=readings[:, i]))
            return PairedFit(own, found.theta[i], found.loglik[i], True, ())

        sound = np.isfinite(found.loglik)
        return Batch(found.theta, sound, fit, partial(model.pivots, found.theta[sound]))

    def _bridge(self) -> Bridge:
        return replace(
            super()._bridge(),
            methods={"regression": self.regression},
            crosscheck=partial(crosscheck.request, self._model, self.regression),
        )

    def _limits(
        self, scope: Scope, coverage: float, options: IntervalOptions, only: set[str] | None = None
    ) -> Result:
        if scope.at is not None:
            return self._trend(scope, coverage, options)
        if self._model.study.censored:
            return super()._limits(scope, coverage, options)
        model = replace(self._model, ddof=1)
        theta = model.fit().theta[0]
        sample = PairedFit(
            model, theta, self.loglik, True, self.notes, _alerts=self._alerts, _origin=self
        )
        return Fit._limits(sample, scope, coverage, options)

    def _trend(self, scope: Scope, coverage: float, options: IntervalOptions) -> Result:
        study, title = self._measured("A trend"), "Limits of agreement"
        self._model.comparisons(self._theta[None], replace(scope, at=None))  # checks the rest
        found = Trend(study, Magnitudes.of(scope.at, study), coverage)
        settings: Settings = {"coverage": coverage, "at": scope.at, "replicates": scope.replicates}
        request = Request(title, self._target(found.rows), scope, options, found.notes(), settings)
        request = replace(request, checks=("pile_at_end", "outliers", "skewed_differences"))
        words = "Bland and Altman's regressions of the differences on the averages of the pairs."
        heading = replace(self._heading(title), model=words, terms=_TERMS)
        result = self._tabulate(request, {"noncentral": found.intervals}, heading, study.notes)
        return replace(result, _picture=("bland_altman", partial(_draw_limits, self)))

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        pivots = intervals.from_pivots(
            self._model, partial(self._model.pivots, self._theta), scope
        )["pivot_unbiased"]
        own: dict[str, IntervalMethod] = {
            "pivot_unbiased": partial(self._conditional, pivots),
            "pivot": self._pivot,
            "exact": self._exact,
            "sandwich": self._sandwich,
        }
        return own | super()._methods(scope) | {"delta": self._delta}

    def _result(self, request: Request) -> Result:
        names, options = [row.measure for row in request.target.rows], request.options
        if options.interval == "auto" and any(name in _EXACT for name in names):
            request = replace(request, options=replace(options, interval="exact"))
        if "slope" in names:
            request = request.noting(*self._line_notes(options.confidence))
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


class CensoredPairedFit(PairedFit):
    """Pairs of readings of which some are censored, from `agreeglmm.fit_paired`."""

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        pivots = partial(self._model.pivots, self._theta)
        return intervals.from_pivots(self._model, pivots, scope) | Fit._methods(self, scope)

    def _result(self, request: Request) -> Result:
        if any(row.measure == "slope" for row in request.target.rows):
            request = request.noting(*self._line_notes(request.options.confidence))
        return Fit._result(self, request)


def _draw_line(fit: PairedFit, canvas: Any, result: Result) -> None:
    from agreeglmm.models.paired import plots

    plots.regression(fit._view(), canvas, result)


def _draw_limits(fit: PairedFit, canvas: Any, result: Result) -> None:
    from agreeglmm.report.plots.bland_altman import bland_altman

    names = ("interval", "confidence", "sides")
    options = {name: getattr(result, name) for name in names} | result._settings
    bland_altman(canvas, fit._view(), **options)
