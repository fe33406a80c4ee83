"""One check over the whole table. `python -m validation.engines` runs it with all ten seeds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from tests.mixed import comparisons
from tests.mixed.designs import PAIRINGS, SEEDS, fitted, study
from tests.mixed.integrator import loglik
from tests.mixed.plain import Plain

# Each pairing takes one seed, in turn. Every fourth is quick, which reaches each kind and design.
CASES = [
    pytest.param(*pairing, SEEDS[i % len(SEEDS)], marks=[pytest.mark.long] * bool(i % 4))
    for i, pairing in enumerate(PAIRINGS)
]


@pytest.mark.parametrize(("kind", "design", "seed"), CASES)
def test_an_engine_equals_the_integrator_and_under_laplace_r(kind, design, seed):
    assert not [gap for gap in comparisons.gaps(kind, design, seed) if not gap.passed]


def test_the_check_notices_laplace_in_place_of_the_integral(monkeypatch):
    laplace = fitted("binary", "occasion", 0, quadrature=1)
    monkeypatch.setattr(comparisons, "fitted", lambda *case, **changes: laplace)
    assert not comparisons.from_integrator("binary", "occasion", 0)[0].passed


def test_the_check_notices_a_search_that_stopped_short(monkeypatch):
    fit = fitted("gamma", "random", 0, quadrature=1)
    short = replace(fit, loglik=fit.loglik - 0.002)
    monkeypatch.setattr(comparisons, "fitted", lambda *case, **changes: short)
    assert [gap.passed for gap in comparisons.from_r("gamma", "random", 0)] == [True, False]


def test_the_integrator_equals_plain_quadrature_where_subjects_share_one_effect():
    data = study("poisson", "default", 0)[0].query("subject < 4").assign(day=1)
    params = {"intercept": 1.5, "var_subject": 0.4, "var_day": 0.2}
    z = np.linspace(-7, 7, 401)
    mean = np.exp(1.5 + np.add.outer(np.sqrt(0.2) * z, np.sqrt(0.4) * z))
    given_day = [
        integrate.trapezoid(
            np.prod([stats.poisson.pmf(k, mean) for k in y], 0) * stats.norm.pdf(z), z
        )
        for _, y in data.groupby("subject").y
    ]
    exact = np.log(integrate.trapezoid(np.prod(given_day, axis=0) * stats.norm.pdf(z), z))
    value, error = loglik(Plain({"family": "poisson"}, params), data, 4096)
    assert error < 0.01
    assert value == pytest.approx(exact, abs=4.5 * error)
