"""Whether readings scatter as a model with normal errors says, which TDI and CP rely on.

Each check takes sums of squares that are chi-square on `df` if the model holds, and returns
the text of its warnings.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, stdtr

from agreeglmm.core.types import Array
from agreeglmm.data.study import Study

# A warning needs strong evidence and a departure that is large enough to matter.
_P_VALUE = 0.001
_LEAST_CORRELATION = 0.15
_LEAST_VARIANCE = 1.3
_LEAST_RATIO = 2
_FEWEST_SUBJECTS = 8
_OUTLIERS = (
    "Some subjects' readings scatter far more than others', which normal errors do not explain. "
    "Look at the residuals for outliers or a bend: TDI and CP may be off, and intervals too narrow."
)


def uneven(scatter: Array, df: Array | float, level: Array) -> list[str]:
    """From each subject's (n,) scatter: a trend with its level, or else `outliers`."""
    score, used = _scores(scatter, df)
    n = len(score)
    if n < _FEWEST_SUBJECTS or not np.ptp(level[used]) or np.ptp(score) < 1e-6:
        return []
    r = np.corrcoef(pd.Series(level[used]).rank(), pd.Series(score.round(9)).rank())[0, 1]
    t = abs(r) * np.sqrt((n - 2) / max(1 - r**2, 1e-12))
    if abs(r) > _LEAST_CORRELATION and 2 * stdtr(n - 2, -t) < _P_VALUE:
        return [
            f"Readings of a subject scatter {'more' if r > 0 else 'less'} at higher levels (rank "
            f"correlation {r:.2f}), so one TDI does not hold across the range. Consider "
            "logarithms, family='gamma' or fit_measurement_error."
        ]
    return outliers(scatter, df)


def outliers(scatter: Array, df: Array | float) -> list[str]:
    """Subjects whose (n,) scatter varies too much, or one that lies far beyond the rest."""
    score, used = _scores(scatter, df)
    n = len(score)
    if n < _FEWEST_SUBJECTS:
        return []
    variance = score.var(ddof=1)
    varied = variance > _LEAST_VARIANCE and chdtrc(n - 1, (n - 1) * variance) < _P_VALUE
    own, freedom = scatter[used], np.broadcast_to(df, scatter.shape)[used]
    far = (n * chdtrc(freedom, own) < _P_VALUE) & (own > 0.05 * own.sum())
    return [_OUTLIERS] if varied or far.any() else []


def isolated(scatter: Array, df: Array, level: Array) -> list[str]:
    """An outlier among its neighbours in level. A fitted variance function bends to hide one."""
    order = np.argsort(level)
    order = order[df[order] > 0]
    if len(order) < _FEWEST_SUBJECTS:
        return []
    window = np.r_[np.ones(7), 0, np.ones(7)]
    near, near_df = (np.convolve(values[order], window)[7:-7] for values in (scatter, df))
    # The floor keeps neighbours that rounding made equal from counting as precise.
    ratio = scatter[order] / df[order] / np.maximum(near / near_df, 0.3)
    far = len(order) * fdtrc(df[order], near_df, ratio) < _P_VALUE
    return [_OUTLIERS] if np.any(far & (ratio > 10)) else []


def unequal(squares: Array, df: Array, raters: Sequence[str]) -> list[str]:
    """Bartlett's test on each rater's (k,) scatter, for a model that pools them."""
    used = df >= 3
    if used.sum() < 2 or not squares[used].any():
        return []
    df, names = df[used], np.array(raters)[used]
    ratio = np.maximum(squares[used] / df / (squares[used].sum() / df.sum()), 1e-300)
    correction = 1 + (np.sum(1 / df) - 1 / df.sum()) / (3 * len(df) - 3)
    p_value = chdtrc(len(df) - 1, -(df @ np.log(ratio)) / correction)
    if p_value > _P_VALUE or ratio.max() < _LEAST_RATIO * ratio.min():
        return []
    return [
        f"The readings by {str(names[ratio.argmax()])!r} scatter clearly more than those by "
        f"{str(names[ratio.argmin()])!r}, but this model gives all raters the same variances. "
        "Results for one rater or pair can be far off: use ag.fit with variances='rater'."
    ]


def _scores(scatter: Array, df: Array | float) -> tuple[Array, Array]:
    """Wilson and Hilferty's normal scores, which stay finite when rounding makes readings equal."""
    freedom = np.broadcast_to(df, scatter.shape)
    used = (freedom > 0) & np.isfinite(scatter)
    freedom = freedom[used]
    return (np.cbrt(scatter[used] / freedom) - 1 + 2 / (9 * freedom)) * np.sqrt(4.5 * freedom), used


def or_rounding(notes: list[str], study: Study) -> list[str]:
    """Coarse rounding looks like outliers to these checks, so name it where it is the cause."""
    if _OUTLIERS not in notes:
        return notes
    step = np.diff(np.unique(study.y)).min()
    y = pd.Series(study.y)
    groups = study.cell if study.replicated.any() else study.subject
    y = y - y.groupby(study.rater).transform("mean")
    if step**2 < 1.5 * y.groupby(groups).var().mean():
        return notes
    rounded = (
        f"The readings move in steps of {step:.3g}, which is coarse beside their error. TDI, CP "
        "and the limits take differences to be normal, so they can be off by about a step."
    )
    return [rounded if note == _OUTLIERS else note for note in notes]
