"""Whether a fit has converged does not hang on the last bits of its readings, or on their order."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
from agreeglmm.inference.optimize import maximize
from tests import test_robustness as designs
from tests.measurement_error import test_likelihood as curves
from tests.support import COLUMNS
from validation.measurement_error_truth import Truth

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")


def disturbed(data, seed):
    """In another order, so that sums round otherwise, and two bits off. Ties and counts stay."""
    rng = np.random.default_rng(seed)
    ids = np.unique(data["subject"])
    data = data.assign(
        subject=data["subject"].map(dict(zip(ids, rng.permutation(ids), strict=True)))
    )
    if (data["y"] % 1 > 0).any():
        codes, values = pd.factorize(data["y"], use_na_sentinel=False)
        data["y"] = data["y"] * (1 + 2.0**-52 * rng.integers(-2, 3, len(values))[codes])
    return data.sample(frac=1, random_state=rng)


def check(fit_to, data, times, within=1e-5):
    fits = [fit_to(data), *(fit_to(disturbed(data, seed)) for seed in range(times))]
    assert [fit.converged for fit in fits] == [True] * len(fits)
    assert np.ptp([fit.loglik for fit in fits]) < within


def test_every_model(case):
    check(case.fit_to, case.data(), 3)


@pytest.mark.long
def test_laplace_with_curves_that_are_differenced():
    own = partial(
        curves.fit, calibration="own", variance="own", scaled=True, approximation="laplace"
    )
    check(own, curves.study("own"), 20)


@pytest.mark.parametrize("approximation", ["linearized", "laplace"])
@pytest.mark.parametrize("seed", [3, 5])
def test_a_users_parameter_that_runs_to_infinity(approximation, seed):
    data = Truth(lambda b: b + 5, (lambda b: (b / 100) ** 3,) * 2).simulate(12, seed, 2)
    own = partial(
        ag.fit_measurement_error,
        **COLUMNS,
        variance=curves.OWN["variance"],
        approximation=approximation,
    )
    assert own(data).params.filter(like="rise").abs().max() > 1
    check(own, data, 5, 1e-3)


@pytest.mark.parametrize(
    ("model", "seed"),
    [*(("measurement_error", seed) for seed in (22, 38, 136, 194)), ("generalized", 87)],
)
@pytest.mark.long
def test_designs_whose_likelihood_is_rough(model, seed, monkeypatch):
    """Errors of 1e-10 of the readings, no variance between subjects, or means near zero."""
    check(*rough(model, seed, monkeypatch), 1 if model == "generalized" else 2, 0.01)


@pytest.mark.long
def test_a_likelihood_with_no_maximum_reaches_one_height(monkeypatch):
    """An outlier drives a variance curve to a step, so the processor's rounding has the verdict."""
    fit_to, data = rough("measurement_error", 212, monkeypatch)
    fits = [fit_to(data), *(fit_to(disturbed(data, seed)) for seed in range(2))]
    assert np.ptp([fit.loglik for fit in fits]) < 0.01
    assert all(fit.converged or "did not converge" in " ".join(fit.notes) for fit in fits)


def rough(model, seed, monkeypatch):
    name = "fit" if model == "generalized" else f"fit_{model}"
    function = getattr(ag, name)
    monkeypatch.setattr(ag, name, lambda data, **keywords: (partial(function, **keywords), data))
    return designs.MODELS[model](np.random.default_rng([seed, list(designs.MODELS).index(model)]))


def test_rounding_noise_cannot_flip_the_verdict():
    rng = np.random.default_rng(1)

    def noisy(x, _):
        value = -np.sum(x**2, axis=1) / 2 + 1e-6 * rng.normal(size=len(x))
        return value, -x + 1e-3 * rng.normal(size=x.shape), None

    found = maximize(noisy, rng.normal(size=(200, 5)), curvature=np.eye(5))
    assert found.converged.all() and np.abs(found.x).max() < 0.03


@pytest.mark.parametrize(
    "objective",
    [
        lambda x, _: (-np.abs(x[:, 0]), np.ones_like(x), np.ones((len(x), 1, 1))),
        lambda x, _: (x[:, 0], np.ones_like(x), np.full((len(x), 1, 1), 1e4)),
    ],
    ids=["stuck where the slope is steep", "creeping up a ridge in negligible steps"],
)
def test_a_search_that_is_not_at_a_maximum_has_not_converged(objective):
    assert not maximize(objective, np.zeros((1, 1))).converged[0]
