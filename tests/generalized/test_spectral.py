"""Differences against brute force, and bounds against their own draws."""

import numpy as np
import pytest
from scipy import special, stats

import agreeglmm as ag
from agreeglmm.inference.pivots import uniform_points
from agreeglmm.measures.comparison import Scope
from agreeglmm.models.mixed.observations.links import LINKS
from agreeglmm.models.mixed.pairs.spectral.distribution import Spectral
from agreeglmm.models.mixed.pairs.spectral.effects import Effects
from agreeglmm.models.mixed.pairs.spectral.law import Law
from tests.support import COLUMNS, row

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
GAMMA, POISSON = Law(LINKS["log"], False), Law(LINKS["log"], True)


def spectral(law, sizes, *parameters):
    """From (B,) levels, gaps, variances of subject and interaction, and dispersions."""
    level, gap, subject, own, dispersion = np.array(np.broadcast_arrays(*parameters)).reshape(5, -1)
    spreads, one = np.array([[subject + own / 2], [2 * own]]), np.ones(1)
    effects = Effects(
        level[None], gap[None], {sizes: one}, 0 * level[None], one, spreads, dispersion
    )
    return Spectral(0 * level, None, law.counts, 50, False, lambda: effects, law)  # no fallback


def normal_grid(variance):
    z = np.linspace(-6, 6, 49) if variance else np.zeros(1)
    return z * variance**0.5, np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()


@pytest.mark.parametrize("sizes", [(1, 1), (2, 3)])
@pytest.mark.parametrize(
    ("kind", "case"),
    [
        (POISSON, (1, 0.2, 0.4, 0.1, 0)),
        (POISSON, (-1, 0, 1, 0, 0)),
        (POISSON, (2.5, -0.7, 0, 0, 0)),
        (POISSON, (0.5, 0.3, 0.3, 0.05, 0.4)),
        (Law(LINKS["logit"], True, 20), (-0.5, 0.3, 1, 0.2, 0)),
        (Law(LINKS["logit"], True, 2), (2, 1, 4, 1, 0)),
        (Law(LINKS["probit"], True, 60), (0.5, -0.6, 0.3, 0, 0)),
        (Law(LINKS["cloglog"], True, 7), (0, 0.5, 0.8, 0.1, 0)),
    ],
)
def test_counts_against_sums_over_their_masses(kind, case, sizes):
    level, gap, subject, own, dispersion = case
    (shared, weight), (apart, within), y = normal_grid(subject), normal_grid(own), np.arange(220)
    masses = []
    for side, m in zip((-0.5, 0.5), sizes, strict=True):
        mean = m * kind.link.inverse(level + side * gap + shared[:, None] + apart)[..., None]
        size = m / (dispersion or 1)
        law = stats.nbinom(size, size / (size + mean)) if dispersion else stats.poisson(mean)
        law = stats.binom(m * kind.trials, mean / m) if kind.trials else law
        masses.append(within @ law.pmf(y))
    joint = ((masses[0].T * weight) @ masses[1]).ravel()
    values = np.round(y / sizes[1] - y[:, None] / sizes[0], 9).ravel()
    ours = spectral(kind, sizes, *case)
    for margin in (0, 1, 2.5, 7):
        assert ours.within(margin)[0] == pytest.approx(
            joint[np.abs(values) <= margin].sum(), abs=1e-4
        )
    for share, own_values, found in [
        (0.9, np.abs(values), ours.absolute_quantile),
        (0.025, values, ours.quantile),
        (0.975, values, ours.quantile),
    ]:
        order = np.argsort(own_values)
        exact = own_values[order][np.searchsorted(np.cumsum(joint[order]), share)]
        assert found(share)[0] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("case", [(1, 0.2, 1, 0, 0.5), (3, 1, 0, 0, 0.002), (0, 0, 0.1, 0, 1.5)])
def test_gamma_readings_against_an_integral_over_the_first(case):
    level, gap, subject, _, dispersion = case
    ours, shape = spectral(GAMMA, (1, 2), *case), 1 / dispersion
    shared, weight = normal_grid(subject)
    first, second = np.exp(level + shared[:, None] + np.array([-gap, gap]) / 2).T[..., None]
    readings = first * special.gammaincinv(shape, (np.arange(3000) + 0.5) / 3000) / shape

    def below(t):
        reached = np.maximum(readings + t, 0) / second * 2 * shape
        return weight @ special.gammainc(2 * shape, reached).mean(axis=1)

    for share in (0.5, 0.9, 0.99):
        tdi = ours.absolute_quantile(share)[0]
        assert below(tdi) - below(-tdi) == pytest.approx(share, abs=1e-4)
    assert below(ours.quantile(0.025)[0]) == pytest.approx(0.025, abs=1e-4)


@pytest.mark.parametrize("law", [GAMMA, POISSON])
def test_a_widely_spread_batch_gives_what_each_gives_alone(law):
    z = np.random.default_rng(1).normal(size=(5, 150))
    batch = [
        1 + z[0] / 2,
        z[1] / 3,
        np.exp(z[2] / 2) / 2,
        np.maximum(z[3] / 5, 0),
        np.exp(z[4]) / 10,
    ]
    together = spectral(law, (1, 2), *batch)
    tdi, cp = together.absolute_quantile(0.9), together.within(2)
    for b in [*z.argmin(axis=1), *z.argmax(axis=1)]:
        alone = spectral(law, (1, 2), *(own[b] for own in batch))
        assert tdi[b] == pytest.approx(alone.absolute_quantile(0.9)[0], rel=2e-3)
        assert cp[b] == pytest.approx(alone.within(2)[0], abs=2e-4)


@pytest.mark.parametrize("law", [GAMMA, POISSON, Law(LINKS["logit"], True, 30)])
def test_extreme_parameters_give_a_number_or_are_passed_on(law):
    """Pivots reach such values when a variance is estimated at zero."""
    rng = np.random.default_rng(3)
    for _ in range(6):
        means = rng.choice([-60, -8, 0, 3, 25, 90], (2, 3)) * [[1], [0.2]]
        variances = rng.choice([0, 1e-9, 0.1, 8, 25, 250], (3, 3)) * [
            [1],
            [0.24],
            [law is not POISSON],
        ]
        variances[2] = 0 if law.trials else variances[2] + 1e-12 * (law is GAMMA)
        own = spectral(law, (1, 2), *means, *variances)
        tdi = own._solved(0.1, lambda batch: batch.quantile(0.9, True, False))
        cp = own._solved(0.1, lambda batch: batch.below(np.ones(1), True)[:, 0])
        sure = np.abs(cp - 0.9) > 0.001
        assert not np.any(tdi < 0) and not np.any(((tdi > 1) == (cp > 0.9)) & sure & (tdi >= 0))


@pytest.mark.parametrize("law", [GAMMA, POISSON])
def test_a_small_quantile_among_vast_ones(law):
    levels = np.array([-1, 1.5, 4, 9, 14]) if law is GAMMA else np.array([0, 1.5, 4, 6.5])
    together = spectral(law, (1, 2), levels, 0.1, 0.3, 0.3, 0.05).absolute_quantile(0.9)
    alone = [
        spectral(law, (1, 2), own, 0.1, 0.3, 0.3, 0.05).absolute_quantile(0.9)[0] for own in levels
    ]
    np.testing.assert_allclose(together, alone, rtol=0.003)


def by_site():
    data = ag.simulate(family="gamma", subjects=24, means=[1, 1.2], seed=2)
    data["site"] = data.subject % 4
    return ag.fit(data, **COLUMNS, family="gamma", covariates="C(site) * method")


def small(family, subjects, **truth):
    data = ag.simulate(family=family, subjects=subjects, seed=4, **truth)
    return ag.fit(data, **COLUMNS, family=family, link=truth.get("link"))


@pytest.mark.parametrize(
    "fitted",
    [
        by_site,
        lambda: small("poisson", 15, means=[0.5, 0.6]),
        pytest.param(
            lambda: small("gamma", 15, means=[6, 6.3], link="sqrt"), marks=pytest.mark.long
        ),
    ],
)
def test_a_bound_on_tdi_is_the_direct_value_of_the_draws_near_it(fitted):
    fit = fitted()
    model, result = fit._model, fit.agreement(measures="tdi", interval="pivot")
    pivots = model.engine.pivots(fit._theta)
    theta = pivots.draw(uniform_points(len(fit._theta), 4096, 0))
    order, total = np.argsort(result.draws.total_tdi.to_numpy()), row(result, "total", "tdi")
    for bound, rank in ((total.lower, 101), (total.upper, 3994)):
        near = [model.comparisons(theta[[i]], Scope())[-1] for i in order[rank - 2 : rank + 3]]
        direct = [pair.difference.atoms(0, 2**17, True).quantile(0.9) for pair in near]
        assert bound == pytest.approx(np.median(direct), rel=0.01)


def test_a_bound_on_binary_cp_is_the_quantile_of_every_draw():
    fit = small("binomial", 20, var_subject=3, var_interaction=0.5)
    model, result = fit._model, fit.agreement(measures="cp", margin=0, interval="pivot")
    pivots = model.engine.pivots(fit._theta)
    beta, at = model.engine.problem.split(pivots.draw(uniform_points(len(fit._theta), 4096, 0)))
    z, weight = normal_grid(1)
    shared = (
        np.outer(np.sqrt(at.subject), z)[..., None] + np.outer(np.sqrt(at.interaction), z)[:, None]
    )
    first, second = (
        special.expit(eta[:, None, None] + shared) @ weight
        for eta in (beta[:, 0], beta.sum(axis=1))
    )
    direct = np.quantile((1 - first - second + 2 * first * second) @ weight, 0.025)
    assert row(result, "total", "cp").lower == pytest.approx(direct, abs=0.002)
