"""`fit_segmented`: agreement between two methods whose relation bends at an unknown value."""

from collections.abc import Hashable

from agreeglmm.core import checks
from agreeglmm.core.types import Table
from agreeglmm.data.pairs import paired_readings
from agreeglmm.data.study import make_study
from agreeglmm.fitting import flags
from agreeglmm.fitting.flags import Flag
from agreeglmm.fitting.guard.record import raised
from agreeglmm.fitting.model import convergence_notes
from agreeglmm.fitting.registry import Entry, register
from agreeglmm.models.segmented import checks as segmented_checks
from agreeglmm.models.segmented.fit import SegmentedFit
from agreeglmm.models.segmented.model import (
    ALGORITHMS,
    Algorithm,
    SegmentedModel,
)


@register(
    Entry(
        "segmented",
        "agreement on either side of a changepoint",
        {
            "equal_variances": flags.switch("one error variance for both raters (default: yes)"),
            "algorithm": Flag("NAME", "auto (default), ecm or direct"),
        },
    )
)
def fit_segmented(
    data: Table,
    *,
    response: str,
    subject: str,
    rater: str,
    reference: Hashable = None,
    equal_variances: bool = True,
    algorithm: Algorithm = "auto",
) -> SegmentedFit:
    """Fit two lines that meet at an unknown changepoint, with errors in both methods.

    The reference reads the true value b with error. The test method reads
    intercept + slope b + slope_change max(b - changepoint, 0) with error.

    Parameters
    ----------
    data
        A long table with one reading of each subject by each of two raters.
    response, subject, rater
        Its columns of readings, subject ids and raters.
    reference
        The rater whose scale defines the true value. By default the first.
    equal_variances
        Whether the two raters have one error variance.
    algorithm
        "direct" maximises the likelihood from starts spread over the changepoint, "ecm" runs
        the ECM algorithm from them, and "auto" is "direct" without the hopeless starts.
    """
    equal = checks.flag(equal_variances, "equal_variances")
    checks.choice(algorithm, "algorithm", ALGORITHMS)
    study = make_study(data, response=response, subject=subject, rater=rater, reference=reference)
    study, readings = paired_readings(study, "fit_segmented")
    segmented_checks.check_readings(study, readings)
    model = SegmentedModel(study, equal_variances=equal, algorithm=algorithm)
    segmented_checks.check_scatter(model, float(model.problem.line.var_residual[0, 0]))

    estimates = model.fit()
    theta, loglik = estimates.theta[0], float(estimates.loglik[0])
    segmented_checks.check_fit(model, theta)
    converged = bool(estimates.converged[0])
    early = (segmented_checks.normality(model),)
    notes = (
        *study.notes,
        *convergence_notes(converged),
        *segmented_checks.fit_notes(model, theta, loglik),
        *raised(early),
    )
    return SegmentedFit(model, theta, loglik, converged, notes, _early=early)
