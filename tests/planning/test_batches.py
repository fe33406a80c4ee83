"""Studies that are judged as a batch, against the same studies analysed one by one."""

import numpy as np
import pytest

import agreeglmm as ag
from agreeglmm.fitting.studies import margins
from agreeglmm.planning.judge import Judge, _screened
from agreeglmm.planning.populations import Pilot, Stated
from agreeglmm.results.power import Goal
from tests.support import COLUMNS, row

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")


def pilot(family="gaussian", function=ag.fit, truth=None, **keywords):
    data = ag.simulate(
        family=family, **{"subjects": 25, "missing": 0.1, "seed": 1, **(truth or {})}
    )
    data["dose"] = data.subject % 3 + data.replicate
    if "transform" in keywords:
        data["y"] = np.exp(data.y)
    return function(data, **COLUMNS, **keywords, **{"family": family} if function is ag.fit else {})


def judge(allowances, guard=False):
    settings = {"coverage": 0.9, "margin": None, "at": None, "confidence": 0.95, "n_boot": 1000}
    return Judge(
        Goal(allowances=allowances, guard=guard, interval="auto", **settings), 0.95, "total"
    )


PAIRS = {"replicates": 1, "missing": 0}
POPULATIONS = {
    "three raters": lambda: Pilot(pilot(truth={"means": [0, 0.1, 0.3]}, covariates="dose")),
    "own variances": lambda: Pilot(pilot(variances="rater")),
    "an offset": lambda: Pilot(pilot(offset="dose")),
    "logarithms": lambda: Pilot(pilot(transform="log")),
    "pairs": lambda: Pilot(pilot(function=ag.fit_paired, truth=PAIRS)),
    "gamma": lambda: Pilot(pilot("gamma")),
    "stated, with gaps": lambda: Stated(
        {
            "means": [0, 0],
            "var_subject": 1,
            "var_interaction": 0.02,
            "var_residual": 0.1,
            "missing": 0.2,
        }
    ),
}


@pytest.mark.parametrize("name", POPULATIONS)
def test_the_bounds_of_a_batch_are_those_of_each_study(name):
    studies = POPULATIONS[name]().plan(20, None).studies(np.random.default_rng(1), 6)
    first, batch = studies.together()
    for measure, sign, end in (("ccc", -1, "lower"), ("tdi", 1, "upper")):
        found, exact = margins(first, batch, *judge({measure: 0})._asked, "total")
        assert exact and batch.sound.all()
        for i in (1, 5):
            own = row(studies.alone(i).agreement(measures=measure, sides=1), "total", measure)
            assert -sign * found[i] == pytest.approx(getattr(own, end), abs=0.03 * own.se)


def test_an_allowance_in_percent_is_one_on_logarithms():
    asked = {"subjects": 20, "n_sim": 200, "seed": 1, "guard": False}
    first, second = (
        ag.power(pilot(transform="log"), allowances=own, **asked).table.power[0]
        for own in ({"tdi": 1.2}, {"tdi_percent": 100 * np.expm1(1.2)})
    )
    assert 0.05 < first == second < 0.95


@pytest.mark.parametrize(
    ("fitted", "allowances"),
    [
        pytest.param(
            lambda: pilot("poisson", truth={"means": [2, 2]}), {"tdi": 15}, marks=pytest.mark.long
        ),
        (
            lambda: pilot("binomial", truth={"subjects": 80, "var_subject": 4, **PAIRS}),
            {"ccc": 0.2},
        ),
    ],
)
def test_verdicts_from_a_sample_are_those_of_every_study(fitted, allowances):
    own, plan = judge(allowances), Pilot(fitted()).plan(60, None)
    quick = own.outcomes(plan, 5, np.random.default_rng(1), 40)[:, 0]
    studies = plan.studies(np.random.default_rng(1), 40)
    each = np.array([own._outcome(studies.alone(i), 0)[0] for i in range(40)])
    assert 0.1 < each.mean() < 0.9 and np.sum(quick != each) <= 1


def test_the_doubt_spans_every_verdict_that_is_out_of_order():
    shown, unsure = _screened(np.array([0, 0, 0, 1, 0, 1, 1, 1, 1, 1], bool), 10, 100)
    assert unsure[25:56].all() and not unsure[:20].any() and not unsure[60:].any()
    assert shown[60:].all() and not shown[:20].any()
    assert not _screened(np.zeros(10, bool), 10, 100)[0][:85].any()
    assert _screened(np.ones(10, bool), 10, 100)[0][16:].all()


def test_the_guard_takes_its_share_of_the_studies_it_was_not_tried_on(monkeypatch):
    """Here it doubts, and then refuses, each study whose first reading is high."""
    monkeypatch.setattr(Judge, "_passes", lambda _, fit: fit._model.study.y[0] < 1)
    monkeypatch.setattr(Judge, "_outcome", lambda *_: (1, 0))
    truth = {"means": [0, 0], "var_subject": 0.8, "var_interaction": 0.1, "var_residual": 0.1}
    found = ag.power(truth, allowances={"tdi": 9}, subjects=12, n_sim=1000, seed=1).table
    assert found.se[0] < 0.021 and found.power[0] == pytest.approx(0.8413, abs=3 * found.se[0])
