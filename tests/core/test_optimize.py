"""The batched optimiser and root finder on problems with known answers."""

import numpy as np
import pytest
from scipy import optimize, stats

from agreeglmm.inference.optimize import maximize
from agreeglmm.measures.difference import NormalMixture


def rosenbrock(x, _):
    return -optimize.rosen(x.T), -optimize.rosen_der(x.T).T, None


@pytest.mark.parametrize("patience", [0, 10, 200])
def test_rosenbrock(patience):
    starts = np.random.default_rng(1).uniform(-2, 2, (20, 2))
    found = maximize(rosenbrock, starts, patience=patience)
    assert found.converged.all()
    np.testing.assert_allclose(found.x, 1, atol=1e-5)


def test_bounded_least_squares_lands_exactly_on_the_bounds():
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=(50, 8, 4)), 3 * rng.normal(size=(50, 8))

    def objective(x, i):
        rest = b[i] - np.einsum("bnp,bp->bn", a[i], x)
        return -np.sum(rest**2, axis=1) / 2, np.einsum("bnp,bn->bp", a[i], rest), None

    found = maximize(objective, np.full((50, 4), 0.3), 0, 1)
    exact = np.array([optimize.lsq_linear(*p, (0, 1), "bvls").x for p in zip(a, b, strict=True)])
    np.testing.assert_allclose(found.x, exact, atol=1e-6)
    assert np.array_equal(found.x == 0, exact < 1e-12)


def test_failures_are_reported_and_spare_the_other_problems():
    def objective(x, i):
        value = np.select([i == 0, i == 1], [np.nan, x[:, 0]], -(x[:, 0] ** 2))
        return value, np.where(i[:, None] == 1, 1, -2 * x), None

    found = maximize(objective, np.ones((3, 1)), max_evaluations=30)
    assert found.converged.tolist() == [False, False, True]


@pytest.mark.parametrize("probability", [0.01, 0.3, 0.9, 0.9999])
def test_quantiles_of_wide_mixtures(probability):
    rng = np.random.default_rng(3)
    means, sds = 10 * rng.normal(size=(3, 200)), np.exp(2 * rng.normal(size=(3, 200)))
    mixture, parts = NormalMixture(means, sds, np.array([0.2, 0.35, 0.45])), stats.norm(means, sds)
    x = mixture.absolute_quantile(probability)
    np.testing.assert_allclose(mixture.weight @ (parts.cdf(x) - parts.cdf(-x)), probability, 1e-5)
    np.testing.assert_allclose(
        mixture.weight @ parts.cdf(mixture.quantile(probability)), probability, 1e-7
    )


def test_quantiles_of_point_masses():
    mixture = NormalMixture(np.array([[1.0], [-2], [5]]), np.zeros((3, 1)), np.full(3, 1 / 3))
    assert mixture.absolute_quantile(0.5) == pytest.approx(2)
    assert mixture.within(2) == pytest.approx(2 / 3)
