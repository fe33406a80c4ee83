"""Quadrature against brute force, gradients against differences, batches against single fits."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import agreeglmm as ag
from agreeglmm.models.mixed.engines.nested import estimation, likelihood
from tests.generalized.designs import LINKS, design
from tests.generalized.oracle import subject_loglik
from tests.support import COLUMNS
from validation.yu_settings import YU

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
EVERY_LINK = [(f, links.index(link)) for f, links in LINKS.items() for link in dict.fromkeys(links)]


def moved(fit):
    """Parameters off the optimum, with no variance at zero."""
    theta, count = fit._theta * 1.02, fit._model.engine.problem.n_variances
    theta[-count:] += 0.2 * fit._model.engine.problem.noise + 1e-3
    return theta


def subject_values(fit, theta, data, subjects, nodes):
    """Each subject's log-likelihood as the package computes it, with its share of the constant."""
    model = fit._model.engine
    y, family = model.parts.study.y[:, None], model.family
    block, modes = model.reducer.whole(y), model.modes(theta[None], y)
    with np.errstate(all="ignore"):
        values = likelihood.marginal(
            family, block, modes, replace(model.problem, nodes=nodes).rule
        )[0]
    anchors, dispersion = (
        block.sums.anchor[model.reducer.unit],
        modes.curvature.variances.dispersion,
    )
    params = replace(fit, _theta=theta).params
    for i in subjects:
        own = model.parts.study.subject == i
        summary = family.summary(y[own], model.parts.trials.number[own, None], anchors[own])
        rows = data[data.subject == model.parts.study.subjects[i]]
        yield (
            values[i, 0] + family.constant(summary, dispersion)[0][0],
            subject_loglik(fit, params, rows),
        )


@pytest.mark.parametrize(("family", "seed"), EVERY_LINK)
def test_quadrature_matches_brute_force(family, seed):
    data, keywords = design(family, seed)
    fit = ag.fit(data, **COLUMNS, **keywords, quadrature=1)
    for ours, expected in subject_values(fit, moved(fit), data, range(3), 45):
        assert ours == pytest.approx(expected, abs=1e-6)


def test_quadrature_matches_brute_force_for_every_binary_subject():
    data = (
        YU["binomial"].study(2, 30, 0.1).assign(offset=0, trials=1, method=lambda d: d.method - 1)
    )
    fit = ag.fit(data, **COLUMNS, family="binomial", quadrature=67)
    ours, expected = np.array(list(subject_values(fit, fit._theta, data, range(30), 67))).T
    np.testing.assert_allclose(ours, expected, atol=1e-6)
    assert fit.loglik == pytest.approx(expected.sum(), abs=1e-5)


@pytest.mark.parametrize(("nodes", "reml"), [(1, False), (1, True), (2, False), (5, False)])
@pytest.mark.parametrize(("family", "seed"), EVERY_LINK)
def test_gradients(family, seed, nodes, reml):
    data, keywords = design(family, seed)
    fit = ag.fit(data, **COLUMNS, **keywords, quadrature=1)
    model = fit._model.engine
    problem = replace(model.problem, nodes=nodes, reml=reml)
    reduced = model.reducer.reduce(model.parts.study.y[:, None], np.inf if reml else 60)
    x = problem.to_search(moved(fit))
    steps = 1e-5 * np.eye(len(x))[-problem.n_variances if reml else 0 :]
    points = problem.from_search(x + np.vstack([0 * x, steps, -steps]))
    values, gradient, _ = estimation.evaluate(problem, reduced, points)
    above, below = np.split(values[1:], 2)
    np.testing.assert_allclose(gradient[0], (above - below) / 2e-5, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("options", [{"quadrature": 1}, {"quadrature": 5}, {"reml": True}])
@pytest.mark.parametrize("family", YU)
def test_batched_refits_equal_single_fits(family, options):
    data = YU[family].study(3, missing=0.1)
    fit = ag.fit(data, **COLUMNS, family=family, **options)
    y = fit._model.simulate(fit._theta, np.random.default_rng(0), 8)
    batch = fit._model.refit(y, fit._theta)
    assert batch.converged.all()
    for b in (0, 7):
        alone = ag.fit(data.assign(y=y[:, b]), **COLUMNS, family=family, **options)
        assert batch.loglik[b] == pytest.approx(alone.loglik, abs=1e-4)
        np.testing.assert_allclose(batch.theta[b], alone.params, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("keywords", "quadrature"),
    [
        ({"family": "binomial"}, True),
        ({"family": "binomial", "trials": 200}, False),
        ({"family": "poisson", "means": [-0.5, 0]}, True),
        ({"family": "poisson", "means": [4, 4]}, False),
        ({"family": "gamma"}, False),
        ({"family": "gamma", "dispersion": 3, "var_interaction": 1, "subjects": 300}, True),
    ],
)
def test_auto_uses_quadrature_where_laplace_is_biased(keywords, quadrature):
    data = ag.simulate(**keywords, seed=1)
    options = {**COLUMNS, "family": keywords["family"], "trials": keywords.get("trials")}
    fit = ag.fit(data, **options)
    assert (fit.quadrature > 1) == quadrature
    assert ("adaptive quadrature (" if quadrature else "by Laplace") in " ".join(repr(fit).split())
    if quadrature:
        assert fit.loglik == pytest.approx(ag.fit(data, **options, quadrature=31).loglik, abs=0.02)


def test_reml_says_when_laplace_is_biased():
    with pytest.warns(ag.AgreementWarning, match="Laplace's approximation is biased"):
        fit = ag.fit(YU["binomial"].study(1), **COLUMNS, family="binomial", reml=True)
    assert fit.quadrature == 1


@pytest.mark.parametrize("family", ["gamma", "negative_binomial"])
def test_a_large_study_ends_where_it_would_without_its_sample(family, monkeypatch):
    data = YU[family].study(1, 3200, 0.1)
    monkeypatch.setattr("agreeglmm.models.mixed.engines.nested.search.BLOCK_UNITS", 1000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ag.AgreementWarning)
        quick = ag.fit(data, **COLUMNS, family=family, quadrature=1)
        monkeypatch.setattr("agreeglmm.models.mixed.engines.nested.search._SAMPLE", 10**6)
        whole = ag.fit(data, **COLUMNS, family=family, quadrature=1)
    assert quick.converged and quick.loglik != whole.loglik
    assert quick.loglik == pytest.approx(whole.loglik, abs=1e-6)
    ours, theirs = (fit.parameters(interval="delta").table for fit in (quick, whole))
    assert (np.abs(ours.estimate - theirs.estimate) < 1e-3 * theirs.se).all()
    np.testing.assert_allclose(ours.se, theirs.se, rtol=1e-3)
