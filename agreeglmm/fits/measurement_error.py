"""`fit_measurement_error`: two methods with replicates, whose errors change with the level."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, count, warn
from agreeglmm.core.limits import MAX_QUADRATURE_NODES, MAX_RESAMPLES
from agreeglmm.core.types import Array
from agreeglmm.data.pairs import require_two_raters
from agreeglmm.data.study import make_study
from agreeglmm.fits.base import Fit, Request, convergence_notes, repeatable
from agreeglmm.inference.bootstrap import simulated
from agreeglmm.inference.pivots import pivot
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions, Target, Uncertainty
from agreeglmm.measures.comparison import Scope
from agreeglmm.measures.quantity import Estimand
from agreeglmm.models.measurement_error.build import build, fit_model
from agreeglmm.models.measurement_error.calibration import invert
from agreeglmm.models.measurement_error.caveats import caveats
from agreeglmm.models.measurement_error.homoscedasticity import null_statistics
from agreeglmm.models.measurement_error.model import MeasurementErrorModel
from agreeglmm.models.measurement_error.pivots import Pivots
from agreeglmm.report.likelihood_ratio import LikelihoodRatioTest, ModelScore, make_test
from agreeglmm.report.result import Result

Function: TypeAlias = str | Callable[..., Any]


@repeatable
def fit_measurement_error(
    data: Any,
    *,
    response: str,
    subject: str,
    rater: str,
    reference: Any = None,
    calibration: Function = "linear",
    variance: Function | Sequence[Function] | Mapping[str, Function] = "power",
    approximation: str = "linearized",
    quadrature: int | str = "auto",
    scale_interaction: bool = False,
) -> "MeasurementErrorFit":
    """Fit a calibration curve and error variances that change with the true value b.

    Parameters
    ----------
    data
        A long table of two methods, both with replicates. Their numbers may differ.
    response, subject, rater
        Its columns of readings, subject ids and methods.
    reference
        The method whose scale defines b. By default the first: category order, else sorted.
    calibration
        The test method's true value: "shift" (beta0 + b), "linear", "quadratic", "exponential"
        (beta0 exp(-beta1 b)), or a function of arrays whose defaults are starting values, such as
        `lambda b, top=500.0, half=100.0: top * b / (half + b)`.
    variance
        The error SD is sigma g(b), with g "constant", "power" (|b|^delta), "constant_plus_power"
        (delta0 + |b|^delta1), "exponential" (exp(delta b)), or a function as above. For each
        method's own, give a dict by name, or a pair with the reference first.
    approximation
        "linearized" takes the curves at the reference method's subject means. "laplace" and
        "quadrature" (adaptive Gauss-Hermite) integrate over b.
    quadrature
        The number of nodes. "auto" adds nodes until more make no difference.
    scale_interaction
        Multiply the test method's subject-by-method effect by the slope. Use it when the two
        methods have different units.
    """
    nodes = _nodes(approximation, quadrature)
    scaled = checks.flag(scale_interaction, "scale_interaction")
    study = make_study(data, response=response, subject=subject, rater=rater, reference=reference)
    require_two_raters(study, "fit_measurement_error")
    model, estimates, extra = fit_model(study, *build(study, calibration, variance, scaled), nodes)
    theta, loglik = estimates.theta[0], float(estimates.loglik[0])
    if not np.isfinite(model.likelihood.information(model.cells, estimates.theta)).all():
        raise DataError(
            "A fitted error variance vanishes for some subjects, as happens with tied readings at "
            "a magnitude of zero. Use variance='constant' or 'exponential'."
        )
    converged = bool(estimates.converged[0])
    notes = (*study.notes, *extra, *convergence_notes(converged), *caveats(model, theta, loglik))
    return MeasurementErrorFit(model, theta, loglik, converged, notes)


class MeasurementErrorFit(Fit[MeasurementErrorModel]):
    """A measurement-error model, from `agreeglmm.fit_measurement_error`.

    Measures are curves: `at=` takes magnitudes on the reference method's scale, by default five
    across the observed range. The level "raw" compares the readings as they are, and
    "recalibrated" after `.recalibrate` has put the test method on the reference's scale.
    `.limits()` are for a subject whose true value is the magnitude.
    """

    def recalibrate(self, values: Any) -> Any:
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
        n_boot: int | str = "auto",
        seed: int | None = None,
        n_jobs: int = 1,
        progress: bool | str = "auto",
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

    def _target(self, estimator: Estimand, truth: Estimand | None = None) -> Target:
        # Curves can overflow far outside the data, which `_methods` then refuses.
        with np.errstate(all="ignore"):
            return super()._target(estimator, truth)

    def _limits(
        self, scope: Scope, coverage: float, options: IntervalOptions, only: set[str] | None = None
    ) -> Result:
        target = self._target(partial(self._model.limits, scope=scope, coverage=coverage))
        settings = {"coverage": coverage, "at": scope.at, "replicates": None}
        notes = self._model.similarity_notes(scope)
        return self._result(Request("Limits of agreement", target, scope, options, notes, settings))

    def _result(self, request: Request) -> Result:
        # A parameter that the data leave open can overflow; the result says if a bound is lost.
        with np.errstate(all="ignore"):
            return super()._result(request)

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        if scope.at is not None:
            self._model.check_magnitudes(self._theta, scope.at)
        return {"pivot": self._pivot, **super()._methods(scope), "sandwich": self._sandwich}

    def _pivot(self, target: Target, options: IntervalOptions) -> Uncertainty:
        pivots = Pivots(self._model, self._theta)
        return pivot(pivots, len(self._theta), len(target.rows), target, options)

    def _sandwich(self, target: Target, options: IntervalOptions) -> Uncertainty:
        return self._robust_delta(target, self._model.sandwich(self._theta), enough=100)


def _nodes(approximation: Any, quadrature: Any) -> int | None:
    """None for a number to be found, and 0 for the linearized model."""
    checks.choice(approximation, "approximation", ("linearized", "laplace", "quadrature"))
    if isinstance(quadrature, str) and quadrature == "auto":
        return {"linearized": 0, "laplace": 1}.get(approximation)
    if approximation != "quadrature":
        raise DataError("quadrature sets the nodes of approximation='quadrature', and of no other.")
    return checks.whole(quadrature, "Unless it is 'auto', quadrature", most=MAX_QUADRATURE_NODES)


def _readings(values: Any) -> Array:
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
