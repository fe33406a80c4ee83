"""`bioequivalence`: the regulatory test of a crossover study, with agreement beside it."""

from collections.abc import Hashable, Sequence
from typing import get_args

import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import Alert, DataError
from agreeglmm.core.types import Table
from agreeglmm.data.design import Design
from agreeglmm.fitting.flags import Flag
from agreeglmm.fitting.registry import Entry, Output, register
from agreeglmm.models.bioequivalence import assessment
from agreeglmm.models.bioequivalence.assessment import (
    CONVENTIONAL,
    Method,
    Rules,
    Scaling,
)
from agreeglmm.models.bioequivalence.crossover import make_crossover
from agreeglmm.models.bioequivalence.effects import own_variance
from agreeglmm.models.bioequivalence.factors import Factors
from agreeglmm.models.bioequivalence.fit import BioequivalenceFit
from agreeglmm.models.mixed.gaussian.fit import fit_gaussian
from agreeglmm.results.result import Result

_FLAGS = {
    "period": Flag("COLUMN", "the periods", required=True),
    "sequence": Flag("COLUMN", "the sequences", required=True),
    "method": Flag("A|B", "A, all effects fixed (default), or B, subject random"),
    "scaling": Flag("ema", "expand the limits for a highly variable reference"),
    "ratio_confidence": Flag(
        "P", "of the ratio's interval (default: 0.9)", float, keyword="confidence"
    ),
    "acceptance": Flag("LIMIT", "without scaling (default: 0.8 1.25)", float, count=2),
}


def _both_tables(fit: BioequivalenceFit, result: Result) -> pd.DataFrame:
    parts = [
        fit.table.assign(analysis="bioequivalence", confidence=fit.to_dict()["confidence"]),
        result.table.assign(analysis="log-scale agreement", confidence=result.confidence),
    ]
    return pd.concat(parts, ignore_index=True)


@register(
    Entry(
        "bioequivalence",
        "average bioequivalence in a crossover study, with agreement on the log scale",
        _FLAGS,
        wide=False,
        output=Output[BioequivalenceFit](
            printed=lambda fit, result: [fit, result],
            table=_both_tables,
            facts=lambda fit: {"bioequivalence": fit.to_dict()},
        ),
    )
)
def bioequivalence(
    data: Table,
    *,
    response: str,
    subject: str,
    rater: str,
    period: str,
    sequence: str,
    reference: Hashable = None,
    method: Method = "A",
    scaling: Scaling | None = None,
    confidence: float = 0.9,
    acceptance: Sequence[float] = CONVENTIONAL,
) -> BioequivalenceFit:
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
        checks.choice(method, "method", get_args(Method)),
        None if scaling is None else checks.choice(scaling, "scaling", get_args(Scaling)),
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
    own = {n: f"For the agreement measures: {n}" for n in mixed.notes if n not in study.notes}
    notes += [Alert(long) if short in mixed._alerts else long for short, long in own.items()]
    return BioequivalenceFit(
        _model=mixed._model,
        _theta=mixed._theta,
        loglik=mixed.loglik,
        converged=mixed.converged and all(result.effect.converged for result in results),
        notes=tuple(notes),
        _alerts=mixed._alerts,
        _crossover=crossover,
        _rules=rules,
        _reference_variance=variance,
        _assessments=tuple(results),
        _mixed_notes=mixed.notes,
    )


def _acceptance(value: object, scaling: Scaling | None) -> tuple[float, float]:
    limits = [checks.number(limit, "An acceptance limit") for limit in checks.as_list(value)]
    if len(limits) != 2 or not 0 < limits[0] < 1 < limits[1]:
        raise DataError(
            f"acceptance must be two fractions around 1, such as (0.8, 1.25), not {value!r}."
        )
    if scaling and tuple(limits) != CONVENTIONAL:
        raise DataError("scaling sets the limits itself, so leave out acceptance.")
    return limits[0], limits[1]
