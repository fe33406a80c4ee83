"""Real R repeats every model, and notices when a fit is wrong."""

import json
from dataclasses import replace

import numpy as np
import pytest

import agreeglmm as ag
import rbridge
from agreeglmm.measures import agreement as formulas
from tests.rbridge.fits import BUILDERS, errors, fitted
from tests.support import need_crosscheck, row

ENGINES = {
    "gaussian": "lme4",
    "rater": "nlme",
    "gamma": "glmmTMB",
    "poisson": "glmmTMB",
    "negative": "glmmTMB",
    "binary": "glmmTMB",
    "binomial": "glmmTMB",
    "paired": "epiR",
    "segmented": "R",
    "errors": "R",
    "bayes": "JAGS",
    "bioequivalence": "lme4",
}


@pytest.fixture(autouse=True)
def _real_r(request, monkeypatch):
    need_crosscheck()
    # Simulating differences is most of the cost, so only two fits get the full number.
    if request.node.name not in ("test_r_agrees[gamma]", "test_r_agrees[negative binomial]"):
        monkeypatch.setattr("rbridge.request.DRAWS", 150_000)


def failed(check):
    return set(check.table.query("not passed")["quantity"])


@pytest.mark.parametrize("name", BUILDERS)
def test_r_agrees(name):
    fit = fitted(name)
    check = rbridge.crosscheck(fit, margin=1.0, via="rpy2")
    assert check.passed, check
    assert {"R", "rpy2", ENGINES[name.split()[0]]} <= set(check.versions)
    quantities = set(check.table["quantity"])
    assert "log-likelihood" in quantities
    omitted, notes = set(fit.params.index) - quantities, " ".join(check.notes)
    assert bool(omitted) == ("in their place" in notes) == (name == "errors undetermined")
    assert ("tied replicates" in notes) == (name == "errors tied")
    measures = {word for quantity in quantities for word in quantity.split()}
    assert {"msd", "ccc", "precision", "accuracy", "tdi", "cp"} <= measures
    assert {"limit_upper", "repeatability"} & measures


def test_r_finds_the_published_cardiac_values():
    check = rbridge.crosscheck(fitted("gaussian"), margin=1.0)
    r = check.table.set_index("quantity")["r"]
    assert r["log-likelihood"] == pytest.approx(-89.841959, abs=1e-6)
    assert r["var_subject"] == pytest.approx(1.254996, abs=1e-5)
    assert r["total ccc"] == pytest.approx(0.6116, abs=1e-4)
    assert r["inter cp"] == pytest.approx(0.5857, abs=1e-4)
    assert "Cross-check in R: passed, 33 values" in repr(check)
    assert json.loads(json.dumps(check.to_dict()))["passed"] is True


@pytest.mark.parametrize(
    ("name", "at"),
    [
        ("gaussian formula", {"heat": 2}),
        ("gamma", {"site": "south"}),
        ("binomial cloglog", {"trials": 40}),
    ],
)
def test_r_agrees_at_other_covariate_values(name, at):
    fit = fitted(name)
    check = rbridge.crosscheck(fit, at=at, coverage=0.8)
    assert check.passed, check
    usual = row(fit.agreement(measures="msd", interval="none"), "total", "msd")["estimate"]
    assert check.table.set_index("quantity")["r"]["total msd"] != pytest.approx(usual, rel=0.01)


def altered(fit, index):
    """Internal parameters are in SDs or logarithms, so this is about one percent."""
    theta = fit._theta.copy()
    theta[index] += 0.01 * np.maximum(np.abs(theta[index]), 1)
    return replace(fit, _theta=theta)


@pytest.mark.parametrize(
    ("name", "index"),
    [
        *(("gaussian", index) for index in range(5)),
        ("rater variances", -1),
        ("gamma reml", -1),
        ("binary", -2),
        ("paired", 0),
        ("segmented", 3),
        ("errors", 3),
        ("errors", -1),
        ("bioequivalence", -1),
    ],
)
def test_a_parameter_that_is_slightly_off_fails(name, index):
    fit = fitted(name)
    wrong = altered(fit, index)
    changed = set(fit.params.index[~np.isclose(fit.params, wrong.params, rtol=1e-9, atol=0)])
    check = rbridge.crosscheck(wrong)
    assert not check.passed
    assert not check
    assert failed(check) & changed
    assert "FAILED" in repr(check)


def test_r_does_not_echo_the_values_that_it_is_given():
    fit = fitted("gaussian")
    right, wrong = (rbridge.crosscheck(f).table for f in (fit, altered(fit, slice(None))))
    own = right["quantity"] != "log-likelihood at our estimates"
    np.testing.assert_array_equal(right["r"][own], wrong["r"][own])


def test_a_wrong_log_likelihood_fails():
    fit = fitted("gaussian")
    check = rbridge.crosscheck(replace(fit, loglik=fit.loglik + 1e-4))
    assert failed(check) == {"log-likelihood", "log-likelihood at our estimates"}


def test_a_wrong_measure_fails_though_the_parameters_are_right(monkeypatch):
    right = formulas.agreement

    def wrong(*arguments, **keywords):
        rows = right(*arguments, **keywords)
        return [replace(q, values=q.values * (1 + 1e-4 * (q.measure == "tdi"))) for q in rows]

    monkeypatch.setattr(formulas, "agreement", wrong)
    assert failed(rbridge.crosscheck(fitted("gaussian"))) == {"intra tdi", "inter tdi", "total tdi"}


def test_a_wrong_posterior_fails():
    fit = fitted("bayes")
    theta = fit._chains.theta.copy()
    theta[..., -2:] *= 1.1
    chains = replace(fit._chains, theta=theta)
    check = rbridge.crosscheck(replace(fit, _chains=chains, _theta=chains.pooled.mean(axis=0)))
    assert {"total msd", "total tdi", "total tdi upper"} <= failed(check)


def test_quadrature_is_compared_like_with_like():
    fit = fitted("binary")
    check = rbridge.crosscheck(fit)
    own, laplace = check.table.query("quantity == 'log-likelihood'").to_dict("records")
    assert "quadrature in plain R" in own["part"]
    assert "Laplace, against glmmTMB" in laplace["part"]
    assert own["agreeglmm"] == fit.loglik
    assert abs(own["r"] - laplace["r"]) > 0.1
    assert f"the same {fit.quadrature}-node rule" in " ".join(check.notes)


def test_a_fit_that_did_not_converge_is_not_vouched_for():
    with pytest.warns(ag.AgreementWarning, match="did not converge"):
        check = rbridge.crosscheck(replace(fitted("gaussian"), converged=False))
    assert "did not converge" in check.notes[0]


def saturating(b, top=5000.0, half=5000.0):
    return top * b / (half + b)


def two_component(b, ratio=0.01):
    return np.sqrt(1 + (ratio * b) ** 2)


def test_functions_of_the_users_own_are_given_in_r_too():
    fit = errors(calibration=saturating, variance=["power", two_component])
    with pytest.raises(ag.DataError, match=r"function\(b, top, half\)"):
        rbridge.crosscheck(fit)
    functions = {
        "calibration": "function(b, top, half) top * b / (half + b)",
        "variance": "function(b, ratio) sqrt(1 + (ratio * b)^2)",
    }
    check = rbridge.crosscheck(fit, functions=functions, at=[100, 200])
    assert check.passed, check
    assert "raw tdi at 200" in set(check.table["quantity"])
    for code, message in [("function(b, r) r", "names that they have"), ("function(", "R stopped")]:
        with pytest.raises(RuntimeError, match=message):
            rbridge.crosscheck(fit, functions=functions | {"variance": code})
