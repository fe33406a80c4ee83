"""`bioequivalence`: the regulatory test of a crossover study, with agreement beside it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.core.version import __version__
from agreeglmm.data.design import Design
from agreeglmm.fits.base import Fit, Request, repeatable
from agreeglmm.fits.gaussian import GaussianFit, fit_gaussian
from agreeglmm.inference.uncertainty import Target
from agreeglmm.measures.quantity import Estimand, Quantity, Scale
from agreeglmm.models.bioequivalence import assessment
from agreeglmm.models.bioequivalence.assessment import CONVENTIONAL, Assessment, Rules
from agreeglmm.models.bioequivalence.crossover import Crossover, make_crossover
from agreeglmm.models.bioequivalence.effects import Variance, own_variance
from agreeglmm.models.bioequivalence.factors import Factors
from agreeglmm.report import text
from agreeglmm.report.result import Result, builtins

_ADDS = "Agreement measures add to the regulatory test and do not replace it."
_METHODS = {
    "A": "EMA method A on log values: sequence, subject, period and formulation all fixed.",
    "B": "EMA method B on log values: sequence, period and formulation fixed, subject random "
    "(REML, containment degrees of freedom).",
}


@repeatable
def bioequivalence(
    data: Any,
    *,
    response: str,
    subject: str,
    rater: str,
    period: str,
    sequence: str,
    reference: Any = None,
    method: str = "A",
    scaling: str | None = None,
    confidence: float = 0.9,
    acceptance: Sequence[float] = CONVENTIONAL,
) -> "BioequivalenceFit":
    """Test average bioequivalence in a crossover study of any design, with or without dropouts.

    Parameters
    ----------
    data
        A long table with a row for each subject and period.
    response
        Its column of untransformed AUC or Cmax.
    subject, rater, period, sequence
        Its columns of subject ids, formulations, periods and sequences.
    reference
        The reference formulation. By default the one with a name such as "R" or "Reference";
        failing that the first, with a warning.
    method
        "A" has all effects fixed; "B" has a random subject effect.
    scaling
        "ema" expands the limits for a highly variable reference.
    confidence
        Of the two-sided interval for the ratio.
    acceptance
        The limits without scaling, such as `(0.9, 1.1111)` for a narrow therapeutic index.
    """
    rules = Rules(
        checks.choice(method, "method", _METHODS),
        None if scaling is None else checks.choice(scaling, "scaling", ["ema"]),
        checks.probability(confidence, "confidence"),
        _acceptance(acceptance, scaling),
    )
    crossover = make_crossover(
        data,
        response=response,
        subject=subject,
        rater=rater,
        period=period,
        sequence=sequence,
        reference=reference,
    )
    study, variance = crossover.study, own_variance(crossover, 0)
    limits = assessment.acceptance_limits(rules, variance)
    results = [assessment.assess(crossover, j, rules, limits) for j in range(1, study.n_raters)]
    notes = list(study.notes)
    for j, result in enumerate(results, 1):
        notes += assessment.assessment_notes(crossover, j, result)
    if scaling and variance:
        notes += assessment.scaling_notes(crossover, variance)
    if variance is None or any(result.own is None for result in results):
        notes.append("A formulation has a CV of its own only if enough subjects had it twice.")
    if len(results) > 1:
        notes.append(
            "Each test is compared with the reference on the readings of those two alone, with no "
            "adjustment for several comparisons."
        )

    factors = Factors((crossover.period_name, crossover.sequence_name))
    mixed = fit_gaussian(Design(study, factors), reml=True, by_rater=False)
    notes += [f"For the agreement measures: {n}" for n in mixed.notes if n not in study.notes]
    return BioequivalenceFit(
        _model=mixed._model,
        _theta=mixed._theta,
        loglik=mixed.loglik,
        converged=mixed.converged and all(result.effect.converged for result in results),
        notes=tuple(notes),
        _crossover=crossover,
        _rules=rules,
        _reference_variance=variance,
        _assessments=tuple(results),
        _mixed_notes=mixed.notes,
    )


@dataclass(frozen=True, eq=False, repr=False)
class BioequivalenceFit(GaussianFit):
    """The regulatory test, in `.table`, `.bioequivalent`, `.verdict` and `.to_dict()`.

    `.params`, `.loglik` and the shared methods belong to a mixed model of the log readings with
    period, sequence and a subject-by-formulation interaction. It is the same for methods A and B.
    """

    _crossover: Crossover
    _rules: Rules
    _reference_variance: Variance | None
    _assessments: tuple[Assessment, ...]
    _mixed_notes: tuple[str, ...]

    @property
    def bioequivalent(self) -> bool:
        """Whether bioequivalence is shown; with several test formulations, for every one."""
        return all(result.accepted for result in self._assessments)

    @property
    def verdict(self) -> str:
        """The conclusion and its grounds, in words."""
        return " ".join(map(self._verdict, self._assessments))

    @property
    def table(self) -> pd.DataFrame:
        """The ratio, within-subject CVs and acceptance limits, as unrounded fractions."""
        rows: list[tuple[Any, ...]] = []
        for result in self._assessments:
            pair = f"{result.test} vs {self._model.study.raters[0]}"
            se = result.ratio * result.effect.se
            rows.append(("total", "ratio", result.ratio, se, *result.interval, pair))
            for name, variance in (
                ("cv_within", result.effect.residual),
                ("cv_reference", self._reference_variance),
                ("cv_test", result.own),
            ):
                if variance is not None:
                    summary = assessment.cv_summary(variance, self._rules.confidence)
                    rows.append(("intra", name, *summary, pair))
            for name, limit in zip(("limit_lower", "limit_upper"), result.limits, strict=True):
                rows.append(("total", name, limit, 0.0, limit, limit, pair))
        columns = ["level", "measure", "estimate", "se", "lower", "upper", "raters"]
        frame = pd.DataFrame(rows, columns=columns)
        accepted = iter(result.accepted for result in self._assessments)
        marks = [next(accepted) if name == "ratio" else None for name in frame["measure"]]
        frame["accepted"] = pd.array(marks, dtype="boolean")
        return frame if len(self._assessments) > 1 else frame.drop(columns="raters")

    def to_dict(self) -> dict[str, Any]:
        """The regulatory test as builtins that JSON can hold."""
        return builtins(
            {
                "title": self._title(),
                "design": self._crossover.describe(),
                "model": _METHODS[self._rules.method],
                "reference": self._model.study.raters[0],
                **asdict(self._rules),
                "df": {result.test: result.effect.residual.df for result in self._assessments},
                "table": self.table.to_dict("records"),
                "bioequivalent": self.bioequivalent,
                "verdict": self.verdict,
                "converged": self.converged,
                "notes": self.notes,
                "version": __version__,
            }
        )

    def simulate(self, *, seed: int | None = None) -> pd.DataFrame:
        """A simulated study of the same design, untransformed so that it can be analysed again."""
        return self._untransformed(super().simulate(seed=seed))

    def _refit(self, frame: pd.DataFrame, **changes: Any) -> Fit[Any]:
        return super()._refit(self._untransformed(frame), **changes)

    def _untransformed(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame, logged = frame.copy(), self._model.study.response_name
        frame[logged] = np.exp(frame[logged])
        return frame.rename(columns={logged: self._crossover.response_name})

    def __repr__(self) -> str:
        facts = {
            "Data": self._crossover.describe(),
            "Model": _METHODS[self._rules.method],
            "Intervals": f"{100 * self._rules.confidence:g}% confidence intervals.",
        }
        lines = [self._title(), *text.fields(facts), "", _line("", "Estimate", "Lower", "Upper")]
        for heading, rows in self._blocks().items():
            lines += [heading, *(_line(*row).rstrip() for row in rows)]
        lines += text.section("Verdict", map(self._verdict, self._assessments))
        about = f"This test compares averages; agreement compares single readings. {_ADDS}"
        lines += text.section("How to read it", [about])
        return "\n".join(lines + text.section("Notes", self.notes))

    def _blocks(self) -> dict[str, list[list[str]]]:
        """The table as text and the report show it: rows of four cells under each test's name."""
        blocks: dict[str, list[list[str]]] = {}
        reference, results = self._model.study.raters[0], iter(self._assessments)
        for row in self.table.to_dict("records"):
            if row["measure"] == "ratio":
                result = next(results)
                df = result.effect.residual.df
                rows = blocks[f"{result.test} (test) over {reference} (reference), {df:,} df"] = []
            numbers = [text.percentage(row[key]) for key in ("estimate", "lower", "upper")]
            if row["measure"].startswith("limit"):
                numbers[1:] = "", ""
            rows.append([text.BIOEQUIVALENCE[row["measure"]], *numbers])
        return blocks

    def _title(self) -> str:
        return f"Bioequivalence: {self._crossover.response_name} by {self._model.study.rater_name}"

    def _verdict(self, result: Assessment) -> str:
        grounds = (
            f"the {100 * self._rules.confidence:g}% interval, {_span(result.interval)}, "
            f"{_lies(result.interval_within)} {_span(result.limits)}"
        )
        if result.scaled:
            grounds += (
                f", and the point estimate, {text.percentage(result.ratio)}, "
                f"{_lies(result.estimate_within)} {_span(CONVENTIONAL)}"
            )
        if not result.effect.converged:
            grounds = "the fit did not converge"
        return (
            f"Bioequivalence of {result.test} to {self._model.study.raters[0]} is "
            f"{'shown' if result.accepted else 'not shown'}: {grounds}."
        )

    def _target(self, estimator: Estimand, truth: Estimand | None = None) -> Target:
        return super()._target(
            partial(_with_percent, estimator), partial(_with_percent, truth or estimator)
        )

    def _result(self, request: Request) -> Result:
        result = super()._result(request)
        notes = [f"Readings, differences and margins are natural logarithms. {_ADDS}"]
        if any(row.measure == "tdi_percent" for row in request.target.rows):
            notes.append(
                "TDI as a percentage is 100 (exp(TDI) - 1): in that share of pairs, the larger "
                "reading exceeds the smaller by no more than this."
            )
        own = [note for note in result.notes if note not in self.notes]
        return replace(result, notes=(*self._mixed_notes, *notes, *own))


def _acceptance(value: Any, scaling: str | None) -> tuple[float, float]:
    limits = [checks.number(limit, "An acceptance limit") for limit in checks.as_list(value)]
    if len(limits) != 2 or not 0 < limits[0] < 1 < limits[1]:
        raise DataError(
            f"acceptance must be two fractions around 1, such as (0.8, 1.25), not {value!r}."
        )
    if scaling and tuple(limits) != CONVENTIONAL:
        raise DataError("scaling sets the limits itself, so leave out acceptance.")
    return limits[0], limits[1]


def _log_tdi(percentage: Array) -> Array:
    return np.log(np.log1p(percentage / 100))


def _from_log_tdi(value: Array) -> Array:
    return 100 * np.expm1(np.exp(value))


def _log_tdi_slope(percentage: Array) -> Array:
    return 1 / ((100 + percentage) * np.log1p(percentage / 100))


# On this scale the percentage's interval is the image of the TDI's own.
_PERCENT = Scale(_log_tdi, _from_log_tdi, _log_tdi_slope, 0, np.inf)


def _with_percent(estimand: Estimand, theta: Array) -> list[Quantity]:
    rows = []
    for row in estimand(theta):
        rows.append(row)
        if row.measure == "tdi":
            # Draws in a tiny study can be vast; the cap keeps their squares finite.
            values = 100 * np.expm1(np.minimum(row.values, 300))
            rows.append(replace(row, measure="tdi_percent", values=values, scale=_PERCENT))
    return rows


def _span(ends: tuple[float, float]) -> str:
    return " to ".join(map(text.percentage, ends))


def _lies(inside: bool) -> str:
    return "lies within" if inside else "does not lie within"


def _line(name: str, *cells: str) -> str:
    return f"  {name:<28}" + "".join(f"{cell:>12}" for cell in cells)
