"""Observed bounds in clusters, against exact bounds and a plain bootstrap."""

import numpy as np
import pytest
from scipy import stats

import agreeglmm as ag
from tests.clusters.studies import copied, paired, pairs, wide
from tests.support import COLUMNS, row
from validation.coverage.clusters import Readings

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")


def test_copies_of_a_pair_have_the_exact_bounds_of_one():
    x, y, _ = wide(single := pairs("no cluster effect").query("subject < 60"))
    result, sizes = paired(copied(single, 4)).observed(margin=1), np.sort(np.abs(y - x))
    exact, cp = stats.binomtest(np.sum(sizes <= 1), 60).proportion_ci(), row(result, "total", "cp")
    assert [cp.lower, cp.upper] == pytest.approx([exact.low, exact.high])
    assert row(result, "total", "tdi").upper == sizes[int(stats.binom.ppf(0.975, 60, 0.9))]


@pytest.mark.parametrize(("function", "replicates"), [(ag.fit_paired, 1), (ag.fit, 2)])
def test_the_bootstrap_is_of_whole_clusters(function, replicates):
    data = Readings((2, 5, 9) * 15, 0.7).table(1, replicates)
    both = data.query("method == 'A'").merge(data.query("method == 'B'"), on=["subject", "site"])
    squares = ((both.y_x - both.y_y) ** 2).groupby(both.site)
    chosen = np.random.default_rng(1).integers(45, size=(4000, 45))
    msd = squares.sum().to_numpy()[chosen].sum(axis=1) / squares.size().to_numpy()[chosen].sum(
        axis=1
    )
    fit = function(data, **COLUMNS, cluster="site")
    found = row(fit.observed(interval="bootstrap", n_boot=4000, measures="msd"), "total", "msd")
    assert found.se == pytest.approx(msd.std(), rel=0.05)
    assert [found.lower, found.upper] == pytest.approx(np.quantile(msd, [0.025, 0.975]), rel=0.03)


def test_four_clusters_are_too_few_to_resample():
    result = paired(Readings((30,) * 4, 0.5).table(1)).observed()
    assert row(result, "total", "ccc").lower == -1 and row(result, "total", "msd").upper == np.inf
    assert any("fewer than 5 clusters" in note for note in result.notes)


def test_a_doubted_verdict_needs_the_observed_bound_over_clusters():
    data = pairs("lesions")
    data.loc[(data.site == 7) & (data.method == "B"), "y"] += 9
    bound = row((fit := paired(data)).agreement(sides=1), "total", "msd").upper
    goal = {"allowances": {"msd": 1.05 * bound}, "measures": "msd"}
    assert fit.agreement(**goal, guard=False).table.accepted.all()
    assert not fit.agreement(**goal).table.accepted.any()
