"""The linear mixed model. Theta holds fixed effects of the centred readings, and variances."""

from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.types import Array, At
from agreeglmm.data.design import Design
from agreeglmm.data.study import Study
from agreeglmm.fitting.guard import raters as rater_checks
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.guard.values import check_values
from agreeglmm.fitting.model import Estimates, predictive_size
from agreeglmm.fitting.observed.matching import Matching
from agreeglmm.inference.delta import confounded, invert_information
from agreeglmm.inference.optimize import maximize
from agreeglmm.inference.parallel import chunk_size
from agreeglmm.measures.comparison import Comparison, Scope
from agreeglmm.measures.quantity import POSITIVE, Quantity
from agreeglmm.models.mixed import guard, levels
from agreeglmm.models.mixed.gaussian import information, likelihood, pairs
from agreeglmm.models.mixed.gaussian.components import Components
from agreeglmm.models.mixed.gaussian.layout import Layout, Reduced
from agreeglmm.models.mixed.gaussian.likelihood import FLOOR, Weights
from agreeglmm.models.mixed.gaussian.residuals import check_errors
from agreeglmm.models.mixed.model import LinearModel
from agreeglmm.models.mixed.spec import Spec

# Shares of the variance given to subject, interaction and residual at each start. Small
# unbalanced studies can have a second maximum with one of them at zero.
_STARTS = np.array([[6, 2, 2], [0, 5, 5], [9, 0, 1], [0, 0, 10], [9.9, 0.09, 0.01]]) / 10


class GaussianModel(LinearModel):
    def __init__(self, design: Design, *, reml: bool, by_rater: bool) -> None:
        self.study, self.design, self.reml = design.study, design, reml
        self.spec = Spec("rater" if by_rater else "common")
        self.components = Components.of(self.study, by_rater)
        self.layout = Layout(design)
        self.centre, self.scale = float(self.study.y.mean()), float(self.study.y.std())
        self.n_fixed = design.n_columns
        self._recent_contrasts: dict[tuple[object, ...], list[tuple[Array, Array]]] = {}
        self._check_identified()

    def describe(self) -> str:
        text = f"Linear mixed model by {'REML' if self.reml else 'maximum likelihood'}"
        if self.components.by_rater:
            text += ", with each rater's own variances"
        text += self.design.describe()
        return text + "."

    @cached_property
    def data(self) -> Reduced:
        """The study's own readings."""
        return self.reduce(self.study.y[:, None])

    def with_readings(self, y: Array) -> Self:
        other = copy(self)
        other.study = replace(self.study, y=y)
        other.data = self.reduce(y[:, None])
        return other

    def reduce(self, y: Array) -> Reduced:
        return self.layout.reduce((y - self.centre) / self.scale)

    def fit(self) -> Estimates:
        """Fit the study from several starts, and polish the best."""
        data = self.data
        starts = self._starts(data)
        size = chunk_size(self.layout.x.size)
        parts = [
            self._maximize(data.take(np.zeros(len(block), dtype=int)), block, 1e-9)
            for block in np.split(starts, range(size, len(starts), size))
        ]
        columns = zip(*((part.theta, part.loglik, part.converged) for part in parts), strict=True)
        best = Estimates(*map(np.concatenate, columns)).best()
        return self._maximize(data, self.unit_variances(best.theta), 1e-14)

    def refit(self, y: Array, start: Array) -> Estimates:
        starts = np.tile(self.unit_variances(start), (y.shape[1], 1))
        return self._maximize(self.reduce(y), starts, 1e-6)

    def simulate(self, theta: Array, rng: np.random.Generator, size: int) -> Array:
        return self.simulate_rows(theta, rng, size, np.arange(len(self.study.y)))

    def simulate_rows(
        self, theta: Array, rng: np.random.Generator, size: int, rows: Array
    ) -> Array:
        return self._draw(theta, rng, size, self.study, rows) + self._means(theta)[rows, None]

    def predictive(self, theta: Array) -> Array:
        """Without effects for the subjects outside the sample, who would be most of the work."""
        study, rng = self.study, np.random.default_rng(0)
        every = np.arange(len(study.sample_rows))
        y = self._draw(theta, rng, predictive_size(study), study.sample(), every)
        return y + self._means(theta)[study.sample_rows, None]

    def _means(self, theta: Array) -> Array:
        return self.centre + self.design.predict(theta[: self.n_fixed])

    def _draw(
        self, theta: Array, rng: np.random.Generator, size: int, study: Study, rows: Array
    ) -> Array:
        subject, interaction, residual = self.components.split(theta[None, self.n_fixed :])
        cells = rng.standard_normal((study.n_subjects, study.n_raters, size)) * np.sqrt(interaction)
        cells += rng.standard_normal((study.n_subjects, 1, size)) * np.sqrt(subject)
        y = rng.standard_normal((len(rows), size)) * np.sqrt(residual)[study.rater[rows]]
        y += cells.reshape(-1, size)[study.cell[rows]]
        return y

    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        beta, variances = theta[:, : self.n_fixed], self.components.split(theta[:, self.n_fixed :])
        covariance = None
        if scope.bias_correction:
            root = self.beta_root(self.unit_variances(theta), self.layout)
            covariance = root.transpose(0, 2, 1) @ root
        return [
            pairs.compare(level, self._contrasts(level, scope.at), beta, variances, covariance)
            for level in levels.levels(self.study, scope, self.components.known_error)
        ]

    def parameters(self, theta: Array) -> list[Quantity]:
        beta = self.design.coefficients(theta[:, : self.n_fixed])
        beta[:, 0] += self.centre
        fixed = zip(self.design.names, beta.T, strict=True)
        random = zip(self.components.names, theta[:, self.n_fixed :].T, strict=True)
        return [Quantity("model", name, values) for name, values in fixed] + [
            Quantity("model", name, values, POSITIVE, "upper") for name, values in random
        ]

    def similarity(self, theta: Array, scope: Scope) -> list[Quantity]:
        if self.study.n_raters == 1:
            raise DataError("Similarity compares raters, and there is only one rater.")
        _, interaction, residual = self.components.split(theta[:, self.n_fixed :])
        known, common = self.components.known_error, not self.components.by_rater
        rows = []
        for j in range(1, self.study.n_raters):
            contrasts, weight = self.design.contrast_rows(0, j, scope.at, means=True)
            bias = theta[:, : self.n_fixed] @ (weight @ contrasts)
            # An unreplicated rater's error includes its interaction, so the other's must too.
            error = residual if known[0] and known[j] else residual + interaction
            error = np.maximum(error, 0)
            with np.errstate(all="ignore"):
                ratio = np.where(error[0] == error[j], 1, error[0] / error[j])
            raters = self.study.pair_label(0, j)
            rows += [
                Quantity("total", "bias", bias, raters=raters),
                Quantity("total", "slope", np.ones_like(bias), raters=raters, fixed=True),
                Quantity("total", "precision_ratio", ratio, POSITIVE, raters=raters, fixed=common),
            ]
        return rows

    def covariance(self, theta: Array) -> Array:
        variances = self.unit_variances(theta)
        matrix = information.information(self.layout, self.components, variances, self.reml)
        return self._joint_covariance(theta, invert_information(matrix))

    def sandwich(self, theta: Array) -> tuple[Array, bool]:
        """A covariance that does not assume normality, and whether its scores were centred."""
        matrix, centred = information.sandwich(
            self.layout, self.components, self.unit_variances(theta), self._errors(theta)
        )
        return self._joint_covariance(theta, matrix), centred

    def residuals(self, theta: Array) -> dict[str, Array]:
        study, errors = self.study, self._errors(theta)
        weights, solved, _, deviations = information.subject_terms(
            study, self.components, self.unit_variances(theta), errors
        )
        variance = weights.residual[study.rater, 0]
        cell = study.rater, study.subject
        size = study.sizes.T[cell]
        residual = deviations + variance * solved[cell] / size
        # Predicted effects absorb part of each error, so a residual varies less than an error.
        spread = (
            variance * (1 - 1 / size) + (variance / size) ** 2 * weights.diagonal()[..., 0][cell]
        )
        return {
            "fitted": study.y - self.scale * residual,
            "standardized": np.where(spread > 10 * FLOOR, residual / np.sqrt(spread), 0),
            "marginal": self.scale * errors,
        }

    def checks(self, theta: Array) -> list[Check]:
        study, errors, sample = self.study, self._errors(theta), self.study.sample()
        if self.unbounded(theta):
            found = check_values(sample)
        else:
            fixed = (study.y - self.centre) / self.scale - errors
            found = check_errors(study, self.components, self.unit_variances(theta), errors, fixed)
        msd = partial(self.total_msd, theta)
        return [
            *found,
            *rater_checks.negative(sample, errors[study.sample_rows]),
            *rater_checks.teams(study),
            *guard.check_covariates(self.design, theta, self.covariance, msd),
        ]

    def matching(self, theta: Array, row: Quantity, scope: Scope) -> Matching:
        return guard.amend(
            super().matching(theta, row, scope), self.design, row.level, scope, theta
        )

    def bounds(self, size: int) -> tuple[Array, Array]:
        return np.where(np.arange(size) < self.n_fixed, -np.inf, 0), np.full(size, np.inf)

    def scope_notes(self, scope: Scope) -> list[str]:
        notes = self.similarity_notes(scope) + levels.replicates_note(self.study, scope)
        return notes if self.components.by_rater else notes + levels.pooling_note(self.study, scope)

    def similarity_notes(self, scope: Scope) -> list[str]:
        return self.design.describe_at(scope.at)

    def cost(self, scope: Scope) -> int:
        return max(len(self.study.y), self.measure_cost(scope))

    def measure_cost(self, scope: Scope) -> int:
        """The cost of one parameter vector when no readings are simulated."""
        compared = levels.levels(self.study, scope, self.components.known_error)
        rows = (len(weight) for level in compared for _, weight in self._contrasts(level, scope.at))
        return max(self.layout.x.size, sum(rows))

    def unit_variances(self, theta: Array) -> Array:
        """The variances of theta, in the units of the likelihood."""
        return theta[..., self.n_fixed :] / self.scale**2

    def beta_root(self, variances: Array, layout: Layout) -> Array:
        """(B, p, p) roots R of the fixed effects' covariance R'R, at (B, V) unit variances."""
        sizes = layout.inverse_sizes[:, : len(layout.counts)]
        root = likelihood.whiten(layout, Weights.of(self.components, variances, sizes)).root
        return self.scale * np.where(np.abs(root) > 30 * np.sqrt(FLOOR), root, 0)

    def evaluate(self, data: Reduced, variances: Array) -> likelihood.Evaluation:
        return likelihood.evaluate(self.layout, self.components, data, variances, self.reml)

    def _maximize(self, data: Reduced, starts: Array, tolerance: float) -> Estimates:
        lower = FLOOR * self.components.is_residual

        # The search ends a negligible step from its last evaluation, so these need no other.
        beta, precision = np.empty((len(starts), self.n_fixed)), np.empty_like(starts)

        def objective(variances: Array, index: Array) -> tuple[Array, Array, Array]:
            part = data if len(index) == len(starts) else data.take(index)
            at = self.evaluate(part, variances)
            beta[index], precision[index] = at.beta, np.einsum("bvv->bv", at.information)
            return at.loglik, at.gradient, at.information

        optimum = maximize(objective, starts, lower, tolerance=tolerance)
        negligible = optimum.x**2 * precision < 1e-16
        variances = np.where(negligible | (optimum.x <= lower), 0, optimum.x)
        beta[np.abs(beta) < 1e-15] = 0
        loglik = optimum.value - (len(self.study.y) - self.reml * self.n_fixed) * np.log(self.scale)
        theta = np.hstack([beta * self.scale, variances * self.scale**2])
        return Estimates(theta, loglik - self.reml * self.design.log_scale, optimum.converged)

    def unbounded(self, theta: Array) -> bool:
        """Whether some readings repeat exactly, so that the likelihood has no finite maximum."""
        subject, interaction, residual = self.components.split(theta[None, self.n_fixed :])
        exact = (interaction + residual)[:, 0] == 0
        return bool(
            np.any((residual[:, 0] == 0) & self.study.replicated)
            or exact.sum() + (subject[0] == 0) > 1
        )

    def _starts(self, data: Reduced) -> Array:
        components = self.components
        kind = np.where(components.is_residual, 2, 1)
        kind[0] = 0
        starts = _STARTS[:, kind]
        k = self.study.n_raters
        owners = components.expansion[1 + k :].T
        df, squares = owners @ self.layout.within_df, owners @ data.leftover[:, 0]
        starts[:3] = np.where(df > 0, squares / np.maximum(df, 1), starts[:3])
        if components.by_rater and k <= 10:
            # With its own variances, each rater in turn may be the one that follows the subject.
            own = components.expansion[1 : 1 + k] + components.expansion[1 + k :]
            starts = np.vstack([starts, starts[0] * np.where((own > 0) & (df == 0), 1e-3, 1)])
        return starts

    def _contrasts(self, level: levels.Level, at: At) -> list[tuple[Array, Array]]:
        # Every chunk of draws asks again, and evaluating a formula costs more than the chunk.
        key = (level.name, level.raters, repr(at))
        known = self._recent_contrasts
        if key not in known:
            means = level.name == "inter"
            rows = [self.design.contrast_rows(a, b, at, means=means) for a, b in level.pairs]
            known = {k: v for k, v in known.items() if k[2] == key[2]} | {key: rows}
            self._recent_contrasts = known
        return known[key]

    def _errors(self, theta: Array) -> Array:
        return (
            self.study.y - self.centre - self.design.predict(theta[: self.n_fixed])
        ) / self.scale

    def _joint_covariance(self, theta: Array, of_variances: Array) -> Array:
        from scipy.linalg import block_diag

        # Under perfect agreement only the floor gives a variance at zero any uncertainty.
        known = (theta[self.n_fixed :] > 0) | (np.diag(of_variances) > 1e14 * FLOOR**2)
        root = self.beta_root(self.unit_variances(theta[None]), self.layout)[0]
        return block_diag(root.T @ root, of_variances * np.outer(known, known) * self.scale**4)

    def _check_identified(self) -> None:
        ones = np.ones(len(self.components.names))
        full, left = (
            information.information(self.layout, self.components, ones, reml)
            for reml in (False, True)
        )
        if (lost := confounded(full, left)).any():
            raise DataError(
                f"The design cannot estimate {listing(np.array(self.components.names)[lost])}: "
                "too few subjects were read by several raters, or the covariates use up what the "
                "readings say about it. Add subjects, or use fewer covariates"
                + (" or variances='common'." if self.components.by_rater else ".")
            )
