"""Whether readings scatter alike in every subject, as TDI, CP and the intervals assume."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, stdtr

from agreeglmm.core.types import Array

# A note needs strong evidence and a departure that is large enough to matter.
_P_VALUE = 0.001
_LEAST_CORRELATION = 0.15
_LEAST_VARIANCE = 1.3
_FEWEST_SUBJECTS = 8


def scatter_notes(scatter: Array, df: Array, level: Array) -> list[str]:
    """Caveats from each subject's (n,) scatter, a chi-square on `df` if the model holds."""
    scatter, level, df = scatter[df > 0], level[df > 0], df[df > 0]
    n = len(df)
    if n < _FEWEST_SUBJECTS or not np.ptp(level):
        return []
    # Wilson and Hilferty's normal scores stay finite when rounding makes readings equal.
    score = (np.cbrt(scatter / df) - 1 + 2 / (9 * df)) * np.sqrt(4.5 * df)
    if np.ptp(score) < 1e-6:
        return []
    r = np.corrcoef(pd.Series(level).rank(), pd.Series(score.round(9)).rank())[0, 1]
    t = abs(r) * np.sqrt((n - 2) / max(1 - r**2, 1e-12))
    if abs(r) > _LEAST_CORRELATION and 2 * stdtr(n - 2, -t) < _P_VALUE:
        return [
            f"Readings of a subject scatter {'more' if r > 0 else 'less'} at higher levels (rank "
            f"correlation {r:.2f}), so one TDI does not hold across the range. Consider "
            "logarithms, family='gamma' or fit_measurement_error."
        ]
    variance = score.var(ddof=1)
    if variance > _LEAST_VARIANCE and chdtrc(n - 1, (n - 1) * variance) < _P_VALUE:
        return [
            "Some subjects' readings scatter far more than others', which normal errors do not "
            "explain. Look at the residuals for outliers: TDI and CP may be off, and intervals "
            "too narrow."
        ]
    return []
