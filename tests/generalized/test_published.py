"""Values computed independently for real data and for Yu's settings."""

from dataclasses import replace

import numpy as np
import pytest

import agreeglmm as ag
from tests.support import COLUMNS, row, shared_data
from validation.yu_settings import YU

# Intra CCC; inter CCC, precision and accuracy; total CCC, precision and accuracy.
TRUE = {
    "gamma": [0.5880, 0.5044, 0.5109, 0.9872, 0.4007, 0.4057, 0.9878],
    "negative_binomial": [0.8534, 0.6184, 0.6352, 0.9735, 0.5734, 0.5885, 0.9743],
    "binomial": [0.4594, 0.3465, 0.3636, 0.9531, 0.2557, 0.2651, 0.9646],
}


@pytest.mark.parametrize("family", TRUE)
def test_true_values_at_yus_settings(family):
    truth = YU[family]
    fit = ag.fit(truth.study(1), **COLUMNS, family=family)
    theta = [truth.eta[0], *np.subtract(truth.eta[1:], truth.eta[0])]
    theta += [truth.sd_subject**2, truth.sd_interaction**2, truth.dispersion]
    result = replace(fit, _theta=np.array(theta[: len(fit.params)])).agreement(interval="none")
    found = [row(result, *key).estimate for key in truth.moments]
    np.testing.assert_allclose(found, TRUE[family], atol=5e-5)
    np.testing.assert_allclose(found, list(truth.moments.values()), atol=1e-6)


def test_gamma_fit_of_cmax():
    fit = ag.fit(shared_data("fda_patch_cmax"), **COLUMNS, covariates="sequence", family="gamma")
    sds = np.sqrt(fit.params[["var_subject", "var_interaction"]])
    np.testing.assert_allclose(sds, [0.648618, 0.154632], atol=1e-5)
    assert fit.params["dispersion"] == pytest.approx(0.138892, abs=2e-6)
    assert fit.loglik == pytest.approx(-939.230699, abs=1e-6)
    assert fit.aic == pytest.approx(2 * 939.230699 + 12, abs=1e-5)
    assert (fit.family, fit.link, fit.quadrature, fit.notes) == ("gamma", "log", 1, ())


def test_cd34_counts():
    data = shared_data("counts_cd34_af")
    with pytest.warns(ag.AgreementWarning, match="overdispersed"):
        poisson = ag.fit(data, **COLUMNS, family="poisson")
    negative = ag.fit(data, **COLUMNS, family="negative_binomial")
    assert poisson.loglik == pytest.approx(-516.212158, abs=1e-6)
    assert negative.loglik == pytest.approx(-284.455257, abs=1e-6)
    assert set(negative.agreement().table.level) == {"total"}
    assert "no replicates" in negative.notes[0]


def test_caries_ratings_fit_and_match_the_observed_agreement():
    data = shared_data("caries_binary")
    fit = ag.fit(data, **COLUMNS, family="binomial")
    assert len(data) == 19_295 and fit.converged and fit.quadrature > 1
    wide = data.pivot(index="subject", columns="method", values="y").to_numpy()
    a, b = np.triu_indices(5, 1)
    agree, rate = np.mean(wide[:, a] == wide[:, b]), wide.mean(axis=0)
    chance = np.mean(rate[a] * rate[b] + (1 - rate[a]) * (1 - rate[b]))
    result = fit.agreement(margin=0)
    assert row(result, "total", "cp").estimate == pytest.approx(agree, abs=0.005)
    # For binary ratings the CCC is Conger's kappa.
    kappa = (agree - chance) / (1 - chance)
    assert row(result, "total", "ccc").estimate == pytest.approx(kappa, abs=0.01)


def test_quadrature_removes_the_bias_for_binary_data():
    def mean_intra(**options):
        studies = (YU["binomial"].study(seed, 4000) for seed in range(12))
        fits = (ag.fit(data, **COLUMNS, family="binomial", **options) for data in studies)
        return np.mean(
            [f.agreement(measures="ccc", interval="none").table.estimate[0] for f in fits]
        )

    assert mean_intra() == pytest.approx(0.4594, abs=0.01)
    assert mean_intra(quadrature=1) < 0.42
