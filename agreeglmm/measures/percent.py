"""TDI of logarithms as a percentage."""

from dataclasses import replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.measures.quantity import Estimand, Quantity, Scale


def _log_tdi(percentage: Array) -> Array:
    return np.log(np.log1p(percentage / 100))


def _from_log_tdi(value: Array) -> Array:
    return 100 * np.expm1(np.exp(value))


def _log_tdi_slope(percentage: Array) -> Array:
    return 1 / ((100 + percentage) * np.log1p(percentage / 100))


# On this scale the percentage's interval is the image of the TDI's own.
_PERCENT = Scale(_log_tdi, _from_log_tdi, _log_tdi_slope, 0, np.inf)


def with_percent(estimand: Estimand, theta: Array) -> list[Quantity]:
    rows = []
    for row in estimand(theta):
        rows.append(row)
        if row.measure == "tdi":
            # Draws in a tiny study can be vast; the cap keeps their squares finite.
            values = 100 * np.expm1(
                np.where(np.isinf(row.values), np.inf, row.values.clip(max=300))
            )
            rows.append(replace(row, measure="tdi_percent", values=values, scale=_PERCENT))
    return rows
