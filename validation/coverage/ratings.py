"""Binary and graded ratings, by the mixed model and by `fit_ratings`, and zero-inflated counts."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations, product

import numpy as np
import pandas as pd

import agreeglmm as ag
from validation.coverage import COLUMNS, Lazy, Setting


def _long(ratings):
    """From (subjects, raters, replicates)."""
    subject, rater, _ = (index.ravel() for index in np.indices(ratings.shape))
    return pd.DataFrame({"subject": subject, "method": rater, "y": ratings.ravel()})


def _of_table(joint, weights=None):
    """The measures of two ratings whose joint chances these are."""
    q, pooled = len(joint), (joint.sum(axis=0) + joint.sum(axis=1)) / 2
    w = np.eye(q) if weights is None else weights
    agree = (joint * w).sum()
    chance = {
        "kappa": joint.sum(axis=1) @ w @ joint.sum(axis=0),
        "gwet_ac": w.sum() / (q * (q - 1)) * pooled @ (1 - pooled),
        "cp": 0,
    }
    return {name: (agree - value) / (1 - value) for name, value in chance.items()}


class _Remembered:
    """Few 2 x 2 tables are likely, so each is analysed once."""

    def __init__(self, fit):
        self._fit, self._results = fit, {}

    def agreement(self, *, interval, seed, **options):
        if interval not in self._results:
            self._results[interval] = self._fit.agreement(interval=interval, **options)
        return self._results[interval]


@cache
def _fitted_table(counts, mixed):
    data = _long(np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], counts, axis=0)[..., None])
    fit = partial(ag.fit, family="binomial") if mixed else ag.fit_ratings
    return _Remembered(fit(data, **COLUMNS))


def _fit_table(joint, mixed, subjects, seed):
    counts = np.random.default_rng(seed).multinomial(subjects, joint.ravel())
    return _fitted_table(tuple(counts), mixed)


def _pairs(agreement, events, lean, subjects, mixed):
    apart = (1 - agreement) * np.array([lean, 1 - lean])
    both = events - apart.sum() / 2
    joint = np.array([[agreement - both, apart[0]], [apart[1], both]])
    true = _of_table(joint)
    if mixed:
        true = {"ccc": true["kappa"], "cp": true["cp"]}
    name = f"binary pairs, {events:.0%} events{', biased' * (lean != 0.5)}, agreement {agreement}"
    return Setting(
        f"{'mixed' if mixed else 'counted'}: {name}",
        subjects,
        2000,
        partial(_fit_table, joint, mixed),
        {("total", measure): value for measure, value in true.items()},
        {"margin": 0},
        rivals=[] if mixed else ["delta"],
    )


@dataclass(frozen=True)
class Latent:
    """Ratings from effects and a logistic error, cut at thresholds; or else counts with zeros."""

    means: tuple
    replicates: int
    sds: tuple  # of subjects and of interactions
    cuts: tuple = (0,)
    slips: float = 0  # the chance of a rating at random, or of a structural zero
    counts: bool = False

    def draw(self, subjects, seed):
        rng, shape = np.random.default_rng(seed), (subjects, len(self.means), self.replicates)
        eta = self.sds[0] * rng.normal(size=(subjects, 1)) + self.sds[1] * rng.normal(
            size=shape[:2]
        )
        eta, slip = (eta + self.means)[..., None], rng.random(shape) < self.slips
        if self.counts:
            return rng.poisson(np.exp(eta), shape) * ~slip
        grade = np.searchsorted(self.cuts, eta + rng.logistic(size=shape))
        return np.where(slip, rng.integers(len(self.cuts) + 1, size=shape), grade)

    def pairs(self):
        """By level, (pairs of raters, subjects, 2) readings of a vast study."""
        y = self.draw(4_000_000 // len(self.means), 0)
        across = [y[:, [a, b], 0] for a, b in combinations(range(y.shape[1]), 2)]
        own = {"intra": y[..., :2].transpose(1, 0, 2)} if self.replicates > 1 else {}
        return {**own, "total": np.array(across)}

    def measures(self, margin):
        found = {}
        for level, pairs in self.pairs().items():
            shared = np.mean([np.cov(part.T)[0, 1] for part in pairs])
            gaps = np.diff(pairs)
            found[level, "ccc"] = 2 * shared / (2 * shared + np.mean(gaps**2))
            found[level, "cp"] = np.mean(np.abs(gaps) <= margin)
        return found

    def coefficients(self, power):
        """For raters who are alike."""
        q, found = len(self.cuts) + 1, {}
        steps = np.abs(np.subtract.outer(range(q), range(q))) / (q - 1)
        for level, pairs in self.pairs().items():
            joint = np.bincount((pairs @ [q, 1]).ravel(), minlength=q * q).reshape(q, q)
            true = _of_table(joint / joint.sum(), 1 - steps**power if power else None)
            found |= {(level, measure): value for measure, value in true.items()}
        return found


def _fit(truth, function, keywords, missing, subjects, seed):
    data = _long(truth.draw(subjects, seed))
    data = data[np.random.default_rng(seed + 1).random(len(data)) >= missing]
    return function(data, **COLUMNS, **keywords)


def _mixed(name, truth, subjects, studies, margin):
    keywords = {"family": "binomial" if len(truth.cuts) == 1 else "ordinal"}
    if truth.counts:
        keywords = {"family": "poisson", "zero_inflated": True}
    fit, true = partial(_fit, truth, ag.fit, keywords, 0), Lazy(partial(truth.measures, margin))
    return Setting(f"mixed: {name}", subjects, studies, fit, true, {"margin": margin})


def _counted(name, truth, subjects, power=0, missing=0):
    weights = ["identity", "linear", "quadratic"][power]
    keywords = {"weights": weights, "categories": range(len(truth.cuts) + 1)}
    fit = partial(_fit, truth, ag.fit_ratings, keywords, missing)
    true = Lazy(partial(truth.coefficients, power))
    return Setting(f"counted: {name}", subjects, 1000, fit, true, {}, ["delta"])


_AGREEMENT, _KINDS = (0.8, 0.95, 0.99), ((0.5, 0.5), (0.2, 0.75))
_FIVE = (-4.5, -1.5, 1.5, 4.5)
_COUNTED = {
    "3 raters, 3 categories, 20% missing": (Latent((0,) * 3, 1, (6, 0), (0, 7)), 0, 0.2),
    "6 raters, rare events": (Latent((0,) * 6, 1, (10, 0), (12,)), 0, 0),
    "5 grades, replicates, linear": (Latent((0, 0), 2, (5, 1), _FIVE), 1, 0),
    "5 grades, quadratic": (Latent((0, 0), 1, (5, 0), _FIVE), 2, 0),
    "5 grades, quadratic, 3% at random": (Latent((0, 0), 1, (5, 0), _FIVE, 0.03), 2, 0),
}
SETTINGS = [
    *(_pairs(a, *_KINDS[0], n, True) for a, n in product(_AGREEMENT, (30, 50, 200))),
    *(_pairs(a, *_KINDS[1], n, True) for a, n in product(_AGREEMENT, (30, 50))),
    _mixed("binary, 4 raters, agreement 0.95", Latent((0, 0.5, 0, -0.5), 1, (16, 0)), 30, 500, 0),
    _mixed("binary, replicates, agreement 0.8", Latent((0, 0.3), 2, (4, 0.8)), 30, 500, 0),
    _mixed("binary, replicates, agreement 0.95", Latent((0, 0.5), 2, (24, 2)), 50, 300, 0),
    _mixed("5 grades", Latent((0, 0.5), 1, (5, 0), _FIVE), 30, 500, 0),
    _mixed("5 grades, replicates", Latent((0, 0.5), 2, (4, 1), _FIVE), 50, 500, 1),
    _mixed("zero-inflated Poisson", Latent((2, 2.1), 2, (0.7, 0.3), (), 0.2, True), 50, 500, 5),
    *(_pairs(a, *kind, n, False) for kind, a, n in product(_KINDS, _AGREEMENT, (30, 100))),
    *(
        _counted(name, truth, n, power, missing)
        for (name, (truth, power, missing)), n in product(_COUNTED.items(), (30, 100))
    ),
]
