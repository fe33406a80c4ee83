"""Kappas in clusters, against published values, their definition, and exact binomial bounds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agreeglmm as ag
from tests.clusters.studies import LESIONS, calls, copied, linearized_se, rated, wide
from tests.support import COLUMNS, pairs_table, row, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")


@pytest.mark.parametrize(
    ("modality", "kappa", "se"), [("microscope", 0.48671, 0.08172), ("scanner_A", 0.37054, 0.07540)]
)
def test_mitoses_by_region_have_the_values_of_multiagree(modality, kappa, se):
    data = shared_data("readers/mitoses_cells")
    data = data[(data.modality == modality) & data.method.isin(["P1", "P2"])]
    found = row(ag.fit_ratings(data, **COLUMNS, cluster="region").agreement(), "total", "kappa")
    assert [found.estimate, found.se] == pytest.approx([kappa, se], abs=1e-5)


def test_lesions_get_the_interval_of_their_patients():
    columns = {"response": "y", "subject": "lesion", "rater": "method", "cluster": "patient"}
    fit = ag.fit_ratings(pd.read_csv(LESIONS), **columns)
    resampled = row(fit.agreement(interval="bootstrap", n_boot=4000, seed=1), "total", "kappa")
    assert resampled.estimate == pytest.approx(0.652, abs=5e-4)
    assert [resampled.lower, resampled.upper] == pytest.approx([0.30, 0.92], abs=0.02)
    # Few patients carry the disagreements, so percentiles claim too much and the default less.
    default = row(fit.agreement(), "total", "kappa")
    assert 0.15 < default.lower < 0.30 and default.upper == pytest.approx(0.92, abs=0.02)


def test_standard_errors_follow_from_the_definitions():
    x, y, site = wide(data := calls())

    def kappa(w):
        a, b, same = (np.average(own, weights=w) for own in (x, y, x == y))
        return 1 - (1 - same) / (a + b - 2 * a * b)

    def gwet(w):
        share, same = (np.average(own, weights=w) for own in ((x + y) / 2, x == y))
        return 1 - (1 - same) / (1 - 2 * share * (1 - share))

    result = (fit := rated(data)).agreement(interval="delta")
    for name, statistic in (("kappa", kappa), ("gwet_ac", gwet)):
        found, se = row(result, "total", name), linearized_se(statistic, site)
        assert found.se == pytest.approx(se, rel=1e-6)
        assert found.lower == pytest.approx(
            statistic(np.ones(len(x))) - stats.t.ppf(0.975, 11) * se
        )
    se = linearized_se(lambda w: np.average((x + y) / 2, weights=w), site)
    assert row(fit.parameters(), "model", "share[1]").se == pytest.approx(se, rel=1e-6)


def test_a_pair_of_raters_is_as_if_alone_in_the_study():
    data = calls("three raters").sample(frac=0.85, random_state=1)
    x, y, site = wide(data[data.method != "C"])
    both = np.isfinite(x + y)
    se = linearized_se(lambda w: np.average((x == y)[both], weights=w), site[both])
    found = row(rated(data).agreement(by="pair"), "total", "cp", raters="B vs A")
    assert found.se == pytest.approx(se, rel=1e-6)


@pytest.mark.parametrize("apart", [0, 3])
def test_copies_of_a_subject_have_the_binomial_bounds_of_one(apart):
    data = copied(pairs_table(12, apart, 0, 15), 6)
    exact = stats.binomtest(27, 27 + apart).proportion_ci()
    found = row(rated(data).agreement(), "total", "cp")
    assert [found.lower, found.upper] == pytest.approx([exact.low, exact.high])


def test_simulated_studies_are_of_whole_clusters():
    def contents(data):
        return [tuple(sorted(zip(*wide(own)[:2], strict=True))) for _, own in data.groupby("site")]

    drawn = contents(rated(data := calls()).simulate(seed=1))
    assert len(drawn) == 12 and set(drawn) < set(contents(data))


def test_copies_of_a_subject_add_no_power():
    single, goal = pairs_table(20, 2, 2, 20), {"allowances": {"kappa": 0.6}, "n_sim": 60, "seed": 1}
    plain = ag.power(ag.fit_ratings(single, **COLUMNS), subjects=[40, 200], **goal).table.power
    found = ag.power(rated(copied(single, 5)), subjects=200, **goal).table.power[0]
    assert found == pytest.approx(plain[0], abs=0.2) and found < plain[1] - 0.2
