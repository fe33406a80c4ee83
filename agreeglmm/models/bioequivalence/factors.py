"""Period and sequence as covariates of the mixed model, whatever the design."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from agreeglmm.core.types import Array
from agreeglmm.data.covariates import Covariates, Encoder


class Factors(Covariates):
    """Leaves out indicators that earlier ones determine, as when groups have their own periods."""

    def encoder(self, frame: pd.DataFrame, rater: Hashable) -> Encoder:
        return _Reduced(super().encoder(frame, rater), frame)


class _Reduced:
    def __init__(self, full: Encoder, frame: pd.DataFrame) -> None:
        columns = full.encode(frame)
        self._full, self._keep = full, independent_columns(columns - columns.mean(axis=0))
        self.names = [full.names[j] for j in self._keep]

    def encode(self, frame: pd.DataFrame) -> Array:
        return self._full.encode(frame)[:, self._keep]


def independent_columns(indicators: Array) -> list[int]:
    """Which of (N, q) centred indicators are not combinations of those before them."""
    left = indicators.T @ indicators
    least, keep = 1e-9 * np.maximum(np.diag(left), 1), []
    for j in range(len(left)):
        if left[j, j] > least[j]:
            keep.append(j)
            left = left - np.outer(left[j], left[j]) / left[j, j]
    return keep
