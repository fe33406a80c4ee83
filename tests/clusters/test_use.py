"""Bad input, the command line, reports, R, and coverage."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import agreeglmm as ag
import rbridge
from agreeglmm.cli import main
from tests.clusters.studies import LESIONS, calls, paired, pairs, rated
from tests.rbridge.test_r_package import run
from tests.support import COLUMNS, ROOT, need_crosscheck
from validation.coverage import coverage
from validation.coverage.clusters import SETTINGS, markdown

BOTH = pytest.mark.parametrize(("fit", "study"), [(paired, pairs), (rated, calls)])


@BOTH
def test_a_subject_in_two_clusters_is_refused(fit, study):
    data = study()
    data.loc[(data.subject == 9) & (data.method == "B"), "site"] = 0
    with pytest.raises(ag.DataError, match="Subject 9 is in several clusters of 'site'"):
        fit(data)


@BOTH
def test_missing_labels_are_warned_of(fit, study):
    data = study()
    with pytest.warns(ag.AgreementWarning, match="'site' names no cluster for 6 readings"):
        found = fit(data.assign(site=data.site.where(data.site != 1)))
    assert "127 subjects in 11 clusters" in repr(found)


@BOTH
def test_too_few_clusters(fit, study):
    data = study("sites")
    with pytest.raises(ag.DataError, match="holds 2 clusters, and a bound needs at least 3"):
        fit(data[data.site < 2])
    with pytest.warns(ag.AgreementWarning, match="only 4 clusters"):
        few = fit(data[data.site < 4])
    assert any("only 4 clusters" in note for note in few.agreement().notes)
    with pytest.warns(ag.AgreementWarning, match="interval='bootstrap'"):
        fit(data).agreement(interval="bootstrap", n_boot=50, seed=1)


@BOTH
def test_the_column_must_group_subjects(fit, study):
    data = study()
    with pytest.raises(ag.DataError, match="holds one subject"):
        fit(data.assign(site=data.subject))
    with pytest.raises(ag.DataError, match="site"):
        fit(data.drop(columns="site"))


def test_clusters_without_a_complete_pair_do_not_count():
    data = pairs("sites")
    with pytest.warns(ag.AgreementWarning, match="only 4 clusters"):
        fit = paired(data[(data.site < 4) | (data.method == "A")])
    assert any("only 4 clusters" in note for note in fit.notes)


@BOTH
def test_the_order_of_rows_and_ids_changes_nothing(fit, study):
    data = study()
    ids = np.random.default_rng(1).permutation(130)
    mixed = data.assign(subject=ids[data.subject], site="s" + data.site.astype(str))
    first, second = (
        fit(own).agreement().table for own in (data, mixed.sample(frac=1, random_state=1))
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-4)


@pytest.mark.parametrize(
    ("command", "fit", "study"), [("paired", paired, pairs), ("ratings", rated, calls)]
)
def test_the_command_line(command, fit, study, tmp_path, capsys):
    (data := study()).to_csv(tmp_path / "data.csv", index=False)
    flags = [word for name, value in COLUMNS.items() for word in (f"--{name}", value)]
    assert main([command, str(tmp_path / "data.csv"), *flags, "--cluster", "site", "--json"]) == 0
    printed = pd.DataFrame(json.loads(capsys.readouterr().out)["table"])
    pd.testing.assert_frame_equal(printed, fit(data).agreement().table)


@pytest.mark.long
@BOTH
def test_the_report_names_the_clusters(fit, study, tmp_path):
    fit(study()).report(tmp_path / "page.html")
    assert "in 12 clusters (site)" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_plot_shades_the_interval_over_clusters():
    fit = paired(pairs())
    figure = fit.plot()
    assert not any("covariates" in text.get_text() for text in figure.findobj(Text))
    drawn = [area.get_paths()[0].vertices[:, 1] for area in figure.axes[0].collections]
    ends = np.array([[own.min(), own.max()] for own in drawn])
    for bounds in fit.limits().table[["lower", "upper"]].to_numpy():
        assert np.isclose(ends, bounds).all(axis=1).any()


@pytest.mark.long
@pytest.mark.parametrize(
    ("build", "keywords", "quantity"),
    [
        (lambda: paired(pairs()), {"at": [8, 12]}, "total ccc se"),
        (lambda: paired(pairs("no cluster effect"), transform="log"), {}, "var_cluster"),
        (lambda: paired(pairs(), lloq=8.5), {}, "total ccc"),
        (lambda: rated(calls("three raters").iloc[3:]), {}, "its standard error [B vs A]"),
    ],
)
def test_r_agrees(build, keywords, quantity):
    need_crosscheck()
    check = rbridge.crosscheck(build(), **keywords)
    assert check.passed, check
    assert quantity in set(check.table.quantity) and "clusters" in " ".join(check.notes)


@pytest.mark.long
def test_from_r(libraries, tmp_path):
    (data := pairs()).to_csv(tmp_path / "pairs.csv", index=False)
    code = f"""
        library(agreeglmm)
        fit <- ag_fit_paired(read.csv("pairs.csv"), "y", "subject", "method", cluster = "site")
        kappa <- ag_fit_ratings(read.csv("{LESIONS}"), "y", "lesion", "method", cluster = "patient")
        cat("", sapply(list(fit, kappa), function(x) as.data.frame(ag_agreement(x))$lower[1]))
    """
    (tmp_path / "use.R").write_text(code)
    printed = run("Rscript", "use.R", cwd=tmp_path, R_LIBS=libraries).split()[-2:]
    lesions = pd.read_csv(LESIONS).rename(columns={"lesion": "subject", "patient": "site"})
    expected = [fit.agreement().table.lower[0] for fit in (paired(data), rated(lesions))]
    assert list(map(float, printed)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("analysis", ["pairs", "observed pairs", "kappas", "mixed model"])
def test_bounds_cover_with_clusters_and_not_without(analysis):
    named = {setting.name: setting for setting in SETTINGS}
    clustered, plain = (
        coverage(named[f"{analysis}: lesions{tail}"], studies=200)
        for tail in ("", ", without cluster")
    )
    assert clustered[["coverage", "other_end"]].min(axis=None) > 0.88
    assert clustered.coverage.mean() > 0.92 > plain.coverage.mean()


def test_the_manual_has_the_recorded_rates():
    assert markdown() in (ROOT / "docs" / "checks.md").read_text(encoding="utf-8")
