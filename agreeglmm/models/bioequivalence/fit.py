"""The regulatory test, beside a mixed model of the logarithms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from agreeglmm.core.errors import Alert
from agreeglmm.fitting.description import Bridge, Planning
from agreeglmm.fitting.fit import Fit
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.model import Model
from agreeglmm.fitting.request import Request
from agreeglmm.models.bioequivalence import crosscheck, wording
from agreeglmm.models.bioequivalence.factors import Factors
from agreeglmm.models.bioequivalence.finding import Finding
from agreeglmm.models.bioequivalence.judged import Judged
from agreeglmm.models.mixed.fits.linear import LinearFit, fit_plain
from agreeglmm.report.view import View
from agreeglmm.results.result import Result

_BY_DESIGN = ("covariate_differs", "linked_replicates", "replicate_trend", "batches")
_REMARK = (
    "That test compares averages; the agreement measures compare single readings, as natural "
    "logarithms. They add to the regulatory test and do not replace it."
)


@dataclass(frozen=True, eq=False, repr=False)
class BioequivalenceFit(LinearFit, Judged):
    """The regulatory test, in `.table`, `.bioequivalent`, `.verdict` and `.to_dict()`.

    `.params`, `.loglik` and the shared methods belong to a mixed model of the log readings with
    period, sequence and a subject-by-formulation interaction. It is the same for every method.
    """

    _findings: Sequence[Finding]
    _mixed_notes: tuple[str, ...]
    _mixed_alerts: tuple[str, ...]

    __repr__ = Judged.__repr__

    def _agreement(self, endpoint: str) -> Result:
        (finding,) = self._findings
        return self.agreement(
            measures=["ccc", "tdi"],
            by="pair" if len(finding.comparisons) > 1 else "overall",
            confidence=finding.rules.confidence,
        )

    def _view(self) -> View:
        return replace(
            super()._view(),
            plots=lambda: {"bioequivalence": self._ratios()},
            default_plot="bioequivalence",
            section=self._wording.section(_REMARK),
        )

    def _planning(self) -> Planning[Fit[Model]]:
        note = (
            "This is the power to show agreement of logs, not bioequivalence. For that, use "
            "agreeglmm.power_bioequivalence."
        )
        return replace(
            super()._planning(),
            refused=lambda _: "A crossover's sequences fix its replicates. Leave replicates out.",
            notes=(note,),
        )

    def _bridge(self) -> Bridge:
        record, names = self.to_dict(), ("verdict", "bioequivalent", "design_name", "details")
        fields = {"table": self.table, "conditions": self.conditions}
        fields |= {name: record[name] for name in names}
        return replace(
            super()._bridge(),
            fields=fields,
            crosscheck=partial(crosscheck.with_agreement, self._findings[0], self._model),
        )

    @property
    def _doubts(self) -> Sequence[str]:
        return self._mixed_alerts

    def _find_causes(self) -> list[Check]:
        """A crossover is meant to give formulations in different periods, and to adjust for it."""
        return [check for check in super()._find_causes() if check.name not in _BY_DESIGN]

    def _unit_notes(self, request: Request) -> list[str]:
        first, *rest = super()._unit_notes(request)
        return [f"{first} {wording.ADDS}", *rest]

    def _result(self, request: Request) -> Result:
        result = super()._result(request)
        own = [note for note in result.notes if note not in self.notes]
        notes = (*self._mixed_notes, *own)
        return replace(result, notes=notes, _alerts=(*result._alerts, *self._alerts))


def with_agreement(finding: Finding, notes: Sequence[str]) -> BioequivalenceFit:
    trial = finding.trial
    factors = trial.factors if trial.crossover else {}
    covariates = Factors(tuple(factors.values()), group=factors.get("group"))
    mixed = fit_plain(trial.study, covariates, reml=True, by_rater=False)
    own = {n: f"For the agreement measures: {n}" for n in mixed.notes if n not in trial.study.notes}
    return BioequivalenceFit(
        _model=mixed._model,
        _theta=mixed._theta,
        loglik=mixed.loglik,
        converged=mixed.converged and finding.converged,
        notes=(*notes, *(Alert(long) if n in mixed._alerts else long for n, long in own.items())),
        _alerts=mixed._alerts,
        _findings=(finding,),
        _mixed_notes=mixed.notes,
        _mixed_alerts=mixed._alerts,
    )
