"""Power against exact cases, and its search, pilots and bad input."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agreeglmm as ag
from agreeglmm.planning.power import _search
from tests.support import COLUMNS

TRUTH = {"means": [0, 0.2], "var_subject": 2, "var_interaction": 0.3, "var_residual": 0.1}


def exact_repeatability_power(subjects, replicates, variance, allowance):
    """Intra MSD is twice the residual variance, whose bound inverts a chi-square."""
    df = 2 * subjects * (replicates - 1)
    return stats.chi2.cdf(stats.chi2.ppf(0.05, df) * allowance / (2 * variance), df)


def assert_near(table, exact, n_sim):
    error = np.sqrt(exact * (1 - exact) / n_sim)
    np.testing.assert_array_less(np.abs(table.power - exact), 3 * error + 0.003)
    assert not table.failed.any()


def test_stated_parameters_match_the_exact_chi_square_power():
    found = ag.power(
        TRUTH,
        allowances={"msd": 0.35},
        level="intra",
        subjects=10,
        replicates=[2, 3],
        n_sim=300,
        seed=1,
    )
    assert_near(found.table, exact_repeatability_power(10, np.array([2, 3]), 0.1, 0.35), 300)
    # The guard is tried on a sample of the studies, which adds a little.
    ratio = found.table.se / stats.bernoulli.std(found.table.power) * 300**0.5
    assert ratio.between(1 - 1e-9, 1.2).all()
    assert found.table.readings.tolist() == [40, 60]
    assert json.loads(json.dumps(found.to_dict()))["table"][1]["replicates"] == 3


def test_a_pilot_with_new_numbers_of_subjects_and_replicates(cardiac_fit):
    found = ag.power(
        cardiac_fit,
        allowances={"msd": 0.36},
        level="intra",
        subjects=29,
        replicates=2,
        n_sim=300,
        seed=1,
    )
    assert_near(found.table, exact_repeatability_power(29, 2, 0.122592, 0.36), 300)
    assert found.table.readings[0] == 29 * 4


def test_precision_without_replicates_matches_the_exact_f_power():
    n, ratio, allowed = 20, (2 * 2 + 0.4) / 0.4, (1 + 0.65) / (1 - 0.65)
    exact = stats.f.sf(allowed * stats.f.ppf(0.95, n - 1, n - 1) / ratio, n - 1, n - 1)
    found = ag.power(
        TRUTH, allowances={"precision": 0.65}, subjects=n, replicates=1, n_sim=300, seed=2
    )
    assert_near(found.table, np.array([exact]), 300)


@pytest.mark.parametrize("allowance", [0.24, 0.3, 0.6, 5])
def test_the_search_finds_the_smallest_size_in_few_steps(allowance):
    tried = {}

    def measure(n):
        tried[n] = exact_repeatability_power(n, 2, 0.1, allowance)
        return tried[n], False

    _search(measure, 0.8, 0.05)
    exact = next(n for n in range(4, 999) if exact_repeatability_power(n, 2, 0.1, allowance) >= 0.8)
    assert exact <= min(n for n, power in tried.items() if power >= 0.8) <= 1.02 * exact
    assert len(tried) <= 8


def test_smallest_study_and_an_unreachable_target():
    options = {"n_sim": 40, "seed": 1, "interval": "delta"}
    found = ag.power(TRUTH, allowances={"ccc": 0.65}, **options)
    best = found.smallest
    assert best["power"] >= 0.8 > found.table.query("subjects < @best['subjects']").power.max()
    assert f"{best['subjects']} subjects x 2 replicates" in str(found)
    hopeless = ag.power(TRUTH, allowances={"ccc": 0.95}, **options)
    assert hopeless.smallest is None
    assert "No size tried reaches" in str(hopeless)


def test_workers_do_not_change_the_result(cardiac_fit):
    options = {
        "allowances": {"tdi": 3},
        "subjects": 12,
        "n_sim": 70,
        "seed": 3,
        "interval": "delta",
    }
    one, two = (ag.power(cardiac_fit, n_jobs=n, **options).table for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert 0 < one.power[0] < 1


@pytest.mark.parametrize(
    ("pilot", "options", "cause"),
    [
        ([1, 2], {}, "a fit or a dict"),
        (TRUTH | {"sd": 1}, {}, "not 'sd'"),
        ({}, {}, "need at least"),
        (TRUTH | {"var_interaction": None}, {}, "need at least 'var_interaction'"),
        (TRUTH, {"allowances": {}}, "at least one measure"),
        (TRUTH, {"allowances": {"cp": 0.9}}, "needs margin"),
        (TRUTH, {"subjects": 1}, "2 or more"),
        (TRUTH, {"subjects": 10**9}, "the limit is"),
        (TRUTH, {"level": "intra", "replicates": 1}, "has the levels 'total'"),
        (TRUTH, {"target": 80}, "between 0 and 1"),
    ],
)
def test_bad_input(pilot, options, cause):
    with pytest.raises(ag.DataError, match=cause):
        ag.power(pilot, **{"allowances": {"ccc": 0.5}, "subjects": 10, **options})


def test_replicates_cannot_be_planned_from_a_pilot_without_them():
    pilot = ag.fit(ag.simulate(replicates=1, seed=1), **COLUMNS)
    with pytest.raises(ag.DataError, match="repeated readings"):
        ag.power(pilot, allowances={"ccc": 0.5}, subjects=10, replicates=2)
