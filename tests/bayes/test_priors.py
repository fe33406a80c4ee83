"""The priors against SciPy's distributions and brute-force integration."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import agreeglmm as ag

SDS = np.array([0.01, 0.4, 1.3, 6.0])


def test_half_normal():
    prior, expected = ag.HalfNormal(1.34), stats.halfnorm(scale=1.34)
    np.testing.assert_allclose(prior.pdf([-1, 0, *SDS]), expected.pdf([-1, 0, *SDS]))
    np.testing.assert_allclose(prior.table.sd, expected.ppf(prior.table.probability))
    assert list(prior.quantile([0, 1])) == [0, np.inf]


@pytest.mark.parametrize(("shape", "scale"), [(0.5, 2), (3, 0.7), (40, 90)])
def test_hierarchical_prior_is_a_mixture_of_half_normals(shape, scale):
    prior, mixing = ag.HierarchicalHalfNormal(shape, scale), stats.invgamma(shape, scale=scale)
    variances = np.geomspace(1e-3, 1e12, 4001)
    mixed = stats.halfnorm.pdf(SDS[:, None], scale=np.sqrt(variances)) * mixing.pdf(variances)
    expected = integrate.simpson(mixed * variances, x=np.log(variances))
    np.testing.assert_allclose(prior.pdf(SDS), expected, rtol=1e-7)
    assert integrate.quad(prior.pdf, 0, prior.quantile(0.8))[0] == pytest.approx(0.8)


def test_oximeter_sds():
    sds = ag.datasets.load("oximeter_error_sds").sd
    assert len(sds) == 67
    plain = ag.HalfNormal.from_estimates(sds)
    assert plain.scale == pytest.approx(1.507, abs=5e-4)
    with pytest.warns(ag.AgreementWarning, match="no maximum"):
        prior = ag.HierarchicalHalfNormal.from_estimates(sds)
    np.testing.assert_allclose(prior.pdf(sds), plain.pdf(sds), rtol=1e-4)
    printed = ag.HierarchicalHalfNormal(10509.13, 16481.6)
    assert np.log(prior.pdf(sds)).sum() > np.log(printed.pdf(sds)).sum() + 2
    assert "no maximum" in prior.notes[0]


@pytest.mark.parametrize("df", [0.5, 2, 6])
def test_hierarchical_fit_equals_a_general_optimiser(df):
    sds = 3 * np.abs(np.random.default_rng(1).standard_t(df, 200))

    def deviance(p):
        return -stats.t.logpdf(sds, np.exp(p[0]), scale=np.exp(p[1])).sum()

    best = optimize.minimize(deviance, [1, 1], method="Nelder-Mead", options={"xatol": 1e-7})
    fitted_df, spread = np.exp(best.x)
    for unit in (1, 1e-6):
        prior = ag.HierarchicalHalfNormal.from_estimates(unit * sds)
        expected = [fitted_df / 2, fitted_df / 2 * (unit * spread) ** 2]
        np.testing.assert_allclose([prior.shape, prior.scale], expected, rtol=1e-4)
        assert prior.notes == ()


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "1", None, True, 1e300])
def test_bad_numbers(value):
    for make in (
        ag.HalfNormal,
        lambda v: ag.HierarchicalHalfNormal(v, 1),
        lambda v: ag.HierarchicalHalfNormal(1, v),
        lambda v: ag.HalfNormal.from_estimates([1, v]),
        lambda v: ag.HierarchicalHalfNormal.from_estimates([1, v, 2]),
    ):
        with pytest.raises(ag.DataError, match=r"scale|shape|SD number 2"):
            make(value)


def test_bad_collections():
    with pytest.raises(ag.DataError, match="at least 1 SD"):
        ag.HalfNormal.from_estimates([])
    with pytest.raises(ag.DataError, match="at least 2 SDs"):
        ag.HierarchicalHalfNormal.from_estimates(1.0)
    with pytest.raises(ag.DataError, match="one column"):
        ag.HalfNormal.from_estimates(pd.DataFrame({"sd": SDS}))
    with pytest.raises(ag.DataError, match="probability"):
        ag.HalfNormal(1).quantile(95)


def test_priors_are_plain_records():
    prior = ag.HierarchicalHalfNormal(2, np.float32(3))
    assert repr(prior) == "HierarchicalHalfNormal(shape=2.0, scale=3.0)"
    assert pickle.loads(pickle.dumps(prior)) == prior
    expected = {"prior": "HierarchicalHalfNormal", "shape": 2, "scale": 3, "notes": []}
    assert json.loads(json.dumps(prior.to_dict())) == expected
