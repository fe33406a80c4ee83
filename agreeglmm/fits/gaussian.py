"""The fit of a linear mixed model."""

from functools import cached_property, partial

import numpy as np

from agreeglmm.core.errors import listing
from agreeglmm.data.design import Design
from agreeglmm.fits.base import Fit, convergence_notes
from agreeglmm.inference.delta import delta
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions, Target, Uncertainty
from agreeglmm.measures.comparison import Scope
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

    @cached_property
    def _scatter_notes(self) -> list[str]:
        return self._model.assumption_notes(self._theta)

    def _caveats(self) -> list[str]:
        return self._scatter_notes

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        pivots = partial(pivot_intervals, self._model, self._theta, self._model.data, scope)
        return {"pivot": pivots, "sandwich": self._sandwich, **super()._methods(scope)}

    def _sandwich(self, target: Target, options: IntervalOptions) -> Uncertainty:
        model, theta = self._model, self._theta
        covariance, centred = model.sandwich(theta)
        notes = []
        if centred:
            notes.append("The sandwich was not positive definite, so it uses centred scores.")
        if model.study.n_subjects < 50:
            notes.append("With fewer than about 50 subjects, sandwich intervals are too narrow.")
        description = "delta method with a sandwich covariance"
        return delta(target, theta, covariance, model.bounds(len(theta)), description, tuple(notes))


def fit_gaussian(design: Design, *, reml: bool, by_rater: bool) -> GaussianFit:
    model = GaussianModel(design, reml=reml, by_rater=by_rater)
    estimates, study = model.fit(), model.study
    theta, converged = estimates.theta[0], bool(estimates.converged[0])
    notes = [*study.notes, *design_notes(study), *convergence_notes(converged)]

    known = model.components.known_error
    if known.any() and not known.all():
        notes.append(
            f"There are no replicates by {listing(np.array(study.raters)[~known])}: var_residual "
            "includes the interaction there, and the intra level covers the other raters only."
        )
    zero = np.array(model.components.names)[theta[model.n_fixed :] == 0]
    if len(zero):
        notes.append(
            f"The estimate of {listing(zero, 10)} is exactly zero, the boundary of its range. "
            "The true variance may be above zero."
        )
    loglik = float(estimates.loglik[0])
    if model.unbounded(theta):
        loglik = np.inf
        notes.append(
            "Some readings agree perfectly, so the likelihood is unbounded and intervals can have "
            "zero width. Check for copied or coarsely rounded readings."
        )
    return GaussianFit(model, theta, loglik, converged, tuple(notes))
