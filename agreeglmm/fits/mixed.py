"""`fit`: agreement from a linear or generalized linear mixed model."""

from collections.abc import Sequence
from typing import Any

from agreeglmm.core import checks
from agreeglmm.data.covariates import Covariates
from agreeglmm.data.design import Design
from agreeglmm.data.study import make_study
from agreeglmm.data.table import as_frame
from agreeglmm.fits.base import Fit
from agreeglmm.fits.gaussian import fit_gaussian


def fit(
    data: Any,
    *,
    response: str,
    subject: str,
    rater: str,
    reference: Any = None,
    covariates: str | Sequence[str] | None = None,
    reml: bool | None = None,
    variances: str = "common",
) -> Fit[Any]:
    """Fit a mixed model with fixed rater effects and random subject and subject-by-rater effects.

    Parameters
    ----------
    data
        A long table with a row for each reading. Incomplete rows are dropped and noted.
    response, subject, rater
        Its columns of readings, subject ids and raters.
    reference
        The rater that others are compared with. By default the first: category order, else sorted.
    covariates
        Column names, or the right side of a formula such as `"age + C(site)"`.
    reml
        Restricted (the default) or plain maximum likelihood.
    variances
        "common", or "rater" for each rater's own residual and interaction variance.
    """
    by_rater = checks.choice(variances, "variances", ("common", "rater")) == "rater"
    frame = as_frame(data)
    terms = Covariates.parse(covariates, frame)
    study = make_study(
        frame,
        response=response,
        subject=subject,
        rater=rater,
        reference=reference,
        extra=terms.variables,
    )
    restricted = True if reml is None else checks.flag(reml, "reml")
    return fit_gaussian(Design(study, terms), reml=restricted, by_rater=by_rater)
