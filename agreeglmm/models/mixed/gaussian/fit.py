"""The fit of a linear mixed model."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.design import Design
from agreeglmm.fitting.description import Bridge, Planning
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.model import Model, convergence_notes, zero_note
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions, Target, Uncertainty
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.mixed.gaussian import crosscheck
from agreeglmm.models.mixed.gaussian.model import GaussianModel
from agreeglmm.models.mixed.gaussian.pivots import pivot_intervals
from agreeglmm.models.mixed.levels import design_notes


class GaussianFit(Fit[GaussianModel]):
    """A linear mixed model, from `agreeglmm.fit`."""

    @cached_property
    def aic(self) -> float:
        """Akaike's criterion; lower is better. After REML, that of a maximum likelihood fit."""
        model, loglik = self._model, self.loglik
        if model.reml and np.isfinite(loglik):
            plain = GaussianModel(model.design, reml=False, by_rater=model.components.by_rater)
            loglik = float(plain.fit().loglik[0])
        return 2 * (len(self._theta) - loglik)

    def _planning(self) -> Planning[Fit[Model]]:
        return replace(super()._planning(), together=self._together)

    def _bridge(self) -> Bridge:
        return Bridge(
            len(self._theta),
            methods={"ml_loglik": lambda: len(self._theta) - self.aic / 2},
            crosscheck=partial(crosscheck.request, self._model),
        )

    def _together(self, readings: Array) -> Iterator["GaussianFit"]:
        model = self._model
        readings = readings[model.study.position]
        found = model.refit(readings, model.with_readings(readings[:, 0]).fit().theta[0])
        for y, theta, loglik, converged in zip(
            readings.T, found.theta, found.loglik, found.converged, strict=True
        ):
            yield GaussianFit(model.with_readings(y), theta, loglik, converged, ())

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        pivots = partial(pivot_intervals, self._model, self._theta, self._model.data, scope)
        return {"pivot": pivots, "sandwich": self._sandwich, **super()._methods(scope)}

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
        notes.append(
            "Some readings agree perfectly, so the likelihood is unbounded and intervals can have "
            "zero width. Check for copied or coarsely rounded readings."
        )
    return GaussianFit(model, theta, loglik, converged, tuple(notes))
