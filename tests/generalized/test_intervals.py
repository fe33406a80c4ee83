"""Intervals: methods against each other, and coverage."""

import pickle
from functools import cache

import numpy as np
import pytest
from scipy import stats

import agreeglmm as ag
from agreeglmm.models.mixed.generalized import GeneralizedModel
from tests.support import COLUMNS, row
from validation.coverage import coverage
from validation.coverage.generalized import SETTINGS
from validation.yu_settings import YU


@cache
def fitted(family, subjects=None):
    return ag.fit(YU[family].study(4, subjects, 0.1), **COLUMNS, family=family)


@pytest.mark.parametrize("family", YU)
@pytest.mark.long
def test_methods_agree_in_a_large_study(family):
    fit = ag.fit(YU[family].study(5, 400), **COLUMNS, family=family)
    options = {"measures": ["msd", "ccc", "cp"], "margin": 0.5, "seed": 1}
    pivot, delta = (fit.agreement(interval=name, **options) for name in ("auto", "delta"))
    boot = fit.agreement(interval="bootstrap", measures=["msd", "ccc"], n_boot=500, seed=1)
    assert (pivot.interval, boot.n_failed) == (
        "augmented" if family == "binomial" else "pivot_unbiased",
        0,
    )
    np.testing.assert_allclose(pivot.table.se, delta.table.se, rtol=0.12)
    np.testing.assert_allclose(pivot.table.query("measure != 'cp'").se, boot.table.se, rtol=0.2)


@pytest.mark.parametrize("interval", ["auto", "pivot", "delta"])
def test_a_bound_on_the_tdi_of_counts_is_the_first_step_whose_cp_is_shown(interval):
    fit = fitted("poisson")
    upper = row(fit.agreement(sides=1, interval=interval), "total", "tdi").upper
    assert upper == round(upper)
    short, enough = (
        row(fit.agreement(margin=margin, sides=1, interval=interval), "total", "cp").lower
        for margin in (upper - 1, upper)
    )
    assert short - 0.001 < 0.9 < enough + 0.001


def test_seeds_workers_and_pickles_keep_the_result():
    fit = fitted("negative_binomial")
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.agreement().table.equals(fit.agreement().table)
    options = {"interval": "bootstrap_bc", "n_boot": 100, "seed": 3, "measures": "ccc"}
    assert copy.agreement(**options).table.equals(fit.agreement(**options).table)


def test_failed_resamples_are_counted_and_warned_of(monkeypatch):
    simulate = GeneralizedModel.simulate

    def spoiled(*arguments):
        y = simulate(*arguments)
        y[0, ::10] = np.nan
        return y

    monkeypatch.setattr(GeneralizedModel, "simulate", spoiled)
    with (
        pytest.warns(ag.AgreementWarning, match="10 of 100 resamples failed"),
        np.errstate(all="ignore"),
    ):
        result = fitted("gamma").agreement(interval="bootstrap", n_boot=100, seed=1, measures="ccc")
    assert result.n_failed == result.draws.total_ccc.isna().sum() == 10


def test_a_variance_estimated_at_zero_keeps_an_upper_bound():
    data = ag.simulate(family="poisson", means=[3, 3], var_interaction=0, seed=3)
    fits = (
        ag.fit(
            ag.fit(data, **COLUMNS, family="poisson").simulate(seed=s), **COLUMNS, family="poisson"
        )
        for s in range(20)
    )
    fit = next(fit for fit in fits if fit.params["var_interaction"] == 0)
    assert "exactly zero" in fit.notes[0]
    assert row(fit.parameters(), "model", "var_interaction").upper > 1e-3


def test_quick_coverage():
    table = coverage(SETTINGS[0], studies=20)
    assert table.refused.max() == 0
    assert stats.binom.cdf(round(20 * table.coverage.min()), 20, 0.95) > 0.001


@pytest.mark.parametrize("family", ["gamma", "poisson"])
@pytest.mark.parametrize("interval", ["auto", "pivot", "delta"])
def test_limits_mirror_when_the_raters_swap(family, interval):
    data = ag.simulate(family=family, means=[1, 1], seed=1)
    first, second = (
        ag.fit(data, **COLUMNS, family=family, reference=name).limits(interval=interval)
        for name in "AB"
    )
    for one, other in [("limit_lower", "limit_upper"), ("limit_upper", "limit_lower")]:
        ours, mirror = row(first, "total", one), row(second, "total", other)
        expected = [-mirror.upper, -mirror.lower]
        np.testing.assert_allclose([ours.lower, ours.upper], expected, rtol=0.15)


@pytest.mark.parametrize("interval", ["auto", "pivot", "bootstrap"])
def test_bounds_on_the_tdi_of_counts_are_whole(interval):
    fit = ag.fit(ag.simulate(family="poisson", means=[5, 5], seed=1), **COLUMNS, family="poisson")
    table = fit.agreement(measures="tdi", interval=interval, n_boot=50, seed=1).table
    bounds = table.query("level != 'inter'")[["lower", "upper"]]
    np.testing.assert_allclose(bounds, bounds.round())
