"""Posteriors against published values, integration on a grid, and simulation."""

import numpy as np
import pytest
from scipy import stats

import agreeglmm as ag
from agreeglmm.models.bayes import sampler
from agreeglmm.models.bayes.density import Density
from tests.support import COLUMNS, row, shared_data
from validation.bayes import SETTINGS, calibration

PRIOR = ag.HalfNormal(1.34)
PRINTED_PRIOR = ag.HierarchicalHalfNormal(10509.13, 16481.6)


@pytest.fixture(scope="module")
def oxygen():
    return shared_data("oxygen_saturation")


@pytest.fixture(scope="module")
def oxygen_fit(oxygen):
    return ag.fit_bayes(oxygen, **COLUMNS, prior=PRIOR, seed=1)


def assert_summary(draws, mean, quantiles, rounding):
    """Printed values lie within their rounding and four Monte Carlo errors of 4,000 draws."""
    assert abs(draws.mean() - mean) < rounding + 4 * draws.std() / np.sqrt(4000)
    for p, value in quantiles.items():
        error = 4 * np.sqrt(p * (1 - p) / 4000)
        assert (draws < value - rounding).mean() < p + error
        assert (draws < value + rounding).mean() > p - error


def central(lower, upper):
    return {0.025: lower, 0.975: upper}


def test_oxygen_maximum_likelihood(oxygen, oxygen_fit):
    names = ["var_subject", "var_residual[pos]", "var_residual[osm]"]
    log_sds = np.log(oxygen_fit.ml.params[names]) / 2
    np.testing.assert_allclose(log_sds, [2.1549, 0.1300, -0.9521], atol=5e-5)
    assert oxygen_fit.loglik == ag.fit(oxygen, **COLUMNS, variances="rater", reml=False).loglik


def test_oxygen_posterior(oxygen_fit):
    draws, measures = oxygen_fit.draws, oxygen_fit.agreement().draws
    assert_summary(draws["rater[pos]"], -0.412, central(-0.698, -0.126), 5e-4)
    assert_summary(measures.total_ccc, 0.9887, {0.05: 0.9838}, 5e-5)
    assert_summary(measures.total_tdi, 2.152, {0.95: 2.473}, 5e-4)
    assert_summary(np.log(draws["var_residual[pos]"]) / 2, -0.34, central(-2.59, 0.31), 5e-3)
    assert_summary(np.log(draws["var_residual[osm]"]) / 2, -0.59, central(-3.10, 0.28), 5e-3)


def test_default_settings_mix_well(oxygen_fit, cardiac):
    replicated = ag.fit_bayes(cardiac, **COLUMNS, prior=ag.HalfNormal(0.5), seed=1)
    for fit in (oxygen_fit, replicated):
        table = fit.diagnostics().table
        assert fit.converged
        assert table.r_hat.max() < 1.01
        assert table[["ess_bulk", "ess_tail"]].min(axis=None) > 2000


@pytest.mark.parametrize(
    ("prior", "pos", "osm", "error", "tdi"),
    [
        (PRIOR, (89.07, 87.04, 91.08), (89.48, 87.44, 91.5), (-0.15, -0.3, 0.02), (2.14, 2.456)),
        (
            PRINTED_PRIOR,
            (89.08, 87.01, 91.14),
            (89.49, 87.42, 91.56),
            (-0.14, -0.29, 0.02),
            (2.148, 2.459),
        ),
    ],
)
def test_table_4_3(oxygen, prior, pos, osm, error, tdi):
    # The table has Monte Carlo error of its own, which the wider roundings allow for.
    fit = ag.fit_bayes(oxygen, **COLUMNS, prior=prior, equal_variances=True, seed=2)
    draws, measures = fit.draws, fit.agreement().draws
    for values, (mean, *ends), rounding in [
        (draws.intercept + draws["rater[pos]"], pos, 0.02),
        (draws.intercept, osm, 0.02),
        (np.log(draws.var_subject) / 2, (2.17, 2.01, 2.34), 0.005),
        (np.log(draws.var_residual) / 2, error, 0.01),
        (draws["rater[pos]"], (-0.41, -0.70, -0.13), 0.005),
    ]:
        assert_summary(values, mean, central(*ends), rounding)
    assert_summary(measures.total_ccc, 0.989, {0.05: 0.984}, 5e-4)
    assert_summary(measures.total_tdi, tdi[0], {0.95: tdi[1]}, 0.005)
    ml = fit.ml.params
    found = [ml.intercept, *np.log(ml[["var_subject", "var_residual"]]) / 2]
    np.testing.assert_allclose(found, [89.50, 2.16, -0.16], atol=0.01)


def grid_posterior(data, priors, subject_prior):
    """Log SDs of the subject and of two errors on a grid, and the posterior mass of each point."""
    pairs = data.y.to_numpy().reshape(-1, 2)
    n, (s11, s12, _, s22) = len(pairs), np.cov(pairs.T).ravel()
    axis = np.linspace(-13, 4, 171)
    logs = np.meshgrid(axis, axis, axis, indexing="ij", sparse=True)
    shared, first, second = (np.exp(2 * x) for x in logs)
    determinant = shared * (first + second) + first * second
    trace = (shared * (s11 + s22 - 2 * s12) + second * s11 + first * s22) / determinant
    log_mass = -(n - 1) / 2 * (np.log(determinant) + trace)
    for x, prior in zip(logs, (subject_prior, *priors), strict=True):
        log_mass = log_mass + x + prior.logpdf(np.exp(x))
    mass = np.exp(log_mass - log_mass.max())
    return axis, mass / mass.sum()


GRID_CASES = {
    "one prior each": (
        {"A": ag.HalfNormal(0.3), "B": ag.HierarchicalHalfNormal(2, 8)},
        [stats.halfnorm(scale=0.3), stats.t(4, scale=2)],
    ),
    # Heavy-tailed priors that are far too narrow blame one rater or the other, never both.
    "two modes": (ag.HierarchicalHalfNormal(1.5, 1.5e-4), [stats.t(3, scale=0.01)] * 2),
}


@pytest.mark.filterwarnings("ignore:Prior and data conflict")
@pytest.mark.parametrize(
    ("case", "method"),
    [("one prior each", "independence"), ("two modes", "independence"), ("one prior each", "Ham")],
)
def test_against_a_grid(case, method, monkeypatch):
    data = ag.simulate(subjects=12, replicates=1, var_subject=9, var_residual=0.4, seed=3)
    prior, densities = GRID_CASES[case]
    size = {}
    if method == "Ham":
        monkeypatch.setattr(sampler, "_MOST_VARIANCES", 0)
        size = {"draws": 300, "chains": 40}
    fit = ag.fit_bayes(data, **COLUMNS, prior=prior, seed=4, **size)
    assert method in fit.diagnostics().title
    spread = np.sqrt(data.groupby("method", observed=True).y.var(ddof=0).mean())
    axis, mass = grid_posterior(data, densities, stats.halfcauchy(scale=spread))
    table = fit.diagnostics().table.set_index("parameter")
    for v, name in enumerate(["var_subject", "var_residual[A]", "var_residual[B]"]):
        margin = mass.sum(axis=tuple(set(range(3)) - {v}))
        below = np.mean(np.log(fit.draws[name].to_numpy())[:, None] / 2 < axis + 0.05, axis=0)
        assert table.ess_bulk[name] > 2000
        assert np.abs(below - margin.cumsum()).max() < 2 / np.sqrt(table.ess_bulk[name])


def test_gradient_of_the_density():
    data = ag.simulate(subjects=8, means=[0, 1, 2], replicates=[1, 2, 3], missing=0.1, seed=5)
    fit = ag.fit_bayes(data, **COLUMNS, prior=PRIOR, draws=500, seed=1)
    density = Density(fit._model.engine, list(fit.priors.values()), np.ones(6))
    point, steps = np.random.default_rng(6).normal(-1, 1, (1, 6)), 1e-5 * np.eye(6)
    slopes = (density(point + steps) - density(point - steps)) / 2e-5
    np.testing.assert_allclose(density.with_gradient(point)[1][0], slopes, rtol=1e-6)


@pytest.mark.parametrize("unit", [1000, 0.001])
@pytest.mark.parametrize("hierarchical", [False, True])
def test_the_unit_does_not_matter(cardiac, unit, hierarchical):
    found = []
    for factor in (1, unit):
        prior = ag.HierarchicalHalfNormal(2, factor**2) if hierarchical else ag.HalfNormal(factor)
        data = cardiac.assign(y=factor * cardiac.y)
        fit = ag.fit_bayes(data, **COLUMNS, prior=prior, draws=500, seed=7)
        found.append(row(fit.agreement(), "total", "ccc")[["estimate", "lower", "upper"]])
    np.testing.assert_allclose(*(values.to_numpy(float) for values in found), atol=1e-4)


def test_covariate_effects_match_reml_in_a_large_study():
    data = ag.simulate(subjects=400, seed=8)
    data["dose"] = np.random.default_rng(9).normal(50, 10, len(data))
    data["y"] += 0.03 * data.dose
    options = {**COLUMNS, "covariates": "dose"}
    bayes = ag.fit_bayes(data, **options, prior=PRIOR, equal_variances=True, seed=1).parameters()
    reml = ag.fit(data, **options).parameters(interval="delta").table
    assert np.all(np.abs(bayes.table.estimate - reml.estimate) < 0.2 * reml.se)
    np.testing.assert_allclose(bayes.table.se, reml.se, rtol=0.05)


def test_simulation_based_calibration():
    table = calibration(SETTINGS[3], studies=50)
    assert table.p_uniform.min() > 0.01 / len(table)
    assert np.abs(table.mean_rank - 0.5).max() < 3.3 / np.sqrt(12 * 50)
