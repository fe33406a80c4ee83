"""The maximum, by each algorithm and against independent optimisers."""

import json
import subprocess
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.stats import multivariate_normal, t

import agreeglmm as ag
from agreeglmm.models.segmented import ecm
from tests.support import COLUMNS, ROOT, need_r, row
from validation import make_digoxin, segmented_maximum
from validation.segmented_truth import DIGOXIN, Truth, fitted_truth

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
REFERENCE = Path(__file__).parent / "reference"


def readings(data):
    return data.y.to_numpy().reshape(-1, 2).T


def test_stand_in_is_what_its_script_makes(digoxin):
    pd.testing.assert_frame_equal(digoxin, make_digoxin.make(), check_dtype=False)


def test_against_r(digoxin_fit):
    """R integrates the density numerically, maximises with optim and differences the Hessian."""
    recorded = json.loads((REFERENCE / "digoxin.json").read_text())
    table = digoxin_fit.parameters(interval="delta").table
    assert digoxin_fit.loglik == approx(recorded["loglik"], abs=1e-6)
    assert table.estimate.tolist() == approx(recorded["estimate"], rel=1e-4)
    assert table.se.tolist() == approx(recorded["se"], rel=1e-3)


def test_recorded_r_output_is_current():
    need_r("jsonlite")
    command = ["Rscript", REFERENCE / "digoxin.R"]
    output = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout
    recorded = json.loads((REFERENCE / "digoxin.json").read_text())
    for name, value in json.loads(output).items():
        assert value == approx(recorded[name], rel=1e-4)


@pytest.mark.parametrize("equal", [True, False])
def test_algorithms_agree(equal):
    data = DIGOXIN.study(40, seed=5)
    fits = [
        ag.fit_segmented(data, **COLUMNS, equal_variances=equal, algorithm=name)
        for name in ("auto", "direct", "ecm")
    ]
    for fit in fits:
        assert fit.converged
        assert fit.loglik == approx(fitted_truth(fit).loglik(*readings(data)), abs=1e-9)
        assert fit.loglik == approx(fits[0].loglik, abs=1e-6)
        assert fit.params.to_numpy() == approx(fits[0].params.to_numpy(), rel=2e-3)
    assert "ECM" in repr(fits[2])


@pytest.mark.parametrize("seed", range(6))
def test_ecm_never_lowers_the_likelihood(seed):
    truth = replace(
        DIGOXIN, slope_change=0.48 * (seed % 2), var_second=[0.008, 0.2, 1e-4][seed % 3]
    )
    data = truth.study(25, seed)
    fit = ag.fit_segmented(data, **COLUMNS, equal_variances=seed < 3)
    problem = fit._model.problem
    theta = problem.starts(2)[0]
    theta[:, 2:5] += np.random.default_rng(seed).normal(0, 0.3, (len(theta), 3))

    def loglik(thetas):
        return [fitted_truth(replace(fit, _theta=x)).loglik(*readings(data)) for x in thetas]

    cycles = zip(ecm.cycles(problem, theta), range(15), strict=False)
    leaping = [loglik(state.theta) for state, _ in cycles]
    plain, state = [loglik(theta)], (theta, ecm._expect(problem, theta))
    for _ in range(15):
        state = ecm.step(problem, *state)
        plain.append(loglik(state[0]))
    for path in np.array(plain), np.array(leaping):
        assert np.diff(path, axis=0).min() > -1e-9
        assert np.all(path[-1] > path[0] + 1)
    assert np.all(np.diff(plain, axis=0)[:3] > 0)


def test_auto_reaches_the_dense_profile():
    table = segmented_maximum.shortfalls(range(200, 210), points=60)
    assert table.converged.all()
    assert table.shortfall.between(-0.1, 1e-4).all()


def test_unequal_variances_are_recovered():
    truth = Truth(10, 0, 0.3, 1.2, 10.2, 1, 0.01, 0.05)
    fit = ag.fit_segmented(truth.study(5001, seed=1), **COLUMNS, equal_variances=False)
    result = fit.parameters()
    table = result.table
    assert result.interval == "delta"
    assert table.measure.tolist()[-2:] == ["var_residual[A]", "var_residual[B]"]
    assert np.all(np.abs(table.estimate - np.array(astuple(truth))) < 3.5 * table.se)
    assert not fit.notes


def test_precise_readings_near_1000():
    truth = Truth(1000, 300, 0.7, 0.3, 995, 400, 1e-4, 1e-4)
    data = truth.study(80, seed=1)
    fit = ag.fit_segmented(data, **COLUMNS)
    assert fit.converged
    assert fit.loglik == approx(fitted_truth(fit).loglik(*readings(data)), abs=1e-7)
    assert fit.loglik > truth.loglik(*readings(data))
    default, delta = (fit.parameters(interval=name).table for name in ("auto", "delta"))
    assert np.all(np.abs(delta.estimate - np.array(astuple(truth)[:7])) < 3.5 * delta.se)
    assert default.se.to_numpy() == approx(delta.se.to_numpy(), rel=0.15)


def test_profile_interval_by_an_independent_optimiser(digoxin, digoxin_fit):
    best, n = fitted_truth(digoxin_fit), 134

    def profile(changepoint):
        def minus(p):
            truth = Truth(*p[:4], changepoint, *np.exp(p[[4, 5, 5]]))
            return -truth.loglik(*readings(digoxin))

        start = [*astuple(best)[:4], *np.log([best.var_subject, best.var_first])]
        return -minimize(minus, start).fun

    interval = row(digoxin_fit.changepoint(confidence=0.9), "model", "changepoint")
    drop = n / 2 * np.log(1 + t.ppf(0.95, n - 4) ** 2 / (n - 4))
    for bound in interval.lower, interval.upper:
        assert digoxin_fit.loglik - profile(bound) == approx(drop, abs=1e-3)
    among = row(digoxin_fit.parameters(confidence=0.9), "model", "changepoint")
    assert (among.lower, among.upper) == (interval.lower, interval.upper)

    places, loglik = digoxin_fit._model.profile_curve()
    assert np.all(np.diff(places) > 0)
    assert loglik.max() == approx(digoxin_fit.loglik)
    assert loglik[5] == approx(profile(places[5]), abs=1e-3)


def test_the_line_for_plots(digoxin_fit):
    model, true = digoxin_fit._model, np.linspace(-3, 3, 7)
    assert model.line(digoxin_fit._theta, true) == approx(fitted_truth(digoxin_fit).line(true))


def test_changepoint_test(digoxin, digoxin_fit):
    pairs = readings(digoxin)
    classical = multivariate_normal(pairs.mean(axis=1), np.cov(pairs, ddof=0)).logpdf(pairs.T).sum()
    test = digoxin_fit.test_changepoint(n_boot=99.0, seed=1)
    assert test.statistic == approx(2 * (digoxin_fit.loglik - classical))
    assert (test.df, test.p_value, test.n_failed, test.seed) == (2, 0.01, 0, 1)
    assert test.p_chi_square == approx(np.exp(-test.statistic / 2), rel=1e-9, abs=0)
    assert test.table.df.tolist()[1:] == [2, 3]
    assert test.null.aic == approx(10 - 2 * classical)
    assert test.alternative.bic == approx(7 * np.log(134) - 2 * digoxin_fit.loglik)
    assert json.loads(json.dumps(test.to_dict()))["models"][1]["model"] == "segmented"
    assert "99 resamples, seed 1" in repr(test)
    # Null statistics lie between chi-squares with 1 and 3 degrees of freedom.
    assert 1.5 < test.draws.statistic.mean() < 3.2


def test_test_without_a_changepoint_or_a_bootstrap():
    data = replace(DIGOXIN, slope_change=0).study(40, seed=1)
    fit = ag.fit_segmented(data, **COLUMNS, equal_variances=False)
    test = fit.test_changepoint(n_boot=19, seed=2)
    assert test.df == 3
    assert test.p_value == (1 + np.sum(test.draws.statistic >= test.statistic)) / 20
    quick = fit.test_changepoint(n_boot=0)
    assert (quick.p_bootstrap, quick.draws, quick.seed) == (None, None, None)
    assert quick.p_value == quick.p_chi_square > 0.05
