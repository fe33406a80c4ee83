"""Censored readings: the likelihoods, their maxima, and what is refused."""

import numpy as np
import pytest

import agreeglmm as ag
import rbridge
from agreeglmm.data.design import Design
from agreeglmm.models.mixed.engines.censored.likelihood import Likelihood
from agreeglmm.models.paired import censored as pairs
from tests.assays.studies import censor, concentrations, logs, mixed_loglik, paired_loglik
from tests.support import COLUMNS, need_crosscheck, row, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
FLAGGED = {**COLUMNS, "censored": "flag"}


def _log10(name):
    data = shared_data(f"designs/{name}")
    return data.assign(y=np.log10(data.y))


def test_aml():
    data = _log10("aml")
    single = ag.fit_paired(data.query("replicate == 1"), **COLUMNS, censored="censored")
    ccc = row(single.agreement(interval="delta"), "total", "ccc")
    assert single.loglik == pytest.approx(-362.4416, abs=1e-4)
    assert (ccc.estimate, ccc.se) == pytest.approx((0.10285, 0.0978), abs=2e-4)
    fit = ag.fit(data, **COLUMNS, censored="censored")
    assert fit.loglik == pytest.approx(-640.3086, abs=1e-4)
    np.testing.assert_allclose(fit.params.iloc[2:], [0.5348, 1.8190, 1.1255], atol=2e-4)
    assert row(fit.agreement(), "total", "ccc").estimate == pytest.approx(0.1484, abs=1e-4)


def test_uti():
    data, keywords = _log10("uti"), {**COLUMNS, "censored": "censored", "covariates": "C(time)"}
    assert ag.fit(data, **keywords).loglik == pytest.approx(-417.5562, abs=1e-4)
    left = ag.fit(data.replace({"censored": {"right": "no"}}), **keywords)
    assert left.loglik == pytest.approx(-412.0400, abs=1e-4)
    np.testing.assert_allclose(left.params.iloc[-2:], [0.7653, 0.3413], atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_mixed_likelihood_is_the_integral(seed):
    rng, by_rater = np.random.default_rng(seed), seed % 2
    design = {"means": [0, 0.2, -0.1][: 2 + seed // 4], "replicates": 2 + seed % 3 // 2}
    data = logs(seed, subjects=14, missing=0.15, var_interaction=0.2, var_residual=0.15, **design)
    lower = rng.choice([-0.8, -0.3], len(data)) if seed > 1 else -0.5
    data = censor(data, lower, [np.inf, 0.9][seed // 2 % 2])
    fit = ag.fit(data, **FLAGGED, variances=["common", "rater"][by_rater])
    p, raters = fit.params, data.method.cat.categories
    means = p["intercept"] + np.array([p.get(f"rater[{name}]", 0) for name in data.method])
    own = (
        {name: p[f"var_{part}" + f"[{name}]" * by_rater] for name in raters}
        for part in ("interaction", "residual")
    )
    assert fit.converged
    assert fit.loglik == pytest.approx(mixed_loglik(data, means, p["var_subject"], *own), abs=1e-6)


@pytest.mark.parametrize(("seed", "error"), list(enumerate([0.001, 0.05, 0.3, 1, 30])))
def test_the_paired_likelihood_is_the_integral(seed, error):
    data = logs(seed, replicates=1, var_interaction=0, var_residual=error)
    if seed == 3:
        data["y"] *= np.where(data.method == "A", 1, -1)
    size = data.y.std()
    lower = np.random.default_rng(seed).choice([-0.8, -0.4], len(data)) * size
    data = censor(data, lower, 1.2 * size)
    fit = ag.fit_paired(data, **FLAGGED)
    p = fit.params.to_numpy()
    assert fit.loglik == pytest.approx(paired_loglik(data, p[:2], p[2:4], p[4]), abs=1e-6)


def _is_gradient(function, point):
    steps = 1e-6 * np.eye(len(point))
    slopes = [(function(point + step)[0] - function(point - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(function(point)[1], slopes, rtol=1e-4, atol=1e-4)


def test_gradients():
    data = censor(logs(3, missing=0.1), -0.5, 1)
    design: Design = ag.fit(data, **FLAGGED)._model.design
    own = Likelihood(design, design.study.y, design.study.censoring.side)
    _is_gradient(lambda x: own(x[:2], x[2], x[3:5], x[5:]), np.r_[0.1, 0.2, 0.8, 0.02:0.2:4j])
    study = ag.fit_paired(censor(logs(3, replicates=1), -0.5, 1), **FLAGGED)._model.study
    own = pairs.Likelihood(study.y.reshape(-1, 2), study.censoring.side.reshape(-1, 2))
    for z in (-0.5, 1.5):
        _is_gradient(own, np.array([0.1, 0.2, -0.1, 0.1, z]))


@pytest.mark.parametrize("variances", ["common", "rater"])
def test_with_nothing_censored_it_is_maximum_likelihood(variances):
    data, keywords = logs(missing=0.1), {**COLUMNS, "variances": variances}
    plain = ag.fit(data, **keywords, reml=False)
    fit = ag.fit(data, **keywords, lloq=-9)
    assert fit.params.equals(plain.params) and "No reading is censored" in " ".join(fit.notes)
    # A reading known only to be below a vast limit says nothing, and takes the censored path.
    more = censor(data)
    more.loc[len(data)] = more.iloc[0].to_dict() | {"y": 12.0, "flag": "left"}
    fit = ag.fit(more, **keywords, censored="flag")
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-6)
    np.testing.assert_allclose(fit.params, plain.params, atol=2e-5)


@pytest.mark.parametrize(("function", "replicates"), [(ag.fit, 2), (ag.fit_paired, 1)])
def test_a_large_study_recovers_what_was_hidden_and_substitution_does_not(function, replicates):
    data = concentrations(subjects=1500, replicates=replicates)

    def tdi(data, **keywords):
        fit = function(data, **COLUMNS, transform="log", **keywords)
        return row(fit.agreement(interval="none"), "total", "tdi").estimate

    true = tdi(data)
    assert tdi(data, lloq=0.6) == pytest.approx(true, rel=0.025)
    assert tdi(data.assign(y=data.y.where(data.y > 0.6, 0.3))) != pytest.approx(true, rel=0.025)


@pytest.mark.parametrize(("function", "replicates"), [(ag.fit, 2), (ag.fit_paired, 1)])
def test_right_censoring_is_the_mirror_image(function, replicates):
    data = logs(replicates=replicates)
    left = function(censor(data, -0.4), **FLAGGED)
    right = function(censor(data.assign(y=50 - 1000 * data.y), upper=450), **FLAGGED)
    results = (fit.agreement(interval="delta") for fit in (left, right))
    ccc = [row(result, "total", "ccc")[["estimate", "lower"]] for result in results]
    np.testing.assert_allclose(*np.array(ccc, dtype=float), atol=1e-4)


@pytest.mark.parametrize(
    ("function", "replicates", "keywords"),
    [
        (ag.fit, 2, {}),
        (ag.fit, 2, {"variances": "rater"}),
        (ag.fit, 1, {"variances": "rater"}),
        (ag.fit_paired, 1, {}),
    ],
)
def test_with_little_censored_the_bounds_are_near_the_usual_pivots(function, replicates, keywords):
    data = logs(subjects=40, replicates=replicates)
    fits = (
        function(data, **COLUMNS, **keywords),
        function(censor(data, data.y.nsmallest(2).mean()), **FLAGGED, **keywords),
    )
    usual, ours = (row(fit.agreement(), "total", "tdi") for fit in fits)
    assert (ours.lower, ours.upper) == pytest.approx((usual.lower, usual.upper), rel=0.08)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"family": "gamma"}, "family='gamma' cannot be combined"),
        ({"reml": True}, "reml=True cannot be combined"),
        ({"lloq": {"A": 0.5, "B": 1e9}}, "Every reading by rater 'B' is censored"),
        ({"lloq": {"C": 0.5}}, "must name some of the raters"),
        ({"lloq": [0.5]}, "lloq must be a number"),
        ({"lloq": np.nan}, "lloq"),
        ({"censored": False}, "leave out censored=False"),
        ({"censored": 1}, "a column's name or True"),
        ({"censored": "y"}, "a column of its own"),
        ({"censored": "replicate"}, "no flag of censoring"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ag.DataError, match=message):
        ag.fit(concentrations(), **COLUMNS, **{"lloq": 0.5} | keywords)


def test_what_cannot_allow_for_censoring_says_so():
    data = concentrations(replicates=1)
    fit = ag.fit_paired(data, **COLUMNS, lloq=0.5)
    for call in (fit.regression, lambda: fit.limits(at=1)):
        with pytest.raises(ag.DataError, match="cannot allow for censored"):
            call()
    with pytest.raises(ag.DataError, match="bias_correction"):
        fit.agreement(bias_correction=True)
    with pytest.raises(ag.DataError, match="two readings that are not censored"):
        ag.fit_paired(data, **COLUMNS, lloq=data.y.nlargest(6).min())
    with pytest.warns(ag.AgreementWarning, match="Over 60%"):
        ag.fit_paired(data, **COLUMNS, lloq=data.y.quantile(0.7))


@pytest.mark.parametrize(("function", "replicates"), [(ag.fit, 2), (ag.fit_paired, 1)])
def test_perfect_agreement_is_noted(function, replicates):
    data = logs(replicates=replicates, means=[0, 0], var_interaction=0, var_residual=0)
    fit = function(censor(data, -0.5), **FLAGGED)
    assert fit.loglik == np.inf and "unbounded" in " ".join(fit.notes)
    assert row(fit.agreement(), "total", "ccc").estimate == pytest.approx(1)


def test_results_count_them_and_plots_mark_them():
    data = concentrations()
    fit, low = ag.fit(data, **COLUMNS, transform="log", lloq=0.5), data.y < 0.5
    assert f"Censored: {low.sum()} below" in " ".join(str(fit.agreement()).split())
    assert fit.residuals().censored.equals(low.rename("censored"))
    assert set(fit.simulate(seed=1).y.astype(str).str.extract("(<.*)")[0].dropna()) == {"<0.5"}
    for kind in ("identity", "bland_altman", "subjects"):
        labels = [text.get_text().lower() for text in fit.plot(kind).legends[0].get_texts()]
        assert any("censored" in label for label in labels)


@pytest.mark.parametrize(("function", "replicates"), [(ag.fit, 2), (ag.fit_paired, 1)])
def test_r_agrees(function, replicates):
    need_crosscheck()
    data = concentrations(subjects=14, replicates=replicates, var_residual=0.1)
    fit = function(censor(data, 0.6, 3), **FLAGGED, transform="log")
    check = rbridge.crosscheck(fit, margin=0.3, via="rpy2")
    assert check.passed, str(check)
