"""Type aliases, and the choices of the keywords that all models share."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A user's table: a DataFrame of any library, or a dict of columns.
Table: TypeAlias = Any

# What `.to_dict()` returns. Its values differ in type from key to key.
Json: TypeAlias = dict[str, Any]

Side: TypeAlias = Literal["lower", "upper"]
Sides: TypeAlias = Literal[1, 2]
Progress: TypeAlias = bool | Literal["auto"]
By: TypeAlias = Literal["overall", "pair"]
Tdi: TypeAlias = Literal["exact", "approximate"]
Measure: TypeAlias = Literal[
    "msd",
    "ccc",
    "precision",
    "accuracy",
    "tdi",
    "tdi_percent",
    "cp",
    "kappa",
    "fleiss_kappa",
    "gwet_ac",
    "krippendorff_alpha",
    "model_kappa",
    "model_association",
]
Interval: TypeAlias = Literal[
    "auto",
    "none",
    "delta",
    "sandwich",
    "pivot",
    "pivot_unbiased",
    "augmented",
    "ranks",
    "jackknife",
    "noncentral",
    "exact",
    "profile",
    "posterior",
    "nonparametric",
    "bootstrap",
    "bootstrap_bc",
    "bootstrap_basic",
    "bootstrap_normal",
]

# Where raters are compared: at covariate values and times, each at its own, or at magnitudes.
At: TypeAlias = Mapping[str, object] | Literal["observed"] | float | Sequence[float] | Array | None
