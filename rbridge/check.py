"""`crosscheck`: the same model fitted in R, beside agreeglmm's fit."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from agreeglmm import AgreementWarning, DataError, Fit, __version__
from agreeglmm.core import checks
from rbridge import engines, script
from rbridge.record import CrossCheck
from rbridge.request import NOT_CONVERGED, Settings, make_request


def crosscheck(
    fit: Fit[Any],
    *,
    coverage: float = 0.9,
    margin: float | None = None,
    at: Mapping[str, Any] | float | Sequence[float] | None = None,
    functions: Mapping[str, str | Sequence[str]] | None = None,
    via: str = "auto",
) -> CrossCheck:
    """Refit the model in R, and compare parameters, log-likelihood and measures.

    Parameters
    ----------
    fit
        Any fit of agreeglmm.
    coverage, margin
        For TDI and CP, as in `.agreement()`. Without a margin there is no CP.
    at
        Covariate values such as `{"age": 50}`; for a measurement-error model, magnitudes.
    functions
        For a measurement-error model with functions of your own, the same in R code, which is run:
        `{"calibration": "function(b, top, half) top * b / (half + b)"}`. Under "variance", give
        one, or two with the reference's first.
    via
        "rpy2" runs R in this process and "rscript" in another. "auto" is rpy2, unless Python is
        itself running inside R or the installed rpy2 cannot load this R.

    Raises
    ------
    ImportError
        If R, rpy2 or an R package is missing. The message says what to install.
    """
    if not isinstance(fit, Fit):
        raise DataError(f"crosscheck takes a fit, not a {type(fit).__name__}.")
    checks.choice(via, "via", ("auto", "rpy2", "rscript"))
    request = make_request(fit, Settings(coverage, margin, at, functions))
    code, data = script.definitions(request.files), request.for_r()
    answer = engines.run(code, data, via)
    for caution in [NOT_CONVERGED] * (not fit.converged) + answer.cautions:
        warnings.warn(caution, AgreementWarning, stacklevel=2)
    table = pd.DataFrame(
        [(part.title, row.label, row.value) for part in request.parts for row in part.rows],
        columns=["part", "quantity", "agreeglmm"],
    )
    theirs, tolerance, passed = np.array(answer.rows).T
    table = table.assign(
        r=theirs, difference=table["agreeglmm"] - theirs, tolerance=tolerance, passed=passed == 1
    )
    clues = [] if table["passed"].all() else [f"From the fit: {note}" for note in fit.notes]
    return CrossCheck(
        notes=(*request.notes, *answer.notes, *answer.cautions, *clues),
        script=script.standalone(code, data),
        _model=fit._model.describe(),
        _table=table,
        _versions={"agreeglmm": __version__, **answer.versions},
    )
