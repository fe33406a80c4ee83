"""`.observed()` against direct calculation, exact distributions and simulated truth."""

from itertools import combinations, product

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import agreeglmm as ag
from agreeglmm.fitting.observed import table as observed_table
from tests.guard.studies import case, drawn, quietly
from tests.support import COLUMNS, row, shared_data
from validation.guard import observed, scenarios
from validation.measurement_error_truth import Truth
from validation.segmented_truth import DIGOXIN

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")


def by_loops(data, level, margin, unit="subject"):
    """MSD, TDI and CP from every pair. Subjects weigh alike, and so do their pairs of raters."""
    sizes, weights = [], []
    for _, subject in data.groupby("subject"):
        kinds = {}
        for _, part in subject.groupby(unit):
            cells = {name: own.y.to_numpy() for name, own in part.groupby("method", observed=True)}
            if level == "inter":
                cells = {name: [y.mean()] for name, y in cells.items()}
            if level == "intra":
                found = {name: combinations(y, 2) for name, y in cells.items()}
            else:
                found = {(a, b): product(cells[a], cells[b]) for a, b in combinations(cells, 2)}
            for name, pairs in found.items():
                kinds.setdefault(name, []).extend(abs(x - y) for x, y in pairs)
        kinds = [own for own in kinds.values() if own]
        sizes += [size for own in kinds for size in own]
        weights += [1 / len(own) / len(kinds) for own in kinds for _ in own]
    sizes, weights = np.array(sizes), np.array(weights) / sum(weights)
    tdi = min(size for size in sizes if weights[sizes <= size].sum() > 0.9 - 1e-12)
    return {"msd": weights @ sizes**2, "tdi": tdi, "cp": weights[sizes <= margin].sum()}


def estimates(result, level, **labels):
    table = result.table.query("level == @level")
    for name, value in labels.items():
        table = table[table[name] == value]
    return dict(zip(table.measure, table.estimate, strict=True))


def holds(found, expected):
    return {name: found[name] for name in expected} == approx(expected, rel=1e-9)


@pytest.mark.parametrize("level", ["intra", "inter", "total"])
def test_unbalanced_raters_against_loops(level):
    data = ag.simulate(subjects=15, means=[0, 1, 0.3], replicates=3, missing=0.35, seed=1).dropna()
    fit = ag.fit(data, **COLUMNS)
    found = estimates(fit.observed(margin=1, interval="none"), level)
    assert holds(found, by_loops(data, level, 1))
    raters, label = (["C"], "C") if level == "intra" else (["A", "C"], "C vs A")
    found = estimates(fit.observed(margin=1, by="pair", interval="none"), level, raters=label)
    assert holds(found, by_loops(data[data.method.isin(raters)], level, 1))


def test_ccc_is_lins_for_two_raters_and_barnharts_for_more():
    for k in 2, 4:
        data = ag.simulate(subjects=25, means=np.arange(k) / 3, replicates=1, seed=k)
        y = data.y.to_numpy().reshape(-1, k) * np.linspace(1, 1.5, k)
        cov, mean, (a, b) = np.cov(y.T, ddof=0), y.mean(axis=0), np.triu_indices(k, 1)
        chance = np.sum(cov[a, a] + cov[b, b] + (mean[a] - mean[b]) ** 2)
        ccc, accuracy = (
            2 * cov[a, b].sum() / chance,
            2 * np.sqrt(cov[a, a] * cov[b, b]).sum() / chance,
        )
        found = estimates(ag.fit(data.assign(y=y.ravel()), **COLUMNS).observed(), "total")
        assert holds(found, {"ccc": ccc, "accuracy": accuracy, "precision": ccc / accuracy})


@pytest.mark.parametrize("level", ["inter", "total"])
def test_with_gaps_raters_are_compared_on_the_subjects_of_both(level):
    data = ag.simulate(subjects=30, means=[0, 0.2, 0.1], var_subject=50, missing=0.3, seed=1)
    high = data.groupby("subject").y.transform("mean") > data.y.quantile(0.7)
    data = data[~high | (data.method != "C")].dropna()
    if level == "inter":
        cells = data.groupby(["subject", "method"], observed=True, as_index=False).y.mean()
    else:
        cells = data[["subject", "method", "y"]]
    cells = cells.astype({"method": str})
    both = cells.merge(cells, on="subject").query("method_x < method_y")
    both["w"] = 1 / both.groupby(["subject", "method_x", "method_y"]).y_x.transform("size")
    both["w"] /= both.groupby("subject").w.transform("sum")
    sums = np.zeros(3)
    for _, own in both.groupby(["method_x", "method_y"]):
        (a, ab), (_, b) = np.cov(own.y_x, own.y_y, aweights=own.w, ddof=0)
        bias = np.average(own.y_x - own.y_y, weights=own.w)
        sums += own.w.sum() * np.array([2 * ab, 2 * np.sqrt(a * b), a + b + bias**2])
    expected = {"ccc": sums[0] / sums[2], "precision": sums[0] / sums[1]}
    assert holds(estimates(ag.fit(data, **COLUMNS).observed(), level), expected)


def test_raters_who_share_few_subjects_are_noted():
    data = ag.simulate(subjects=20, means=[0, 0.2, 0.1], seed=1)
    few = data[(data.method != "C") | (data.subject <= 3)]
    noted = ["share few" in " ".join(ag.fit(d, **COLUMNS).observed().notes) for d in (data, few)]
    assert noted == [False, True]


def test_pairs_are_matched_by_occasion():
    data = drawn(scenarios.linked).sample(frac=0.85, random_state=1)
    result = ag.fit(data, **COLUMNS, occasion="replicate").observed(margin=1)
    assert holds(estimates(result, "total"), by_loops(data, "total", 1, unit="replicate"))
    assert holds(estimates(result, "retest"), by_loops(data, "intra", 1))
    both = data[data.groupby(["subject", "replicate"]).y.transform("size") == 2]
    assert holds(estimates(result, "inter"), by_loops(both, "inter", 1))
    assert result.table.query("level == 'intra'").estimate.isna().all()
    assert "no pair of readings for 'intra'" in " ".join(result.notes)


@pytest.mark.parametrize("keywords", [{}, {"occasion": "replicate"}])
def test_means_of_fewer_replicates(keywords):
    data = scenarios.table(scenarios.plain(np.random.default_rng(1), m=5))
    fit = ag.fit(data, **COLUMNS, **keywords)
    single = fit.observed(replicates=1, interval="none")
    assert estimates(single, "inter") == approx(estimates(single, "total"))
    blocks = data.query("replicate < 5").assign(block=lambda d: d.replicate > 2)
    means = blocks.groupby(["subject", "method", "block"], as_index=False).y.mean()
    expected = by_loops(means, "total", 1, "block" if keywords else "subject")
    assert holds(estimates(fit.observed(replicates=2, margin=1), "inter"), expected)


def test_times_and_covariate_values_choose_their_readings():
    data = ag.datasets.load("visits_simulated").assign(
        site=lambda d: "s" + (d.subject % 2).astype(str)
    )
    fit = ag.fit(data, **COLUMNS, time="month", covariates="site")
    result = fit.observed(at={"month": [6, 6.5], "site": "s1"}, margin=1)
    own = data.query("month == 6 and site == 's1'")
    for time in 6, 6.5:
        assert holds(estimates(result, "total", time=time), by_loops(own, "total", 1))
    assert "not adjusted for 'site'" in " ".join(result.notes)


def test_random_raters_are_pooled_in_either_order():
    data = case("rater_teams")
    y = data.y.to_numpy().reshape(-1, 2)
    fit = ag.fit(data, **COLUMNS, raters="random")
    fisher = np.corrcoef(y.ravel(), y[:, ::-1].ravel())[0, 1]
    assert holds(estimates(fit.observed(), "total"), {"ccc": fisher, "accuracy": 1})
    with pytest.raises(ag.DataError, match="no result for each pair"):
        fit.observed(by="pair")


def test_magnitudes_and_segments_against_the_truth():
    data = Truth(lambda b: 1.2 * b, (lambda b: 0.03 * np.abs(b),) * 2, var_interaction=0)
    result = quietly(ag.fit_measurement_error, data.simulate(3000, 1)).observed(
        at=[150, 220], n_boot=50
    )
    for b in 150, 220:
        sd = 0.03 * b * np.hypot(1, 1 / 1.2)
        assert row(result, "recalibrated", "tdi", magnitude=b).estimate == approx(
            1.645 * sd, rel=0.08
        )
        assert row(result, "recalibrated", "ccc", magnitude=b).estimate == approx(
            1 - sd**2 / (sd**2 + 2 * np.exp(8)), abs=0.002
        )
        assert row(result, "raw", "msd", magnitude=b).estimate == approx(0.0418 * b**2, rel=0.05)
    result = ag.fit_segmented(DIGOXIN.study(5000, 1), **COLUMNS).observed(interval="none")
    for level in "left", "right", "overall":
        true = DIGOXIN.measures(level)
        assert row(result, level, "tdi").estimate == approx(true["tdi"], rel=0.06)
        assert row(result, level, "ccc").estimate == approx(true["ccc"], abs=0.03)


@pytest.mark.parametrize(
    ("n", "coverage", "confidence"), [(29, 0.9, 0.95), (75, 0.8, 0.99), (9, 0.5, 0.7)]
)
def test_single_pairs_have_exact_bounds(n, coverage, confidence):
    data = ag.simulate(subjects=n, replicates=1, seed=n)
    size = np.sort(np.abs(np.diff(data.y.to_numpy().reshape(-1, 2))[:, 0]))
    fit = ag.fit_paired(data, **COLUMNS)
    result = fit.observed(coverage=coverage, margin=1, confidence=2 * confidence - 1)
    ranks = stats.binom.ppf([1 - confidence, confidence], n, coverage).astype(int) + np.array(
        [0, 1]
    )
    tdi, cp = row(result, "total", "tdi"), row(result, "total", "cp")
    assert tdi.estimate == size[int(np.ceil(n * coverage)) - 1]
    assert [tdi.lower, tdi.upper] == list(size[ranks - 1])
    exact = stats.binomtest(int(np.sum(size <= 1)), n).proportion_ci(2 * confidence - 1)
    assert [cp.lower, cp.upper] == approx([exact.low, exact.high], rel=1e-8)


def test_a_study_too_small_for_a_bound_says_so():
    fit = ag.fit_paired(ag.simulate(subjects=28, replicates=1, seed=1), **COLUMNS)
    result = fit.observed(sides=1, allowances={"tdi": 1000})
    assert row(result, "total", "tdi").upper == np.inf and not row(result, "total", "tdi").accepted
    assert (
        "too small for an upper bound on TDI" in str(result) and "29 independent" in result.notes[0]
    )
    result = ag.fit(ag.simulate(subjects=4, seed=1), **COLUMNS).observed()
    assert list(row(result, "total", "ccc")[["lower", "upper"]]) == [-1, 1]
    assert "too small to resample" in " ".join(result.notes)


def test_reference_values():
    def total(name, **options):
        return estimates(quietly(ag.fit, case(name), **options).observed(margin=0), "total")

    assert total("integer_scores")["cp"] == approx(19 / 30)
    assert total("negative_agreement")["msd"] == approx(16.125)
    assert holds(total("negative_binary", family="binomial"), {"cp": 0.2, "ccc": -0.6})
    fit = quietly(ag.fit, case("binary_cp_bound"), family="binomial")
    assert row(fit.observed(margin=0, sides=1), "total", "cp").lower == approx(0.909, abs=5e-4)


def test_published_tdi_of_creatinine():
    fit = ag.fit_paired(shared_data("designs/creatinine"), **COLUMNS)
    tdi = row(fit.observed(sides=1), "total", "tdi")
    assert [tdi.estimate, tdi.upper] == approx([0.27, 0.32])


def test_a_difference_at_the_margin_is_within_it():
    data = ag.from_wide({"A": [0.1, 1.1, 2.7, 50.3, 7.2], "B": [0.3, 1.3, 2.9, 50.5, 7.6]})
    assert row(ag.fit_paired(data, **COLUMNS).observed(margin=0.2), "total", "cp").estimate == 0.8


def test_perfect_agreement_is_not_certainty():
    y = np.random.default_rng(1).normal(size=20)
    result = ag.fit_paired(ag.from_wide({"A": y, "B": y}), **COLUMNS).observed(margin=0, sides=1)
    assert holds(estimates(result, "total"), {"msd": 0, "ccc": 1, "tdi": 0, "cp": 1})
    assert row(result, "total", "cp").lower == approx(0.05 ** (1 / 20))
    assert "zero width" in " ".join(result.notes)


def test_resampling():
    data = ag.simulate(subjects=30, seed=1)
    fit = ag.fit(data, **COLUMNS)
    first, again, other = (fit.observed(seed=seed) for seed in (None, 0, 1))
    assert first.table.equals(again.table) and not first.table.equals(other.table)
    assert (first.interval, first.seed, len(first.draws)) == ("nonparametric", 0, 1000)
    plain = fit.observed(interval="bootstrap", n_boot=3999, confidence=0.9)
    # The same resampling, by loops.
    y, rng = data.y.to_numpy().reshape(30, 2, 2), np.random.default_rng(1)
    sizes = np.abs(y[:, 0, :, None] - y[:, 1, None]).reshape(30, 4)[
        rng.integers(30, size=(4000, 30))
    ]
    for name, values in {
        "msd": (sizes**2).mean(axis=(1, 2)),
        "tdi": np.sort(sizes.reshape(4000, -1))[:, 107],
    }.items():
        found = row(plain, "total", name)
        assert [found.lower, found.upper] == approx(np.quantile(values, [0.05, 0.95]), rel=0.05)
        assert found.se == approx(values.std(), rel=0.07)
    with pytest.raises(ag.DataError, match="interval must be one of"):
        fit.observed(interval="delta")


def test_many_subjects_and_too_many_pairs(monkeypatch):
    data = scenarios.table(scenarios.plain(np.random.default_rng(1), 6000))
    fit, y = ag.fit(data, **COLUMNS), data.y.to_numpy().reshape(-1, 2, 3)
    own = ((y[:, 0, :, None] - y[:, 1, None]) ** 2).mean(axis=(1, 2))
    found = row(fit.observed(measures="msd", n_boot=400), "total", "msd")
    assert found.estimate == approx(own.mean()) and found.se == approx(stats.sem(own), rel=0.12)
    monkeypatch.setattr(observed_table, "_MOST_PAIRS", 30_000)
    result = fit.observed(measures="msd", interval="none")
    assert row(result, "total", "msd").estimate == approx(own.mean(), rel=0.03)
    assert "a random 30,000 stand for all" in " ".join(result.notes)


def test_bounds_cover_with_skewed_subjects():
    setting = next(one for one in observed.SETTINGS if one.name == "log-normal subjects, n=30")
    ends = observed.bounds(setting, np.random.default_rng(1), 40)
    true = np.array([0.72, 0.917, 1.396, 0.761])  # MSD, CCC, TDI and CP
    missed = np.where([0, 1, 0, 1], ends[..., 0] > true, ends[..., 1] < true)
    assert missed.sum(axis=0).max() <= 6 and (ends[:, 1, 0] > 0.3).mean() > 0.9
