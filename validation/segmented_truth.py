"""The segmented model from its definition, sharing no code with the package.

Studies are simulated directly, and measures come from numerical integration over the true value.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def panels(edges):
    """Nodes and weights of Gauss-Legendre rules between consecutive edges."""
    rules = [(a + (b - a) * (1 + _NODES) / 2, (b - a) * _WEIGHTS / 2) for a, b in pairwise(edges)]
    return tuple(map(np.concatenate, zip(*rules, strict=True)))


def long_table(first, second) -> pd.DataFrame:
    n = len(first)
    return pd.DataFrame(
        {
            "subject": np.repeat(np.arange(1, n + 1), 2),
            "method": np.tile(["A", "B"], n),
            "replicate": 1,
            "y": np.column_stack([first, second]).ravel(),
        }
    )


@dataclass(frozen=True)
class Truth:
    mean: float
    intercept: float
    slope: float
    slope_change: float
    changepoint: float
    var_subject: float
    var_first: float
    var_second: float

    def line(self, true):
        bend = self.slope_change * np.maximum(true - self.changepoint, 0)
        return self.intercept + self.slope * true + bend

    def readings(self, n: int, seed, shape=None):
        """Two (n,) arrays. `shape(rng, n)` draws standardized true values that are not normal."""
        rng = np.random.default_rng(seed)
        z = rng.standard_normal((3, n))
        true = self.mean + np.sqrt(self.var_subject) * (shape(rng, n) if shape else z[0])
        first = true + np.sqrt(self.var_first) * z[1]
        return first, self.line(true) + np.sqrt(self.var_second) * z[2]

    def study(self, n: int, seed, shape=None) -> pd.DataFrame:
        return long_table(*self.readings(n, seed, shape))

    def population(self, level: str, density=None):
        """True values and their weights. `density` is that of standardized ones, on -12 to 12."""
        sd = np.sqrt(self.var_subject)
        cut = (self.changepoint - self.mean) / sd
        reach = 12 / max(abs(cut) / 3, 1)  # a far tail falls off quickly
        left = np.linspace(min(-12, cut - reach) if cut > -3 else cut - reach, cut, 400)
        right = np.linspace(cut, max(12, cut + reach) if cut < 3 else cut + reach, 400)
        edges = {"left": left, "right": right, "overall": np.concatenate([left, right[1:]])}
        z, weight = panels(edges[level])
        weight = weight * (density(z) if density else np.exp((np.min(z * z) - z * z) / 2))
        return self.mean + sd * z, weight / weight.sum()

    def below(self, level: str, x: float, density=None) -> float:
        """The chance that the second reading minus the first is at most x."""
        true, weight = self.population(level, density)
        noise = np.sqrt(self.var_first + self.var_second)
        return weight @ ndtr((x - self.line(true) + true) / noise)

    def measures(self, level: str, coverage: float = 0.9, density=None) -> dict[str, float]:
        true, weight = self.population(level, density)
        test = self.line(true)
        x, y = true - weight @ true, test - weight @ test
        noise = self.var_first + self.var_second
        bias, msd = weight @ (test - true), weight @ (test - true) ** 2 + noise
        covariance = weight @ (x * y)
        ccc = 2 * covariance / (msd + 2 * covariance)
        product = (weight @ x**2 + self.var_first) * (weight @ y**2 + self.var_second)
        slope = covariance / (weight @ x**2)

        def excess(t):
            inside = ndtr((t - test + true) / noise**0.5) - ndtr((-t - test + true) / noise**0.5)
            return weight @ inside - coverage

        return {
            "bias": bias,
            "intercept": weight @ test - slope * (weight @ true),
            "slope": slope,
            "msd": msd,
            "ccc": ccc,
            "precision": covariance / np.sqrt(product),
            "accuracy": 2 * np.sqrt(product) / (msd + 2 * covariance),
            "tdi": brentq(excess, 0, 100 * np.sqrt(msd), xtol=1e-14),
        }

    def loglik(self, first, second) -> float:
        """For each line: the bivariate normal density, times the chance of its side given both."""
        pieces = []
        for side, slope in (-1, self.slope), (1, self.slope + self.slope_change):
            level = self.line(self.changepoint) + slope * (self.mean - self.changepoint)
            x, y = first - self.mean, second - level
            precision = 1 / self.var_subject + 1 / self.var_first + slope**2 / self.var_second
            true = (x / self.var_first + slope * y / self.var_second) / precision
            squares = true**2 / self.var_subject + (x - true) ** 2 / self.var_first
            squares += (y - slope * true) ** 2 / self.var_second
            scale = precision * self.var_subject * self.var_first * self.var_second
            inside = side * (self.mean + true - self.changepoint) * np.sqrt(precision)
            pieces.append(log_ndtr(inside) - (squares + np.log(scale)) / 2 - np.log(2 * np.pi))
        return np.logaddexp(*pieces).sum(axis=-1)


# Setting 1a of Rankothgedara and Choudhary: their estimates for the digoxin data.
DIGOXIN = Truth(0.180, -0.292, 0.461, 0.480, -0.707, np.exp(0.172), *np.exp([-4.871] * 2))


def fitted_truth(fit) -> Truth:
    """The model that a fit reports."""
    values = fit.params.to_numpy()
    return Truth(*values[:7], values[-1])
