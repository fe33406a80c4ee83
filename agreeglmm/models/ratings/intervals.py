"""The augmented and the textbook intervals, for independent subjects and for clusters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.special import stdtrit

from agreeglmm.core.types import Array
from agreeglmm.fitting.observed.clustering import Clustering
from agreeglmm.inference.beta import beta_quantile, outermost
from agreeglmm.inference.pivots import on_its_side
from agreeglmm.inference.uncertainty import Target, Uncertainty
from agreeglmm.models.ratings.added import with_one_more
from agreeglmm.models.ratings.coefficients import NAMES, influence, textbook_se
from agreeglmm.models.ratings.model import RatingsModel, Row
from agreeglmm.models.ratings.tally import Tally

_AUGMENTED = "beta bounds from the study with one more subject, who agrees or disagrees"


@dataclass(frozen=True)
class Errors:
    """Of a target's M rows."""

    se: Array  # (M,) as in the textbook
    units: Array  # (M,) the subjects or clusters behind each
    # From a bound's probability to (2, F, M) estimates and standard errors with one more subject.
    added: Callable[[float], Array]
    clustered: bool

    def augmented(self, target: Target) -> Uncertainty:
        added = cache(self.added)

        def quantile(probability: float) -> Array:
            centre, se = added(round(max(probability, 1 - probability), 12) * self.clustered)
            least = np.where(target.ranges[0] < 0, np.minimum(1.5 * np.fmin.reduce(centre), -1), 0)
            bounds = beta_quantile(centre, se, probability, least)
            # An added subject who agrees can leave a coefficient undefined; it is then perfect.
            bounds = outermost(np.nan_to_num(bounds, nan=1), probability)
            return on_its_side(bounds, probability, target)

        words = _AUGMENTED + ", at the effective size of the clusters" * self.clustered
        return Uncertainty(words, self.se, quantile)

    def textbook(self, target: Target) -> Uncertainty:
        def quantile(probability: float) -> Array:
            return target.estimates + stdtrit(self.units - 1, probability) * self.se

        words = "the estimate and t times its standard error" + " over clusters" * self.clustered
        return Uncertainty(words, self.se, quantile)


@dataclass(frozen=True)
class _Influence:
    """On one estimate, of the subjects who count in it."""

    clusters: Clustering
    values: Array

    @property
    def textbook(self) -> tuple[float, int]:
        """The standard error, and the clusters behind it."""
        variance = self.clusters.variance(self.values)
        return 0.0 if variance < 1e-26 else float(np.sqrt(variance)), self.clusters.count

    def effect(self, probability: float) -> float:
        """Korn and Graubard's: the study stands for its subjects over this many.

        At most, each cluster counts as one subject. That needs no t, as nothing is estimated.
        """
        clusters = self.clusters
        effect = clusters.cautious_effect(self.values) * clusters.t_over_z(probability) ** 2
        return min(effect, clusters.mean_size)


def of_coefficients(model: RatingsModel, rows: Sequence[Row], names: Sequence[str]) -> Errors:
    kept, count = [NAMES.index(name) for name in names], model.ratings.count

    def joined(function: Callable[[Tally], Array]) -> Array:
        return np.concatenate([row.each(function)[..., kept] for row in rows], axis=-1)

    if model.study.clusters is None:
        se, units = joined(lambda tally: np.array(textbook_se(tally, count)))
        added = joined(lambda tally: np.array(with_one_more(tally, count)))
        return Errors(se, units, lambda _: added, False)

    def influences(tally: Tally) -> list[_Influence]:
        values, used = (own[model.ratings.alike].T for own in influence(tally, count))
        return [
            _Influence(Clustering.of(model.study.unit[counts]), own[counts])
            for own, counts in zip(values, used > 0, strict=True)
        ]

    def thinned(probability: float, tally: Tally) -> Array:
        found = np.full((2, 3, len(NAMES)), np.nan)
        for i, own in enumerate(influences(tally)):
            if i in kept:
                every = np.array(with_one_more(tally, count / own.effect(probability)))
                found[..., i] = every[..., i]
        return found

    se, units = joined(lambda tally: np.transpose([own.textbook for own in influences(tally)]))
    return Errors(se, units, lambda probability: joined(partial(thinned, probability)), True)


def of_shares(model: RatingsModel) -> Errors:
    count, shares, study = model.ratings.count, model.shares, model.study
    n, total, squares = count.sum(), count @ shares, count @ shares**2

    def added(effect: Array | int) -> Array:
        more, size = np.array([[0], [1]]), n / effect + 1
        mean = (total / effect + more) / size
        return np.array(
            [mean, np.sqrt(np.maximum((squares / effect + more) / size - mean**2, 0) / size)]
        )

    if study.clusters is None:
        se = np.sqrt(np.maximum(squares / n - (total / n) ** 2, 0) / (n - 1))
        return Errors(se, np.full(len(total), n), lambda _: added(1), False)
    clusters = Clustering.of(study.unit)
    each = [_Influence(clusters, own[model.ratings.alike]) for own in (shares - total / n).T / n]
    se, units = np.transpose([own.textbook for own in each])
    return Errors(se, units, lambda p: added(np.array([own.effect(p) for own in each])), True)
