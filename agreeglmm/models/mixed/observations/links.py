"""Link functions, with the derivatives that likelihoods need."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logit, ndtr, ndtri

from agreeglmm.core.types import Array
from agreeglmm.inference.panels import Edge


@dataclass(frozen=True)
class Link:
    name: str
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    power: float = 0  # the mean is the predictor to this power, if it is not zero
    # Of subjects, and of any other effect. Past these, moments overflow or quadrature fails.
    most_variances: tuple[float, float] = (np.inf, np.inf)
    step: float = np.inf  # a spacing of predictors at which the trapezoid rule has 7 digits
    reach: float = 18  # the distance from zero at which a chance is within 7 digits of its end
    error_variance: float = 1  # of the latent error whose distribution function is `inverse`

    def mean(self, fixed: Array, random: Array) -> Array:
        """The inverse link, with the negligible mass of impossible predictors cut off."""
        eta = fixed + random
        if self.power < 0:
            eta = np.maximum(eta, np.maximum(np.abs(fixed), 1e-100) / 10)
        return np.maximum(eta, 0) if self.power == 1 else self.inverse(eta)

    def edge(
        self, trials: float, variance: Array | float = 0.0, cells: int = 1, units: float = 1
    ) -> Edge:
        """Of a product of chances over cells, whose trials share an effect of this variance."""
        own, variance = self.step**2 * min(1, 2.25 / (trials * cells)), np.atleast_1d(variance)
        spacing = np.sqrt(own + 0.56 * variance / cells)
        return Edge(spacing, self.reach + 6 * np.sqrt(variance), cells * units)


def _exp(eta: Array) -> Array:
    return np.exp(np.clip(eta, -300, 300))


def _expit(eta: Array) -> Array:
    """Several times as fast as SciPy's."""
    return 1 / (1 + _exp(-eta))


def _cloglog(p: Array) -> Array:
    return np.log(-np.log1p(-p))


def _gompertz(eta: Array) -> Array:
    return -np.expm1(-_exp(eta))


LINKS = {
    link.name: link
    for link in (
        Link("log", np.log, _exp, most_variances=(250, 60)),
        Link(
            "logit", logit, _expit, most_variances=(400, 400), step=1.0, error_variance=np.pi**2 / 3
        ),
        Link("probit", ndtri, ndtr, most_variances=(144, 144), step=0.65, reach=7),
        Link(
            "cloglog",
            _cloglog,
            _gompertz,
            most_variances=(144, 144),
            step=0.5,
            error_variance=np.pi**2 / 6,
        ),
        Link("sqrt", np.sqrt, np.square, power=2),
        Link("identity", np.asarray, np.asarray, power=1),
        Link("inverse", np.reciprocal, np.reciprocal, power=-1),
    )
}


def through_power(derivatives: list[Array], eta: Array, power: float) -> list[Array]:
    """Turn a value and its derivatives in log(mean) into derivatives in the predictor."""
    if len(derivatives) == 1:
        return derivatives
    value, first, *rest = derivatives
    slope = power / eta
    result = [value, first * slope]
    if rest:
        result.append((rest[0] - first / power) * slope**2)
    if len(rest) > 1:
        result.append((rest[1] - 3 * rest[0] / power + 2 * first / power**2) * slope**3)
    return result


def log_chances(link: str, eta: Array, order: int) -> tuple[list[Array], list[Array]]:
    """Log chances of success and of failure, each with `order` derivatives. Not for the logit."""
    if link == "probit":
        failure = _log_normal(-eta, order)
        return _log_normal(eta, order), [(-1) ** i * term for i, term in enumerate(failure)]
    rate = np.exp(np.clip(eta, -300, 30))
    chance = -np.expm1(-rate)
    first = rate * np.exp(-np.minimum(rate, 300)) / chance
    success = [np.log(chance), first]
    if order > 1:
        second = first * (1 - rate - first)
        success += [second, second * (1 - rate - 2 * first) - first * rate]
    return success[: order + 1], [-rate] * (order + 1)


def _log_normal(eta: Array, order: int) -> list[Array]:
    eta = np.clip(eta, -1e3, 1e3)
    value = log_ndtr(eta)
    first = np.exp(-0.5 * eta * eta - value) / np.sqrt(2 * np.pi)
    if order == 1:
        return [value, first]
    second = -first * (eta + first)
    return [value, first, second, -second * (eta + 2 * first) - first][: order + 1]
