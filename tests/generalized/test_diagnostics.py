"""Residuals, checks and AIC must flag a wrong family and pass the right one."""

import json

import numpy as np
import pytest
from scipy import stats

import agreeglmm as ag
from tests.support import COLUMNS

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")


def p_above(data, family):
    checks = ag.fit(data, **COLUMNS, family=family, quadrature=1).diagnostics(n_sim=199, seed=1)
    return checks.table.set_index("check").p_above, checks


@pytest.mark.parametrize("family", ["gamma", "poisson", "negative_binomial", "binomial"])
def test_quantile_residuals_are_normal_under_the_model(family):
    data = ag.simulate(family=family, subjects=400, seed=1).sample(frac=1, random_state=1)
    residuals = ag.fit(data, **COLUMNS, family=family).residuals(n_sim=300)
    assert residuals.index.equals(data.index)
    assert stats.kstest(residuals.groupby("subject").head(1)["quantile"], "norm").pvalue > 0.01
    assert stats.spearmanr(residuals["quantile"], data.y)[0] > 0.7
    assert stats.spearmanr(residuals.fitted, data.y)[0] > 0.5


def test_quantile_residuals_show_a_wrong_family():
    data = ag.simulate(
        subjects=400, means=[5, 5], var_subject=1e-4, var_interaction=0, var_residual=2, seed=1
    )
    residuals = ag.fit(data.assign(y=data.y.abs()), **COLUMNS, family="gamma").residuals(n_sim=300)
    assert stats.kstest(residuals["quantile"], "norm").pvalue < 0.01


def test_overdispersion_is_found_and_aic_prefers_the_negative_binomial():
    data = ag.simulate(family="negative_binomial", means=[2, 2], dispersion=0.3, seed=1)
    (wrong, poisson), (right, negative) = (
        p_above(data, f) for f in ("poisson", "negative_binomial")
    )
    assert wrong.dispersion == 1 / 200 and right.min() > 0.02
    assert negative.aic < poisson.aic - 20
    assert "vary more" in repr(poisson)
    assert json.loads(json.dumps(poisson.to_dict()))["seed"] == 1


def test_excess_zeros_are_found():
    data = ag.simulate(family="poisson", means=[2, 2], subjects=100, var_subject=0.3, seed=2)
    assert p_above(data, "poisson")[0].min() > 0.02
    data.loc[np.random.default_rng(0).random(len(data)) < 0.1, "y"] = 0
    for family in ("poisson", "negative_binomial"):
        assert p_above(data, family)[0].excess_zeros <= 0.01


def test_aic_comes_from_maximum_likelihood_and_compares_families():
    data = ag.simulate(family="gamma", seed=1)
    values = {}
    for family in ("gaussian", "gamma"):
        plain, restricted = (ag.fit(data, **COLUMNS, family=family, reml=r) for r in (False, True))
        values[family] = plain.aic
        assert plain.aic == 2 * 5 - 2 * plain.loglik == pytest.approx(restricted.aic)
    assert values["gamma"] < values["gaussian"] - 50
