"""A distribution that is close to the posterior and quick to draw from, fitted by importance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr

from agreeglmm.core.types import Array
from agreeglmm.models.bayes.density import Density

# Normal scores at which each margin is matched. Two at each end are extrapolated, and steeply:
# where a variance may be zero, its logarithm has a long exponential tail, however small its mass.
_SCORES = np.linspace(-3.6, 3.6, 13)
_TAIL_STRETCH, _LEAST_TAIL = 1.8, 2.0
_GUARD_SHARE, _WIDE_SHARE = 0.05, 0.15
_PATCHES, _PATCH_SHARE, _TOO_THIN = 8, 0.01, 5.0
_LIGHT_DF, _HEAVY_DF = 30.0, 4.0


@dataclass(frozen=True)
class Mixture:
    """C multivariate t distributions in V dimensions."""

    shares: Array  # (C,)
    centres: Array  # (C, V)
    roots: Array  # (C, V, V) lower Cholesky factors
    df: Array  # (C,)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        which = rng.choice(len(self.shares), size, p=self.shares)
        points = rng.standard_normal((size, self.centres.shape[1]))
        points *= np.sqrt(self.df[which] / rng.chisquare(self.df[which]))[:, None]
        for c, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[which == c] = centre + points[which == c] @ root.T
        return points

    def log_parts(self, points: Array) -> Array:
        """(C, B) log of each component's share times its density."""
        df, size = self.df, points.shape[1]
        z = np.linalg.inv(self.roots) @ (points.T - self.centres[..., None])
        constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * np.log(df * np.pi)
        constant += np.log(self.shares) - np.log(np.einsum("cvv->cv", self.roots)).sum(axis=1)
        df = df[:, None]
        return constant[:, None] - (df + size) / 2 * np.log1p(np.square(z).sum(axis=1) / df)

    def log_density(self, points: Array) -> Array:
        parts = self.log_parts(points)
        top = parts.max(axis=0)
        return top + np.log(np.exp(parts - top).sum(axis=0))

    def joined(self, share: float, centre: Array, root: Array, df: float) -> "Mixture":
        """With one more component."""
        return Mixture(
            np.append((1 - share) * self.shares, share),
            np.vstack([self.centres, centre]),
            np.concatenate([self.roots, root[None]]),
            np.append(self.df, df),
        )


@dataclass(frozen=True)
class Proposal:
    """A mixture on normal scores, with each margin bent to the posterior's own quantiles.

    A share of the draws comes from `guard`, which has heavy tails around every mode, so that no
    region that the fit overlooked is out of reach.
    """

    guard: Mixture
    knots: Array  # (V, K) quantiles at `_SCORES`
    scores: Mixture

    @classmethod
    def fitted(cls, guard: Mixture, points: Array, weight: Array) -> "Proposal":
        """From (B, V) points with (B,) weights that sum to one."""
        knots = []
        for column in points.T:
            order = np.argsort(column)
            below = np.cumsum(weight[order]) - weight[order] / 2
            knots.append(np.interp(ndtr(_SCORES), below, column[order]))
        quantiles = np.array(knots)
        quantiles += 1e-3 * np.ptp(quantiles, axis=1, keepdims=True) * _SCORES  # no flat stretch
        reach = _TAIL_STRETCH * np.abs(quantiles[:, [2, -3]] - quantiles[:, [3, -4]])
        quantiles[:, [1, -2]] = quantiles[:, [2, -3]] + [-1, 1] * reach
        quantiles[:, [0, -1]] = quantiles[:, [1, -2]] + [-1, 1] * np.maximum(reach, _LEAST_TAIL)
        z = _bend(points, quantiles, np.broadcast_to(_SCORES, quantiles.shape))[0]
        return cls(guard, quantiles, _fit_mixture(np.clip(z, -4, 4), weight))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        points = _bend(self.scores.draw(rng, size), self._grid, self.knots)[0]
        guarded = rng.random(size) < _GUARD_SHARE
        points[guarded] = self.guard.draw(rng, int(guarded.sum()))
        return points

    def log_density(self, points: Array) -> Array:
        z, log_slope = _bend(points, self.knots, self._grid)
        fitted = np.log1p(-_GUARD_SHARE) + self.scores.log_density(z) + log_slope
        return np.logaddexp(fitted, np.log(_GUARD_SHARE) + self.guard.log_density(points))

    def patched(
        self, density: Density, log_mass: float, rng: np.random.Generator, size: int
    ) -> "Proposal":
        """Search the tails, and add a component wherever the posterior is far denser than this.

        Such places hold little probability, but a chain that finds one rests there for long.
        `log_mass` is the logarithm of the density's integral.
        """
        root = self.scores.roots[-1]
        wide = Mixture(np.ones(1), self.scores.centres[-1:], 1.3 * root[None], np.full(1, 8.0))
        z = wide.draw(rng, size)
        points = _bend(z, self._grid, self.knots)[0]
        target, proposal = density(points) - log_mass - np.log(_TOO_THIN), self
        for _ in range(_PATCHES):
            excess = target - proposal.log_density(points)
            if excess.max() < 0:
                break
            scores = proposal.scores.joined(_PATCH_SHARE, z[excess.argmax()], root / 2, _HEAVY_DF)
            proposal = replace(proposal, scores=scores)
            z, points, target = z[excess > 0], points[excess > 0], target[excess > 0]
        return proposal

    @property
    def _grid(self) -> Array:
        return np.broadcast_to(_SCORES, self.knots.shape)


def around(modes: Array, covariances: Array) -> Mixture:
    """A wide, heavy-tailed distribution around (M, V) modes."""
    shares = np.full(len(modes), 1 / len(modes))
    return Mixture(
        shares, modes, np.linalg.cholesky(1.3 * covariances), np.full(len(modes), _HEAVY_DF)
    )


def tune(
    density: Density, guard: Mixture, rng: np.random.Generator
) -> tuple[Proposal | Mixture, float]:
    """Refit the proposal until it stops improving. Also gives its steps per effective draw."""
    size = 1500 + 30 * density.size * min(density.size, 20)
    proposal: Proposal | Mixture = guard
    best, least, log_mass = proposal, np.inf, 0.0
    for attempt in range(8):
        points = proposal.draw(rng, size)
        log_weight = density(points) - proposal.log_density(points)
        steps = _steps_per_draw(log_weight)
        settled = (attempt > 0 and steps < 2.5) or (attempt > 2 and steps > 0.9 * least)
        if steps < least:
            best, least, log_mass = proposal, steps, logsumexp(log_weight) - np.log(size)
        if settled:
            break
        proposal = Proposal.fitted(guard, points, _tempered(log_weight))
    if isinstance(best, Proposal):
        best = best.patched(density, log_mass, rng, size)
    return best, least


def _steps_per_draw(log_weight: Array) -> float:
    """The autocorrelation time of an independence sampler, from how long it rests at each point."""
    weight = np.sort(np.exp(log_weight - log_weight.max()))
    weight = weight[weight > 1e-300]
    # The chance to leave a point: a heavier one is always accepted, a lighter one in proportion.
    leave = (np.cumsum(weight) / weight + np.arange(len(weight))[::-1]) / len(log_weight)
    return float(weight @ (2 / leave - 1) / weight.sum())


def _tempered(log_weight: Array) -> Array:
    """Weights that sum to one, flattened if need be, so that a few points cannot set the fit."""
    for power in 0.8 ** np.arange(40):
        weight = np.exp(power * (log_weight - log_weight.max()))
        weight /= weight.sum()
        if 1 / (weight @ weight) > len(weight) / 20:
            break
    return weight


def _bend(points: Array, source: Array, image: Array) -> tuple[Array, Array]:
    """Map (B, V) points through broken lines with (V, K) knots. Also gives the log Jacobian."""
    mapped, log_slope = np.empty_like(points), np.zeros(len(points))
    for v, (old, new) in enumerate(zip(source, image, strict=True)):
        piece, slopes = np.searchsorted(old[1:-1], points[:, v]), np.diff(new) / np.diff(old)
        mapped[:, v] = new[piece] + slopes[piece] * (points[:, v] - old[piece])
        log_slope += np.log(slopes)[piece]
    return mapped, log_slope


def _fit_mixture(points: Array, weight: Array) -> Mixture:
    """Weighted EM from slices along the longest axis, with as many components as the data bear.

    One more, wide and heavy-tailed, keeps chains from sticking where the others are too thin.
    """
    size, effective = points.shape[1], 1 / (weight @ weight)
    components = int(np.clip(effective // (15 * size**2), 1, max(size - 1, 1)))
    overall = np.cov(points.T, aweights=weight, ddof=0) + 1e-3 * np.eye(size)
    order = np.argsort(points @ np.linalg.eigh(overall)[1][:, -1])
    member = np.zeros((components, len(points)))
    slices = np.minimum(np.cumsum(weight[order]) * components, components - 1).astype(int)
    member[slices, order] = 1
    borrowed = 2 * size / effective  # each component leans a little on the overall covariance
    for _ in range(1 if components == 1 else 12):
        mass = member * weight
        totals = mass.sum(axis=1) + borrowed
        centres = mass @ points / totals[:, None]
        deviations = points - centres[:, None]
        scatter = (deviations.transpose(0, 2, 1) * mass[:, None]) @ deviations + borrowed * overall
        roots = np.linalg.cholesky(scatter / totals[:, None, None])
        mixture = Mixture(
            totals / totals.sum(), centres, roots, np.full(components, _LIGHT_DF + size)
        )
        parts = mixture.log_parts(points)
        member = np.exp(parts - parts.max(axis=0))
        member /= member.sum(axis=0)
    return mixture.joined(
        _WIDE_SHARE, weight @ points, np.linalg.cholesky(1.5 * overall), _HEAVY_DF
    )
