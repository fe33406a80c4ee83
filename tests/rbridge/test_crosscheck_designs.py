"""Real R repeats each kind of reading in each design, and notices when such a fit is wrong."""

import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
import rbridge
from tests.mixed.designs import CENSORED, DESIGNS, FOR_CENSORED, KINDS, fitted, study
from tests.support import COLUMNS, ROOT, need_crosscheck

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")

QUICK = [
    ("gaussian", "cluster", 2),
    ("gaussian", "occasion", 1),  # in two columns
    ("below", "together", 0),
    ("gamma", "occasion", 1),
    ("poisson", "time", 5),
    ("beta", "default", 0),
    ("gaussian_log", "default", 2),
]
# Two designs for each kind, in turn, so that each design has several kinds.
LONG = [
    (kind, list(DESIGNS)[1 + (i + shift) % 6], (i + shift) % 10)
    for i, kind in enumerate(KINDS)
    for shift in (0, 3)
]
LONG += [(CENSORED[i % 2], design, i) for i, design in enumerate(FOR_CENSORED)]


@pytest.fixture(autouse=True)
def _real_r(monkeypatch):
    need_crosscheck()
    monkeypatch.setattr("rbridge.request.DRAWS", 100_000)


def changed(kind, design, seed, change=lambda data: data, **keywords):
    data, own = study(kind, design, seed)
    return ag.fit(change(data), **COLUMNS, **own | keywords)


def failed(fit):
    return set(rbridge.crosscheck(fit).table.query("not passed").quantity)


def assert_agrees(fit, **keywords):
    check = rbridge.crosscheck(fit, **{"margin": 1} | keywords)
    assert check.passed, check
    quantities = set(check.table.quantity)
    assert {"log-likelihood", *fit.params.index} <= quantities
    assert {"ccc", "tdi", "cp", "limit_upper"} <= {w for name in quantities for w in name.split()}
    return check


@pytest.mark.parametrize(
    ("kind", "design", "seed"), QUICK + [pytest.param(*c, marks=pytest.mark.long) for c in LONG]
)
def test_r_agrees(kind, design, seed):
    check = assert_agrees(fitted(kind, design, seed), margin=0.1 if kind == "beta" else 1)
    peers = {"gaussian": {"lme4"}, "ordinal": {"ordinal"}} | {name: set() for name in CENSORED}
    assert set(check.versions) & {"lme4", "ordinal", "glmmTMB"} == peers.get(kind, {"glmmTMB"})


def test_a_sampled_fit_is_compared_like_with_like():
    fit = fitted("binary", "raters", 1)
    table = assert_agrees(fit).table
    own, laplace = table.query("quantity == 'log-likelihood'").to_dict("records")
    assert "importance sampling" in own["part"] and "Laplace, against glmmTMB" in laplace["part"]
    assert own["agreeglmm"] == fit.loglik != laplace["agreeglmm"]
    assert {"total model_kappa", "total model_association"} <= set(table.quantity)


def raised(data):
    return data.assign(y=data.y + 30)


OTHERS = {
    "square root": (("poisson", "occasion", 0, raised), {"link": "sqrt"}, {}),
    "inverse": (("gamma", "raters", 0, raised), {"link": "inverse"}, {}),
    "curves": (("gamma", "time", 0), {"degree": 2}, {}),
    "formula": (("gamma", "occasion", 4), {"covariates": "x * method"}, {}),
    "readings below zero": (
        ("gaussian_log", "random", 0, lambda data: data.assign(y=data.y - data.y.min() - 1)),
        {},
        {},
    ),
    "offset": (
        ("poisson", "time", 2, lambda data: data.assign(hours=np.log(data.trials / 9))),
        {"offset": "hours"},
        {"at": {"month": [2], "x": 1, "hours": 0}},
    ),
    "proportions": (
        ("trials", "cluster", 0, lambda data: data.assign(y=data.y / data.trials)),
        {},
        {"margin": 0.2, "at": {"trials": 10}},
    ),
    "too few raters for clmm": (("ordinal", "raters", 0, lambda d: d[d.method < "C"]), {}, {}),
}


@pytest.mark.long
@pytest.mark.parametrize("name", OTHERS)
def test_r_agrees_with_other_keywords(name):
    case, keywords, settings = OTHERS[name]
    assert_agrees(changed(*case, **keywords), **settings)


def test_r_agrees_on_simulated_profiles_with_readings_below_the_limit():
    data = pd.read_csv(ROOT / "tests" / "mixed" / "cases" / "profiles_blq.csv")
    columns = {"response": "conc", "subject": "id", "rater": "matrix"}
    assert_agrees(ag.fit(data, **columns, transform="log", occasion="time", lloq=5), margin=0.2)


def moved(fit, name, factor):
    """With its own log-likelihood there, as a search that stopped short would report it."""
    theta = fit._theta.copy()
    theta[fit.params.index.get_loc(name)] *= factor
    return replace(fit, _theta=theta, loglik=fit._model.engine.loglik(theta))


@pytest.mark.parametrize(
    ("case", "name", "factor"),
    [
        (("gaussian", "cluster", 2), "var_cluster", 1.01),
        (("gamma", "occasion", 1), "var_occasion", 1.01),
        (("below", "occasion", 0), "var_residual", 1.15),
        (("below", "occasion", 0), "var_occasion", 0),
        pytest.param(("binary", "raters", 1), "var_subject", 1.4, marks=pytest.mark.long),
    ],
)
def test_a_variance_that_is_off_fails(case, name, factor):
    assert name in failed(moved(fitted(*case), name, factor))


def test_a_likelihood_that_ignores_the_censoring_fails():
    naive = changed("below", "occasion", 0, censored=None, reml=False)
    wrong = replace(fitted("below", "occasion", 0), _theta=naive._theta, loglik=naive.loglik)
    assert {"log-likelihood", "log-likelihood at our estimates"} <= failed(wrong)


@pytest.mark.long
def test_the_script_runs_by_itself(tmp_path):
    path = tmp_path / "check.R"
    path.write_text(rbridge.crosscheck(fitted("trials", "together", 0)).script)
    done = subprocess.run(["Rscript", path], capture_output=True, text=True)
    assert "The cross-check passed." in done.stdout, done.stderr
