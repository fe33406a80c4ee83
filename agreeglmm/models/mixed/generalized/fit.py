"""The fit of a generalized linear mixed model."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from agreeglmm.core import checks
from agreeglmm.core.limits import MAX_RESAMPLES
from agreeglmm.core.types import Array, Progress
from agreeglmm.fitting.description import Bridge, Planning
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.model import Model
from agreeglmm.fitting.request import Request
from agreeglmm.inference.beta import few_disagreements
from agreeglmm.inference.bootstrap import simulated
from agreeglmm.inference.pivots import pivot
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions, Target, Uncertainty
from agreeglmm.measures.comparison import Comparison, Scope
from agreeglmm.measures.quantity import Quantity
from agreeglmm.models.mixed.generalized import checks as model_checks
from agreeglmm.models.mixed.generalized import crosscheck, guard, pivots, search
from agreeglmm.models.mixed.generalized.augmented import augmented
from agreeglmm.models.mixed.generalized.batch import together
from agreeglmm.models.mixed.generalized.diagnostics import Diagnostics, make_diagnostics
from agreeglmm.models.mixed.generalized.model import GeneralizedModel
from agreeglmm.models.mixed.generalized.neighbours import Neighbours, neighbours
from agreeglmm.models.mixed.generalized.notes import fit_notes, range_notes
from agreeglmm.models.mixed.generalized.stand_ins import Kept, MomentsOnly, Plane
from agreeglmm.report.view import View
from agreeglmm.results.result import Result, Settings


class GeneralizedFit(Fit[GeneralizedModel]):
    """A generalized linear mixed model, from `agreeglmm.fit`."""

    @property
    def family(self) -> str:
        return self._model.family.name

    @property
    def link(self) -> str:
        return self._model.family.link.name

    @property
    def quadrature(self) -> int:
        """The nodes used for each random effect; 1 is Laplace's approximation."""
        return self._model.nodes

    @cached_property
    def aic(self) -> float:
        """Akaike's criterion; lower is better. After REML, that of a maximum likelihood fit."""
        loglik = self._model.solve(1, False).loglik if self._model.problem.reml else self.loglik
        return 2 * (len(self._theta) - loglik)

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
        kept, notes = 2 if model.family.discrete and not model.graded else 1, self.notes
        if model.binary:
            notes += ("A binary reading cannot be overdispersed, so the check says little.",)
        describe = model.describe()
        found = observed[:kept], drawn[:, :kept]
        return make_diagnostics(describe, self.aic, seed, *found, notes, guard.for_zeros(model))

    def _view(self) -> View:
        model, view = self._model, replace(super()._view(), allowed_for=[self._model.trials_name])
        if model.binary:
            return replace(view, binary=True, default_plot="identity")
        if model.graded:
            view = replace(view, default_plot="table")
        return replace(view, caution="The limits hold over all subjects, not at each level. ")

    def _find_causes(self) -> list[Check]:
        return guard.causes(self._model, self._theta)

    def _planning(self) -> Planning[Fit[Model]]:
        fitted = partial(fit_generalized, automatic=self._model.automatic)
        return replace(super()._planning(), together=partial(together, self._model, fitted))

    def _bridge(self) -> Bridge:
        return Bridge(
            len(self._theta),
            fields={"family": self.family, "link": self.link, "quadrature": self.quadrature},
            methods={
                "diagnostics": self.diagnostics,
                "ml_loglik": lambda: len(self._theta) - self.aic / 2,
            },
            crosscheck=partial(crosscheck.request, self._model),
        )

    def _written(self, y: Array) -> Array | pd.Categorical:
        return y if self._model.binary else super()._written(y)

    def _refit(self, frame: pd.DataFrame, **changes: object) -> Fit[Model]:
        model = self._model
        if model.study.categories is not None:  # a simulated study holds their scores
            changes["categories"] = model.study.categories.scores
        return super()._refit(frame, offset=model.offset_name, trials=model.trials_name, **changes)

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        methods = super()._methods(scope)
        if self.family != "ordinal":
            single = self._model.binary and self._model.one_trial(scope)  # TDI is then 0 or 1
            own = ["pivot"] if single else ["pivot_unbiased", "pivot"]
            methods = {name: partial(self._pivots, name, scope) for name in own} | methods
        for name in methods.keys() & {"pivot", "bootstrap", "bootstrap_bc"}:
            methods[name] = partial(self._on_steps, methods[name])
        return methods

    @cached_property
    def _neighbours(self) -> Neighbours:
        model, solution = self._model, self._model.solution
        if solution.problem.reml or not solution.integration_error < search.TOLERATED_BIAS:
            solution = model.solve(None, False)
        y = model.counts(model.study.y[:, None])
        data = model.reducer.reduce(y, search.BLOCK_UNITS)
        return neighbours(solution, data, model.reducer.whole(y))

    def _augmented(
        self, settings: Settings, target: Target, options: IntervalOptions
    ) -> Uncertainty:
        def at_stencil(theta: Array) -> tuple[list[Quantity], list[Comparison]]:
            kept = Kept(self._model, [])
            return kept.within(target.truth)(theta), kept.seen

        with np.errstate(all="ignore"):
            raters = self._model.study.n_raters
            return augmented(self._neighbours, raters, at_stencil, settings, target, options)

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
        model = self._model
        local, knee = model.solution.local, model.problem.knee
        chart = cache(partial(pivots.chart, model, self._theta, local, knee))

        def within(room: float) -> Uncertainty:
            with np.errstate(all="ignore"):
                return self._from_chart(partial(chart, room), scope)[name](target, options)

        found = within(1)
        if not pivots.capped(model, chart(1)):
            return found
        other, (least, most) = within(0.5), target.ranges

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
        model, theta = self._model, self._theta
        smooth = MomentsOnly(model).within(target.estimator)
        with np.errstate(all="ignore"):
            found = super()._delta(replace(target, estimator=smooth), options)
            rest, truth = np.isnan(found.se), Plane(model, theta).within(target.truth)
            if truth is target.truth or not rest.any():
                return found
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
        methods = self._methods(scope)
        if model.graded and model.one_trial(scope):
            methods = {"augmented": partial(self._augmented, request.settings), **methods}
            notes += self._sparse_notes(request.options.interval, methods)
        heading = self._heading(request.title)
        return self._tabulate(request.noting(*notes), methods, heading, self.notes)

    def _sparse_notes(self, interval: str, methods: Collection[str]) -> list[str]:
        if interval not in methods or interval == "augmented":
            return []
        model = self._model
        apart = model.apart
        levels = [model.study.n_raters > 1, model.study.replicated.any()]
        return few_disagreements(int(apart.sum(axis=1)[levels].min()), interval)


def fit_generalized(model: GeneralizedModel, *, automatic: bool) -> GeneralizedFit:
    found = model.solution
    early = tuple(guard.dispersion(model, found.theta))
    notes = fit_notes(model, automatic, early)
    return GeneralizedFit(model, found.theta, found.loglik, found.converged, notes, _early=early)
