"""What the linear mixed models have in common."""

from abc import abstractmethod
from copy import copy
from typing import Self

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.design import Design
from agreeglmm.fitting.model import Estimates, Model
from agreeglmm.measures.agreement import from_moments
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.mixed.spec import Spec


class LinearModel(Model):
    design: Design
    spec: Spec
    reml: bool
    n_fixed: int

    @abstractmethod
    def fit(self) -> Estimates:
        """Fit the study's own readings."""

    @abstractmethod
    def with_readings(self, y: Array) -> Self:
        """This model for other (N,) readings of the same design, in the same internal units."""

    def with_method(self, *, reml: bool) -> Self:
        other = copy(self)
        other.reml = reml
        return other

    def total_msd(self, theta: Array) -> float:
        """Of single readings by different raters, averaged over any times."""
        pairs = [pair for pair in self.comparisons(theta[None], Scope()) if pair.level == "total"]
        return float(np.mean([from_moments(pair.moments, False)["msd"] for pair in pairs]))
