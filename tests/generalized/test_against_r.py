"""Laplace fits beside glmmTMB's, on seeded designs of every family and link."""

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
from tests.generalized.designs import LINKS, REFERENCE, design, run_glmmtmb
from tests.support import COLUMNS, need_r, row

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
RECORDED = pd.read_csv(REFERENCE / "glmmtmb.csv")


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("family", LINKS)
@pytest.mark.long
def test_never_worse_than_glmmtmb(family, reml):
    cases = RECORDED[(RECORDED.family == family) & (RECORDED.reml == reml)].dropna(subset="loglik")
    # In one REML fit glmmTMB runs to a size of 4e15, where its log-likelihood is rounding error.
    cases = cases[~(cases.dispersion < 1e-15)]
    assert len(cases) >= (8 if reml else 50)
    gains = []
    for case in cases.itertuples():
        data, keywords = design(family, case.seed)
        assert data.y.sum() == pytest.approx(case.total)
        fit = ag.fit(data, **COLUMNS, **keywords, quadrature=1, reml=reml)
        assert fit.converged, case
        gains.append(fit.loglik - case.loglik)
        assert gains[-1] > -1e-4, case
        if gains[-1] < 1e-5:
            expected = [getattr(case, name, np.nan) for name in fit.params.index]
            known = ~np.isnan(expected)
            np.testing.assert_allclose(fit.params[known], np.array(expected)[known], 0.01, 2e-3)
            if fit.params.filter(regex="^var|^disp").min() > 0.01:
                se = row(fit.parameters(interval="delta"), "model", "intercept").se
                assert se == pytest.approx(case.se_intercept, rel=0.01), case
    # A likelihood that was too high by a constant would also never be worse.
    assert max(gains) < 1e-4


@pytest.mark.long
def test_the_record_is_what_r_gives():
    need_r("glmmTMB")
    fresh = run_glmmtmb([(family, 1, False) for family in LINKS])
    recorded = RECORDED.query("seed == 1 and reml == 0")
    np.testing.assert_allclose(fresh.loglik, recorded.loglik, atol=1e-5)
