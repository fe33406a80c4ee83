"""The fit of a measurement-error model, with its recalibration and its test."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, overload

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, count, warn
from agreeglmm.core.limits import MAX_RESAMPLES
from agreeglmm.core.types import Array, Progress
from agreeglmm.fitting import intervals
from agreeglmm.fitting.description import Bridge, Planning
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.model import Model
from agreeglmm.fitting.request import Request
from agreeglmm.inference.bootstrap import simulated
from agreeglmm.inference.pivotal import Pivots
from agreeglmm.inference.pivots import pivot
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions, Target, Uncertainty
from agreeglmm.measures.comparison import Scope
from agreeglmm.measures.quantity import Estimand
from agreeglmm.models.measurement_error import crosscheck
from agreeglmm.models.measurement_error.calibration import invert
from agreeglmm.models.measurement_error.curves import UserCurve
from agreeglmm.models.measurement_error.homoscedasticity import null_statistics
from agreeglmm.models.measurement_error.model import MeasurementErrorModel
from agreeglmm.models.measurement_error.pivots import Draws
from agreeglmm.report.view import INTERVAL_OPTIONS, Axis, Plot, View
from agreeglmm.results.likelihood_ratio import LikelihoodRatioTest, ModelScore, make_test
from agreeglmm.results.result import Result


class MeasurementErrorFit(Fit[MeasurementErrorModel]):
    """A measurement-error model, from `agreeglmm.fit_measurement_error`.

    Measures are curves: `at=` takes magnitudes on the reference method's scale, by default five
    across the observed range. The level "raw" compares the readings as they are, and
    "recalibrated" after `.recalibrate` has put the test method on the reference's scale.
    `.limits()` are for a subject whose true value is the magnitude.
    """

    @overload
    def recalibrate(self, values: float) -> float: ...
    @overload
    def recalibrate(self, values: Sequence[float | None] | Array) -> Array: ...
    @overload
    def recalibrate(self, values: pd.Series) -> pd.Series: ...
    def recalibrate(self, values: object) -> "float | Array | pd.Series":
        """Put readings by the test method on the reference's scale, by inverting the calibration.

        A number gives a number, a Series a Series, and anything else an array. Missing values
        stay missing. Readings beyond those of the study get a warning.
        """
        readings, model = _readings(values), self._model
        known = ~np.isnan(readings)
        structure, result = model.structure, np.full(readings.shape, np.nan)
        beta = self._theta[structure.beta]
        result[known] = invert(structure.calibration, beta, readings[known], *model.range)
        seen = model.study.y[model.study.rater == 1]
        outside = ((readings < seen.min()) | (readings > seen.max())) & (
            (result < model.range[0]) | (result > model.range[1])
        )
        if outside.any():
            warn(
                f"The calibration is extrapolated for {count(int(outside.sum()), 'value')}: "
                f"{model.study.raters[1]!r} read from {seen.min():g} to {seen.max():g}."
            )
        if isinstance(values, pd.Series):
            return pd.Series(result, values.index, name=values.name)
        return result if result.ndim else float(result)

    def test_homoscedasticity(
        self,
        *,
        n_boot: int | Literal["auto"] = "auto",
        seed: int | None = None,
        n_jobs: int = 1,
        progress: Progress = "auto",
    ) -> LikelihoodRatioTest:
        """Likelihood-ratio test of constant error variances against the fitted variance functions.

        The p-value is from the chi-square distribution if `n_boot` is 0, and else from that many
        simulated studies. "auto" is 0 for power and exponential functions, and 500 for others,
        where the chi-square need not hold.
        """
        options = IntervalOptions.parse(seed=seed, n_jobs=n_jobs, progress=progress)
        model, variances = self._model, self._model.structure.variances
        regular = all(curve.log_linear for curve in variances)
        if isinstance(n_boot, str) and n_boot == "auto":
            n_boot = 0 if regular else 500
        resamples = checks.whole(n_boot, "n_boot", least=0, most=MAX_RESAMPLES)
        if any(curve.flat(model.cells.magnitude[0]) is None for curve in variances):
            raise DataError(
                "The variance function is not constant at its starting values or with parameters "
                "at zero, so constant variances are no special case of it. Compare .loglik with "
                "that of a fit with variance='constant'."
            )
        if not any(curve.names for curve in variances):
            raise DataError(
                "This fit has constant variances, so there is nothing to test them against. "
                "Fit with variance='power' or another variance function."
            )
        null = model.homoscedastic()
        simple = null.likelihood.fit(null.cells)
        notes = list(self.notes)
        if not simple.converged[0]:
            notes.append(warn("The fit with constant variances did not converge."))
        if not regular:
            notes.append(
                "The chi-square p-value is only a rough guide if constant variances leave a "
                "parameter undetermined or on a boundary, as they do for constant plus power."
            )
        draws = used = None
        if resamples:
            task = partial(null_statistics, model, null, simple.theta[0])
            draws, used = simulated(task, resamples, model.cost(Scope()), options)
        study, subjects = model.study, model.study.n_subjects
        return make_test(
            f"Test of homoscedasticity: {study.response_name} by {study.rater_name}",
            study.describe(),
            ModelScore("homoscedastic", float(simple.loglik[0]), null.structure.size, subjects),
            ModelScore("heteroscedastic", self.loglik, model.structure.size, subjects),
            draws=draws,
            seed=used,
            notes=notes,
        )

    def _view(self) -> View:
        model, study = self._model, self._model.study
        label = f"{study.response_name}, subject's mean by {study.raters[0]}"
        axis = Axis(
            "magnitude",
            label,
            lambda at: model.grid() if at is None else at,
            model.cells.magnitude[0],
        )
        return replace(super()._view(), axis=axis, plots=self._plots)

    def _plots(self) -> dict[str, Plot]:
        from agreeglmm.models.measurement_error import plots

        return {
            "calibration": Plot(
                partial(plots.calibration, self._model),
                "The calibration curve, and the bias that it implies.",
                INTERVAL_OPTIONS,
            ),
            "error_sd": Plot(
                partial(plots.error_sd, self._model, self._theta),
                "How each method's error changes with the level.",
            ),
        }

    def _planning(self) -> Planning[Fit[Model]]:
        return replace(super()._planning(), fix=self._model.magnitudes)

    def _bridge(self) -> Bridge:
        structure = self._model.structure
        calibration, *variances = (
            curve.function if isinstance(curve, UserCurve) else None
            for curve in (structure.calibration, *structure.variances)
        )
        return Bridge(
            len(self._theta),
            methods={"test": self.test_homoscedasticity, "recalibrate": self.recalibrate},
            functions={"calibration": [calibration], "variance": variances},
            crosscheck=partial(crosscheck.request, self._model, self._theta),
        )

    def _target(self, estimator: Estimand, truth: Estimand | None = None) -> Target:
        # Curves can overflow far outside the data, which `_methods` then refuses.
        with np.errstate(all="ignore"):
            return super()._target(estimator, truth)

    def _limit_rows(
        self, coverage: float, only: set[str] | None, scope: Scope, names: Sequence[str] | None
    ) -> Estimand:
        return partial(self._model.limits, scope=scope, coverage=coverage)

    def _result(self, request: Request) -> Result:
        # A parameter that the data leave open can overflow; the result says if a bound is lost.
        with np.errstate(all="ignore"):
            return super()._result(request)

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        if scope.at is not None:
            self._model.check_magnitudes(self._theta, scope.at)
        own = {"pivot": self._pivot, **super()._methods(scope), "sandwich": self._sandwich}
        return intervals.from_pivots(self._model, self._pivots, scope) | own

    def _pivots(self) -> Pivots:
        return Draws(self._model, self._theta).pivots()

    def _pivot(self, target: Target, options: IntervalOptions) -> Uncertainty:
        return pivot(self._pivots().draw, len(self._theta), len(target.rows), target, options)

    def _sandwich(self, target: Target, options: IntervalOptions) -> Uncertainty:
        model, theta = self._model, self._theta
        return intervals.by_sandwich(model, theta, target, model.sandwich(theta), enough=100)


def _readings(values: object) -> Array:
    try:
        plain = np.asarray(values)
        if plain.dtype.kind not in "iufO":
            raise TypeError
        readings = np.where(pd.isna(plain), np.nan, plain).astype(float)
        readings[readings == checks.R_INTEGER_NA] = np.nan
    except (TypeError, ValueError):
        raise DataError("values must be numbers: readings by the test method.") from None
    if np.isinf(readings).any():
        raise DataError("values must be finite numbers: readings by the test method.")
    return readings
