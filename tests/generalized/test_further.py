"""Ordinal grades and zero-inflated counts, against R, brute force and simulated readings."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agreeglmm as ag
import rbridge
from agreeglmm.models.mixed.engines.nested import estimation
from agreeglmm.models.mixed.engines.nested.problem import PiecewiseProblem
from tests.generalized import oracle
from tests.generalized.designs import INVERSES, REFERENCE
from tests.generalized.further import FAMILIES, design, fits_in_r
from tests.support import COLUMNS, need_crosscheck, need_r, row, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
RECORDED = pd.read_csv(REFERENCE / "further.csv")
FIVE = {"family": "ordinal", "thresholds": [-3, -1, 1, 3], "var_subject": 6, "var_interaction": 1}


@pytest.mark.parametrize("family", FAMILIES)
def test_log_likelihoods_equal_those_of_r(family):
    cases = RECORDED[(RECORDED.family == family) & RECORDED.converged]
    assert len(cases) >= 30
    for case in cases.itertuples():
        data, keywords = design(family, case.seed)
        assert data.y.sum() == case.total
        fit = ag.fit(data, **COLUMNS, **keywords)
        assert fit.converged and fit.loglik == pytest.approx(case.loglik, abs=1e-4), case
        own = fit.params.iloc[0 if family == "ordinal" else -1]
        assert [fit.params["var_subject"], own] == pytest.approx(
            [case.var_subject, case.own], abs=0.01
        )


@pytest.mark.long
def test_the_record_is_what_r_gives():
    need_r("glmmTMB", "ordinal")
    fresh = fits_in_r([(family, 1) for family in FAMILIES])
    np.testing.assert_allclose(fresh.loglik, RECORDED.query("seed == 1").loglik, atol=1e-5)


def test_the_sparrows():
    data = shared_data("designs/epp")
    plain = ag.fit(data, **COLUMNS, family="poisson", quadrature=1)
    laplace, exact = (
        ag.fit(data, **COLUMNS, family="poisson", zero_inflated=True, quadrature=nodes)
        for nodes in (1, "auto")
    )
    fits = plain, laplace, exact
    assert [fit.loglik for fit in fits] == pytest.approx(
        [-463.6413, -420.8165, -420.8503], abs=1e-4
    )
    found = [row(fit.agreement(interval="none"), "intra", "ccc").estimate for fit in fits]
    assert found == pytest.approx([0.62342, 0.04457, 0.04329], abs=1e-5)
    assert laplace.params.tolist()[1:] == pytest.approx([0.02993, 0.25131], abs=1e-5)
    for fit, pointed in ((plain, True), (exact, False)):
        assert ("zero_inflated=True" in " ".join(fit.checks().advice)) == pointed
        assert ("zero_inflated=True" in str(fit.diagnostics(n_sim=100, seed=1).notes)) == pointed


@cache
def fitted(family, seed):
    data, keywords = design(family, seed)
    return data, ag.fit(data, **COLUMNS, **keywords | {"quadrature": 31})


def chances(fit, eta):
    """(..., values) of the readings 0, 1, 2, ..., from `.params` alone."""
    params = fit.params
    if fit.family == "ordinal":
        cuts = np.r_[-np.inf, -np.inf, params.filter(like="threshold"), np.inf]
        return np.diff(INVERSES[fit.link](cuts - eta[..., None]))
    law = oracle.distribution(fit.family, np.exp(eta)[..., None], params.get("dispersion", 0))
    counts, lost = np.arange(fit._model.study.y.max() + 1), params["zero_inflation"]
    return (1 - lost) * law.pmf(counts) + lost * (counts == 0)


CASES = [("ordinal", 2), ("ordinal", 3), ("poisson", 4), ("negative_binomial", 4)]


@pytest.mark.parametrize(("family", "seed"), CASES)
def test_quadrature_matches_brute_force(family, seed):
    data, fit = fitted(family, seed)
    params, z = pd.concat([pd.Series({"intercept": 0}), fit.params]), np.linspace(-7, 7, 141)
    params, weight = params[~params.index.duplicated("last")], stats.norm.pdf(z) / 10
    effects = np.add.outer(
        *(np.sqrt(params.get(f"var_{v}", 0)) * z for v in ("subject", "interaction"))
    )
    grid, total = np.linspace(-30, 30, 12001) / (1 + 2 * (family != "ordinal")), 0
    logs = np.log(np.maximum(chances(fit, grid), 1e-300))
    for _, subject in data.groupby("subject"):
        density = weight
        for rater, cell in subject.groupby("method"):
            eta = oracle.predictor(params, rater, cell.x.to_numpy())
            parts = (
                np.interp(e + effects, grid, logs[:, y]) for e, y in zip(eta, cell.y, strict=True)
            )
            density = density * (np.exp(sum(parts)) @ weight)
        total += np.log(density.sum())
    assert fit.loglik == pytest.approx(total, abs=2e-3)


@pytest.mark.parametrize(("family", "seed"), CASES)
def test_gradients(family, seed):
    fit = fitted(family, seed)[1]
    model = fit._model.engine
    data = model.reducer.reduce(model.y, 200)
    problems = [replace(model.problem, nodes=nodes) for nodes in (1, 3)]
    for problem in problems + [PiecewiseProblem.like(model.problem, 5)] * (family == "ordinal"):
        x = problem.to_search(1.03 * fit._theta + 0.01)
        steps = 1e-5 * np.eye(len(x))
        points = problem.from_search(x + np.vstack([0 * x, steps, -steps]))
        values, gradient, _ = estimation.evaluate(problem, data, points)
        above, below = np.split(values[1:], 2)
        np.testing.assert_allclose(gradient[0], (above - below) / 2e-5, rtol=1e-5, atol=1e-4)


def readings(fit, rng, x, replicates):
    """(subjects, 2, replicates) from `.params` alone."""
    p, shape = fit.params, (len(x), 2, replicates)
    eta = p.get("intercept", 0) + p["x"] * x[:, None] + np.array([0, p["rater[B]"]])
    eta = eta + np.sqrt(p["var_subject"]) * rng.normal(size=(len(x), 1))
    eta = (eta + np.sqrt(p["var_interaction"]) * rng.normal(size=eta.shape))[..., None]
    if fit.family == "ordinal":
        return 1 + np.searchsorted(p.filter(like="threshold"), eta + rng.logistic(size=shape))
    counts = oracle.distribution(fit.family, np.exp(eta), p.get("dispersion", 0)).rvs(shape, rng)
    return counts * (rng.random(shape) > p["zero_inflation"])


@pytest.mark.parametrize(
    "truth",
    [
        FIVE,
        {**FIVE, "thresholds": [-20, 20], "var_subject": 600, "var_interaction": 0, "subjects": 30},
        {"family": "poisson", "var_subject": 0.3, "zero_inflation": 0.2},
        {"family": "negative_binomial", "var_subject": 0.2, "zero_inflation": 0.3},
    ],
    ids=["grades", "grades that agree well", "poisson", "negative binomial"],
)
def test_every_measure_against_simulated_readings(truth):
    data, rng = ag.simulate(**truth, means=[1, 1.5], seed=2), np.random.default_rng(1)
    data["x"] = rng.normal(size=len(data))[data.subject]
    inflated = "zero_inflation" in truth
    fit = ag.fit(data, **COLUMNS, family=truth["family"], zero_inflated=inflated, covariates="x")
    x = rng.choice(data.x, 400_000)
    y = readings(fit, rng, x, 3)
    pairs = {
        "intra": (y[..., 0], y[..., 1]),
        "inter": y.mean(axis=2).T[..., None],
        "total": y[..., 0].T[..., None],
    }
    asked = {"replicates": 3, "interval": "none"}
    results, limits = [fit.agreement(margin=m, **asked) for m in (0, 1)], fit.limits(**asked)
    group = np.unique(x, return_inverse=True)[1]
    for level, (a, b) in pairs.items():
        gaps = np.round(b - a, 9)
        means = np.array([np.bincount(group, own) / np.bincount(group) for own in a.T]).T
        shared = np.mean((a - means[group]) * b)
        ours = results[0].table.query("level == @level").set_index("measure").estimate
        assert ours["msd"] == pytest.approx(np.mean(gaps**2), rel=0.025)
        assert ours["ccc"] == pytest.approx(1 / (1 + np.mean(gaps**2) / 2 / shared), abs=0.006)
        for margin, result in enumerate(results):
            within = np.mean(np.abs(gaps) <= margin)
            assert row(result, level, "cp").estimate == pytest.approx(within, abs=0.004)
        tdi = ours["tdi"]
        assert (
            np.mean(np.abs(gaps) < tdi - 1e-6) - 0.003
            < 0.9
            < np.mean(np.abs(gaps) < tdi + 1e-6) + 0.003
        )
        if level != "intra":
            upper = row(limits, level, "limit_upper").estimate
            assert (
                np.mean(gaps < upper - 1e-6) - 0.002 < 0.975 < np.mean(gaps < upper + 1e-6) + 0.002
            )


def test_the_pathologists_ccc_is_near_their_quadratic_kappa():
    data = shared_data("designs/holmquist")
    fit = ag.fit(data, **COLUMNS, family="ordinal", link="probit")
    counted = ag.fit_ratings(data, **COLUMNS, weights="quadratic").agreement()
    ours, theirs = row(fit.agreement(), "total", "ccc"), row(counted, "total", "kappa")
    assert ours.estimate == pytest.approx(theirs.estimate, abs=theirs.se / 2)


@pytest.mark.parametrize(
    "truth",
    [
        {"family": "ordinal", "var_subject": 5, "var_interaction": 1.5, "subjects": 20},
        {"family": "negative_binomial", "means": [2, 2], "zero_inflation": 0.2, "replicates": 1},
        {"family": "binomial", "var_subject": 900, "var_interaction": 90, "subjects": 150},
    ],
    ids=lambda truth: truth["family"],
)
@pytest.mark.long
def test_r_agrees(truth, monkeypatch):
    need_crosscheck()
    monkeypatch.setattr("rbridge.request.DRAWS", 100_000)
    inflated = "zero_inflation" in truth
    fit = ag.fit(
        ag.simulate(**truth, seed=1), **COLUMNS, family=truth["family"], zero_inflated=inflated
    )
    check = rbridge.crosscheck(fit, margin=0, via="rpy2")
    assert check.passed, check
    assert {*fit.params.index, "total ccc", "total cp"} <= set(check.table.quantity)


WORDS = ["none", "mild", "moderate", "severe", "extreme"]


@cache
def graded():
    data = ag.simulate(**FIVE, subjects=30, seed=1)
    return data, ag.fit(data, **COLUMNS, family="ordinal")


def test_grades_in_words_or_other_numbers():
    data, plain = graded()
    words = data.y.map(dict(enumerate(WORDS, 1)))
    for y, keywords in (
        (words, {"categories": WORDS}),
        (words.astype(pd.CategoricalDtype(WORDS, ordered=True)), {}),
        (10 * data.y, {}),
        (data.y - 3, {}),
        (data.y / 2, {"categories": [0.5, 1, 1.5, 2, 2.5]}),
    ):
        fit = ag.fit(data.assign(y=y), **COLUMNS, family="ordinal", **keywords)
        np.testing.assert_allclose(fit.params, plain.params, rtol=1e-7)
        ours, theirs = (each.agreement(margin=1, interval="none").table for each in (fit, plain))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)
        assert set(fit.simulate(seed=1).y) == set(y)
    assert ag.power(fit, allowances={"ccc": 0}, subjects=30, n_sim=2, seed=1).table.power[0] == 1


def test_an_unused_grade_keeps_its_place_only_if_it_is_declared():
    data = graded()[0].query("y != 3")
    with pytest.warns(ag.AgreementWarning, match="No rating lies between 2 and 4"):
        closed = ag.fit(data, **COLUMNS, family="ordinal")
    kept = ag.fit(data, **COLUMNS, family="ordinal", categories=range(1, 7))
    assert "No rating is 3, 6" in kept.notes[0] and "threshold[2|4]" in kept.params
    assert kept.loglik == pytest.approx(closed.loglik)
    for fit in (kept, closed):
        model, seen = (each(margin=1, interval="none") for each in (fit.agreement, fit.observed))
        assert row(model, "total", "cp").estimate == pytest.approx(
            row(seen, "total", "cp").estimate, abs=0.07
        )
    ours, theirs = (
        row(f.agreement(interval="none"), "total", "msd").estimate for f in (kept, closed)
    )
    assert ours > 1.5 * theirs


def test_two_grades_are_binary():
    data = graded()[0].assign(y=lambda d: (d.y > 2) * 1)
    ordinal, binary = (
        ag.fit(data, **COLUMNS, family=family, quadrature=15) for family in ("ordinal", "binomial")
    )
    assert ordinal.loglik == pytest.approx(binary.loglik, abs=1e-8)
    ours, theirs = (fit.agreement(margin=0).table for fit in (ordinal, binary))
    np.testing.assert_allclose(
        ours[["estimate", "lower"]], theirs[["estimate", "lower"]], atol=0.01
    )


def test_grades_that_agree_perfectly():
    data = ag.simulate(subjects=30, replicates=1, seed=1).assign(y=lambda d: d.subject % 4)
    cp = row(ag.fit(data, **COLUMNS, family="ordinal").agreement(margin=0, sides=1), "total", "cp")
    assert cp.estimate == 1 and cp.lower == pytest.approx(0.05 ** (1 / 30), abs=0.005)


def test_a_resample_may_lack_a_grade():
    data = graded()[0].assign(y=lambda d: np.where(d.index == 5, 0, d.y))
    fit = ag.fit(data, **COLUMNS, family="ordinal")
    boot, own = (
        fit.agreement(measures="ccc", interval=name, n_boot=60, seed=1)
        for name in ("bootstrap", "auto")
    )
    assert boot.n_failed == 0
    np.testing.assert_allclose(boot.table.se, own.table.se, rtol=0.35)


def test_counts_with_no_excess_of_zeros():
    data = ag.simulate(family="poisson", means=[3, 3], var_subject=0.2, seed=1)
    fit, plain = (
        ag.fit(data, **COLUMNS, family="poisson", zero_inflated=flag, quadrature=7)
        for flag in (True, False)
    )
    assert fit.params["zero_inflation"] == 0 and "no excess of zeros" in fit.notes[0]
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-6)
    upper = row(fit.parameters(sides=1), "model", "zero_inflation").upper
    assert 0.5 < upper / (1 - 0.05 ** (1 / 200)) < 1.5


@pytest.mark.parametrize(
    "truth",
    [FIVE, {"family": "poisson", "var_subject": 1, "var_interaction": 0, "zero_inflation": 0.1}],
    ids=["ordinal", "inflated"],
)
def test_power_from_stated_parameters(truth):
    asked = {"subjects": 40, "n_sim": 2, "seed": 1}
    for allowance, power in ((0.1, 1), (0.95, 0)):
        plan = ag.power({**truth, "means": [1, 1]}, allowances={"ccc": allowance}, **asked)
        assert (plan.table.power[0], plan.table.failed[0]) == (power, 0)


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (lambda d: d.y.map(dict(enumerate(WORDS, 1))), {}, "alphabet is no guide"),
        (lambda d: d.y.where(d.index != 7, 2.5), {}, r"fractional grades: row 7 \(2.5\)"),
        (lambda d: d.y, {"categories": [1, 2, 3, 4]}, "unknown category"),
        (lambda d: 0 * d.y, {}, "single category"),
        (lambda d: d.y.where(d.method == "A", 1), {}, "rater 'B' is the lowest grade"),
        (lambda d: d.index % 40, {}, "40 grades"),
        (lambda d: d.y, {"reml": True}, "maximum likelihood"),
        (lambda d: d.y, {"link": "cloglog"}, "link must be one of"),
        (lambda d: d.y, {"zero_inflated": True}, "Zero inflation is for"),
        (lambda d: d.y, {"family": "poisson", "zero_inflated": "yes"}, "True or False"),
        (lambda d: d.y, {"family": "poisson", "categories": [1, 2]}, "categories is for"),
    ],
)
def test_refusals(change, keywords, message):
    with pytest.raises(ag.DataError, match=message):
        ag.fit(graded()[0].assign(y=change), **COLUMNS, **{"family": "ordinal"} | keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"family": "ordinal", "thresholds": [1, 1]}, "rising"),
        ({"thresholds": [0]}, "thresholds is for"),
        ({"family": "gamma", "zero_inflation": 0.1}, "Zero inflation is for"),
        ({"family": "poisson", "zero_inflation": 1}, "below 1"),
    ],
)
def test_simulate_refuses(keywords, message):
    with pytest.raises(ag.DataError, match=message):
        ag.simulate(**keywords)
