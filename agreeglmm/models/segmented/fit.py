"""The fit of a segmented model, with its profile intervals and its test."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import warn
from agreeglmm.core.limits import MAX_RESAMPLES
from agreeglmm.core.types import Array, Progress
from agreeglmm.fitting import intervals
from agreeglmm.fitting.description import Bridge
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.request import Request
from agreeglmm.inference.bootstrap import simulated
from agreeglmm.inference.pivots import pivot
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions, Target, Uncertainty
from agreeglmm.measures.agreement import MEASURES, Measures, agreement
from agreeglmm.measures.comparison import Scope
from agreeglmm.measures.quantity import Estimand, Quantity
from agreeglmm.models.segmented import crosscheck
from agreeglmm.models.segmented.likelihood import SIZE
from agreeglmm.models.segmented.model import N_CLASSICAL_PARAMETERS, SegmentedModel
from agreeglmm.models.segmented.pivots import discounted
from agreeglmm.report import sentences
from agreeglmm.report.view import Bend, Plot, View
from agreeglmm.results.likelihood_ratio import LikelihoodRatioTest, ModelScore, make_test
from agreeglmm.results.result import Result

_LARGE = 5000  # subjects; with more, the delta method is as good as the profile and far quicker


class SegmentedFit(Fit[SegmentedModel]):
    """A segmented measurement-error model, from `agreeglmm.fit_segmented`.

    Results have the levels "left", "right" and "overall". The default interval, "profile",
    follows the profile likelihood of the changepoint instead of assuming that it is normal.
    Above 5,000 subjects the default is "delta".
    """

    def changepoint(self, *, confidence: float = 0.95) -> Result:
        """The changepoint with its profile-likelihood interval."""
        options = IntervalOptions.parse("profile", confidence)
        target = self._target(self._changepoint)
        return self._result(Request("Changepoint", target, Scope(), options))

    def test_changepoint(
        self,
        *,
        n_boot: int = 1000,
        seed: int | None = None,
        n_jobs: int = 1,
        progress: Progress = "auto",
    ) -> LikelihoodRatioTest:
        """Test one straight line, the classical measurement-error model, against this fit.

        The p-value comes from `n_boot` studies simulated without a changepoint. Chi-square
        p-values are listed too, and `n_boot=0` gives only those; they are approximations, because
        the changepoint has no value when the line is straight.
        """
        resamples = checks.whole(n_boot, "n_boot", least=0, most=MAX_RESAMPLES)
        options = IntervalOptions.parse(seed=seed, n_jobs=n_jobs, progress=progress)
        model, draws, used = self._model, None, None
        notes = [note for note in self.notes if ".test_changepoint()" not in note]
        if resamples:
            draws, used = simulated(model.null_statistics, resamples, model.cost(Scope()), options)
        df = model.n_parameters - N_CLASSICAL_PARAMETERS
        notes.append(
            f"Chi-square p-values are approximate here: that with {df} degrees of freedom tends to "
            "be too small. Prefer the bootstrap's."
        )
        study = model.study
        return make_test(
            f"Test for a changepoint: {study.response_name} by {study.rater_name}",
            study.describe(),
            ModelScore("classical", model.classical_loglik, N_CLASSICAL_PARAMETERS, model.n),
            ModelScore("segmented", self.loglik, model.n_parameters, model.n),
            other_df=[df + 1],
            draws=draws,
            seed=used,
            notes=notes,
        )

    def true_values(self) -> pd.DataFrame:
        """Each subject's predicted true value, on the reference's scale.

        `true_value` and `sd` are its mean and SD given the two readings, at the fitted
        parameters. `p_right` is the chance that it lies above the changepoint, and
        `linear_prediction` is the best predictor that is linear in the readings.
        """
        model = self._model
        return pd.DataFrame({"subject": model.study.subjects, **model.true_values(self._theta)})

    def _view(self) -> View:
        view = super()._view()
        line = partial(self._model.line, self._theta)
        bend = Bend(line, [view.params["changepoint"]], ("left", "right"))
        return replace(
            view, bend=bend, plots=self._plots, default_plot="changepoint", findings=_findings
        )

    def _plots(self) -> dict[str, Plot]:
        from agreeglmm.models.segmented import plots

        draw = partial(plots.changepoint, self._model, self._theta, self.changepoint)
        caption = "The segmented line, and how well the data fix its changepoint."
        return {"changepoint": Plot(draw, caption, ("confidence",))}

    def _bridge(self) -> Bridge:
        return Bridge(
            self._model.n_parameters,
            methods={"test": self.test_changepoint, "true_values": self.true_values},
            crosscheck=partial(crosscheck.request, self._model),
        )

    def _changepoint(self, theta: Array) -> list[Quantity]:
        return [row for row in self._model.parameters(theta) if row.measure == "changepoint"]

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        shared = super()._methods(scope)
        if self._model.n > _LARGE:
            return {**shared, "profile": self._profile}
        return {"profile": self._profile, **shared}

    def _profile(self, target: Target, options: IntervalOptions) -> Uncertainty:
        model, notes = self._model, self._profile_notes(options.confidence)
        own = np.array([row.measure == "changepoint" for row in target.rows])
        if own.all():
            base = replace(
                intervals.by_delta(model, self._theta, target, options),
                description="profile likelihood",
            )
        else:
            if all(row.measure in MEASURES for row in target.rows):
                target = replace(target, truth=partial(self._drawn_agreement, target.truth))
            base = pivot(model.pivots, SIZE, 1, target, options)
            description = f"profile likelihood of the changepoint with {base.description}"
            base = replace(base, description=description)

        def quantile(probability: float) -> Array:
            bounds = base.quantile(probability)
            if own.any():
                bounds[own] = model.true_scale(np.array(model.profile.bound(probability)))
            return bounds

        return replace(base, quantile=quantile, notes=notes)

    def _drawn_agreement(self, estimand: Estimand, theta: Array) -> list[Quantity]:
        """Precision alone holds no squared bias, so it alone takes the draws as they are."""
        model, wanted = self._model, Measures.parse("precision", 0.9, None, "exact")
        own = {pair.level: agreement(pair, wanted)[0] for pair in model.comparisons(theta, Scope())}
        return [
            own[row.level] if row.measure == "precision" else row
            for row in estimand(discounted(theta, model.n))
        ]

    def _profile_notes(self, confidence: float) -> tuple[str, ...]:
        model = self._model
        inside = model.profile.inside(model.profile.critical_drop((1 + confidence) / 2))
        places, loglik = model.profile_curve()
        notes = []
        if inside[0] or inside[-1]:
            notes.append(
                "The changepoint's interval reaches the edge of the range that was searched "
                f"({places[0]:.6g} to {places[-1]:.6g}), so it may lie beyond, or not exist."
            )
        if np.any(np.diff(np.flatnonzero(inside)) > 1):
            notes.append(
                "The likelihood has separate peaks over the changepoint. Intervals span them all."
            )
        if loglik.max() > self.loglik + 1e-3:
            notes.append(
                warn(
                    f"The log-likelihood is {loglik.max() - self.loglik:.3g} higher with the "
                    f"changepoint at {places[loglik.argmax()]:.6g}, so the fit missed the maximum."
                )
            )
        return tuple(notes)


def _findings(parameters: Result) -> list[str]:
    """Where the line bends, since the overall measures do not show it."""
    rows = parameters.table.query("measure == 'changepoint'")
    return [
        f"The fitted line bends at a true value of {sentences.in_words(parameters, rows, '')}. The "
        "table of agreement gives each side."
    ]
