"""The fit of a generalized linear mixed model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from agreeglmm.core import checks
from agreeglmm.core.limits import MAX_RESAMPLES
from agreeglmm.core.types import Array, Progress
from agreeglmm.fitting import intervals
from agreeglmm.fitting.description import Bridge
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.guard.record import raised
from agreeglmm.fitting.model import Model
from agreeglmm.fitting.request import Measured, Request
from agreeglmm.inference.beta import few_disagreements
from agreeglmm.inference.bootstrap import simulated
from agreeglmm.inference.pivots import pivot
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions, Target, Uncertainty
from agreeglmm.measures.comparison import Comparison, Scope
from agreeglmm.measures.quantity import Quantity
from agreeglmm.models.mixed.checks import generalized as guard
from agreeglmm.models.mixed.checks import simulated as model_checks
from agreeglmm.models.mixed.checks.diagnostics import Diagnostics, make_diagnostics
from agreeglmm.models.mixed.crosscheck import generalized as crosscheck
from agreeglmm.models.mixed.engines.nested.engine import Nested
from agreeglmm.models.mixed.fits.augmented import augmented
from agreeglmm.models.mixed.fits.delta import moments_only, on_plane
from agreeglmm.models.mixed.fits.mixed import MixedFit
from agreeglmm.models.mixed.fits.notes import fit_notes, range_notes
from agreeglmm.models.mixed.generalized import GeneralizedModel
from agreeglmm.report.view import View
from agreeglmm.results.result import Heading, Result, Settings

_FAR = 3.3  # a score past which too few draws lie to move a bound


class GeneralizedFit(MixedFit[GeneralizedModel]):
    """A generalized linear mixed model, from `agreeglmm.fit`."""

    @property
    def family(self) -> str:
        return self._model.family.name

    @property
    def link(self) -> str:
        return self._model.family.link.name

    @property
    def quadrature(self) -> int:
        """The nodes used for each integral; 1 is Laplace's approximation."""
        return self._model.engine.nodes

    def residuals(self, *, n_sim: int = 1000, seed: int | None = 0) -> pd.DataFrame:
        """Fitted values and residuals, for each row that was used and under its own index.

        `fitted` includes the likeliest random effects, and `standardized` is Pearson's residual.
        `quantile` is the normal score of a reading among `n_sim` simulated with new subjects. Under
        the model it is standard normal, even for counts, though correlated within a subject.
        """
        n_sim = checks.whole(n_sim, "n_sim", least=2, most=MAX_RESAMPLES)
        model, seed = self._model, checks.seed_value(seed)
        scores = model_checks.quantile_residuals(model, self._theta, n_sim, seed)
        return super().residuals().assign(quantile=scores[np.argsort(model.study.position)])

    def diagnostics(
        self,
        *,
        n_sim: int = 250,
        seed: int | None = None,
        n_jobs: int = 1,
        progress: Progress = "auto",
    ) -> Diagnostics:
        """Checks for overdispersion and excess zeros, with AIC, to help choose a family."""
        n_sim = checks.whole(n_sim, "n_sim", least=2, most=MAX_RESAMPLES)
        options = IntervalOptions.parse(seed=seed, n_jobs=n_jobs, progress=progress)
        model, theta = self._model, self._theta
        task = partial(model_checks.simulated_statistics, model, theta)
        drawn, seed = simulated(task, n_sim, len(model.study.y), options, "Diagnostics")
        observed = model_checks.statistics(model, theta[None], model.study.y[:, None])[0]
        kept, notes = 2 if model.family.discrete and not model.family.graded else 1, self.notes
        if model.binary:
            notes += ("A binary reading cannot be overdispersed, so the check says little.",)
        describe = model.describe()
        found = observed[:kept], drawn[:, :kept]
        return make_diagnostics(
            describe, self.aic, seed, *found, notes, guard.for_zeros(model.family)
        )

    def _view(self) -> View:
        model, view = self._model, super()._view()
        if model.family.graded and view.axis is None:
            view = replace(view, default_plot="identity" if model.binary else "table")
        if model.binary:
            return replace(view, binary=True)
        return replace(view, caution="The limits hold over all subjects, not at each level. ")

    def _like(self, model: GeneralizedModel, theta: Array, loglik: float) -> Fit[Model]:
        return fit_generalized(model)

    def _bridge(self) -> Bridge:
        shared, own = super()._bridge(), {"family": self.family, "link": self.link}
        return replace(
            shared,
            fields={**own, "quadrature": self.quadrature, **shared.fields},
            methods={"diagnostics": self.diagnostics, **shared.methods},
            crosscheck=partial(crosscheck.request, self._model),
        )

    def _written(self, y: Array) -> Array | pd.Categorical:
        return y if self._model.binary else super()._written(y)

    def _refit(self, frame: pd.DataFrame, **changes: object) -> Fit[Model]:
        model = self._model
        if model.study.categories is not None:  # a simulated study holds their scores
            changes["categories"] = model.study.categories.scores
        return super()._refit(frame, **changes)

    def _methods(self, scope: Scope) -> intervals.Methods:
        model, methods = self._model, super()._methods(scope) | {"delta": self._delta}
        own = ["pivot_unbiased", "pivot"]
        if self._neighboured(scope):  # TDI is then one of a few steps
            own = ["pivot"] * model.binary
        methods = {name: partial(self._pivots, name, scope) for name in own} | methods
        for name in methods.keys() & {"pivot", "bootstrap", "bootstrap_bc"}:
            methods[name] = partial(self._on_steps, methods[name])
        return methods

    def _neighboured(self, scope: Scope) -> Nested | None:
        """The engine, if it can refit these readings with one more subject."""
        model = self._model
        graded = model.family.graded and model.one_trial(scope)
        return model.engine if graded and isinstance(model.engine, Nested) else None

    def _augmented(
        self, engine: Nested, settings: Settings, target: Target, options: IntervalOptions
    ) -> Uncertainty:
        def at_stencil(theta: Array) -> tuple[list[Quantity], list[Comparison]]:
            if not isinstance(truth := target.truth, Measured):
                return truth(theta), []
            return truth.rows(pairs := truth.compare(theta)), pairs

        with np.errstate(all="ignore"):
            raters = self._model.study.n_raters
            return augmented(engine.neighbours, raters, at_stencil, settings, target, options)

    def _on_steps(
        self, method: IntervalMethod, target: Target, options: IntervalOptions
    ) -> Uncertainty:
        """A bound that falls between two draws of a count's quantile moves to the outer one."""
        found = method(target, options)
        stepped = [i for i, row in enumerate(target.rows) if row.stepped]

        def quantile(probability: float) -> Array:
            bounds, sign = found.quantile(probability).copy(), 1 if probability > 0.5 else -1
            for i in (i for i in stepped if np.isfinite(bounds[i])):
                draws = sign * np.asarray(found.draws)[:, i]
                outer = draws[draws >= sign * bounds[i] - 1e-9 * abs(bounds[i])]
                if len(outer):
                    bounds[i] = sign * outer.min()
            return bounds

        return replace(found, quantile=quantile)

    def _pivots(
        self, name: str, scope: Scope, target: Target, options: IntervalOptions
    ) -> Uncertainty:
        """A bound that hangs on how large a variance may be drawn is no bound."""
        model, theta = self._model, self._theta
        pivots, upper = model.engine.pivots(theta), model.engine.ceiling(len(theta))

        def within(most: Array) -> Uncertainty:
            held = partial(pivots.then, partial(np.minimum, most))
            with np.errstate(all="ignore"):
                return intervals.from_pivots(model, held, scope)[name](target, options)

        found, far = within(upper), _FAR * np.eye(pivots.skew.shape[1])[None]
        if np.all(pivots.theta(far, np.zeros(1, dtype=int)) < upper):
            return found
        other, (least, most) = within((theta + upper) / 2), target.ranges

        def quantile(probability: float) -> Array:
            bounds = found.quantile(probability)
            with np.errstate(invalid="ignore"):
                reach = np.abs(bounds - target.estimates)
                steady = np.abs(other.quantile(probability) - bounds) <= 0.05 * reach
            return np.where(steady & (reach < np.inf), bounds, least if probability < 0.5 else most)

        note = (
            "The study is too small to limit a variance, so some bounds may be ends of the range."
        )
        return replace(found, quantile=quantile, notes=(*found.notes, note))

    def _delta(self, target: Target, options: IntervalOptions) -> Uncertainty:
        """Quantiles of counts are steps, so for TDI and CP the distribution is made linear."""
        model, theta, truth = self._model, self._theta, target.truth
        with np.errstate(all="ignore"):
            if not isinstance(truth, Measured):
                return intervals.by_delta(model, theta, target, options)
            smooth = replace(truth, compare=partial(moments_only, truth.compare))
            found = intervals.by_delta(model, theta, replace(target, estimator=smooth), options)
            if not (rest := np.isnan(found.se)).any():
                return found
            truth = replace(truth, compare=partial(on_plane, model, theta, truth.compare))
            linear = partial(pivot, ndtri, len(theta), 1)
            drawn = self._on_steps(linear, replace(target, truth=truth), IntervalOptions())

        def quantile(probability: float) -> Array:
            return np.where(rest, drawn.quantile(probability), found.quantile(probability))

        return replace(found, se=np.where(rest, drawn.se, found.se), quantile=quantile)

    def _result(self, request: Request) -> Result:
        model, scope, notes = self._model, request.scope, []
        if scope.at is not None or model.design.involves_rater:
            notes += range_notes(model, self._theta, scope)
        if any(row.stepped for row in request.target.rows):
            notes.append(
                "Differences move in steps, so a quantile such as TDI is the first step that holds "
                "its share, and its bounds are steps too and may equal it. CP shows finer detail."
            )
        return super()._result(request.noting(*notes))

    def _tabulate(
        self,
        request: Request,
        methods: Mapping[str, IntervalMethod],
        heading: Heading,
        notes: Sequence[str],
    ) -> Result:
        study, interval = self._model.study, request.options.interval
        if engine := self._neighboured(request.scope):
            if interval in methods:
                apart = engine.apart.sum(axis=1)[[study.n_raters > 1, study.replicated.any()]]
                request = request.noting(*few_disagreements(int(apart.min()), interval))
            methods = {"augmented": partial(self._augmented, engine, request.settings), **methods}
        return super()._tabulate(request, methods, heading, notes)


def fit_generalized(model: GeneralizedModel) -> GeneralizedFit:
    found = model.engine.fit()
    theta, converged = found.theta[0], bool(found.converged[0])
    early = tuple(guard.dispersion(model.engine, theta))
    notes = (*fit_notes(model, theta, converged), *raised(early))
    return GeneralizedFit(model, theta, float(found.loglik[0]), converged, notes, _early=early)
