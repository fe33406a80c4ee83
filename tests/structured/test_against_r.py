"""Against nlme, lme4 and psych. reference/logliks.csv is from R 4.2.2, nlme 3.1 and lme4 1.1-31."""

import io
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
import rbridge
from tests.structured.designs import STRUCTURES, study
from tests.structured.reference.record import FOLDER, from_r
from tests.support import COLUMNS, need_crosscheck, need_r

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
RECORDED = pd.read_csv(FOLDER / "logliks.csv")


def fitted(name, seed, n=None, **changes):
    data, keywords = study(name, seed, n)
    return ag.fit(data, **COLUMNS, **keywords | changes)


def in_r(code, data):
    command = [
        "Rscript",
        "-e",
        f"d <- read.csv('stdin'); {code}; write.csv(out, row.names = FALSE)",
    ]
    done = subprocess.run(
        command, input=data.to_csv(index=False), capture_output=True, text=True, check=True
    )
    return pd.read_csv(io.StringIO(done.stdout))


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("designs", [6, pytest.param(30, marks=pytest.mark.long)])
def test_the_likelihood_is_never_worse(name, designs):
    records = RECORDED[RECORDED.structure == name].head(designs)
    fits = [fitted(name, seed) for seed in records.seed]
    gain = np.array([fit.loglik for fit in fits]) - records.loglik
    assert len(fits) == designs and all(fit.converged for fit in fits)
    # R's optimisers often stop short at a boundary. Most fits must show that it is one model.
    assert (gain > -1e-5).all() and (gain < 1e-3).mean() >= (2 / 3 if designs == 30 else 1 / 3)


@pytest.mark.long
def test_recorded_outputs_are_what_r_gives():
    need_r("lme4", "nlme")
    expected = RECORDED.loglik[RECORDED.seed == 2].tolist()
    assert from_r([2]).loglik.tolist() == pytest.approx(expected, abs=1e-2)


def test_balanced_intraclass_correlations_are_psychs():
    need_r("psych")
    settings = [(6, 4, 1), (30, 2, 4), (15, 7, 0.3), (10, 3, 0), (8, 2, 0), (3, 3, 1)]
    studies = [
        ag.simulate(subjects=n, means=np.arange(k) / 9, replicates=1, var_subject=v, seed=n)
        for n, k, v in settings
    ]
    theirs = in_r(
        "out <- do.call(rbind, lapply(split(d, d$study), function(d) psych::ICC(with(d, "
        "tapply(y, list(subject, method), mean)), lmer = FALSE, alpha = 0.1)$results))",
        pd.concat(data.assign(study=i) for i, data in enumerate(studies)),
    )[["ICC", "lower bound", "upper bound"]].to_numpy()
    ours = pd.concat(ag.fit(data, **COLUMNS).icc(confidence=0.9).table for data in studies)
    ours = ours[ours.measure.str.startswith("icc")][["estimate", "lower", "upper"]].to_numpy()
    # Where the variance of a mean comes out negative, psych's formula gives more than 1.
    assert (theirs < 0).any() and (theirs <= 1).mean() > 0.9
    np.testing.assert_allclose(ours, np.where(theirs > 1, -np.inf, theirs), atol=1e-7)


def test_roys_tests_are_nlmes():
    need_r("nlme")
    data = ag.datasets.load("visits_simulated")
    data["y"] *= np.where(data.method == "lab", 1, 1.1)
    theirs = in_r(
        "library(nlme); d$met <- factor(d$method);"
        "fit <- function(between, weights, method = 'ML') lme(y ~ met, d, list(subject = between),"
        "corSymm(form = ~ as.integer(met) | subject / month), weights, method = method,"
        "control = lmeControl(maxIter = 500, msMaxIter = 500));"
        "own <- varIdent(form = ~ 1 | met);"
        "free <- pdSymm(~ met - 1); tied <- pdCompSymm(~ met - 1);"
        "less <- sapply(list(fit(tied, own), fit(free, NULL), fit(tied, NULL)), logLik);"
        "bias <- anova(fit(free, own, 'REML'))[2, 'F-value'];"
        "out <- data.frame(statistic = c(bias, 2 * (c(logLik(fit(free, own))) - less)))",
        data,
    )
    ours = ag.fit(data, **COLUMNS, occasion="month", variances="unstructured").test_raters().table
    np.testing.assert_allclose(ours.statistic, theirs.statistic, rtol=1e-3)
    assert ours.df.tolist() == [1, 1, 1, 2] and 35 < ours.df_denominator[0] < 40


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        *((name, {}) for name in STRUCTURES),
        ("linked, replicates", {"serial": "ar1", "variances": "residual"}),
        ("linked, replicates", {"variances": "unstructured", "reml": False}),
        ("serial", {"variances": "unstructured", "offset": "age", "covariates": None}),
        ("serial", {"covariates": "C(visit) * method"}),
        ("lines", {"variances": "unstructured", "random": "day"}),
        ("lines", {"raters": "random", "occasion": "visit"}),
    ],
)
def test_crosscheck(name, changes):
    need_crosscheck()
    fit = fitted(name, 1, 15, **changes)
    check = rbridge.crosscheck(fit, margin=1)
    assert check.passed, check
    assert set(fit.params.index) <= set(check.table.quantity)
    assert check.table.quantity.str.startswith("total tdi").any()


def test_crosscheck_at_times_and_covariates():
    need_crosscheck()
    fit = fitted("lines", 1, 15, covariates="age * method + age:month:method")
    check = rbridge.crosscheck(fit, at={"month": [1, 7.5], "age": 60})
    assert check.passed and "total ccc at 7.5" in set(check.table.quantity), check


def test_crosscheck_notices_an_altered_fit():
    need_crosscheck()
    fit = fitted("serial", 1, 15)
    theta = fit._theta + 0.01 * (np.arange(len(fit._theta)) == len(fit._theta) - 1)
    table = rbridge.crosscheck(replace(fit, _theta=theta)).table
    assert "serial_correlation" in set(table.quantity[~table.passed])
