"""The segmented model against a likelihood in plain R."""

import numpy as np

from agreeglmm.crosscheck.request import Part, Request, Settings
from agreeglmm.models.segmented.likelihood import CHANGEPOINT, SIZE
from agreeglmm.models.segmented.model import SegmentedModel
from agreeglmm.models.segmented.starts import MAX_VARIANCE_RATIO
from agreeglmm.report.view import View


def request(model: SegmentedModel, view: View, settings: Settings) -> Request:
    ends = model.true_scale(np.array(model.bounds(SIZE))[:, CHANGEPOINT])
    options = {"range": ends, "most_ratio": MAX_VARIANCE_RATIO, **settings.for_r(view)}
    note = (
        f"R seeks the changepoint from its own starts, over the same range ({ends[0]:.6g} to "
        f"{ends[1]:.6g})."
    )
    title = "The fit, against a likelihood in plain R"
    return Request([Part("segmented", title, settings.estimates(view), options)], [note])
