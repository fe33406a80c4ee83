"""Bad input, separation, keywords that do not apply, and a property test over random designs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families

import agreeglmm as ag
from tests.generalized.designs import LINKS
from tests.support import COLUMNS, row


def study(family, **keywords):
    return ag.simulate(family=family, **{"means": [1, 1.2], "seed": 1, **keywords})


@pytest.mark.parametrize(
    ("family", "trials", "value", "message"),
    [
        ("gamma", None, 0, "zero or negative"),
        ("gamma", None, -2, "zero or negative"),
        ("poisson", None, 1.5, "not a whole number"),
        ("poisson", None, -1, "negative"),
        ("poisson", None, 1e12, "is above"),
        ("negative_binomial", None, 0.25, "not a whole number"),
        ("binomial", None, 0.5, "neither 0 nor 1"),
        ("binomial", None, 3, "neither 0 nor 1"),
        ("binomial", 10, 11, "above its trials"),
        ("binomial", 10, 2.5, "whole number of successes"),
    ],
)
def test_impossible_readings_name_their_first_rows(family, trials, value, message):
    data = study(family, trials=trials).iloc[::-1].copy()
    data.loc[[7, 120], "y"] = value
    with pytest.raises(ag.DataError, match=rf"{message}.*row 120 .*row 7 "):
        ag.fit(data, **COLUMNS, family=family, trials=trials)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"family": "weibull"}, "family must be one of"),
        ({"family": families.InverseGaussian()}, "family must be one of"),
        ({"family": families.Poisson}, "family must be one of"),
        ({"family": families.Poisson(), "link": "sqrt"}, "has the log link"),
        ({"family": families.Binomial(families.links.Cauchy())}, "link must be one of"),
        ({"family": "poisson", "link": "logit"}, "link must be one of"),
        ({"family": "poisson", "trials": 5}, "trials is for"),
        ({"family": "poisson", "variances": "rater"}, "only for Gaussian"),
        ({"family": "poisson", "quadrature": 102}, "the limit is 101"),
        ({"family": "poisson", "quadrature": 0}, "whole number"),
        ({"family": "poisson", "quadrature": "laplace"}, "'auto' or a number"),
        ({"family": "poisson", "quadrature": 5, "reml": True}, "only for Laplace"),
        ({"family": "poisson", "offset": "exposure"}, "no column 'exposure'"),
        ({"family": "poisson", "offset": [1, 2]}, "one value for each"),
        ({"family": "poisson", "offset": 5000}, r"log\(exposure\)"),
        ({"family": "poisson", "offset": "y"}, "cannot also be"),
        ({"family": "binomial", "trials": 99.5}, "not a number of trials"),
        ({"family": "binomial", "trials": 0}, "not a number of trials"),
        ({"link": "sqrt"}, "gaussian family, link must be"),
        ({"trials": 5}, "trials is for"),
        ({"quadrature": 5}, "needs no quadrature"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(ag.DataError, match=message):
        ag.fit(study("poisson"), **COLUMNS, **keywords)


@pytest.mark.parametrize(
    ("family", "name", "link"),
    [
        (families.Poisson(), "poisson", "log"),
        (families.Poisson(families.links.Sqrt()), "poisson", "sqrt"),
        (families.Gamma(), "gamma", "inverse"),
        (families.Gamma(families.links.Identity()), "gamma", "identity"),
        (families.NegativeBinomial(alpha=1), "negative_binomial", "log"),
        (families.Binomial(families.links.Probit()), "binomial", "probit"),
        (families.Binomial(families.links.CLogLog()), "binomial", "cloglog"),
    ],
)
def test_statsmodels_families(family, name, link):
    small = {"means": [5, 5], "var_subject": 0.01, "var_interaction": 0.002}
    data = study(name) if name == "binomial" else study("poisson", **small)
    fit = ag.fit(data, **COLUMNS, family=family)
    assert (fit.family, fit.link) == (name, link)
    assert fit.loglik == ag.fit(data, **COLUMNS, family=name, link=link).loglik


def test_statsmodels_gaussian(cardiac, cardiac_fit):
    assert ag.fit(cardiac, **COLUMNS, family=families.Gaussian()).loglik == cardiac_fit.loglik


def test_a_constant_rater_is_refused():
    data = study("binomial")
    for family, value in (("binomial", 0), ("binomial", 1), ("poisson", 0)):
        with pytest.raises(ag.DataError, match=r"rater 'B'.*separation"):
            ag.fit(data.assign(y=data.y.where(data.method == "A", value)), **COLUMNS, family=family)


def test_replicates_that_never_differ_are_warned_of():
    data = study("binomial")
    data["y"] = data.groupby(["subject", "method"], observed=True).y.transform("first")
    with pytest.warns(ag.AgreementWarning, match="separation"):
        fit = ag.fit(data, **COLUMNS, family="binomial")
    assert 0.9 < row(fit.agreement(), "intra", "ccc").estimate <= 1


def test_a_covariate_level_without_events_is_warned_of():
    data = study("poisson").assign(site=lambda d: np.where(d.subject <= 5, "b", "a"))
    data.loc[data.site == "b", "y"] = 0
    with pytest.warns(ag.AgreementWarning, match=r"no limit on 'site\[b\]'"):
        ag.fit(data, **COLUMNS, family="poisson", covariates="site")


def test_negative_binomial_without_overdispersion_is_poisson():
    data = study("binomial", trials=30, means=[0, 0])
    fit, poisson = (ag.fit(data, **COLUMNS, family=f) for f in ("negative_binomial", "poisson"))
    assert fit.params["dispersion"] == 0 and fit.converged
    assert any("no overdispersion" in note for note in fit.notes)
    assert fit.loglik == pytest.approx(poisson.loglik, abs=1e-7)
    np.testing.assert_allclose(
        fit.agreement().table.estimate, poisson.agreement().table.estimate, rtol=1e-4
    )


def test_copied_gamma_readings_are_refused():
    data = study("gamma")
    data["y"] = data.groupby(["subject", "method"], observed=True).y.transform("first")
    with pytest.raises(ag.DataError, match="repeat exactly"):
        ag.fit(data, **COLUMNS, family="gamma")


def test_the_inverse_link_needs_predictors_far_from_zero():
    with pytest.raises(ag.DataError, match="measures do not exist"):
        ag.fit(study("gamma"), **COLUMNS, family="gamma", link="inverse")
    data = study("gamma", link="inverse", means=[20, 20], dispersion=0.001).assign(
        x=lambda d: d.subject % 5
    )
    fit = ag.fit(
        data.assign(y=1 / (1 / data.y + data.x)),
        **COLUMNS,
        family="gamma",
        link="inverse",
        covariates="x",
    )
    assert row(fit.agreement(at={"x": 1}), "total", "ccc").lower > 0
    with pytest.raises(ag.DataError, match="at these covariate values"):
        fit.agreement(at={"x": -20})


def test_options_that_do_not_apply():
    fit = ag.fit(study("binomial", trials=8), **COLUMNS, family="binomial", trials="trials")
    for keywords, message in (
        ({"bias_correction": True}, "only for Gaussian"),
        ({"interval": "sandwich"}, "interval must be one of"),
        ({"at": {"age": 3}}, "not among the covariates"),
        ({"at": {"trials": 2.5}}, "whole number of trials"),
        ({"coverage": 0.999999}, "in a tail"),
    ):
        with pytest.raises(ag.DataError, match=message):
            fit.agreement(**keywords)


def test_an_offset_may_be_a_column_or_values():
    data = study("poisson").assign(log_time=np.random.default_rng(0).normal(0, 0.1, 200))
    data.loc[3, "log_time"] = np.nan
    named = ag.fit(data, **COLUMNS, family="poisson", offset="log_time")
    assert "Dropped 1 row" in named.notes[0]
    for values in (data.log_time, data.log_time.to_numpy(), data.log_time.tolist()):
        assert ag.fit(data, **COLUMNS, family="poisson", offset=values).loglik == named.loglik


def test_gaussian_offset(cardiac, cardiac_fit):
    data = cardiac.assign(known=np.arange(len(cardiac)) / 7.0)
    data = data.assign(y=data.y + data.known).iloc[::-1]
    fit = ag.fit(data, **COLUMNS, offset="known")
    np.testing.assert_allclose(fit.params, cardiac_fit.params, rtol=1e-6)
    np.testing.assert_allclose(
        fit.agreement().table.upper, cardiac_fit.agreement().table.upper, rtol=1e-5
    )
    residuals = fit.residuals()
    np.testing.assert_allclose(residuals.observed, data.y)
    expected = cardiac_fit.residuals().fitted + data.known
    np.testing.assert_allclose(residuals.fitted.sort_index(), expected.sort_index(), rtol=1e-6)
    assert abs((fit.simulate(seed=1).y - data.known).mean() - cardiac.y.mean()) < 1.5
    with pytest.raises(ag.DataError, match="observed"):
        fit.agreement(at="observed")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"family": "poisson", "var_residual": 1}, "var_residual is for"),
        ({"family": "poisson", "dispersion": 1}, "dispersion is for"),
        ({"trials": 3}, "trials is for"),
        ({"family": "gamma", "dispersion": 0}, "above zero"),
        ({"family": "gamma", "link": "inverse"}, "every predictor"),
        ({"family": "poisson", "means": [100, 100]}, "scale of the log link"),
    ],
)
def test_simulate_refuses(keywords, message):
    with pytest.raises(ag.DataError, match=message):
        ag.simulate(**keywords, seed=1)


@pytest.mark.parametrize(
    ("keywords", "mean", "variance"),
    [
        ({"family": "gamma", "dispersion": 0.5}, 4, 8),
        ({"family": "poisson"}, 4, 4),
        ({"family": "negative_binomial", "dispersion": 0.5}, 4, 12),
        ({"family": "binomial", "trials": 10}, 8, 1.6),
    ],
)
def test_simulate_has_the_stated_moments(keywords, mean, variance):
    flat = {"means": [np.log(4)] * 2, "var_subject": 0, "var_interaction": 0}
    y = ag.simulate(subjects=20_000, **flat, **keywords, seed=1).y
    assert [y.mean(), y.var()] == pytest.approx([mean, variance], rel=0.04)


def random_outcomes(seed):
    """Fit a small, wild study and call its methods. Yields their tables."""
    rng = np.random.default_rng(seed)
    family = rng.choice(list(LINKS))
    link, k = rng.choice(LINKS[family]), rng.integers(1, 5)
    power = link in ("identity", "sqrt", "inverse")
    trials = rng.choice([None, 3, 500]) if family == "binomial" else None
    data = ag.simulate(
        subjects=rng.choice([2, 3, 6, 25]),
        means=rng.choice([8, 30] if power else [-3, 0, 2, 9]) + rng.normal(0, 0.5, k),
        replicates=rng.integers(1, 4, k),
        var_subject=rng.choice([0, 0.01, 1, 9]),
        var_interaction=rng.choice([0, 0.1, 4]),
        missing=rng.choice([0, 0.3]),
        family=family,
        link=link,
        trials=trials,
        dispersion=rng.choice([1e-5, 0.1, 5]) if family in ("gamma", "negative_binomial") else None,
        seed=seed,
    )
    data["x"] = rng.normal(size=len(data))
    fit = ag.fit(
        data,
        **COLUMNS,
        family=family,
        link=link,
        trials=trials,
        covariates=rng.choice([None, None, "x", "x * method"]),
        offset=rng.choice([None, None, None, "x"]),
        **rng.choice([{}, {}, {"quadrature": 1}, {"quadrature": 4}, {"reml": True}]),
    )
    assert np.isfinite([fit.loglik, fit.aic]).all()
    assert np.isfinite(fit.params).all() or "infinite" in str(fit.notes)
    assert np.isfinite(fit.residuals(n_sim=10).iloc[:, 2:]).all(axis=None)
    options = {
        "interval": rng.choice(["auto", "auto", "delta", "bootstrap"]),
        "n_boot": 8,
        "seed": 1,
    }
    yield fit.agreement(margin=1, at=rng.choice([None, None, "observed"]), **options)
    yield rng.choice([fit.parameters, fit.similarity, fit.limits])(**options)


def check_outcomes(seed):
    """Whether the study gave results. They must lie in their ranges, or say why they do not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ag.AgreementWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            results = list(random_outcomes(seed))
        except ag.DataError:
            return False
    for result in results:
        table = result.table.set_index("measure")[["estimate", "lower", "upper"]]
        assert table.estimate.notna().all()
        if table.isna().any(axis=None):
            assert result.n_failed >= 7
            continue
        assert (table.lower <= table.upper).all()
        shares = table[table.index.isin(["ccc", "precision", "accuracy", "cp"])]
        assert ((shares >= 0) & (shares <= 1)).all(axis=None)
        assert (table[table.index.isin(["msd", "tdi"])] >= 0).all(axis=None)
    return True


def test_every_outcome_is_a_result_or_a_data_error():
    assert sum(map(check_outcomes, range(5, 21))) >= 6


def test_subjects_who_meet_few_of_many_raters():
    data = study("poisson", subjects=150, means=np.linspace(2, 2.5, 25))
    data = data[(data.method.cat.codes - data.subject) % 25 < 3]
    fit = ag.fit(data, **COLUMNS, family="poisson")
    assert fit.converged and fit._model.engine.reducer.layout.counts.shape == (3, 150)
    assert fit.params["var_interaction"] == pytest.approx(0.1, abs=0.04)
    assert isinstance(fit.agreement().table, pd.DataFrame)
