"""The delta method for TDI, CP and limits, which for counts have no slope of their own.

The normal score of the distribution function is taken as linear in the parameters. A quantile is
then the first difference at which that function reaches its share, so it stays on the steps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from agreeglmm.core.types import Array
from agreeglmm.inference.pivots import covariance_root
from agreeglmm.measures.comparison import Comparison, Moments
from agreeglmm.measures.difference import Difference
from agreeglmm.models.mixed.generalized import GeneralizedModel
from agreeglmm.models.mixed.pairs.lattice import Lattice
from agreeglmm.models.mixed.pairs.sampled import Tabulated

Compare = Callable[[Array], list[Comparison]]

_LEVELS = ndtr(np.linspace(-3.9, 3.9, 79))


def moments_only(compare: Compare, theta: Array) -> list[Comparison]:
    """What is not smooth in theta comes out as NaN."""
    return [replace(pair, difference=_Unknown(pair.difference)) for pair in compare(theta)]


def on_plane(
    model: GeneralizedModel, theta: Array, compare: Compare, scores: Array
) -> list[Comparison]:
    """At (B, P) normal scores of the estimates, in place of parameters."""
    points, weights = _secants(model, theta, scores)
    return [_linear(known, weights) for known in compare(points)]


def _secants(model: GeneralizedModel, theta: Array, scores: Array) -> tuple[Array, Array]:
    """(S, P) points within a standard error of theta, and their (B, S) weights at normal scores."""
    covariance, bounds = model.covariance(theta), model.bounds(len(theta))
    axes = np.diag(np.sqrt(np.diag(covariance)))
    above, below = np.clip(theta + axes, *bounds), np.clip(theta - axes, *bounds)
    slopes = scores @ covariance_root(covariance).T / np.diag(above - below)
    return np.vstack([theta, above, below]), np.hstack([np.ones((len(scores), 1)), slopes, -slopes])


def _linear(known: Comparison, weights: Array) -> Comparison:
    """A comparison on the plane through the `_secants`."""
    own, moments = known.difference, _moments(known.moments, weights)
    mean = weights @ own.mean()
    difference: Difference
    if isinstance(own, Tabulated):
        difference = _Linear(own, weights, mean, 4 if known.within_rater else 1)
    elif isinstance(own, Lattice) and not own.binary:
        difference = own.between(weights, mean)
    else:
        difference = Lattice.of_binary(moments.squared_bias + moments.var_difference, mean)
    more = {name: weights @ values for name, values in known.more.items()}
    return replace(known, moments=moments, difference=difference, more=more)


@dataclass(frozen=True)
class _Linear:
    """Distributions of a difference on that plane."""

    known: Tabulated  # at the secants' own points
    weights: Array
    means: Array
    # Times the usual points for CP. Noise in the slopes moves its bound by a tenth of a standard
    # error, and within a rater no noise in a bias widens the bound to absorb that.
    finer: int = 1

    def mean(self) -> Array:
        return self.means

    def within(self, margin: float) -> Array:
        known = self.known
        exact = known.atoms(0, known.points("estimate"), True).below(np.array([margin]))
        points = min(self.finer * known.points("slope"), known.points("estimate"))
        scores = self._scores(np.array([margin]), exact, points, True)[0][:, 0]
        return np.where((exact == 1) & (scores > scores.max() - 1e-9), 1, ndtr(scores))

    def absolute_quantile(self, probability: float) -> Array:
        return self._quantile(probability, True)

    def quantile(self, probability: float) -> Array:
        return self._quantile(probability, False)

    def _quantile(self, probability: float, absolute: bool) -> Array:
        known = self.known
        atoms = known.atoms(0, known.points("estimate", probability), absolute)
        values, grid = atoms.values, atoms.quantile(_LEVELS)
        if known.discrete:  # the value before each, so that steps stay sharp
            grid = np.r_[grid, values[np.maximum(np.searchsorted(values, grid) - 1, 0)]]
        beyond = np.outer([values[0], values[-1]], 1.5 ** np.arange(12)).ravel()
        grid = np.unique(np.r_[grid, beyond])
        points = known.points("slope", probability)
        scores, extremes = self._scores(grid, atoms.below(grid), points, absolute)
        # Far tails are noisy, so each half is made to rise from the median outwards.
        middle = int(np.searchsorted(grid, atoms.quantile(np.array([0.5]))[0]))
        for half, extreme in ((np.s_[:, middle:], np.maximum), (np.s_[:, middle::-1], np.minimum)):
            scores[half] = extreme.accumulate(scores[half], axis=1)
        scores -= ndtri(probability)
        after = np.minimum((scores < 0).sum(axis=1), len(grid) - 1)
        before, draws = np.maximum(after - 1, 0), np.arange(len(after))
        low, high = scores[draws, before], scores[draws, after]
        share = np.clip(-low / np.maximum(high - low, 1e-300), 0, 1)
        found = np.minimum(grid[before] + share * (grid[after] - grid[before]), grid[after])
        if not known.discrete:
            return found
        values = np.sort(np.r_[values, extremes], kind="stable")
        return values[np.minimum(np.searchsorted(values, found), len(values) - 1)]

    def _scores(
        self, grid: Array, exact: Array, points: int, absolute: bool
    ) -> tuple[Array, Array]:
        """(B, T) normal scores of the chances below T thresholds, and the extreme values seen."""
        chances, extremes = [], []
        for s in range(self.weights.shape[1]):
            atoms = self.known.atoms(s, points, absolute)
            chances.append(atoms.below(grid))
            extremes += [atoms.values[0], atoms.values[-1]]
        least = 0.25 / points
        scores = ndtri(np.clip([exact, *chances], least, 1 - least))
        # The finer rule at the estimates corrects the error that the other points share.
        return scores[0] - scores[1] + self.weights @ scores[1:], np.array(extremes)


def _moments(known: Moments, weights: Array) -> Moments:
    """Interpolate the size of the moments on the log scale, and their shares of it."""
    size = np.maximum(known.var_difference + 2 * known.covariance, 1e-300)
    apart = np.clip(known.var_difference / size, 1e-300, 1)
    drawn = np.exp(np.clip(weights @ np.log(size), -600, 600))
    share = np.exp(np.minimum(weights @ np.log(apart), 0))
    alike = np.clip(weights @ (2 * known.sd_product / size), 1 - share, 1)
    bias = np.maximum(weights @ (known.squared_bias / size), 0)
    return Moments(drawn * bias, drawn * share, drawn * (1 - share) / 2, drawn * alike / 2)


@dataclass(frozen=True)
class _Unknown:
    known: Difference

    def mean(self) -> Array:
        return self.known.mean()

    def within(self, margin: float) -> Array:
        exact = isinstance(self.known, Lattice)
        return self.known.within(margin) if exact else self.quantile(margin)

    def quantile(self, probability: float) -> Array:
        return np.full(len(self.mean()), np.nan)

    absolute_quantile = quantile
