"""The segmented model. Theta describes the centred readings, in SDs of the reference's."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Literal, TypeAlias

import numpy as np

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting.guard.errors import Scatter
from agreeglmm.fitting.guard.normal import Residuals, normal_checks
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.model import Estimates, Model
from agreeglmm.fitting.observed.matching import Matching
from agreeglmm.measures.comparison import Comparison, Scope
from agreeglmm.measures.quantity import POSITIVE, Quantity
from agreeglmm.models.segmented import likelihood
from agreeglmm.models.segmented.ecm import ecm
from agreeglmm.models.segmented.information import covariance_root, informations
from agreeglmm.models.segmented.likelihood import (
    CHANGEPOINT,
    HEIGHT,
    LEFT,
    MEAN,
    RIGHT,
    SIDES,
    SIZE,
    SLOPES,
    Pairs,
    Posterior,
)
from agreeglmm.models.segmented.pivots import Pivots
from agreeglmm.models.segmented.profile import Profile
from agreeglmm.models.segmented.search import RESAMPLE_ZONES, Problem, search, search_resamples
from agreeglmm.models.segmented.segments import Region, Segment
from agreeglmm.results.result import Terms

Algorithm: TypeAlias = Literal["auto", "ecm", "direct"]

ALGORITHMS = {"auto": "", "ecm": " (ECM algorithm)", "direct": " (direct maximisation)"}
N_CLASSICAL_PARAMETERS = 5
_ZONES = 32
_HOPELESS = 12.0  # "auto" drops a start whose log-likelihood is this far below the best start's
_MANY = 2000  # subjects; with more, the likelihood is smooth enough for fewer starts


class SegmentedModel(Model):
    """The model of a study of complete pairs, fitted on first use."""

    terms = Terms(
        main="overall",
        levels={
            "left": "Left: true values below the changepoint",
            "right": "Right: true values above the changepoint",
            "overall": "Overall: the whole range",
        },
        neutral={"slope_change": 0},
    )

    def __init__(
        self, study: Study, *, equal_variances: bool, algorithm: Algorithm = "auto"
    ) -> None:
        self.study, self.equal_variances, self.algorithm = study, equal_variances, algorithm
        self.readings = study.y.reshape(-1, 2)
        self.n = len(self.readings)
        self.centre, self.scale = self.readings.mean(axis=0), float(self.readings[:, 0].std())
        self.problem = self._problem(study.y[:, None])
        self.n_parameters = len(self.problem.columns)

    def describe(self) -> str:
        kind = "equal" if self.equal_variances else "unequal"
        return (
            f"Segmented measurement-error model with {kind} error variances, by maximum "
            f"likelihood{ALGORITHMS[self.algorithm]}."
        )

    @cached_property
    def _fitted(self) -> Estimates:
        starts = self.problem.starts(_ZONES if self.n <= _MANY else RESAMPLE_ZONES)
        if self.algorithm == "ecm":
            straight = np.clip(self.problem.line.classical(), *self.bounds(SIZE))
            return ecm(self.problem, np.vstack([starts[0], straight])).best()
        return search(
            self.problem, starts, _HOPELESS if self.algorithm == "auto" else np.inf, 1e-13
        )

    def fit(self) -> Estimates:
        """The fit of the study's own readings."""
        return self._in_units(self._fitted)

    def refit(self, y: Array, start: Array) -> Estimates:
        return self._in_units(search_resamples(self._problem(y), start))

    def simulate(self, theta: Array, rng: np.random.Generator, size: int) -> Array:
        sds = np.sqrt(likelihood.variances(theta[None]))[:, :, None]
        true, first, second = sds * rng.standard_normal((3, self.n, size))
        true += theta[MEAN]
        y = np.stack([true + first, _line(theta, true) + second], axis=1)
        return (self.centre[:, None] + self.scale * y).reshape(-1, size)

    @property
    def classical_loglik(self) -> float:
        """The maximum without a changepoint."""
        return float(self.problem.line.loglik()[0]) - self._log_unit

    def null_statistics(self, rng: np.random.Generator, size: int) -> Array:
        """(size,) likelihood-ratio statistics of studies without a changepoint; NaN on failure."""
        problem = self._problem(self.simulate(self.problem.line.classical()[0], rng, size))
        found = search_resamples(problem)
        statistic = np.maximum(2 * (found.loglik - problem.line.loglik()), 0)
        return np.where(found.converged, statistic, np.nan)

    def regions(self, theta: Array) -> dict[str, Region]:
        subject, first, second = (v * self.scale**2 for v in likelihood.variances(theta))
        sd = np.sqrt(subject)
        cut = (theta[:, CHANGEPOINT] - theta[:, MEAN]) * self.scale / sd
        gap = np.diff(self.centre) + self.scale * (theta[:, HEIGHT] - theta[:, CHANGEPOINT])
        left, right = (
            Segment(side * cut, side * sd, slope, gap, first, second)
            for side, slope in zip(SIDES, theta[:, SLOPES].T, strict=True)
        )
        return {
            "left": Region((left,)),
            "right": Region((right,)),
            "overall": Region((left, right)),
        }

    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        _check_scope(scope)
        raters = self.study.pair_label(0, 1) if scope.by_pair else None
        return [region.comparison(level, raters) for level, region in self.regions(theta).items()]

    def parameters(self, theta: Array) -> list[Quantity]:
        changepoint = self.true_scale(theta[:, CHANGEPOINT])
        height = self.centre[1] + self.scale * theta[:, HEIGHT]
        means = {
            "mean": self.true_scale(theta[:, MEAN]),
            "intercept": height - theta[:, LEFT] * changepoint,
            "slope": theta[:, LEFT],
            "slope_change": theta[:, RIGHT] - theta[:, LEFT],
            "changepoint": changepoint,
        }
        tags = [""] if self.equal_variances else [f"[{rater}]" for rater in self.study.raters]
        names = ["var_subject", *(f"var_residual{tag}" for tag in tags)]
        return [Quantity("model", name, values) for name, values in means.items()] + [
            Quantity("model", name, values * self.scale**2, POSITIVE, "upper")
            for name, values in zip(names, likelihood.variances(theta), strict=False)
        ]

    def similarity(self, theta: Array, scope: Scope) -> list[Quantity]:
        _check_scope(scope)
        _, first, second = likelihood.variances(theta)
        changepoint, raters = self.true_scale(theta[:, CHANGEPOINT]), self.study.pair_label(0, 1)
        rows = []
        for level, region in self.regions(theta).items():
            slope, gap = region.line()
            rows += [
                Quantity(level, "bias", region.mean(), raters=raters),
                Quantity(level, "intercept", gap + (1 - slope) * changepoint, raters=raters),
                Quantity(level, "slope", slope, raters=raters),
                Quantity(
                    level,
                    "precision_ratio",
                    first / second,
                    POSITIVE,
                    raters=raters,
                    fixed=self.equal_variances,
                ),
            ]
        return rows

    def covariance(self, theta: Array) -> Array:
        size = self.n_parameters
        root = covariance_root(*informations(theta[None], self.problem.pairs, size))[0]
        return np.pad(root @ root.T, (0, SIZE - size))

    def bounds(self, size: int) -> tuple[Array, Array]:
        return self.problem.lower[0], self.problem.upper[0]

    def cost(self, scope: Scope) -> int:
        return max(2 * self.n, 600)  # the grid of starts outweighs a small study

    def true_values(self, theta: Array) -> dict[str, Array]:
        """(n,) columns on each subject's true value, given its readings."""
        at = self._posterior(theta)
        overall = self.regions(theta[None])["overall"]
        true, test = (1, 0), (0, 1)
        subject, cross, curve = (
            overall.covariance(*pair)[0] for pair in [(true, true), (true, test), (test, test)]
        )
        _, first, second = (v[0] * self.scale**2 for v in likelihood.variances(theta[None]))
        mean = self.true_scale(theta[MEAN])
        deviations = self.readings - [mean, mean + overall.mean()[0]]
        matrix = [[subject + first, cross], [cross, curve + second]]
        weights = np.linalg.lstsq(matrix, [subject, cross], rcond=None)[0]
        return {
            "true_value": self.true_scale(theta[CHANGEPOINT] + at.means().sum(axis=0)[0]),
            "sd": self.scale * at.sd()[0],
            "p_right": at.weight[1, 0],
            "linear_prediction": mean + deviations @ weights,
        }

    def residuals(self, theta: Array) -> dict[str, Array]:
        at = self._posterior(theta)
        means, weight, slopes = at.means()[:, 0], at.weight[:, 0], theta[SLOPES]
        true = theta[CHANGEPOINT] + means.sum(axis=0)
        fitted = np.column_stack([true, theta[HEIGHT] + slopes @ means])
        # The predicted true value absorbs part of each error, by an amount set by the slope.
        subject, first, second = likelihood.variances(theta[None])
        across = at.var_residual.ravel()
        spreads = [
            first**2 / (subject + first) + (slopes * at.var_given_first[0]) ** 2 / across,
            second**2 / across,
        ]
        fitted = self.centre + self.scale * fitted
        sd = self.scale * np.sqrt(weight.T @ np.transpose(spreads))
        return {
            "fitted": fitted.ravel(),
            "standardized": ((self.readings - fitted) / sd).ravel(),
            "true_value": np.repeat(fitted[:, 0], 2),
        }

    def checks(self, theta: Array) -> list[Check]:
        columns = self.residuals(theta)
        z, level = columns["standardized"][1::2], columns["true_value"][1::2]
        residuals = Residuals(Scatter(z**2, np.ones(self.n), level), cells=np.array([-z, z]))
        remedy = "Use agreeglmm.fit_segmented, or "
        return [check.reworded(remedy, "Use ") for check in normal_checks(self.study, residuals)]

    def matching(self, theta: Array, row: Quantity, scope: Scope) -> Matching:
        plain = replace(super().matching(theta, row, scope), direct=False)
        if row.level == "overall":
            return plain
        note = "A pair belongs to the segment on whose side of the fitted bend it lies."
        return replace(plain, side=partial(self._side, theta, row.level == "right"), notes=(note,))

    def _side(self, theta: Array, right: bool, y: Array) -> Array:
        """Both readings decide, since choosing by one would bias the differences near the bend."""
        _, first, second = likelihood.variances(theta[None])
        x, test = ((y[j::2] - self.centre[j]) / self.scale for j in range(2))
        slope = theta[SLOPES].mean() * (theta[SLOPES].prod() > 0)
        beyond = (x - theta[CHANGEPOINT]) / first + slope * (test - theta[HEIGHT]) / second > 0
        return np.repeat(beyond == right, 2, axis=0)

    def true_scale(self, values: Array) -> Array:
        """From the scale of theta to that of the reference's readings."""
        return self.centre[0] + self.scale * values

    def line(self, theta: Array, true_values: Array) -> Array:
        """The test method's error-free readings at true values, both in the user's unit."""
        true = (true_values - self.centre[0]) / self.scale
        return self.centre[1] + self.scale * _line(theta, true)

    def profile_curve(self) -> tuple[Array, Array]:
        """(G,) increasing changepoints and their profile log-likelihood, in the user's unit."""
        return self.true_scale(self.profile.changepoints), self.profile.loglik - self._log_unit

    @cached_property
    def profile(self) -> Profile:
        return Profile.of(self.problem, self._fitted, 41 if self.n <= _MANY else 13)

    @cached_property
    def pivots(self) -> Pivots:
        return Pivots(self.profile)

    @property
    def _log_unit(self) -> float:
        return 2 * self.n * float(np.log(self.scale))

    def _in_units(self, found: Estimates) -> Estimates:
        return Estimates(found.theta, found.loglik - self._log_unit, found.converged)

    def _problem(self, y: Array) -> Problem:
        first, second = (
            np.ascontiguousarray((y[j::2].T - self.centre[j]) / self.scale) for j in range(2)
        )
        return Problem.of(Pairs(first, second), self.equal_variances)

    def _posterior(self, theta: Array) -> Posterior:
        return Posterior(theta[None], self.problem.pairs.first, self.problem.pairs.second)


def _line(theta: Array, true: Array) -> Array:
    beyond = true - theta[CHANGEPOINT]
    return theta[HEIGHT] + np.where(beyond > 0, theta[RIGHT], theta[LEFT]) * beyond


def _check_scope(scope: Scope) -> None:
    if scope.at is not None:
        raise DataError(
            "at does not apply to a segmented fit, which reports each segment. For agreement at "
            "given magnitudes use agreeglmm.fit_measurement_error."
        )
    if scope.replicates is not None:
        raise DataError("replicates does not apply to a segmented fit, which has single readings.")
    if scope.bias_correction:
        raise DataError("bias_correction does not apply to a segmented fit. Leave it out.")
