"""Pairs against epiR."""

from agreeglmm.crosscheck.request import Part, Request, Settings
from agreeglmm.crosscheck.rows import (
    WITH_BOUNDS,
    measure_rows,
)
from agreeglmm.models.paired.model import PairedModel
from agreeglmm.report.view import View


def request(model: PairedModel, view: View, settings: Settings) -> Request:
    rows = settings.estimates(view)
    rows += measure_rows(view.agreement(measures="ccc", interval="delta").table, WITH_BOUNDS[1:])
    options = {"variance_ratio": model.variance_ratio, **settings.for_r(view)}
    note = (
        "epiR gives CCC, its interval and accuracy; base R gives the rest. epiR's interval is "
        "Lin's, so it is compared with interval='delta' and not with the default."
    )
    return Request([Part("paired", "The fit, against epiR", rows, options, ("epiR",))], [note])
