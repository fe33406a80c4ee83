"""The posterior of the variances alone, in coordinates that are easy to sample.

Integrating out subject effects, interactions and fixed effects under a flat prior leaves the
restricted likelihood. Coordinates are log variances, with one exception. Data fix the sum of the
two closest raters' own variances far better than its split, which is a thin, curved ridge in
logs; those two become the log of their sum and the log of their ratio, where it is straight.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from agreeglmm.core.types import Array
from agreeglmm.inference.optimize import maximize
from agreeglmm.inference.parallel import chunk_size
from agreeglmm.models.bayes.priors import Prior
from agreeglmm.models.mixed.engines.arrowhead import likelihood
from agreeglmm.models.mixed.engines.arrowhead.engine import Arrowhead


class Density:
    """The log posterior, up to a constant, at (B, V) points."""

    def __init__(self, engine: Arrowhead, priors: Sequence[Prior], estimates: Array) -> None:
        """`estimates` are (V,) unit variances near the maximum of the likelihood."""
        self.engine, self.priors, self._estimates = engine, priors, estimates
        self.size = len(priors)
        self.cost = engine.layout.seen.size * max(engine.n_fixed, engine.study.n_raters)
        components, k = engine.components, engine.study.n_raters
        # Interactions, and residuals without replicates, show only in differences between raters.
        self._between = components.expansion[1 + k :].T @ engine.layout.within_df == 0
        self._between[0] = False
        between = np.flatnonzero(self._between)
        closest = np.sort(between[np.argsort(estimates[between], kind="stable")[:2]])
        self._pair = tuple(closest) if len(closest) == 2 else ()

    def __call__(self, points: Array) -> Array:
        """(B,) values, and minus infinity where they cannot be computed."""
        size = chunk_size(self.cost, most=2048)
        parts = np.split(points, range(size, len(points), size))
        return np.concatenate([self.with_gradient(part)[0] for part in parts])

    def with_gradient(self, points: Array) -> tuple[Array, Array]:
        """(B,) values and (B, V) gradients. The change of coordinates has a Jacobian of one."""
        with np.errstate(all="ignore"):
            logs = self._log_variances(points)
            variances = np.exp(logs)
            at = self._evaluate(variances)
            value, gradient = at.loglik + logs.sum(axis=1) / 2, at.gradient * variances + 0.5
            for v, prior in enumerate(self.priors):
                kernel, slope = prior._log_kernel(logs[:, v] + 2 * np.log(self.engine.scale))
                value += kernel
                gradient[:, v] += slope
            if self._pair:
                a, b = self._pair
                total = gradient[:, a] + gradient[:, b]
                gradient[:, b] -= expit(points[:, b]) * total
                gradient[:, a] = total
        usable = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
        return np.where(usable, value, -np.inf), np.where(usable[:, None], gradient, 0)

    def complete(self, points: Array, rng: np.random.Generator) -> Array:
        """(B, P) theta: each point's variances, and fixed effects drawn given them."""
        engine, variances = self.engine, np.exp(self._log_variances(points))
        normal = rng.standard_normal((len(points), engine.n_fixed))
        size, beta = chunk_size(self.cost, most=2048), []
        for i in range(0, len(points), size):
            part = variances[i : i + size]
            weights = likelihood.Weights.of(engine.components, part, engine.layout.inverse_sizes)
            root = likelihood.whiten(engine.layout, weights).root
            noise = np.einsum("bq,bqp->bp", normal[i : i + size], root)
            beta.append(self._evaluate(part).beta + noise)
        return engine.theta(np.vstack(beta), variances)

    def modes(self) -> tuple[Array, Array]:
        """The (M, V) local maxima that matter, best first, and their (M, V, V) covariances."""

        def objective(points: Array, index: Array) -> tuple[Array, Array, None]:
            return *self.with_gradient(points), None

        found = maximize(objective, self._starts(), tolerance=1e-3, patience=30, max_step=3.0)
        points: list[Array] = []
        covariances: list[Array] = []
        for i in np.argsort(-found.value):
            if found.value[i] < found.value.max() - 12:
                break
            gaps = zip(found.x[i] - np.reshape(points, (-1, self.size)), covariances, strict=True)
            if all(gap @ np.linalg.solve(covariance, gap) > 0.5 for gap, covariance in gaps):
                points.append(found.x[i])
                covariances.append(self._covariance(found.x[i]))
        return np.array(points), np.array(covariances)

    def _evaluate(self, variances: Array) -> likelihood.Evaluation:
        return self.engine.evaluate(self.engine.data.take(np.zeros(len(variances), int)), variances)

    def _log_variances(self, points: Array) -> Array:
        logs = points.copy()
        if self._pair:
            a, b = self._pair
            logs[:, a] = points[:, a] - np.logaddexp(0, points[:, b])
            logs[:, b] = points[:, a] - np.logaddexp(0, -points[:, b])
        return logs

    def _starts(self) -> Array:
        """Where the data point, where the priors point, and each way to blame one rater."""
        estimates, between = self._estimates, self._between
        typical = estimates[1:].mean()
        fitted = np.maximum(estimates, np.where(between | (estimates == 0), typical / 10, 0))
        medians = np.array([prior.quantile(0.5) for prior in self.priors]) / self.engine.scale
        expected = np.clip(medians, 1e-9, 1) ** 2
        swamped = np.where(between, 1, fitted)
        swamped[0] = expected[0] / 100
        starts = [fitted, expected, swamped]
        for v in np.flatnonzero(between)[np.argsort(estimates[between])][:10]:
            own = np.arange(self.size) == v
            starts += [np.where(own, 2 * typical, expected), np.where(own, fitted / 100, fitted)]
        points = np.log(starts)
        if self._pair:
            first, second = points[:, self._pair].T
            points[:, self._pair] = np.column_stack([np.logaddexp(first, second), second - first])
        return points

    def _covariance(self, mode: Array) -> Array:
        steps = 1e-4 * np.eye(self.size)
        above, below = np.split(self.with_gradient(mode + np.vstack([steps, -steps]))[1], 2)
        curvature = (below - above) / 2e-4
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        return (vectors / np.maximum(np.abs(values), 0.02)) @ vectors.T
