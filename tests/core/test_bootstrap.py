"""Bootstrap intervals, failed resamples, workers and progress."""

import io
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agreeglmm as ag
from agreeglmm.inference import parallel
from agreeglmm.models.mixed.engines.arrowhead.engine import Arrowhead
from tests.support import COLUMNS, row
from validation.coverage import coverage
from validation.coverage.gaussian import SETTINGS


@pytest.fixture(scope="module")
def balanced():
    return ag.fit(ag.simulate(subjects=10, var_interaction=1, seed=1), **COLUMNS)


def test_each_kind_matches_the_exact_law_of_the_residual_variance(balanced):
    law, tails = stats.chi2(20, scale=1 / 20), np.array([0.025, 0.975])
    z = stats.norm.ppf(tails)
    log_mean = law.expect(np.log)
    log_sd = np.sqrt(law.expect(lambda x: (np.log(x) - log_mean) ** 2))
    factors = {
        "bootstrap": law.ppf(tails),
        "bootstrap_basic": 1 / law.ppf(tails[::-1]),
        "bootstrap_bc": law.ppf(stats.norm.cdf(2 * stats.norm.ppf(law.cdf(1)) + z)),
        "bootstrap_normal": np.exp(z * log_sd - log_mean),
    }
    for kind, factor in factors.items():
        result = balanced.parameters(interval=kind, n_boot=40_000, seed=1)
        found = row(result, "model", "var_residual")
        np.testing.assert_allclose([found.lower, found.upper], found.estimate * factor, rtol=0.02)


def test_a_seed_gives_the_same_draws_for_any_number_of_workers(cardiac_fit):
    one, two = (
        cardiac_fit.agreement(interval="bootstrap", n_boot=2500, seed=5, n_jobs=n) for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one.draws, two.draws, check_exact=True)
    assert len(one.draws.drop_duplicates()) == 2500


@pytest.mark.long
def test_a_dask_cluster_gives_the_serial_result(cardiac_fit):
    from distributed import Client, LocalCluster, get_task_stream

    def work():
        plan = {"allowances": {"tdi": 3}, "subjects": 12, "interval": "delta", "n_sim": 60}
        return (
            cardiac_fit.agreement(interval="bootstrap", n_boot=3500, seed=5).draws,
            ag.power(cardiac_fit, **plan, seed=5).table,
            coverage(SETTINGS[0], "delta", studies=30),
        )

    serial = work()
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, processes=True, **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
        get_task_stream(client) as stream,
    ):
        spread = work()
    assert stream.data, "nothing ran on the cluster"
    for found, expected in zip(spread, serial, strict=True):
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_the_reported_seed_repeats_an_unseeded_run(cardiac_fit):
    first = cardiac_fit.agreement(interval="bootstrap", n_boot=200)
    again = cardiac_fit.agreement(interval="bootstrap", n_boot=200, seed=first.seed)
    assert f"seed {first.seed}" in " ".join(str(first).split())
    pd.testing.assert_frame_equal(first.table, again.table)


def fail_first(monkeypatch, failures):
    refit = Arrowhead.refit

    def failing(self, y, start):
        estimates = refit(self, y, start)
        estimates.converged[:failures] = False
        return estimates

    monkeypatch.setattr(Arrowhead, "refit", failing)


def test_a_few_failed_resamples_are_counted(cardiac_fit, monkeypatch, recwarn):
    fail_first(monkeypatch, 2)
    result = cardiac_fit.agreement(interval="bootstrap", seed=1)
    assert result.n_failed == result.draws.total_ccc.isna().sum() == 2
    assert "2 of 1,000 resamples failed" in result.notes[-1]
    assert not recwarn


@pytest.mark.parametrize(
    "kind", ["bootstrap", "bootstrap_bc", "bootstrap_basic", "bootstrap_normal"]
)
@pytest.mark.parametrize("failures", [30, 1000])
def test_many_failed_resamples_warn(cardiac_fit, monkeypatch, failures, kind):
    fail_first(monkeypatch, failures)
    with pytest.warns(ag.AgreementWarning) as caught:
        result = cardiac_fit.agreement(interval=kind, seed=1, allowances={"ccc": 0.1})
    assert "could move" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert bool(row(result, "total", "ccc").accepted) == (failures == 30)


def test_memory_grows_only_by_the_draws(cardiac_fit):
    def peak(n_boot):
        tracemalloc.start()
        cardiac_fit.agreement(interval="bootstrap", n_boot=n_boot, seed=1, measures="ccc")
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(100)
    assert peak(22_000) - peak(2000) < 3 * 20_000 * 3 * 8


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, "auto", True), (False, "auto", False), (False, True, True), (True, False, False)],
)
def test_progress_shows_on_a_terminal_and_not_in_a_pipe(
    cardiac_fit, monkeypatch, terminal, progress, shown
):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    cardiac_fit.agreement(interval="bootstrap", progress=progress)
    assert ("Bootstrap" in stream.getvalue()) == shown


def test_the_basic_interval_of_a_variance_at_zero_has_width():
    fits = (ag.fit(ag.simulate(var_interaction=0, seed=seed), **COLUMNS) for seed in range(20))
    fit = next(fit for fit in fits if fit.params["var_interaction"] == 0)
    result = fit.parameters(interval="bootstrap_basic", seed=1)
    upper = result.table.set_index("measure").upper["var_interaction"]
    assert upper == pytest.approx(result.draws["model_var_interaction"].quantile(0.975), rel=0.05)
