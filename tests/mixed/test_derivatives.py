"""Every family's derivatives, which are written by hand, against differences of its density."""

import numpy as np
import pytest

from agreeglmm.models.mixed.observations.choice import NAMES, parse_family
from agreeglmm.models.mixed.observations.family import Ancillary, Trials
from agreeglmm.models.mixed.observations.inflated import INFLATED

FAMILIES = [
    family
    for name in NAMES
    for inflated in [False, True][: 1 + (name in INFLATED)]
    for link in parse_family(name, None, inflated).links
    if not (family := parse_family(name, link, inflated)).linear
]
STEP = 1e-3  # the rule below is then off by about STEP^4, and by rounding of 1e-16 / STEP
CLOSE = {"rtol": 1e-6, "atol": 1e-7}


def slope(f, step=STEP):
    return (8 * (f(step) - f(-step)) - (f(2 * step) - f(-2 * step))) / (12 * step)


class Case:
    """Readings that the family itself draws, at predictors that are somewhat off."""

    def __init__(self, family, dispersion):
        rng, size = np.random.default_rng(0), 60
        given = {"thresholds": [-1, 0, 1.5], "zero_inflation": 0.3}
        given |= dict.fromkeys(["dispersion", "var_residual"], dispersion)
        family, at, _ = family.stated(given)
        eta = rng.uniform(*((0.5, 3) if family.link.power else (-1.5, 2)), (size, 1))
        trials = rng.integers(1, 6 if "trials" in family.keywords else 2, size) * 1.0
        y = family.sample(rng, eta, 0 * eta, trials[:, None], at) * 1.0
        y = family.coded(y, Trials(trials))
        self.family, self.at, self.eta = family, at, eta * rng.uniform(0.7, 1.3, eta.shape)
        self.sums = family.sums(trials[:, None], y)
        self.summary = family.summary(y, self.sums.size, self.sums.anchor)

    def terms(self, order, shift=0, at=None):
        return self.family.derivatives(self.eta + shift, self.sums, at or self.at, order)

    def own_slopes(self, f):
        """In the dispersion and then the shape, as `gather` has them."""
        own = np.vstack([self.at.dispersion, self.at.shape])

        def moved(i, step):
            values = own + step * (np.arange(len(own)) == i)[:, None]
            return f(Ancillary(values[0], values[1:]))

        return [
            slope(lambda step, i=i: moved(i, step), STEP * own[i, 0])
            if i or self.family.dispersed
            else 0 * f(self.at)
            for i in range(len(own))
        ]


@pytest.fixture(params=FAMILIES, ids=lambda family: f"{family.title}, {family.link.name}")
def cases(request):
    return [Case(request.param, dispersion) for dispersion in (0.002, 0.05, 0.7)]


@pytest.mark.parametrize("order", [1, 2, 3])
def test_in_the_predictor(cases, order):
    for case in cases:
        numerical = slope(lambda step, case=case: case.terms(3, step)[order - 1])
        for asked in range(order, 4):
            np.testing.assert_allclose(case.terms(asked)[order], numerical, **CLOSE)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_in_the_familys_own_parameters(cases, order):
    for case in cases:
        family, terms = case.family, case.terms(3)
        own = family.sensitivities(case.eta, case.sums, case.at, terms[:3])
        found = family.gather(case.sums, terms[order + 1], [each[order] for each in own])
        numerical = case.own_slopes(lambda at, case=case: case.terms(2, at=at)[order].sum(axis=0))
        np.testing.assert_allclose(found, numerical, **CLOSE)


def test_at_nodes(cases):
    for case in cases:
        value, score, *own = case.family.at_nodes(case.eta, case.sums, case.at)
        np.testing.assert_allclose([value, score], case.terms(1), **CLOSE)
        numerical = case.own_slopes(lambda at, case=case: case.terms(1, at=at)[0].sum(axis=0))
        np.testing.assert_allclose(case.family.gather(case.sums, score, own), numerical, **CLOSE)


def test_of_the_constant(cases):
    for case in cases:
        constant, summary = case.family.constant, case.summary
        numerical = case.own_slopes(lambda at, f=constant, s=summary: f(s, at.dispersion)[0])[0]
        np.testing.assert_allclose(constant(summary, case.at.dispersion)[1], numerical, **CLOSE)
