"""The default interval, against exact bounds and in thousands of simulated studies."""

import numpy as np
import pytest
from scipy import stats

import agreeglmm as ag
from agreeglmm.fitting.request import Asked
from agreeglmm.inference.unbiased import Ends
from agreeglmm.inference.uncertainty import IntervalOptions
from tests.support import COLUMNS, row
from validation.coverage import paired
from validation.coverage.gaussian import POPULATIONS, Population


def ends(result, level, measure):
    found = row(result, level, measure)
    return [found.lower, found.upper]


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.99])
def test_it_gives_the_exact_bounds_where_there_are_any(confidence):
    n, tails = 12, np.array([1 - confidence, 1 + confidence]) / 2
    asked = {"interval": "pivot_unbiased", "confidence": confidence}
    data = ag.simulate(subjects=n, means=[0, 0.5], replicates=1, seed=3)
    fit, (first, second) = ag.fit(data, **COLUMNS), data.y.to_numpy().reshape(n, 2).T
    mean, sd = np.mean(second - first), np.std(second - first, ddof=1)
    bias, limit = (
        (np.array(ends(fit.limits(**asked), "total", name)) - mean) / sd * n**0.5
        for name in ("bias", "limit_upper")
    )
    ratio = np.exp(2 * np.arctanh(ends(fit.agreement(**asked), "total", "precision")))
    for levels in (
        stats.t.cdf(bias, n - 1),
        stats.nct.cdf(limit, n - 1, stats.norm.ppf(0.975) * n**0.5),
        stats.f.cdf(ratio * sd**2 / np.var(first + second, ddof=1), n - 1, n - 1),
    ):
        assert stats.norm.ppf(levels) == pytest.approx(stats.norm.ppf(tails), rel=0.03, abs=0.03)

    result = ag.fit(ag.simulate(subjects=n, seed=1), **COLUMNS).agreement(**asked)
    exact = row(result, "intra", "msd").estimate * 2 * n / stats.chi2.isf(tails, 2 * n)
    assert ends(result, "intra", "msd") == pytest.approx(exact, rel=0.001)


def covered(fit, readings, truth, margin=None):
    """(2, rows) the shares of studies in which the guarding bound, and the other, covered."""
    batch = fit._planning().together(readings)
    target = fit._request(Asked(0.9, margin, None, "overall"), IntervalOptions(), False).target
    target = target.keeping(lambda own: (own.level, own.measure) in truth)
    true = np.array([truth[own.level, own.measure] for own in target.rows])
    study, place = np.divmod(np.arange(readings.shape[1] * len(true)), len(true))
    guards = np.array([1 if own.bound == "upper" else -1 for own in target.rows])
    shares = []
    for sign in (guards, -guards):
        problems = Ends(batch.pivots(), target, 16, study, place, sign[place])
        with np.errstate(all="ignore"):
            bounds = problems.bounds(problems.directions(1.645), 1.645).reshape(-1, len(true))
        shares.append(np.mean(sign * bounds >= sign * true, axis=0))
    return np.array(shares)


@pytest.mark.parametrize(
    "population",
    [
        POPULATIONS["no bias, 3 replicates"],
        POPULATIONS["5 raters, no bias"],
        POPULATIONS["large bias"],
        Population((0,) * 6, replicates=1),
    ],
)
def test_both_ends_keep_their_level_with_twelve_subjects(population):
    rng, k, m = np.random.default_rng(1), len(population.means), population.replicates
    variances = population.subject, population.interaction, population.residual
    shapes = (12, 1, 1, 2000), (12, k, 1, 2000), (12, k, m, 2000)
    y = sum(v**0.5 * rng.normal(size=shape) for v, shape in zip(variances, shapes, strict=True))
    y = (y + np.array(population.means)[:, None, None]).reshape(-1, 2000)
    truth = {key: value for key, value in population.truth().items() if key[0] == "total"}
    truth["total", "accuracy"] = 1
    shares = covered(population.fit(12, 1), y, truth, population.margin)
    agreement, accuracy = np.delete(shares, 2, axis=1), shares[1, 2]
    assert agreement.min() > 0.935 and agreement.max() < 0.965
    assert accuracy < 0.01 if np.ptp(population.means) else accuracy > 0.93


def test_pairs_that_differ_only_in_scale():
    """Noise in the bias then matters more than any other."""
    first, other = np.random.default_rng(2).standard_normal((2, 12, 3000))
    second = 1.3 * (0.995 * first + (1 - 0.995**2) ** 0.5 * other)
    y = np.stack([first, second], axis=1).reshape(24, -1)
    truth = {("total", "ccc"): 2 * 0.995 * 1.3 / (1 + 1.3**2)}
    shares = covered(paired.normal(0, 1.3, 0.995, 12, 1), y, truth)
    assert shares.min() > 0.935 and shares.max() < 0.98


def test_draws_follow_the_bounds_which_no_seed_moves(cardiac_fit):
    first, second = (cardiac_fit.agreement(seed=seed) for seed in (None, 5))
    assert (first.interval, first.seed, len(first.draws)) == ("pivot_unbiased", 0, 4096)
    assert not first.draws.equals(second.draws)
    assert first.table[["lower", "upper"]].equals(second.table[["lower", "upper"]])
    for name in ("ccc", "tdi"):
        drawn = first.draws[f"total_{name}"].quantile([0.025, 0.975]).tolist()
        assert drawn == pytest.approx(ends(first, "total", name), rel=0.02)
    assert first.draws.total_tdi.corr(first.draws.total_msd) > 0.95


def test_rows_by_pair_are_those_of_the_whole():
    """Each is then found from its own comparison alone."""
    fit = ag.fit(ag.simulate(means=[0, 0.4], subjects=15, seed=2), **COLUMNS)
    overall, by_pair = (fit.agreement(by=by, margin=1).table for by in ("overall", "pair"))
    ours, theirs = (t[t.level != "intra"][["lower", "upper"]] for t in (overall, by_pair))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
