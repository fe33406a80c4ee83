"""The fit of pairs in clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from agreeglmm.fitting import intervals
from agreeglmm.fitting.description import Bridge
from agreeglmm.fitting.request import Request
from agreeglmm.inference import bootstrap
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions, Target, Uncertainty
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.paired.clustered import ClusteredPairs, MeasuredClusters
from agreeglmm.models.paired.fit import PairedFit
from agreeglmm.report.view import View
from agreeglmm.results.result import Heading, Result

_LARGE_SAMPLE = ("delta", "sandwich", *bootstrap.KINDS)
_PARTS = (
    "var_cluster and var_cluster_interaction are parts of the raters' variances, and do not add to "
    "them. The log-likelihood is that of independent pairs."
)


class ClusteredPairedFit(PairedFit[ClusteredPairs]):
    """Pairs of readings in clusters, from `agreeglmm.fit_paired`."""

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        if not isinstance(model := self._model, MeasuredClusters):
            return super()._methods(scope)

        def sandwich(target: Target, _: IntervalOptions) -> Uncertainty:
            covariance = model.sandwich(self._theta)
            found = intervals.by_sandwich(model, self._theta, target, covariance, enough=0)
            return replace(found, description=f"{found.description} over clusters")

        return super()._methods(scope) | {"sandwich": sandwich}

    def _tabulate(
        self,
        request: Request,
        methods: Mapping[str, IntervalMethod],
        heading: Heading,
        notes: Sequence[str],
    ) -> Result:
        clusters, interval = self._model.study.clusters, request.options.interval
        assert clusters is not None
        if request.target.rows[0].level == "model":
            request = request.noting(_PARTS)
        if interval != "none":
            request = request.noting(*clusters.interval_notes(interval, interval in _LARGE_SAMPLE))
        return super()._tabulate(request, methods, heading, notes)

    def _view(self) -> View:
        """The column of clusters is no covariate."""
        view, clusters = super()._view(), self._model.study.clusters
        return replace(view, allowed_for=[*view.allowed_for, clusters and clusters.column])

    def _bridge(self) -> Bridge:
        """The log-likelihood is of the five moments alone."""
        return replace(super()._bridge(), n_parameters=5)
