"""Each check names its cause, and its advice mends it."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agreeglmm as ag
from agreeglmm.fitting.guard import statistics
from tests.guard.studies import case, drawn, failed, quietly
from tests.support import COLUMNS, row, shared_data
from validation.guard import departures, scenarios, sound
from validation.guard.scenarios import plain, table

GAMMA, POISSON = {"family": "gamma"}, {"family": "poisson"}
BAYES = {"prior": ag.HalfNormal(1), "seed": 1, "draws": 500}


@pytest.mark.parametrize(
    ("scenario", "function", "options", "check", "words"),
    [
        (scenarios.linked, ag.fit, {}, "linked_replicates", "occasion='replicate'"),
        (scenarios.linked, ag.fit_bayes, BAYES, "linked_replicates", "occasion="),
        (scenarios.linked, ag.fit_measurement_error, {}, "linked_replicates", "occasion="),
        (scenarios.linked, ag.fit, GAMMA, "linked_replicates", "occasion="),
        (departures.shuffled_visits, ag.fit, {}, "linked_replicates", "occasion='visit'"),
        (scenarios.trend, ag.fit, {}, "replicate_trend", "time="),
        (scenarios.batches, ag.fit, {"covariates": "C(day)"}, "covariate_differs", "random='day'"),
        (scenarios.batches, ag.fit, GAMMA | {"covariates": "C(day)"}, "covariate_differs", "'day'"),
        (departures.unused_batches, ag.fit, {}, "batches", "random='day'"),
        (scenarios.slope, ag.fit, {}, "proportional_bias", "'B' rises"),
        (scenarios.slope, ag.fit, {"occasion": "replicate"}, "proportional_bias", "unstructured"),
        (scenarios.slope, ag.fit, {}, "model_vs_observed", "accuracy at the level total"),
        (departures.saturation, ag.fit, {}, "proportional_bias", "'B'"),
        (
            scenarios.far_subject,
            ag.fit,
            {},
            "influential_subjects",
            "1 subject far from the rest (0)",
        ),
        (departures.far_subjects, ag.fit, {}, "influential_subjects", "3 subjects"),
        (partial(departures.lognormal, n=80), ag.fit, {}, "skewed_subjects", "logarithms"),
        (scenarios.typo, ag.fit_paired, {}, "outliers", "(subject 0)"),
        (partial(scenarios.typo, n=16, count=3), ag.fit, {}, "outliers", "subject"),
        (partial(scenarios.typo, n=40), ag.fit_segmented, {}, "estimation", "an outlier can"),
        (departures.swapped, ag.fit, {"variances": "rater"}, "outliers", "subject"),
        (departures.interference, ag.fit, {}, "skewed_differences", "subjects too high"),
        (scenarios.funnel, ag.fit_paired, {}, "scatter_with_level", "more at higher"),
        (scenarios.floor, ag.fit_paired, {}, "pile_at_end", "the lowest, 4.5"),
        (departures.scores, ag.fit, {}, "few_values", "5 values"),
        (departures.excess_zeros, ag.fit, POISSON, "zeros", "are zero"),
        (departures.two_groups, ag.fit, POISSON, "latent_distribution", "link="),
        (departures.additive_errors, ag.fit, GAMMA, "link", "family="),
        (departures.gamma_typo, ag.fit, GAMMA, "outliers", "(subject 0"),
    ],
)
def test_a_departure_is_named(scenario, function, options, check, words):
    assert words in failed(quietly(function, drawn(scenario), **options))[check]


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        (scenarios.correct, {}),
        (scenarios.linked, {"occasion": "replicate"}),
        (scenarios.trend, {"time": "replicate"}),
        (scenarios.batches, {"random": "day"}),
        (scenarios.slope, {"variances": "unstructured"}),
    ],
)
def test_the_advice_mends_it(scenario, options):
    assert not failed(ag.fit(drawn(scenario), **COLUMNS, **options))


@pytest.mark.parametrize(
    ("name", "function", "options", "check"),
    [
        ("linked_pairs", ag.fit, {}, "linked_replicates"),
        ("rater_teams", ag.fit, {}, "rater_teams"),
        ("rater_teams", ag.fit, {}, "model_vs_observed"),
        ("proportional_bias", ag.fit_paired, {}, "proportional_bias"),
        ("funnel", ag.fit_paired, {}, "scatter_with_level"),
        ("integer_scores", ag.fit_paired, {}, "few_values"),
        ("negative_agreement", ag.fit, {}, "negative_association"),
        ("negative_binary", ag.fit, {"family": "binomial"}, "negative_association"),
    ],
)
def test_cases_warn_in_every_result(name, function, options, check):
    fit = quietly(function, case(name), **options)
    advice = failed(fit)[check]
    for compute in fit.agreement, fit.limits:
        with pytest.warns(ag.AgreementWarning) as caught:
            notes = compute(interval="none").notes
        assert advice in notes and advice in [str(one.message) for one in caught]
        assert {type(note) for note in notes} == {str}  # reticulate converts nothing else


def test_a_variance_function_that_runs_away_at_one_end():
    fit = quietly(ag.fit_measurement_error, shared_data("designs/ox"))
    assert "lowest magnitude, 26.47" in failed(fit)["variance_at_ends"]
    assert fit.observed(measures="tdi").table.estimate.max() < 20


def test_the_general_check_follows_the_margin():
    """Differences are near plus or minus one, which no other check looks for."""
    rng = np.random.default_rng(1)
    y = rng.normal(10, 3, (150, 1, 1)) + 0.1 * rng.normal(size=(150, 2, 1))
    y += rng.choice([-0.5, 0.5], (150, 1, 1)) * [[1], [-1]]
    fit = ag.fit_paired(table(y), **COLUMNS)
    assert not failed(fit, coverage=0.68)
    assert "CP at the level total" in failed(fit, coverage=0.68, margin=0.5)["model_vs_observed"]
    asked = {"margin": 0.5, "measures": "cp", "allowances": {"cp": 0.3}}
    with pytest.warns(ag.AgreementWarning, match="contradict"):
        verdicts = [
            row(fit.agreement(**asked, guard=g), "total", "cp").accepted for g in (False, True)
        ]
    assert verdicts == [True, False]


def test_the_order_of_rows_links_replicates_unless_they_are_sorted():
    data = drawn(scenarios.linked).drop(columns="replicate")
    assert "order of the rows" in failed(ag.fit(data, **COLUMNS))["linked_replicates"]
    data = drawn(scenarios.correct)
    for rows in (
        data.sort_values(["subject", "method", "y"]),
        data.drop(columns="replicate").sort_values("y"),
    ):
        assert not failed(ag.fit(rows, **COLUMNS))


def test_one_rater_who_drifts():
    data = table(plain(np.random.default_rng(1)) + [[0], [1]] * np.arange(3))
    assert "replicate_trend" in failed(ag.fit(data, **COLUMNS))


def test_unused_columns_of_any_kind_do_no_harm():
    data = drawn(scenarios.correct)
    odd = {
        "high": data.y > 10,
        "rounded": data.y.round(),
        "lists": [[i] for i in range(len(data))],
        "empty": np.nan,
        "gaps": pd.array([1, None, 2] * 60, dtype="Int64"),
        "dates": pd.Timestamp(2020, 1, 1) + pd.to_timedelta(data.replicate, "D"),
        "device": data.method.str.lower().astype("category"),
    }
    wide = pd.concat([data.assign(**odd), data[["replicate"]]], axis=1)
    assert not failed(ag.fit(wide, **COLUMNS))


def test_a_fit_keeps_its_own_copy_of_unused_columns():
    data = drawn(departures.shuffled_visits)
    fit = ag.fit(data, **COLUMNS)
    data.loc[:, "visit"] = 1
    assert "linked_replicates" in failed(fit)


def test_covariates_that_raters_share_or_keep_raise_nothing():
    rng = np.random.default_rng(1)
    age, visit = rng.normal(50, 10, (30, 1, 1)), np.arange(3)
    data = table(plain(rng) + 0.5 * age + 2 * visit, age=age, visit=visit)
    assert not failed(ag.fit(data, **COLUMNS, covariates="age + C(visit)"))
    assert not failed(ag.fit(data, **COLUMNS, covariates="age * method + visit"))
    fit = ag.fit(drawn(scenarios.batches), **COLUMNS, covariates="C(day)")
    assert failed(fit) and not failed(fit, at="observed")


@pytest.mark.parametrize(
    "name", ["crossover, 2 x 2", "crossover, replicate", "Poisson, mostly zeros"]
)
def test_sound_studies_pass(name):
    setting = next(one for one in sound.SETTINGS if one.name == name)
    assert sum(bool(failed(setting.fit(seed))) for seed in range(6)) <= 1


def test_a_large_study_passes_slight_departures_and_not_one_gross_error():
    fit = next(one for one in sound.SETTINGS if "slight" in one.name).fit(1)
    assert not failed(fit)
    for place, shift, check in (
        ([70_000], 400, "outliers"),
        (range(70_002, 70_008), 400, "influential_subjects"),
    ):
        data = table(plain(np.random.default_rng(1), 20_000))
        data.loc[place, "y"] += shift
        assert str(place[0] // 6) in failed(ag.fit(data, **COLUMNS))[check]


def test_statistics_against_scipy():
    rng = np.random.default_rng(1)
    x, y = rng.gamma(2, size=(2, 40)).round(1)
    assert statistics.correlation(*map(statistics.ranks, (x, y))) == pytest.approx(
        stats.spearmanr(x, y)[0]
    )
    r = statistics.correlation(x, y)
    assert 2 * statistics.correlation_p(r, 40) == pytest.approx(stats.pearsonr(x, y)[1])
    label = np.arange(40) % 3
    found = statistics.by_labels(x, np.zeros(40, dtype=int), label)[0]
    assert found == pytest.approx(stats.f_oneway(*(x[label == i] for i in range(3)))[1])
    # That of an exponential distribution is a third.
    assert statistics.l_skewness(rng.exponential(size=100_000)) == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.parametrize("size", [8, 40])
def test_the_test_for_outliers_keeps_its_level(size):
    samples = np.random.default_rng(1).normal(size=(1500, size))
    p_values = np.array([statistics.far_values(one, 0.05).p_value for one in samples])
    assert 0.015 < np.mean(p_values < 0.05) < 0.06
