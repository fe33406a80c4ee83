"""What a Bayesian fit reports, warns about and refuses."""

import json
import pickle
import sys

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
from agreeglmm.models.bayes.diagnostics import chain_notes, chain_table
from tests.support import COLUMNS, row

PRIOR = ag.HalfNormal(0.5)
PAIRS = ag.simulate(subjects=30, replicates=1, var_subject=4, seed=1)


def bayes(data=PAIRS, **options):
    return ag.fit_bayes(data, **COLUMNS, **{"prior": PRIOR, "seed": 1, "draws": 500, **options})


@pytest.fixture(scope="module")
def fit():
    return bayes()


def test_estimates_are_posterior_means_with_or_without_intervals(fit):
    draws = fit.draws
    noise = draws["rater[B]"] ** 2 + draws["var_residual[A]"] + draws["var_residual[B]"]
    ccc = 2 * draws.var_subject / (2 * draws.var_subject + noise)
    result = fit.agreement()
    assert (result.interval, result.seed) == ("posterior", 1)
    assert "credible" in repr(result)
    found = row(result, "total", "ccc")[["estimate", "lower", "upper"]].to_numpy(float)
    expected = [ccc.mean(), *np.quantile(ccc, [0.025, 0.975], method="weibull")]
    np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(fit.params, draws.iloc[:, 2:].mean())
    for call in (fit.agreement, fit.similarity, fit.limits, fit.parameters):
        np.testing.assert_allclose(call(interval="none").table.estimate, call().table.estimate)


def test_precision_ratio_is_a_median_where_it_has_no_mean(fit):
    for fitted, summary in ((fit, np.median), (bayes(ag.simulate(seed=2)), np.mean)):
        result, draws = fitted.similarity(), fitted.draws
        expected = summary(draws["var_residual[A]"] / draws["var_residual[B]"])
        assert row(result, "total", "precision_ratio").estimate == pytest.approx(expected)
        assert any("median" in note for note in result.notes) == (summary is np.median)


def test_probability_that_allowances_are_met(fit):
    allowances = {"ccc": 0.94, "tdi": 1.1}
    result = fit.agreement(allowances=allowances)
    met = [result.draws.total_ccc >= 0.94, result.draws.total_tdi <= 1.1]
    expected = [met[0].mean(), met[1].mean(), (met[0] & met[1]).mean()]
    assert 0.01 < expected[2] < min(expected[:2])
    summary = fit.probability(allowances=allowances)
    assert list(summary.table.measure) == ["ccc", "tdi", "all"]
    assert list(summary.table.probability) == expected
    assert f"{expected[2]:.3f}" in result.notes[-1]
    assert json.loads(json.dumps(summary.to_dict()))["table"][2]["allowance"] is None


def test_three_raters_by_pair():
    fit = bayes(ag.simulate(subjects=10, means=[0, 0, 3], missing=0.1, seed=3))
    table = fit.probability(allowances={"msd": 3}, by="pair").table
    total = table.query("level == 'total' and measure == 'all'").set_index("raters").probability
    assert total.to_dict() == pytest.approx({"B vs A": 1, "C vs A": 0, "C vs B": 0}, abs=0.01)


def test_a_seed_repeats_the_draws_in_any_row_order(fit):
    pd.testing.assert_frame_equal(bayes(PAIRS.sample(frac=1, random_state=1)).draws, fit.draws)
    unseeded = bayes(seed=None)
    assert not unseeded.draws.equals(fit.draws)
    assert bayes(seed=float(unseeded.seed), draws=500.0).draws.equals(unseeded.draws)
    assert "only its seed" in fit.agreement(seed=2).notes[-1]


def test_fit_pickles_and_cannot_be_changed(fit):
    before = repr(fit)
    draws, table = fit.draws, fit.diagnostics().table
    draws.iloc[:, 2:], table["mean"] = 0.0, 0.0
    fit.priors.clear()
    assert repr(pickle.loads(pickle.dumps(fit))) == before
    assert "ML" in before
    assert fit.draws.var_subject.min() > 0
    assert fit.priors["var_residual[A]"] == PRIOR


def test_each_rater_gets_its_own_prior_whatever_the_reference():
    priors = {"b": ag.HalfNormal(0.01), "A": ag.HalfNormal(1)}
    for reference in "AB":
        params = bayes(prior=priors, reference=reference).params
        assert params["var_residual[B]"] == pytest.approx(1e-4, rel=0.2)
        assert params["var_residual[A]"] > 0.2


def test_conflict_between_prior_and_data(fit):
    assert not any("conflict" in note for note in fit.notes)
    for options in (
        {"prior": ag.HalfNormal(0.1)},
        {"prior": ag.HalfNormal(0.1), "equal_variances": True},
        {"prior": ag.HierarchicalHalfNormal(2, 0.002)},
    ):
        with pytest.warns(ag.AgreementWarning, match="Prior and data conflict"):
            assert "conflict" in bayes(**options).agreement().notes[-1]
    assert "far larger errors" in bayes(prior=ag.HalfNormal(500)).notes[-1]


@pytest.mark.parametrize("chains", [1, 2])
def test_short_chains_get_a_warning(chains):
    with pytest.warns(ag.AgreementWarning, match="have not converged"):
        fit = bayes(draws=41, chains=chains)
    assert not fit.converged
    assert np.isfinite(fit.diagnostics().table.r_hat).all()


def test_diagnostics_see_chains_that_disagree_and_autocorrelation():
    from scipy.signal import lfilter

    noise = np.random.default_rng(1).standard_normal((3, 4, 4000))
    noise[1, 0] += 1
    noise[2] = lfilter([1], [1, -0.5], noise[2])
    table = chain_table(["good", "apart", "slow"], 1e-20 * noise)
    np.testing.assert_allclose(table.ess_bulk[[0, 2]], [16000, 16000 / 3], rtol=0.1)
    assert table.mcse[0] == pytest.approx(1e-20 / np.sqrt(16000), rel=0.1, abs=0)
    with pytest.warns(ag.AgreementWarning):
        notes = chain_notes(table, 500, 16000)
    assert "for 'apart':" in notes[0]
    assert "diverged" in notes[1]


def test_export_to_arviz(fit):
    pytest.importorskip("arviz_base")
    posterior = fit.to_arviz().posterior
    assert list(posterior.data_vars) == list(fit.params.index)
    second_chain = fit.draws.query("chain == 1")["var_residual[B]"]
    np.testing.assert_array_equal(posterior["var_residual[B]"].sel(chain=1), second_chain)


def test_export_names_the_missing_package(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz_base", None)
    with pytest.raises(ImportError, match="pip install arviz-base"):
        fit.to_arviz()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"A": PRIOR, "B": PRIOR, "C": PRIOR}}, "'C', not among the raters"),
        ({"prior": {"A": PRIOR}}, "none for 'B'"),
        ({"prior": {"A": PRIOR, "a": PRIOR}}, "twice"),
        ({"prior": {"A": PRIOR, "B": 0.5}}, r"prior\['B'\] must be"),
        ({"prior": 0.5}, "HalfNormal"),
        ({"prior": None}, "HalfNormal"),
        ({"prior": [PRIOR, PRIOR]}, "dict of them by rater"),
        ({"prior": {"A": PRIOR, "B": ag.HalfNormal(1)}, "equal_variances": True}, "share one"),
        ({"prior": ag.HalfNormal(1e-12)}, "too narrow"),
        ({"subject_prior": 3}, "subject_prior must be"),
        ({"interaction_prior": PRIOR}, "needs replicates"),
        ({"equal_variances": "yes"}, "True or False"),
        ({"draws": 0}, "draws"),
        ({"draws": 10**6}, "limit"),
        ({"chains": 1.5}, "chains"),
        ({"seed": -1}, "seed"),
        ({"data": PAIRS.head(4)}, "at least 3 subjects"),
        ({"data": PAIRS.assign(y=PAIRS.subject * 1.0)}, "no posterior"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ag.DataError, match=message):
        bayes(**options)


@pytest.mark.parametrize(
    "options",
    [{"bias_correction": True}, {"interval": "bootstrap"}, {"replicates": 2}, {"at": {"age": 3}}],
)
def test_keywords_without_meaning(fit, options):
    with pytest.raises(ag.DataError, match=next(iter(options))):
        fit.agreement(**options)


@pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
@pytest.mark.parametrize("seed", range(16))
def test_every_outcome_is_in_range_or_refused(seed):
    rng = np.random.default_rng(seed)
    k, unit = rng.integers(1, 4), 10.0 ** rng.integers(-20, 20)
    data = ag.simulate(
        subjects=rng.choice([3, 5, 20]),
        means=rng.normal(size=k),
        replicates=rng.integers(1, 4, k),
        var_subject=rng.choice([0, 1, 1e8]),
        var_interaction=rng.choice([0, 0.1], k),
        var_residual=rng.choice([1e-6, 0.1, 5], k),
        missing=rng.choice([0, 0.2]),
        seed=seed,
    )
    scale = unit * 10 ** rng.uniform(-3, 3)
    prior = ag.HalfNormal(scale) if seed % 2 else ag.HierarchicalHalfNormal(0.7, scale**2)
    try:
        fit = bayes(
            data.assign(y=unit * data.y), prior=prior, equal_variances=seed % 3 == 0, draws=50
        )
    except ag.DataError:
        return
    results = [fit.agreement(margin=unit), fit.limits(), fit.parameters()]
    for result in results + ([fit.similarity()] if k > 1 else []):
        table = result.table
        assert np.isfinite(table[["estimate", "se", "lower", "upper"]]).all(axis=None)
        assert (table.lower <= table.upper).all()
    shares = results[0].table.query("measure not in ('msd', 'tdi')")
    assert shares[["estimate", "lower", "upper"]].stack().between(0, 1).all()
    assert np.isfinite(fit.residuals().standardized).all()
