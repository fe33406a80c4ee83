"""Parts that combine, as a user meets them."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import agreeglmm as ag
from agreeglmm.cli import main
from tests.mixed.designs import PAIRINGS, fitted, study
from tests.support import COLUMNS
from validation.coverage.parts import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")

QUICK = [("below", "time"), ("gamma", "together"), ("binary", "time")]
# With seven designs for a kind, every fifth pairing meets each kind and each design.
SLOW = [pytest.param(*pairing, marks=pytest.mark.long) for pairing in PAIRINGS[1::5]]


@pytest.mark.parametrize(("kind", "design"), QUICK + SLOW)
def test_everything_that_a_fit_offers(kind, design, tmp_path):
    fit, (data, _) = fitted(kind, design, 0), study(kind, design, 0)
    assert fit.converged
    result = fit.agreement(margin=1, allowances={"ccc": 0.1})
    table = result.table
    assert np.all((table.lower <= table.upper) & np.isfinite(table.estimate))

    ccc = table.query("measure == 'ccc'")
    drawn = fit.agreement(measures="ccc", interval="bootstrap", n_boot=60, seed=1).table
    assert np.all((drawn.lower.to_numpy() < ccc.upper) & (drawn.upper.to_numpy() > ccc.lower))
    observed = fit.observed(margin=1, interval="none").table
    assert observed[["level", "measure"]].equals(table[["level", "measure"]])
    assert "model_vs_observed" in set(fit.checks().check)
    limits = fit.limits().table.query("level == 'total'").set_index("measure").estimate
    assert np.all(limits[["limit_lower"]].to_numpy() <= limits[["limit_upper"]].to_numpy())
    assert fit.residuals().index.equals(data.index)
    assert pickle.loads(pickle.dumps(fit)).params.equals(fit.params)

    planned = ag.power(fit, allowances={"ccc": 0.999}, subjects=30, n_sim=3, seed=1)
    assert planned.table.power.max() == 0
    fit.report(tmp_path / "report.html", result)
    assert "<img" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_observed_pairs_keep_their_time_and_leave_out_those_below_the_limit():
    data = study("gaussian", "time", 0)[0]
    data = data.assign(y=data.y - 3 * data.month)  # no reading is left at the last time
    fit, asked = ag.fit(data, **COLUMNS, time="month", lloq=1.0), {"measures": "msd"}
    table = fit.observed(**asked, interval="none").table.query("level == 'total'")
    wide = data.pivot(index=["month", "subject"], columns="method", values="y").dropna()
    wide = wide[wide.max(axis=1) > 1].clip(lower=1)
    counted = ((wide.A - wide.B) ** 2).groupby("month").mean().reindex(table.time)
    assert counted.isna().sum() == 1
    np.testing.assert_allclose(table.estimate, counted)
    assert np.isfinite(fit.checks().p_value[0])


@pytest.mark.parametrize(
    ("design", "plot"), [("occasion", "identity"), ("together", "identity"), ("time", "means")]
)
def test_plots_mark_the_censored_readings_and_no_others(design, plot):
    data = study("below", design, 0)[0]
    limits, ax = data.y[data.flag == "left"].unique(), Figure().subplots()
    fitted("below", design, 0).plot(plot, ax=ax)
    found = {True: [], False: []}
    for marks in ax.collections:
        at_limit = np.isin(np.asarray(marks.get_offsets()), limits).any(axis=1)
        found[marks.get_label().startswith("Censored")] += at_limit.tolist()
    assert len(found[True]) > 5 and all(found[True])
    assert len(found[False]) > 5 and not any(found[False])


def test_a_spike_of_laplaces_formula_has_not_converged():
    own = {"family": "negative_binomial"}
    data = ag.simulate(**own, means=[2, 2], zero_inflation=0.2, replicates=1, seed=1)
    fit = ag.fit(data, **COLUMNS, **own, zero_inflated=True)
    laplace = fit.update(quadrature=1)
    assert fit.converged
    assert not laplace.converged or laplace.loglik < fit.loglik + 5


def test_several_columns_name_an_occasion(tmp_path, capsys):
    data, keywords = study("poisson", "occasion", 1)
    assert keywords["occasion"] == ["week", "weekday"]
    fit = fitted("poisson", "occasion", 1)
    # The same occasions in another order take other sampling points.
    assert fit.update(occasion="visit").loglik == pytest.approx(fit.loglik, abs=0.01)
    assert abs(fit.update(occasion="weekday").loglik - fit.loglik) > 0.1
    data.to_csv(path := tmp_path / "counts.csv", index=False)
    flags = "--response y --subject subject --rater method --family poisson --occasion week weekday"
    assert main(["fit", str(path), *flags.split()]) == 0
    assert "occasions from week and weekday" in " ".join(capsys.readouterr().out.split())


def test_an_update_is_the_fit_with_those_keywords():
    data = study("gamma", "random", 0)[0]
    first = ag.fit(data, **COLUMNS, transform="log", random="day")
    direct = ag.fit(data, **COLUMNS, family="gamma", random="day")
    data["y"] *= 2  # the fit keeps its own study
    pd.testing.assert_series_equal(
        first.update(transform=None, family="gamma").params, direct.params
    )
    with pytest.raises(ag.DataError, match="famliy"):
        first.update(famliy="gamma")


@pytest.mark.parametrize("link", ["identity", "sqrt", "inverse"])
def test_power_links_take_occasions(link):
    """Readings that vary this little are as likely under any link as if they were normal."""
    data = study("gamma", "occasion", 0)[0]
    fit = partial(ag.fit, data.assign(y=data.y**0.02), **COLUMNS, occasion="visit")
    fits = fit(family="gamma", link=link), fit(reml=False)
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=0.3)
    ours, normal = (own.agreement(measures="ccc", interval="none").table.estimate for own in fits)
    np.testing.assert_allclose(ours, normal, atol=0.02)


@pytest.mark.parametrize("kind", ["gamma", "beta", "gaussian_log"])
def test_copied_readings_are_named_as_the_cause(kind):
    data, keywords = study(kind, "occasion", 0)
    copied = data.assign(y=data.groupby(["subject", "visit"]).y.transform("first"))
    with pytest.raises(ag.DataError, match="copied"):
        ag.fit(copied, **COLUMNS, **keywords)


@pytest.mark.parametrize("kind", ["below", "poisson", "ordinal"])
def test_bad_designs_name_their_cause(kind):
    data, keywords = study(kind, "default", 0)
    fit = partial(ag.fit, data.assign(row=data.index, half=data.subject % 2), **COLUMNS, **keywords)
    with pytest.raises(ag.DataError, match=r"'var_occasion'.*no occasion has two readings"):
        fit(occasion="row")
    with pytest.raises(ag.DataError, match="is in several clusters of 'day'"):
        fit(cluster="day")
    with pytest.raises(ag.DataError, match="2 clusters, and a bound needs at least 3"):
        fit(cluster="half")


def test_a_failed_check_puts_the_model_kappa_in_doubt(tmp_path):
    data = KINDS["ordinal"].table("random raters", 30, 1)
    keywords = {"family": "ordinal", "link": "probit", "raters": "random"}
    upside_down = data.assign(y=np.where(data.method == 0, 5 - data.y, data.y))
    fit, asked = ag.fit(upside_down, **COLUMNS, **keywords), {"allowances": {"model_kappa": -0.5}}
    assert fit.checks().failed.any()
    for guard in (False, True):
        result = fit.agreement(**asked, guard=guard)
        assert result.table.query("measure == 'model_kappa'").accepted.item() is not guard
    assert "only the model defines" in " ".join(str(result).split())
    fit.report(tmp_path / "report.html", fit.agreement(**asked, guard=False))
    assert fit.observed(measures="model_kappa").table.estimate.isna().all()
