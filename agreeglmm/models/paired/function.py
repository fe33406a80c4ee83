"""`fit_paired`: Lin's measures, Bland-Altman limits and the Deming line."""

from collections.abc import Hashable

import numpy as np

from agreeglmm.core import checks
from agreeglmm.core.errors import Alert, DataError
from agreeglmm.core.types import Table
from agreeglmm.data.pairs import paired_readings
from agreeglmm.data.study import make_study
from agreeglmm.fitting.flags import Flag
from agreeglmm.fitting.registry import Entry, Output, register
from agreeglmm.models.paired.fit import PairedFit
from agreeglmm.models.paired.model import PairedModel
from agreeglmm.results.result import Result

_LEAST_SUBJECTS = 4
_MOST_RATIO = 1e12


def _printed(fit: PairedFit, result: Result) -> list[object]:
    level = result.confidence
    return [result, fit.limits(confidence=level), fit.similarity(confidence=level)]


@register(
    Entry(
        "paired",
        "agreement of two raters who read each subject once",
        {"variance_ratio": Flag("RATIO", "of the errors, for the Deming line (default: 1)", float)},
        output=Output(printed=_printed),
    )
)
def fit_paired(
    data: Table,
    *,
    response: str,
    subject: str,
    rater: str,
    reference: Hashable = None,
    variance_ratio: float = 1.0,
) -> PairedFit:
    """Compare two raters who each read every subject once.

    The fit's `.agreement()` gives Lin's measures, `.limits()` Bland and Altman's limits, and
    `.similarity()` the bias and the Deming line.

    Parameters
    ----------
    data
        A long table with a row for each reading. Subjects without both are dropped and noted.
    response, subject, rater
        Its columns of readings, subject ids and raters.
    reference
        The rater that the other is compared with. By default the first: category order, else
        sorted.
    variance_ratio
        The reference's error variance over the other rater's. Only the Deming line uses it.
    """
    ratio = checks.positive(variance_ratio, "variance_ratio")
    if not 1 / _MOST_RATIO <= ratio <= _MOST_RATIO:
        raise DataError(
            f"variance_ratio must lie from {1 / _MOST_RATIO:g} to {_MOST_RATIO:g}, not {ratio:g}."
        )
    study = make_study(data, response=response, subject=subject, rater=rater, reference=reference)
    study, pairs = paired_readings(study, "fit_paired")
    if len(pairs) < _LEAST_SUBJECTS:
        raise DataError(
            f"fit_paired needs at least {_LEAST_SUBJECTS} subjects read by both raters, and "
            f"{study.subject_name!r} holds {len(pairs)}, which is too few."
        )
    for name, readings in zip(study.raters, pairs.T, strict=True):
        if np.ptp(readings) <= 1e-13 * np.abs(pairs).max():
            raise DataError(
                f"The readings of rater {name!r} are constant ({readings[0]:g}), so precision and "
                "the Deming line are undefined. They need subjects that differ."
            )

    model = PairedModel(study, ratio)
    estimates, notes = model.fit(), study.notes
    if np.isinf(estimates.loglik[0]):
        notes += (
            Alert(
                "The pairs lie exactly on a line, so the likelihood is unbounded and intervals "
                "can have zero width. Check for copied or coarsely rounded readings."
            ),
        )
    return PairedFit(model, estimates.theta[0], float(estimates.loglik[0]), True, notes)
