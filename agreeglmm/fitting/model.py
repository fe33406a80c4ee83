"""What a model supplies, so that measures, intervals, power and reports are written once."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from agreeglmm.core.errors import DataError, listing, warn
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting import censored
from agreeglmm.fitting.guard.normal import Residuals, normal_checks
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.observed.matching import Matching
from agreeglmm.inference.optimize import merit
from agreeglmm.inference.parallel import chunk_size
from agreeglmm.measures.agreement import Known
from agreeglmm.measures.comparison import WITHIN_RATER, Comparison, Scope
from agreeglmm.measures.quantity import Quantity
from agreeglmm.results.result import Terms


@dataclass(frozen=True)
class Estimates:
    """Fits of B data sets."""

    theta: Array  # (B, P)
    loglik: Array  # (B,)
    converged: Array  # (B,)

    @classmethod
    def joined(cls, parts: Iterable["Estimates"]) -> "Estimates":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def best(self) -> "Estimates":
        """Of several starts on one data set, the one of most `merit`."""
        index = [int(np.argmax(merit(self.loglik, self.converged)))]
        return Estimates(self.theta[index], self.loglik[index], self.converged[index])


class Model(ABC):
    """A model of one study. `theta` is its own parameter vector, which users never see.

    Readings are (N, B) arrays in the order of `study.y`; parameter vectors are (B, P).
    A model holds no state that changes, and must pickle so that workers can receive it.
    """

    study: Study
    terms = Terms()
    costly: tuple[str, ...] = ()  # measures that take far longer than the others

    @property
    def own_measures(self) -> Known:
        """Those that its comparisons hold besides the usual."""
        return {}

    @abstractmethod
    def describe(self) -> str:
        """The model and how it is fitted, in a sentence."""

    @abstractmethod
    def refit(self, y: Array, start: Array) -> Estimates:
        """Fit B data sets of this design, knowing that (P,) `start` is near."""

    @abstractmethod
    def simulate(self, theta: Array, rng: np.random.Generator, size: int) -> Array:
        """(N, size) readings from one (P,) parameter vector."""

    @abstractmethod
    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        """The distribution of a pair of readings at each level."""

    @abstractmethod
    def parameters(self, theta: Array) -> list[Quantity]:
        """The parameters as users know them, at the level "model"."""

    @abstractmethod
    def similarity(self, theta: Array, scope: Scope) -> list[Quantity]:
        """Bias, slope and precision ratio (the reference's error variance over the other's)."""

    @abstractmethod
    def covariance(self, theta: Array) -> Array:
        """(P, P) large-sample covariance of the study's own (P,) estimates."""

    @abstractmethod
    def residuals(self, theta: Array) -> dict[str, Array]:
        """(N,) columns for the study's readings: "fitted", "standardized" and any others."""

    def named(self, theta: Array) -> pd.Series:
        """The `parameters` of one (P,) vector."""
        rows = self.parameters(theta[None])
        return pd.Series([float(row.values[0]) for row in rows], [row.measure for row in rows])

    def bounds(self, size: int) -> tuple[Array, Array]:
        """Lower and upper limits of the `size` entries of theta."""
        return np.full(size, -np.inf), np.full(size, np.inf)

    def checks(self, theta: Array) -> list[Check]:
        """Causes for which the readings could contradict the model at (P,) theta."""
        study, columns = self.study, self.residuals(theta)
        level = np.bincount(study.subject, columns["fitted"]) / study.sizes.sum(axis=1)
        return normal_checks(study, Residuals.of(study, columns["standardized"], level))

    def matching(self, theta: Array, row: Quantity, scope: Scope) -> Matching:
        """The pairs of readings that stand for a row of `comparisons`."""
        raters = None if row.raters is None else self.study.pairs_by_label[row.raters]
        plain = self._by_design(Matching(row.level in WITHIN_RATER, raters), row)
        return censored.matching(self.study, plain) if self.study.censored else plain

    def _by_design(self, plain: Matching, row: Quantity) -> Matching:
        return plain

    def predictive(self, theta: Array) -> Array:
        """(rows, B) readings at the study's `sample_rows`, for checks to compare with the real.

        There are enough studies to know an SD, and more where they cost little.
        """
        study, rng = self.study, np.random.default_rng(0)
        y = self._sampled(theta, rng, int(np.clip(20_000 // len(study.sample_rows), 30, 100)))
        return censored.limits(study).cut(y, study.sample_rows)[0] if study.censored else y

    def _sampled(self, theta: Array, rng: np.random.Generator, total: int) -> Array:
        rows, size = self.study.sample_rows, chunk_size(len(self.study.y))
        sizes = np.diff([*range(0, total, size), total])
        return np.hstack([self.simulate_rows(theta, rng, int(each), rows) for each in sizes])

    def scope_notes(self, scope: Scope) -> list[str]:
        """What a reader must know about the comparisons in this scope."""
        return []

    def limit_notes(self, scope: Scope) -> list[str]:
        """The same for limits of agreement."""
        return self.scope_notes(scope)

    def similarity_notes(self, scope: Scope) -> list[str]:
        """The same for `similarity`."""
        return []

    def cost(self, scope: Scope) -> int:
        """About how many numbers the largest working array holds for one resample."""
        return len(self.study.y)

    def measure_cost(self, scope: Scope) -> int:
        """The same for the measures of one parameter vector, when no readings are simulated."""
        return 16

    def simulate_rows(
        self, theta: Array, rng: np.random.Generator, size: int, rows: Array
    ) -> Array:
        """(len(rows), size) readings. A model with replicates overrides this, so that a row that
        is named twice gives two readings of its cell.
        """
        if len(np.unique(rows)) < len(rows):
            raise DataError("This model cannot simulate more replicates than the study had.")
        return self.simulate(theta, rng, size)[rows]

    def simulate_copies(
        self, theta: Array, rng: np.random.Generator, size: int, copies: list[Array]
    ) -> Array:
        """The readings of one larger study, made of several such sets of rows with new subjects."""
        return np.vstack([self.simulate_rows(theta, rng, size, rows) for rows in copies])

    def resample(self, theta: Array, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Simulate and refit: (size, P) estimates and whether each converged."""
        estimates = self.refit(self.simulate(theta, rng, size), theta)
        return estimates.theta, estimates.converged


def convergence_notes(converged: bool) -> list[str]:
    """A warning and a note if the optimiser stopped short."""
    message = "The fit did not converge. Do not rely on its estimates or intervals."
    return [] if converged else [warn(message)]


def zero_note(names: Iterable[str]) -> list[str]:
    """Says which variances were estimated at zero, if any were."""
    if not (listed := listing(names, 10)):
        return []
    return [
        f"The estimate of {listed} is exactly zero, the boundary of its range. "
        "The true variance may be above zero."
    ]
