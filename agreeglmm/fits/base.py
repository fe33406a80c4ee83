"""The methods that every fit has."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, wraps
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, warn
from agreeglmm.core.files import write_text
from agreeglmm.core.types import Array
from agreeglmm.inference import bootstrap
from agreeglmm.inference.delta import delta
from agreeglmm.inference.uncertainty import (
    IntervalMethod,
    IntervalOptions,
    Target,
    Uncertainty,
    no_interval,
)
from agreeglmm.measures import agreement as formulas
from agreeglmm.measures.comparison import Scope
from agreeglmm.measures.quantity import Estimand, Quantity
from agreeglmm.models.base import Model
from agreeglmm.models.scatter import or_rounding
from agreeglmm.report import text
from agreeglmm.report.result import Heading, Result, fingerprint, make_result
from agreeglmm.report.verdicts import parse_allowances

if TYPE_CHECKING:
    from matplotlib.figure import Figure

M = TypeVar("M", bound=Model)
F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Request:
    """What a result is to hold. A model's fit may amend it in `_result`."""

    title: str
    target: Target
    scope: Scope
    options: IntervalOptions
    notes: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    allowances: Mapping[str, float] = field(default_factory=dict)

    def noting(self, *notes: str) -> "Request":
        return replace(self, notes=(*self.notes, *notes))


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Generic[M]):
    """A fitted model. It never changes; every method returns something new.

    Attributes
    ----------
    loglik
        The maximised log-likelihood (restricted under REML), with all constants.
    converged
        Whether the optimiser reached a maximum.
    notes
        Caveats, which every result of this fit repeats.

    Methods that return a `Result` share these keywords:

    interval
        "auto" (the best calibrated method for the model), "delta", "bootstrap" (percentile),
        "bootstrap_bc", "bootstrap_basic", "bootstrap_normal", "none", or a method of the model's
        own, such as "pivot" and "sandwich" for Gaussian data.
    confidence, sides
        With `sides=1` the bound that matters is given, and the other is the end of the range.
    n_boot, seed, n_jobs, progress
        Resamples; their seed, which gives the same result for any number of workers; and whether
        to show a progress bar ("auto": on a terminal or in a notebook).
    """

    _model: M
    _theta: Array
    loglik: float
    converged: bool
    notes: tuple[str, ...]
    # The public function that made this fit, with its keywords; see `repeatable`.
    _call: "partial[Any] | None" = field(default=None, kw_only=True)

    @property
    def params(self) -> pd.Series:
        """The estimated parameters."""
        rows = self._model.parameters(self._theta[None])
        return pd.Series([float(row.values[0]) for row in rows], [row.measure for row in rows])

    def agreement(
        self,
        *,
        coverage: float = 0.9,
        margin: float | None = None,
        at: Any = None,
        by: str = "overall",
        replicates: float | None = None,
        bias_correction: bool = False,
        tdi: str = "exact",
        allowances: Mapping[str, float] | None = None,
        measures: str | Sequence[str] | None = None,
        interval: str = "auto",
        confidence: float = 0.95,
        sides: int = 2,
        n_boot: int = 1000,
        seed: int | None = None,
        n_jobs: int = 1,
        progress: bool | str = "auto",
    ) -> Result:
        """MSD, CCC, precision, accuracy, TDI and CP.

        Parameters
        ----------
        coverage
            TDI is the size that this share of differences does not exceed.
        margin
            CP is the share of differences no larger than this. Without it there is no CP.
        at
            Covariate values such as `{"age": 50}`, or "observed" to leave each rater at its own;
            for a measurement-error model, magnitudes. By default raters share the observed values.
        by
            "overall" averages over pairs of raters; "pair" reports each.
        replicates
            The readings in each mean at the inter level. By default, as in the study.
        bias_correction
            Subtract the sampling variance of each rater difference from its square.
        tdi
            "exact", or "approximate" for Lin's formulas from MSD. It governs CP too.
        allowances
            Such as `{"ccc": 0.9, "tdi": 1.0}`. Each is judged on a one-sided bound.
        measures
            Compute only these, such as `["ccc", "tdi"]`.
        """
        options = IntervalOptions.parse(interval, confidence, sides, n_boot, seed, n_jobs, progress)
        wanted = formulas.Measures.parse(measures, coverage, margin, tdi)
        allowed = parse_allowances(allowances, wanted)
        if allowed and interval == "none":
            raise DataError("Allowances are judged on bounds, so interval cannot be 'none'.")
        scope = Scope(
            at,
            checks.choice(by, "by", ("overall", "pair")) == "pair",
            _replicates(replicates),
            checks.flag(bias_correction, "bias_correction"),
        )
        target = self._target(
            partial(_agreement, self._model, scope, wanted),
            partial(_agreement, self._model, replace(scope, bias_correction=False), wanted),
        )
        settings = {
            "coverage": wanted.coverage,
            "margin": wanted.margin,
            "at": at,
            "by": by,
            "replicates": scope.replicates,
            "bias_correction": scope.bias_correction,
            "tdi": tdi,
            "allowances": allowed,
        }
        extra = self._model.scope_notes(scope)
        if wanted.approximate:
            extra.append("TDI and CP use Lin's approximation from MSD.")
        if scope.bias_correction:
            extra.append("Squared rater differences are corrected for their sampling variance.")
        return self._result(Request("Agreement", target, scope, options, extra, settings, allowed))

    def similarity(
        self,
        *,
        at: Any = None,
        interval: str = "auto",
        confidence: float = 0.95,
        sides: int = 2,
        n_boot: int = 1000,
        seed: int | None = None,
        n_jobs: int = 1,
        progress: bool | str = "auto",
    ) -> Result:
        """Bias, slope and precision ratio of each rater against the reference."""
        options = IntervalOptions.parse(interval, confidence, sides, n_boot, seed, n_jobs, progress)
        scope = Scope(at, by_pair=True)
        target = self._target(partial(self._model.similarity, scope=scope))
        notes = self._model.similarity_notes(scope)
        return self._result(Request("Similarity", target, scope, options, notes, {"at": at}))

    def limits(
        self,
        *,
        coverage: float = 0.95,
        at: Any = None,
        replicates: float | None = None,
        interval: str = "auto",
        confidence: float = 0.95,
        sides: int = 2,
        n_boot: int = 1000,
        seed: int | None = None,
        n_jobs: int = 1,
        progress: bool | str = "auto",
    ) -> Result:
        """Limits of agreement for each pair of raters, and each rater's repeatability.

        The limits hold the central `coverage` of differences.
        """
        options = IntervalOptions.parse(interval, confidence, sides, n_boot, seed, n_jobs, progress)
        scope = Scope(at, by_pair=True, replicates=_replicates(replicates))
        return self._limits(scope, checks.probability(coverage, "coverage"), options)

    def parameters(
        self,
        *,
        interval: str = "auto",
        confidence: float = 0.95,
        sides: int = 2,
        n_boot: int = 1000,
        seed: int | None = None,
        n_jobs: int = 1,
        progress: bool | str = "auto",
    ) -> Result:
        """The model's parameters with intervals. Their names are in the column `measure`."""
        options = IntervalOptions.parse(interval, confidence, sides, n_boot, seed, n_jobs, progress)
        target = self._target(self._model.parameters)
        return self._result(Request("Parameters", target, Scope(), options))

    def simulate(self, *, seed: int | None = None) -> pd.DataFrame:
        """A simulated study: the same design, with new subjects drawn from the fitted model."""
        study, rng = self._model.study, np.random.default_rng(checks.seed_value(seed))
        frame = study.frame.copy()
        frame[study.response_name] = self._model.simulate(self._theta, rng, 1)[:, 0]
        return study.in_user_order(frame)

    def residuals(self) -> pd.DataFrame:
        """Fitted values and residuals, for each row that was used and under its own index."""
        study = self._model.study
        columns = self._model.residuals(self._theta)
        fitted = columns.pop("fitted")
        frame = pd.DataFrame(
            {
                "subject": study.frame[study.subject_name].array,
                "rater": study.frame[study.rater_name].array,
                "observed": study.y,
                "fitted": fitted,
                "residual": study.y - fitted,
                **columns,
            },
            index=study.frame.index,
        )
        return study.in_user_order(frame)

    def plot(self, kind: str | None = None, *, ax: Any = None, **options: Any) -> "Figure":
        """Draw the data or the model, and return the matplotlib figure.

        Parameters
        ----------
        kind
            For any fit, "bland_altman" (the usual default), "identity", "subjects", "residuals"
            or "forest". Some models add their own: "changepoint"; "curves", "calibration" and
            "error_sd"; "posterior" and "trace"; "bioequivalence".
        ax
            Axes to draw on: one for each panel, or a single one to be divided among them.
        **options
            `raters` chooses whom to show. "bland_altman" takes the keywords of `.limits()`, and
            "forest" and "curves" those of `.agreement()`.
        """
        from agreeglmm.report import plots

        return plots.plot(self, kind, plots.Canvas(ax), **options)

    def report(self, path: str | os.PathLike[str], result: Result | None = None) -> None:
        """Write one self-contained HTML page on `result`, by default `.agreement()`."""
        from agreeglmm.report import html

        write_text(path, html.page(self, result))

    def __repr__(self) -> str:
        state = "" if self.converged else " (not converged)"
        facts = {
            "Data": self._model.study.describe(),
            "Model": self._model.describe(),
            "Log-likelihood": f"{self.loglik:.4f}{state}",
        }
        params = self.params
        width = max(map(len, params.index))
        rows = [f"  {name:<{width}}  {value:>12.6g}" for name, value in params.items()]
        return "\n".join([*text.fields(facts), "", *rows, *text.section("Notes", self.notes)])

    def _refit(self, frame: pd.DataFrame, **changes: Any) -> "Fit[Any]":
        """The same analysis of another table with the columns of the study's own frame."""
        assert self._call is not None
        return cast("Fit[Any]", self._call(frame, **changes))

    @cached_property
    def _caveats(self) -> list[str]:
        """Warnings for every result. They wait until one is asked for, to keep fitting fast."""
        return or_rounding(self._model.assumption_notes(self._theta), self._model.study)

    def _limits(
        self, scope: Scope, coverage: float, options: IntervalOptions, only: set[str] | None = None
    ) -> Result:
        target = self._target(partial(_limit_rows, self._model, scope, coverage, only=only))
        settings = {"coverage": coverage, "at": scope.at, "replicates": scope.replicates}
        notes = self._model.scope_notes(scope)
        return self._result(Request("Limits of agreement", target, scope, options, notes, settings))

    def _limits_between(self, pairs: Sequence[tuple[int, int]], **options: Any) -> Result:
        """Limits that include these pairs of raters, without the cost of all the others."""
        study = self._model.study
        if study.n_raters <= 2:
            return self.limits(**options)
        names = {study.raters[a] if a == b else study.pair_label(a, b) for a, b in pairs}
        coverage = checks.probability(options.pop("coverage", 0.95), "coverage")
        scope = Scope(options.pop("at", None), by_pair=True)
        return self._limits(scope, coverage, IntervalOptions.parse(**options), names)

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        """The interval methods of this fit. The first is the one that "auto" stands for."""
        model = self._model
        resample = partial(model.resample, self._theta)
        methods: dict[str, IntervalMethod] = {"delta": self._delta}
        for kind in bootstrap.KINDS:
            methods[kind] = partial(bootstrap.bootstrap, resample, model.cost(scope), kind)
        return methods

    def _delta(self, target: Target, options: IntervalOptions) -> Uncertainty:
        model, theta = self._model, self._theta
        return delta(target, theta, model.covariance(theta), model.bounds(len(theta)))

    def _robust_delta(
        self, target: Target, sandwich: Array, *notes: str, enough: int = 50
    ) -> Uncertainty:
        model, theta = self._model, self._theta
        if model.study.n_subjects < enough:
            notes += (f"Below about {enough} subjects, sandwich intervals are too narrow.",)
        description = "delta method with a sandwich covariance"
        return delta(target, theta, sandwich, model.bounds(len(theta)), description, notes)

    def _target(self, estimator: Estimand, truth: Estimand | None = None) -> Target:
        return Target(estimator, estimator(self._theta[None]), truth or estimator)

    def _result(self, request: Request) -> Result:
        target, options = request.target, request.options
        methods = self._methods(request.scope) | {"none": no_interval}
        name = checks.choice(options.interval, "For this model, interval", ["auto", *methods])
        options = replace(options, interval=next(iter(methods)) if name == "auto" else name)
        study = self._model.study
        response = str(study.response_name)
        heading = Heading(
            f"{request.title}: {response} by {study.rater_name}",
            study.describe(),
            self._model.describe(),
            response,
            fingerprint(self._model, self._theta),
        )
        uncertainty = methods[options.interval](target, options)
        notes = (*self.notes, *map(warn, self._caveats), *request.notes)
        return make_result(
            heading, target, uncertainty, options, notes, request.settings, request.allowances
        )


def repeatable(function: F) -> F:
    """Make a fitting function leave its keywords on the fit, so that it can refit other data."""

    @wraps(function)
    def recording(data: Any, **options: Any) -> Any:
        fit = function(data, **options)
        if fit._call is None:
            object.__setattr__(fit, "_call", partial(recording, **options))
        return fit

    return cast(F, recording)


def convergence_notes(converged: bool) -> list[str]:
    """A warning and a note if the optimiser stopped short."""
    message = "The fit did not converge. Do not rely on its estimates or intervals."
    return [] if converged else [warn(message)]


def _replicates(value: Any) -> float | None:
    if value is not None and checks.number(value, "replicates") < 1:
        raise DataError(f"replicates must be 1 or more, not {value!r}.")
    return None if value is None else float(value)


def _agreement(
    model: Model, scope: Scope, measures: formulas.Measures, theta: Array
) -> list[Quantity]:
    return [
        q for pair in model.comparisons(theta, scope) for q in formulas.agreement(pair, measures)
    ]


def _limit_rows(
    model: Model, scope: Scope, coverage: float, theta: Array, only: set[str] | None = None
) -> list[Quantity]:
    pairs = model.comparisons(theta, scope)
    if only is not None:
        pairs = [pair for pair in pairs if pair.raters in only and pair.level != "inter"]
    return [q for pair in pairs for q in formulas.limits(pair, coverage)]
