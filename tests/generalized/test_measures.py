"""Measures against readings simulated with SciPy from the fitted parameters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import agreeglmm as ag
from agreeglmm.inference.pivotal import gamma_factor
from agreeglmm.models.mixed.observations.links import LINKS as LINK_OBJECTS
from agreeglmm.models.mixed.observations.special import count_quantile
from agreeglmm.models.mixed.pairs.moments import conditional_means
from tests.generalized import oracle
from tests.generalized.designs import INVERSES, LINKS, design
from tests.support import COLUMNS, row
from validation.yu_settings import YU

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
SIZE = 150_000


def replicated(family, link):
    """The first design of this link with replicates and a covariate or an offset."""
    for seed in range(500):
        data, keywords = design(family, seed)
        varied = keywords["covariates"] or keywords["offset"]
        if keywords["link"] == link and varied and data.duplicated(["subject", "method"]).any():
            return data, ag.fit(data, **COLUMNS, **keywords, quadrature=1)
    raise AssertionError("no such design")


def pairs(y):
    a, b = np.triu_indices(y.shape[1], 1)
    means = y.mean(axis=2)
    return {
        "intra": (y[..., 0], y[..., 1]),
        "inter": (means[:, a], means[:, b]),
        "total": (y[:, a, 0], y[:, b, 1]),
    }


def near(value, sample):
    """Within simulation error of the mean of (subjects, pairs) values."""
    sample = sample.mean(axis=1)
    return abs(value - sample.mean()) < 4.5 * sample.std() / np.sqrt(len(sample))


@pytest.mark.parametrize(
    ("family", "link"), [(f, k) for f in LINKS for k in dict.fromkeys(LINKS[f])]
)
def test_every_measure_by_simulation(family, link):
    data, fit = replicated(family, link)
    rng = np.random.default_rng(1)
    rows = data.sample(SIZE, replace=True, random_state=1)
    same, other = (pairs(oracle.readings(fit, rng, rows)) for _ in range(2))
    margin = np.median(np.abs(np.subtract(*same["total"])))
    result = fit.agreement(replicates=2, margin=margin, interval="none")
    for level, (first, second) in same.items():
        value = result.table.query("level == @level").set_index("measure").estimate
        gap = np.abs(second - first)
        assert near(value.msd, gap**2)
        # CCC is one less the MSD over that of unrelated subjects with the same covariates.
        assert near(0, gap**2 - (1 - value.ccc) * (other[level][1] - first) ** 2)
        assert value.cp == pytest.approx(np.mean(gap <= margin), abs=0.005)
        assert np.mean(gap < value.tdi) - 0.003 < 0.9 < np.mean(gap <= value.tdi) + 0.003


@pytest.mark.parametrize("family", LINKS)
def test_limits_and_similarity_at_fixed_covariates(family):
    data, fit = replicated(family, LINKS[family][0])
    fixed = {"x": 0.5, "offset": 0.1, "trials": 12}
    at = {name: value for name, value in fixed.items() if data[name].nunique() > 1}
    rows = data.iloc[np.zeros(SIZE, dtype=int)].assign(**at)
    y = oracle.readings(fit, np.random.default_rng(2), rows)
    gap = y[:, 1, :1] - y[:, 0, :1]
    limits, alike = fit.limits(at=at, interval="none"), fit.similarity(at=at, interval="none")
    for name, share in (("limit_lower", 0.025), ("limit_upper", 0.975)):
        limit = row(limits, "total", name, raters="1 vs 0").estimate
        assert np.mean(gap < limit) - 0.002 < share < np.mean(gap <= limit) + 0.002
    bias, slope, ratio = alike.table.estimate[:3]
    assert near(bias, gap) and bias == row(limits, "total", "bias", raters="1 vs 0").estimate
    errors = (y[..., :1] - y[..., 1:]) ** 2
    assert near(0, errors[:, 0] - ratio * errors[:, 1])
    if fit.link == "log":
        assert slope == pytest.approx(np.exp(fit.params["rater[1]"]))


def test_observed_covariates_keep_each_rater_at_its_own():
    data = YU["poisson"].study(1).assign(method=lambda d: d.method - 1, x=0, trials=1)
    data["offset"] = -0.7 * data.method
    fit = ag.fit(data, **COLUMNS, family="poisson", offset="offset")
    plain = ag.fit(data, **COLUMNS, family="poisson")
    assert fit.params["rater[1]"] == pytest.approx(plain.params["rater[1]"] + 0.7, abs=1e-5)
    own = fit.agreement(at="observed", interval="none").table.estimate
    np.testing.assert_allclose(own, plain.agreement(interval="none").table.estimate, rtol=1e-4)
    assert row(fit.agreement(interval="none"), "total", "accuracy").estimate < own.iloc[-2] - 0.05


def test_a_fraction_of_replicates_mixes_the_nearest_numbers():
    fit = ag.fit(YU["gamma"].study(1), **COLUMNS, family="gamma")
    one, mixed, two = (
        row(fit.agreement(margin=2, replicates=m, interval="none"), "inter", "cp").estimate
        for m in (1, 4 / 3, 2)
    )
    assert one + 0.01 < mixed < two - 0.01
    assert mixed == pytest.approx((one + two) / 2, abs=0.003)


def test_tdi_of_gamma_replicates_against_an_integral():
    """Two exponential readings differ by a Laplace variable, which leaves one integral."""
    fit = ag.fit(YU["gamma"].study(1), **COLUMNS, family="gamma")
    fit = replace(fit, _theta=np.array([0.8, 0, 0, 1, 0.25, 1]))
    z, w = np.polynomial.hermite_e.hermegauss(100)
    for coverage in (0.5, 0.9, 0.99):
        tdi = row(fit.agreement(coverage=coverage, interval="none"), "intra", "tdi").estimate
        held = 1 - np.exp(-tdi / np.exp(0.8 + np.sqrt(1.25) * z)) @ w / w.sum()
        assert held == pytest.approx(coverage, abs=0.003 * np.sqrt(coverage * (1 - coverage)))


def test_binary_cp_is_exact():
    fit = ag.fit(YU["binomial"].study(1), **COLUMNS, family="binomial")
    result = fit.agreement(margin=0, coverage=0.5)
    for level in ("intra", "total"):
        msd, cp, tdi = (row(result, level, name) for name in ("msd", "cp", "tdi"))
        assert cp.estimate == pytest.approx(1 - msd.estimate, abs=1e-12)
        assert cp.lower == pytest.approx(1 - msd.upper, abs=0.003)
        assert (tdi.estimate, tdi.upper) == (0, 0)


def test_successes_and_proportions_differ_only_in_unit():
    data = ag.simulate(family="binomial", trials=20, seed=1)
    counts = ag.fit(data, **COLUMNS, family="binomial", trials="trials")
    shares = ag.fit(data.assign(y=data.y / 20), **COLUMNS, family="binomial", trials=20)
    assert counts.loglik == pytest.approx(shares.loglik)
    first, second = counts.agreement(margin=3).table, shares.agreement(margin=0.15).table
    unit = first.measure.map({"msd": 400, "tdi": 20}).fillna(1)
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(first[column], second[column] * unit, rtol=1e-5)
    assert shares.simulate(seed=1).y.equals(counts.simulate(seed=1).y / 20)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("rows", [3, 400])
def test_moments_with_large_variances_and_many_rows(link, rows):
    eta = np.linspace(-6, 3, rows)[None, :, None]
    mean, loadings, own = conditional_means(LINK_OBJECTS[link], eta, np.r_[50.0], np.r_[2.0])
    z = np.linspace(-8, 8, 801)
    w = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    for u in (0, rows // 2):
        mu = INVERSES[link](eta[0, u, 0] + np.sqrt(50) * z[:, None] + np.sqrt(2) * z)
        given = mu @ w
        expected = [given @ w, given**2 @ w - (given @ w) ** 2, (mu**2 @ w - given**2) @ w]
        found = [mean[0, u, 0], np.sum(loadings[0, u] ** 2), own[0, u, 0]]
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_fast_quantiles_against_scipy():
    rng = np.random.default_rng(0)
    z, mean = rng.standard_normal(20_000), np.exp(rng.uniform(-3, 8, 20_000))
    trials, chance = rng.integers(1, 400, 20_000) * 1.0, rng.random(20_000)
    for ours, exact in (
        (count_quantile(mean, z), stats.poisson.ppf(ndtr(z), mean)),
        (count_quantile(trials * chance, z, trials), stats.binom.ppf(ndtr(z), trials, chance)),
    ):
        assert np.mean(ours != exact) < 1e-3 and np.abs(ours - exact).max() <= 1
    factor = gamma_factor(np.array([0.5, 40]), np.arange(20_000) % 2, z)
    shape = np.tile([0.5, 40], 10_000)
    np.testing.assert_allclose(stats.gamma.cdf(factor * shape, shape), ndtr(z), atol=1e-4)


@pytest.mark.parametrize("family", LINKS)
def test_row_order_labels_and_reference_change_nothing(family):
    data, keywords = design(family, 5)
    shuffled = data.sample(frac=1, random_state=0)
    renamed = shuffled.assign(subject=-shuffled.subject, method=(9 - shuffled.method).map(str))
    tables = [ag.fit(d, **COLUMNS, **keywords).agreement(margin=1).table for d in (data, renamed)]
    np.testing.assert_allclose(tables[0].estimate, tables[1].estimate, rtol=1e-4)
    smooth = tables[0].measure == "ccc"
    np.testing.assert_allclose(tables[0].lower[smooth], tables[1].lower[smooth], atol=0.005)


@pytest.mark.parametrize("link", ["log", "identity", "inverse", "sqrt"])
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_gamma_readings_changes_nothing(link, unit):
    data = ag.simulate(
        family="gamma", var_subject=0.01, var_interaction=0.002, dispersion=0.003, seed=2
    )
    first, second = (
        ag.fit(d, **COLUMNS, family="gamma", link=link).agreement().table.set_index("measure")
        for d in (data, data.assign(y=data.y * unit))
    )
    scale = pd.Series({"msd": unit**2, "tdi": unit}).reindex(first.index).fillna(1)
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(first[column], second[column] / scale, rtol=2e-3)


def test_more_trials_than_the_binary_study_had():
    data = ag.simulate(subjects=200, family="binomial", seed=1).assign(trials=1)
    fit = ag.fit(data, **COLUMNS, family="binomial", trials="trials")
    b, rng = fit.params, np.random.default_rng(1)
    eta = rng.normal([b.intercept, b.intercept + b["rater[B]"]], b.var_interaction**0.5, (10**5, 2))
    eta += rng.normal(0, b.var_subject**0.5, (10**5, 1))
    close = np.abs(np.diff(rng.binomial(20, 1 / (1 + np.exp(-eta))))) <= 2
    result = fit.agreement(at={"trials": 20}, margin=2, interval="none")
    assert row(result, "total", "cp").estimate == pytest.approx(close.mean(), abs=0.01)


def test_replicates_with_their_own_offsets_have_no_inter_level():
    data = ag.simulate(family="poisson", means=[2, 2], seed=1)
    fit = ag.fit(data, **COLUMNS, family="poisson", offset=0.1 * data.replicate)
    result = fit.agreement(at="observed")
    assert set(result.table.level) == {"intra", "total"}
    assert "no inter level" in " ".join(result.notes)
