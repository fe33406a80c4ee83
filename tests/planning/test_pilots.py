"""Every model can be a pilot, and its planned studies come from the model that it fitted."""

import numpy as np
import pytest

import agreeglmm as ag
from agreeglmm.planning.populations import Pilot
from tests.support import COLUMNS, row


def with_offset(family):
    data = ag.simulate(family=family, subjects=30, means=[2, 2.1], seed=1)
    offset = np.random.default_rng(1).normal(0, 0.2, len(data))
    return ag.fit(data, **COLUMNS, family=family, offset=offset)


def with_trials():
    data = ag.simulate(family="binomial", trials=20, subjects=30, means=[0, 0.2], seed=1)
    return ag.fit(data.drop(columns="trials"), **COLUMNS, family="binomial", trials=[20] * 120)


def crossover():
    data = ag.simulate(subjects=24, means={"R": -3, "T": -2.9}, seed=1)
    first = data.subject % 2 == 0
    data["sequence"] = np.where(first, "RTRT", "TRTR")
    data["period"] = 2 * data.replicate - ((data.method == "R") == first)
    data["y"] = np.exp(data.y)
    return ag.bioequivalence(data, **COLUMNS, period="period", sequence="sequence")


def pairs():
    return ag.simulate(replicates=1, seed=1)


def cholesterol():
    data = ag.datasets.load("cholesterol_simulated").query("replicate <= 2")
    return ag.fit_measurement_error(data, **COLUMNS)


PILOTS = {
    "offset": lambda: with_offset("gaussian"),
    "counts with an offset": lambda: with_offset("poisson"),
    "trials": with_trials,
    "crossover": crossover,
    "paired": lambda: ag.fit_paired(pairs(), **COLUMNS),
    "bayes": lambda: ag.fit_bayes(pairs(), **COLUMNS, prior=ag.HalfNormal(1), seed=1),
    "ml of bayes": lambda: ag.fit_bayes(pairs(), **COLUMNS, prior=ag.HalfNormal(1), seed=1).ml,
    "segmented": lambda: ag.fit_segmented(ag.datasets.load("digoxin_simulated"), **COLUMNS),
    "measurement error": cholesterol,
}


@pytest.mark.parametrize("name", PILOTS)
def test_easy_allowances_are_met_and_impossible_ones_are_not(name):
    pilot = PILOTS[name]()
    table = pilot.agreement(measures="ccc", interval="none").table
    ccc = table[table.level.isin(["total", "overall", "raw"])].estimate
    options = {"subjects": 110, "n_sim": 2, "seed": 1}
    easy = ag.power(pilot, allowances={"ccc": ccc.min() / 3}, **options).table
    hard = ag.power(pilot, allowances={"ccc": 1 - (1 - ccc.max()) / 3}, **options).table
    assert (easy.power[0], hard.power[0], easy.failed[0], hard.failed[0]) == (1, 0, 0, 0)


@pytest.mark.parametrize("name", ["offset", "counts with an offset", "trials"])
def test_a_large_study_with_more_replicates_recovers_the_pilot(name):
    pilot = PILOTS[name]()
    plan = Pilot(pilot).plan(3000, 3)
    large = plan.studies(np.random.default_rng(1), 1).alone(0)
    assert plan.readings == 3000 * 2 * 3
    for level in ("intra", "total"):
        truth, found = (
            row(fit.agreement(measures="ccc", interval="none"), level, "ccc").estimate
            for fit in (pilot, large)
        )
        assert found == pytest.approx(truth, abs=0.025)


def test_a_crossover_keeps_its_replicates():
    with pytest.raises(ag.DataError, match="sequences fix"):
        ag.power(crossover(), allowances={"ccc": 0.5}, subjects=20, replicates=3)


def test_a_rare_rater_keeps_its_share():
    data = ag.simulate(subjects=60, means=[0, 0, 1.5], var_subject=2, seed=1)
    pilot = ag.fit(data[(data.method != "C") | (data.subject <= 6)], **COLUMNS)
    # The true TDI is about 1.8, so a planned study should rarely show 1.5.
    table = ag.power(pilot, allowances={"tdi": 1.5}, subjects=20, n_sim=40, seed=2).table
    assert table.readings[0] == 20 * 4 + 2 * 2
    assert table.power[0] <= 0.1
    assert table.se[0] > 0
    with pytest.raises(ag.DataError, match="a rater would have no readings"):
        ag.power(pilot, allowances={"tdi": 1.5}, subjects=4)


def test_a_search_stops_at_the_smallest_study_that_can_be_fitted():
    pilot = cholesterol()
    found = ag.power(pilot, allowances={"ccc": 0.3}, n_sim=2, seed=1, interval="delta")
    assert 6 <= found.smallest["subjects"] < 12
    magnitudes = pilot.agreement(interval="none").table.magnitude.unique()
    assert found.to_dict()["settings"]["at"] == list(magnitudes)
    with pytest.raises(ag.DataError, match="needs replicates"):
        ag.power(pilot, allowances={"ccc": 0.3}, subjects=50, replicates=1)


def test_a_bayesian_pilot_keeps_its_seed_and_the_meaning_of_its_prior():
    pilot = ag.fit_bayes(ag.simulate(subjects=15, seed=1), **COLUMNS, prior=ag.HalfNormal(1))
    with pytest.raises(ag.DataError, match="error among replicates"):
        ag.power(pilot, allowances={"ccc": 0.5}, subjects=20, replicates=1)
    assert (
        Pilot(pilot).plan(8, None).studies(np.random.default_rng(1), 1).alone(0).seed == pilot.seed
    )
