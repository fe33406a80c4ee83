"""Pairs in clusters, against the analysis of variance and plain loops over clusters."""

import numpy as np
import pytest
from scipy import stats

import agreeglmm as ag
from tests.clusters.studies import linearized_se, mean_squares, paired, pairs, wide
from tests.support import COLUMNS, row
from validation.coverage.clusters import Readings


def lin(x, y, weights):
    dx, dy = (own - np.average(own, weights=weights) for own in (x, y))
    covariance = np.average(dx * dy, weights=weights)
    return 2 * covariance / (2 * covariance + np.average((y - x) ** 2, weights=weights))


def deming(x, y):
    axis = np.linalg.eigh(np.cov(x, y))[1][:, 1]
    return axis[1] / axis[0]


def test_the_estimates_are_lins_and_the_sandwich_sums_over_clusters():
    x, y, site = wide(data := pairs())
    with pytest.warns(ag.AgreementWarning, match="only 12 clusters, interval='sandwich'"):
        found = row(paired(data).agreement(interval="sandwich"), "total", "ccc")
    assert found.estimate == pytest.approx(lin(x, y, np.ones(len(x))))
    assert found.se == pytest.approx(linearized_se(lambda w: lin(x, y, w), site), rel=1e-4)


def test_limits_are_bland_and_altmans_for_several_pairs_of_a_person():
    x, y, site = wide(data := pairs())
    (between, within), m = mean_squares(y - x, site), np.bincount(site)
    divisor = (m.sum() ** 2 - m @ m) / ((len(m) - 1) * m.sum())
    sd = np.sqrt((between - within) / divisor + within)
    expected = np.mean(y - x) + stats.norm.ppf([0.5, 0.025, 0.975]) * sd
    assert paired(data).limits().table.estimate.to_numpy() == pytest.approx(expected)


def test_with_equal_clusters_the_bias_has_the_t_interval_of_their_means():
    x, y, site = wide(data := pairs("lesions"))
    means = np.bincount(site, y - x) / np.bincount(site)
    low, high = stats.ttest_1samp(means, 0).confidence_interval()
    found = row(paired(data).similarity(), "total", "bias")
    assert [found.lower, found.upper] == pytest.approx([low, high], abs=0.02 * (high - low))


def test_the_bootstrap_varies_as_the_clusters_means_do():
    x, y, site = wide(data := Readings((5,) * 50, 0.7).table(1))
    found = paired(data).similarity(interval="bootstrap", n_boot=2000, seed=1)
    expected = stats.sem(np.bincount(site, y - x) / 5)
    assert row(found, "total", "bias").se == pytest.approx(expected, rel=0.06)
    assert expected > 1.4 * stats.sem(y - x)


@pytest.mark.parametrize("lloq", [None, 8.5])
def test_a_large_study_gives_back_the_clusters_variances(lloq):
    params = paired(Readings((6,) * 1500, 0.7).table(1), lloq=lloq).params
    assert params["var_cluster"] == pytest.approx(1, abs=0.2)
    assert params["var_cluster_interaction"] == pytest.approx(0.49, abs=0.05)


def test_the_deming_line_leaves_out_each_cluster():
    x, y, site = wide(data := pairs("lesions"))
    slopes = [deming(x[site != i], y[site != i]) for i in range(20)]
    reach = stats.t.ppf(0.975, 19) * np.sqrt(19 * np.var(slopes))
    found = row(paired(data).regression(method="deming"), "total", "slope")
    assert [found.lower, found.upper] == pytest.approx(deming(x, y) + np.array([-reach, reach]))


def test_a_line_by_ranks_resamples_clusters():
    x, y, site = wide(data := Readings((5,) * 40, 0.7).table(1))
    rng, slopes = np.random.default_rng(1), []
    for _ in range(300):
        rows = np.concatenate([np.flatnonzero(site == i) for i in rng.integers(40, size=40)])
        run, rise = np.subtract.outer(x[rows], x[rows]), np.subtract.outer(y[rows], y[rows])
        slopes.append(np.median(np.abs(rise[run > 0] / run[run > 0])))
    fit = paired(data)
    found = fit.regression(method="equivariant", interval="bootstrap", n_boot=300)
    assert row(found, "total", "slope").se == pytest.approx(np.std(slopes), rel=0.17)
    with pytest.raises(ag.DataError, match="not 'ranks'"):
        fit.regression(interval="ranks")


def test_the_bias_at_a_level_leaves_out_each_cluster():
    x, y, site = wide(data := pairs("lesions"))

    def bias(rows):
        return np.polyval(np.polyfit((x + y)[rows] / 2, (y - x)[rows], 1), 12)

    reach = stats.t.ppf(0.975, 19) * np.sqrt(19 * np.var([bias(site != i) for i in range(20)]))
    found = row(paired(data).limits(at=[12]), "total", "bias")
    assert [found.lower, found.upper] == pytest.approx(bias(site >= 0) + np.array([-reach, reach]))


def test_simulated_studies_keep_what_a_clusters_pairs_share():
    fit = paired(data := Readings((5,) * 400, 0.7).table(1))
    real, drawn = (
        mean_squares(y - x, site) for x, y, site in map(wide, (data, fit.simulate(seed=1)))
    )
    assert drawn == pytest.approx(real, rel=0.2)


def test_a_cluster_with_a_bias_of_its_own_is_named():
    data = pairs("lesions")
    assert not paired(data).checks().failed.any()
    data.loc[(data.site == 7) & (data.method == "B"), "y"] += 9
    outliers = paired(data).checks().set_index("check").loc["outliers"]
    assert outliers.failed and "Cluster 7 of 'site'" in outliers.advice


def test_a_slip_within_a_cluster_is_found():
    data = pairs("lesions")
    data.loc[(data.subject == 33) & (data.method == "B"), "y"] += 10
    outliers = paired(data).checks().set_index("check").loc["outliers"]
    assert outliers.failed and "subject 33" in outliers.advice


def test_clusters_cost_power():
    goal = {"allowances": {"tdi": 2.9}, "subjects": 100, "n_sim": 30, "seed": 1}
    data = pairs("lesions")
    clustered, plain = (
        ag.power(fit, **goal).table.power[0]
        for fit in (paired(data), ag.fit_paired(data, **COLUMNS))
    )
    assert clustered < plain - 0.1
