"""The fit of a linear mixed model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.design import Design
from agreeglmm.fitting.description import Bridge
from agreeglmm.fitting.model import convergence_notes, zero_note
from agreeglmm.inference.chart import Chart
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions, Target, Uncertainty
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.mixed.fit import UNBOUNDED, LinearFit
from agreeglmm.models.mixed.gaussian import crosscheck
from agreeglmm.models.mixed.gaussian.model import GaussianModel
from agreeglmm.models.mixed.gaussian.pivots import Pivots, pivot_intervals
from agreeglmm.models.mixed.levels import design_notes


class GaussianFit(LinearFit[GaussianModel]):
    """The default linear mixed model, from `agreeglmm.fit`."""

    def _bridge(self) -> Bridge:
        return replace(
            super()._bridge(), crosscheck=partial(crosscheck.request, self._model, self._offset)
        )

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        pivots = partial(pivot_intervals, self._model, self._theta, scope)
        own: dict[str, IntervalMethod] = {"pivot": pivots, "sandwich": self._sandwich}
        return {**self._from_chart(self._chart, scope), **own, **super()._methods(scope)}

    def _chart(self) -> Chart:
        return Pivots(self._model, self._theta[None], self._model.data).chart()

    def _charted(self, theta: Array, readings: Array) -> Callable[[], Chart]:
        return lambda: Pivots(self._model, theta, self._model.reduce(readings)).chart()

    def _sandwich(self, target: Target, options: IntervalOptions) -> Uncertainty:
        covariance, centred = self._model.sandwich(self._theta)
        note = "The sandwich was not positive definite, so it uses centred scores."
        return self._robust_delta(target, covariance, *([note] if centred else []))


def fit_gaussian(design: Design, *, reml: bool, by_rater: bool) -> GaussianFit:
    model = GaussianModel(design, reml=reml, by_rater=by_rater)
    estimates, study = model.fit(), model.study
    theta, converged = estimates.theta[0], bool(estimates.converged[0])
    notes = [
        *study.notes,
        *design_notes(design, model.components.known_error),
        *convergence_notes(converged),
        *zero_note(np.array(model.components.names)[theta[model.n_fixed :] == 0]),
    ]
    loglik = float(estimates.loglik[0])
    if model.unbounded(theta):
        loglik = np.inf
        notes.append(UNBOUNDED)
    return GaussianFit(model, theta, loglik, converged, tuple(notes))
