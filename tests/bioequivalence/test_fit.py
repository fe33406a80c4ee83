import json
import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import agreeglmm as ag
from tests.bioequivalence.crossovers import FULL, analyse, crossover, estimates, interval, scaled
from tests.support import COLUMNS, row


def moved(data, end, to):
    """Rescale the test so that the estimate (0), lower (1) or upper (2) bound lands on `to`."""
    return scaled(data, to / interval(analyse(data))[end])


@pytest.mark.parametrize(
    ("end", "to", "shown"),
    [(1, 0.79995, True), (1, 0.799949, False), (2, 1.250049, True), (2, 1.25005, False)],
)
def test_the_interval_is_rounded_half_up_to_two_decimals(end, to, shown):
    fit = analyse(moved(crossover(), end, to))
    assert fit.bioequivalent is shown
    assert fit.table["accepted"][0] == shown
    assert ("is shown" in fit.verdict) == shown
    assert any("only after rounding" in note for note in fit.notes) == shown
    assert interval(fit)[end] == pytest.approx(to, abs=1e-12)


@pytest.mark.parametrize(("ratio", "shown"), [(1.25, True), (1.26, False), (0.79, False)])
def test_capped_limits_and_the_constraint_on_the_estimate(ratio, shown):
    fit = analyse(moved(crossover(FULL, 200, sd=0.7), 0, ratio), scaling="ema")
    assert_allclose(estimates(fit)[["limit_lower", "limit_upper"]], [0.6984, 1.4319], atol=5e-5)
    assert 0.6984 < interval(fit)[1] < interval(fit)[2] < 1.4319
    assert fit.bioequivalent is shown
    assert any("capped" in note for note in fit.notes)


def test_narrow_limits_and_another_confidence():
    data = moved(crossover(), 1, 0.85)
    assert analyse(data).bioequivalent
    assert not analyse(data, acceptance=(0.9, 1.1111)).bioequivalent
    # t(14) is 1.7613 at 0.95 and 2.1448 at 0.975.
    widths = [np.ptp(np.log(interval(analyse(data, confidence=c)))) for c in (0.9, 0.95)]
    assert widths[1] / widths[0] == pytest.approx(2.1448 / 1.7613, rel=1e-4)


@pytest.mark.parametrize("method", ["A", "B"])
@pytest.mark.parametrize(
    ("methods", "sequences", "reference"),
    [
        (("R", "T"), (1, 2), None),
        (("R", "T"), ("AB", "BA"), None),
        (("R", "T"), ("1-RT", "2-TR"), None),
        (("Reference", "Generic"), ("x", "y"), None),
        (("Reference", "Test"), ("Reference-Test", "Test-Reference"), None),
        (("B", "A"), ("BA", "AB"), "B"),
        ((2, 1), (21, 12), 2),
        ((2, 1), (1, 2), 2),
        ((2, 1), ("Seq1", "Seq2"), 2),
        (("Standard", "Experimental"), ("seq1", "seq2"), "standard"),
    ],
)
def test_labels_order_and_unit_do_not_matter(methods, sequences, reference, method):
    data = crossover().drop(index=[3, 8])
    other = data.sample(frac=1, random_state=1).assign(
        method=data["method"].map(dict(zip("RT", methods, strict=True))),
        sequence=data["sequence"].map(dict(zip(("RT", "TR"), sequences, strict=True))),
        period=data["period"].map({1: "morning", 2: "evening"}),
        y=1000 * data["y"],
    )
    expected = interval(analyse(data, method=method))
    for periods in (other["period"], "P" + (data["period"] - 1).astype(str)):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            fit = analyse(other.assign(period=periods), reference=reference, method=method)
        assert_allclose(interval(fit), expected, rtol=1e-7)


def test_the_default_reference_is_never_a_silent_guess():
    data = crossover(ratio=1.5)
    fit = analyse(data.assign(method=pd.Categorical(data["method"], ["T", "R"])))
    assert interval(fit)[0] > 1.3
    assert "'R' was taken as the reference" in fit.notes[0]
    with pytest.warns(ag.AgreementWarning, match="'A' was taken as the reference only because"):
        fit = analyse(data.assign(method=data["method"].map({"T": "A", "R": "B"})))
    assert "upside down" in fit.notes[0]
    assert "upside down" in fit.agreement().notes[0]


def test_every_test_formulation_gets_its_own_verdict():
    fit = analyse(crossover(("RTU", "TUR", "URT"), 30, ratio=1.5, sd=0.1))
    ratios = fit.table.query("measure == 'ratio'")
    assert ratios["raters"].tolist() == ["T vs R", "U vs R"]
    assert ratios["accepted"].tolist() == [False, True]
    assert not fit.bioequivalent
    assert "T to R is not shown" in fit.verdict and "U to R is shown" in fit.verdict


@pytest.mark.parametrize(
    ("column", "rows", "value", "message"),
    [
        ("y", [5], 0, r"not positive: row 5 "),
        ("y", [9, 5], -1, r"not positive: row 5 .*row 9 "),
        ("period", [5], 1, r"duplicated subject and period: row 4 .*row 5 "),
        ("method", [5], "R", r"contradicts the period and formulation: row 5 \('RT'\)\. Subject 3"),
        ("sequence", [4, 5], "TR", r"contradicts .*: row 4 .*row 5 "),
        ("sequence", [4, 5], "RX", r"contradicts .*: row 5 "),
        ("sequence", [5], "TR", r"more than one sequence: row 4 .*row 5 "),
    ],
)
def test_faulty_rows_are_named(column, rows, value, message):
    data = crossover()
    data.loc[rows, column] = value
    with pytest.raises(ag.DataError, match=message):
        analyse(data.sample(frac=1, random_state=0).sort_index())


def test_coded_sequences_blame_the_minority():
    data = crossover()
    data["sequence"] = data["sequence"].map({"RT": 1, "TR": 2})
    data.loc[[4, 5], "method"] = ["T", "R"]
    with pytest.raises(ag.DataError, match=r"formulation: row 4 \(1\), row 5 \(1\)\. "):
        analyse(data)


@pytest.mark.parametrize("labels", [("T", "R"), ("Test", "Reference")])
def test_wholly_swapped_formulations_are_caught(labels):
    data = crossover()
    with pytest.raises(ag.DataError, match="contradicts"):
        analyse(data.assign(method=data["method"].map(dict(zip("RT", labels, strict=True)))))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (crossover().assign(day=lambda d: d.sequence), {"group": "day"}, "confounded with period"),
        (crossover(("RR", "TT")), {}, "more than one rater"),
        (crossover(("RR",)), {}, "only one formulation"),
        (crossover(subjects=2), {}, "no residual degree"),
        (crossover(), {"scaling": "ema"}, "replicate design"),
        (crossover(), {"scaling": "gulf"}, "scaling must be"),
        (crossover(), {"method": "D"}, "method must be"),
        (crossover(), {"acceptance": (80, 125)}, "two fractions"),
        (crossover(FULL), {"scaling": "ema", "acceptance": (0.9, 1.1)}, "leave out acceptance"),
        (crossover(), {"period": "sequence"}, "five columns"),
        (crossover(subjects=300).assign(day=range(600)), {"period": "day"}, "an id or a date"),
    ],
)
def test_what_cannot_be_analysed_is_refused(data, options, message):
    with pytest.raises(ag.DataError, match=message):
        analyse(data, **options)


@pytest.mark.parametrize("kind", ["auto", "delta", "bootstrap"])
def test_agreement_is_the_mixed_model_of_the_logs_with_tdi_in_percent(kind):
    data = crossover(FULL).drop(index=[3, 10])
    options = {"interval": kind, "seed": 1, "n_boot": 199, "margin": 0.2}
    result = analyse(data).agreement(**options, allowances={"tdi": 5})
    logs = data.assign(y=np.log(data["y"]))
    expected = ag.fit(logs, **COLUMNS, covariates="C(period) + sequence").agreement(**options)
    numbers = ["estimate", "lower", "upper"]
    table = result.table.query("measure != 'tdi_percent'")
    assert_allclose(table[numbers], expected.table[numbers], rtol=1e-5)
    tdi, percent = (row(result, "total", m)[numbers].astype(float) for m in ("tdi", "tdi_percent"))
    assert_allclose(percent, 100 * np.expm1(tdi), rtol=1e-5)
    assert "Total TDI(0.9) is shown" in str(result)
    assert any("do not replace it" in note for note in result.notes)


def test_the_fit_prints_pickles_serialises_and_simulates():
    data = crossover(FULL, 200, ratio=1.5).rename(columns={"y": "Cmax"})
    fit = analyse(data, response="Cmax", method="B")
    printed = " ".join(str(fit).split())
    assert "add to the regulatory test and do not replace it" in printed
    assert f"{interval(fit)[0]:.2%}" in printed and fit.verdict in printed
    assert pickle.loads(pickle.dumps(fit)).to_dict() == fit.to_dict()
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["bioequivalent"] is False
    assert_allclose(fit.residuals()["observed"], np.log(data["Cmax"]))
    assert row(fit.similarity(), "total", "bias")["estimate"] == pytest.approx(
        np.log(1.5), abs=0.05
    )
    again = analyse(fit.simulate(seed=1), response="Cmax")
    assert interval(again)[0] == pytest.approx(1.5, rel=0.07)


@pytest.mark.parametrize("method", ["A", "B"])
def test_copied_readings_are_flagged(method):
    data = crossover()
    with pytest.warns(ag.AgreementWarning, match="copied"):
        fit = analyse(data.assign(y=data["subject"]), method=method)
    assert_allclose(interval(fit), 1)


def test_memory_is_linear_in_subjects():
    data = crossover(subjects=10_000)
    tracemalloc.start()
    fit = analyse(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # a column for each subject would take 1.6 GB
    assert interval(fit)[0] == pytest.approx(1, abs=0.01)


@pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")
@pytest.mark.long
def test_random_designs_give_a_result_in_range_or_a_data_error():
    rng, fitted = np.random.default_rng(0), 0
    for seed in range(50):
        letters, periods = list("RTU"[: rng.integers(2, 4)]), rng.integers(2, 5)
        sequences = ["".join(rng.choice(letters, periods)) for _ in range(rng.integers(2, 7))]
        data = crossover(
            sequences, rng.integers(2, 15), sd=rng.choice([0, 1e-6, 0.3, 4]), seed=seed
        )
        data = data.sample(frac=rng.choice([0.6, 1]), random_state=seed)
        try:
            fit = analyse(data, method="AB"[seed % 2], scaling=None if seed % 5 else "ema")
        except ag.DataError:
            continue
        fitted += 1
        for table in (fit.table, fit.agreement(measures="tdi").table):
            assert (table["lower"] >= 0).all() and table["se"].notna().all()
            assert (table["lower"] <= table["estimate"]).all()
            assert (table["estimate"] <= table["upper"]).all()
        assert fit.verdict.split(":")[0] in " ".join(str(fit).split())
    assert fitted > 10


def test_values_that_are_already_logarithms():
    data = crossover()
    logs = data.assign(y=np.log(data.y).round(2))
    with pytest.raises(ag.DataError, match="logarithm of 'Cmax'"):
        analyse(logs.assign(Cmax=data.y))
    with pytest.warns(ag.AgreementWarning, match="by its name"):
        analyse(logs.rename(columns={"y": "lnCmax"}), response="lnCmax")
    with pytest.warns(ag.AgreementWarning, match="small and vary little"):
        analyse(logs.assign(y=logs.y + 3))
    assert "taken as untransformed" in " ".join(analyse(data.assign(y=data.y / 100)).notes)
    assert "logarithms" not in " ".join(analyse(data).notes)


@pytest.mark.parametrize(
    ("first", "second", "spelled"),
    [
        ("Test-Ref", "Ref-Test", True),
        ("Test/Reference", "Reference/Test", True),
        ("T then R", "R then T", True),
        ("Seq TR", "Seq RT", True),
        ("T first", "R first", False),
    ],
)
def test_sequences_in_words(first, second, spelled):
    data = crossover()
    named = data.assign(sequence=data.sequence.map({"TR": first, "RT": second}))
    np.testing.assert_allclose(interval(analyse(named)), interval(analyse(data)))
    if spelled:
        with pytest.raises(ag.DataError, match="contradicts"):
            analyse(data.assign(sequence=data.sequence.map({"TR": second, "RT": first})))
