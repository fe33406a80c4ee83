"""The keywords of the result methods, against closed forms and brute force."""

import numpy as np
import pytest
from scipy import stats

import agreeglmm as ag
from tests.support import COLUMNS, row


def mean_squares(data):
    """Subject and error mean squares of a complete two-way table of cell means, and the raters'."""
    y = data.pivot_table(index="subject", columns="method", values="y", observed=True).to_numpy()
    n, k = y.shape
    rest = y - y.mean(0) - y.mean(1, keepdims=True) + y.mean()
    error = np.sum(rest**2) / ((n - 1) * (k - 1))
    return k * y.mean(1).var(ddof=1), error, n * y.mean(0).var(ddof=1)


def test_bias_correction_gives_the_intraclass_correlations():
    n, k = 15, 3
    data = ag.simulate(subjects=n, means=[0, 0.5, 1], replicates=1, seed=1)
    subjects, error, raters = mean_squares(data)
    fit = ag.fit(data, **COLUMNS)
    result = fit.agreement(bias_correction=True)
    absolute = (subjects - error) / (subjects + (k - 1) * error + k * (raters - error) / n)
    consistency = (subjects - error) / (subjects + (k - 1) * error)
    assert row(result, "total", "ccc").estimate == pytest.approx(absolute, abs=1e-9)
    assert row(result, "total", "precision").estimate == pytest.approx(consistency, abs=1e-9)
    assert set(result.table.level) == {"total"}
    assert any("no replicates" in note for note in result.notes)


def test_bias_correction_is_floored_at_zero():
    data = ag.simulate(subjects=15, seed=1)
    data["y"] -= data.groupby("method", observed=True).y.transform("mean")
    result = ag.fit(data, **COLUMNS).agreement(bias_correction=True, interval="none")
    assert row(result, "total", "accuracy").estimate == pytest.approx(1)


def test_tdi_and_cp_of_many_raters_match_simulated_differences():
    data = ag.simulate(means=[0, 0.3, 2], var_residual=[0.05, 0.2, 1], seed=2)
    fit = ag.fit(data, **COLUMNS, variances="rater")
    p = fit.params
    big = (
        ag.simulate(
            subjects=200_000,
            means=[0, p["rater[B]"], p["rater[C]"]],
            var_interaction=p.filter(like="interaction"),
            var_residual=p.filter(like="residual"),
            seed=3,
        )
        .y.to_numpy()
        .reshape(-1, 3, 2)
    )
    pairs = [0, 0, 1], [1, 2, 2]
    differences = {
        "intra": big[..., 0] - big[..., 1],
        "inter": big.mean(2)[:, pairs[0]] - big.mean(2)[:, pairs[1]],
        "total": big[:, pairs[0], 0] - big[:, pairs[1], 0],
    }
    result = fit.agreement(coverage=0.8, margin=1.5, interval="none")
    for level, d in differences.items():
        tdi, cp, msd = (row(result, level, name).estimate for name in ("tdi", "cp", "msd"))
        assert np.mean(np.abs(d) <= tdi) == pytest.approx(0.8, abs=0.003)
        assert np.mean(np.abs(d) <= 1.5) == pytest.approx(cp, abs=0.003)
        assert np.mean(d**2) == pytest.approx(msd, rel=0.01)


def test_by_pair():
    fit = ag.fit(ag.simulate(means=[0, 0.3, 2], seed=2), **COLUMNS)
    p, result = fit.params, fit.agreement(by="pair", interval="none")
    spread = 2 * (p.var_interaction + p.var_residual)
    biases = {"B vs A": p["rater[B]"], "C vs A": p["rater[C]"]}
    for raters, bias in (biases | {"C vs B": p["rater[C]"] - p["rater[B]"]}).items():
        tdi = np.sqrt(spread * stats.ncx2.ppf(0.9, 1, bias**2 / spread))
        assert row(result, "total", "tdi", raters=raters).estimate == pytest.approx(tdi, rel=1e-8)
    assert set(result.table.query("level == 'intra'").raters) == {"A", "B", "C"}


@pytest.fixture(scope="module")
def heated():
    data = ag.simulate(subjects=20, seed=5)
    rng = np.random.default_rng(5)
    data["heat"] = rng.normal(size=len(data)) + (data.method == "B")
    data["site"] = np.where(data.subject <= 5, "north", "south")
    return data.assign(y=data.y + data.heat * (1 + (data.method == "B")))


def squared_bias(fit, level="total", **options):
    p, result = fit.params, fit.agreement(interval="none", **options)
    noise = p.var_residual / (2 if level == "inter" else 1)
    return row(result, level, "msd").estimate - 2 * (p.var_interaction + noise)


def test_raters_are_compared_at_common_or_observed_covariates(heated):
    fit = ag.fit(heated, **COLUMNS, covariates=["heat", "site"])
    shift, slope = fit.params["rater[B]"], fit.params["heat"]
    assert squared_bias(fit) == pytest.approx(shift**2)
    assert squared_bias(fit, at={"heat": 3, "site": "north"}) == pytest.approx(shift**2)
    heat = heated.heat.to_numpy().reshape(20, 2, 2)
    gaps = heat[:, 1, :, None] - heat[:, 0, None, :]
    assert squared_bias(fit, at="observed") == pytest.approx(np.mean((shift + slope * gaps) ** 2))
    of_means = np.mean((shift + slope * gaps.mean(axis=(1, 2))) ** 2)
    assert squared_bias(fit, "inter", at="observed") == pytest.approx(of_means)


def test_a_rater_effect_that_changes_with_a_covariate(heated):
    fit = ag.fit(heated, **COLUMNS, covariates="heat * method")
    shift, slope = fit.params["rater[B]"], fit.params["heat:method[B]"]
    assert squared_bias(fit, at={"heat": 2}) == pytest.approx((shift + 2 * slope) ** 2)
    assert squared_bias(fit) == pytest.approx(np.mean((shift + slope * heated.heat) ** 2))
    bias = row(fit.similarity(at={"heat": 2}), "total", "bias").estimate
    assert bias == pytest.approx(shift + 2 * slope)


def test_limits_without_replicates_are_bland_and_altman_with_exact_intervals():
    n = 20
    data = ag.simulate(subjects=n, means=[0, 1], replicates=1, seed=6)
    d = np.diff(data.y.to_numpy().reshape(n, 2))[:, 0]
    result, z = ag.fit(data, **COLUMNS).limits(n_boot=2**15), stats.norm.ppf(0.975)
    found = row(result, "total", "limit_upper")
    assert found.estimate == pytest.approx(d.mean() + z * d.std(ddof=1))
    exact = d.mean() + stats.nct.ppf([0.025, 0.975], n - 1, z * np.sqrt(n)) * stats.sem(d)
    assert [found.lower, found.upper] == pytest.approx(exact, abs=0.005)
    bias = row(result, "total", "bias")
    exact = stats.ttest_1samp(d, 0).confidence_interval()
    assert [bias.lower, bias.upper] == pytest.approx(exact, abs=0.002)


def test_repeatability(cardiac_fit):
    found = row(cardiac_fit.limits(), "intra", "repeatability", raters="IC").estimate
    assert found == pytest.approx(1.959964 * np.sqrt(2 * 0.122592), rel=1e-5)


def test_balanced_pivots_are_the_exact_chi_square_and_f_intervals():
    n = 12
    data = ag.simulate(subjects=n, var_residual=[0.1, 0.4], var_subject=3, seed=7)
    within = data.groupby(["method", "subject"], observed=True).y.var().unstack().mean(axis=1)
    found = row(ag.fit(data, **COLUMNS).parameters(), "model", "var_residual")
    exact = 2 * n * within.mean() / stats.chi2.ppf([0.975, 0.025], 2 * n)
    assert [found.lower, found.upper] == pytest.approx(exact, rel=0.003)

    own = ag.fit(data, **COLUMNS, variances="rater")
    found = row(own.similarity(n_boot=2**15), "total", "precision_ratio")
    exact = within["A"] / within["B"] / stats.f.ppf([0.975, 0.025], n, n)
    assert [found.lower, found.upper] == pytest.approx(exact, rel=0.01)

    subjects, error, _ = mean_squares(data)
    found = row(ag.fit(data, **COLUMNS).agreement(n_boot=2**15), "inter", "precision")
    ratio = subjects / error / stats.f.ppf([0.975, 0.025], n - 1, n - 1)
    assert [found.lower, found.upper] == pytest.approx((ratio - 1) / (ratio + 1), abs=0.002)


def test_reference_sets_the_sign_of_the_bias(cardiac):
    fit = ag.fit(cardiac, **COLUMNS, reference="RV")
    found = row(fit.similarity(), "total", "bias", raters="IC vs RV")
    assert found.estimate == pytest.approx(-0.702472, abs=1e-6)


def test_simulated_studies_recover_the_fit(cardiac_fit):
    model = cardiac_fit._model
    theta, converged = model.resample(cardiac_fit._theta, np.random.default_rng(1), 4000)
    assert converged.all()
    error = theta.std(axis=0) / np.sqrt(len(theta))
    np.testing.assert_array_less(np.abs(theta.mean(axis=0) - cardiac_fit._theta), 4 * error)
