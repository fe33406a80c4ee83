"""Rows, columns and labels that are not what they seem, in other languages and layouts."""

import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest

import agreeglmm as ag
from tests.data.files import CASES
from tests.support import COLUMNS

pytestmark = pytest.mark.filterwarnings("ignore::agreeglmm.AgreementWarning")

PAIRS, LONG = (pd.read_csv(CASES / f"ref_{name}.csv") for name in ("pairs", "long"))
NAMES = ["Ada", "Bo", "Cy", "Dara", "Eli", "Fay", "Gus", "Hana", "Ivo", "Jo"]
IDS = {"numbers": PAIRS.id, "codes": [f"P-{i:02}" for i in PAIRS.id], "names": NAMES}
READINGS = PAIRS[["A", "B"]]
STATISTICS = {
    "Moyenne": READINGS.mean(),
    "Écart-type": READINGS.std(),
    "平均": READINGS.mean(),
    "Summe": READINGS.sum(),
    "Coef. var. (1 SD)": 100 * READINGS.std() / READINGS.mean(),
    "Mediana": READINGS.median(),
    "Anzahl": READINGS.count(),
}


def text(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def notes(frame):
    return " ".join(frame.attrs.get("read_notes", []))


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return " ".join(str(one.message) for one in caught)


def summary(*labels):
    return "".join(f"{name},{STATISTICS[name].A:.1f},{STATISTICS[name].B:.1f}\n" for name in labels)


@pytest.mark.parametrize("kind", IDS)
@pytest.mark.parametrize(
    "labels",
    [["Moyenne"], ["Anzahl", "平均", "Écart-type"], ["Summe", "Mediana", "Coef. var. (1 SD)"]],
)
def test_summaries_in_any_language(load, kind, labels):
    clean = PAIRS.assign(id=IDS[kind])
    found = load(text(clean) + summary(*labels))
    pd.testing.assert_frame_equal(found, clean)
    assert "12" in notes(found)


@pytest.mark.parametrize("kind", ["numbers", "codes"])
@pytest.mark.parametrize("rows", ["Charge,4711,4712", ",4711,4712", "Einheit,pg,Mio/µl\nLot,17,18"])
def test_lots_and_units_under_the_header(load, kind, rows):
    clean = PAIRS.assign(id=IDS[kind])
    content = text(clean).replace("\n", f"\n{rows}\n", 1)
    pd.testing.assert_frame_equal(load(content), clean)
    assert "text='id'" in said(load, content) and len(load(content, text="id")) > 10


def test_summaries_of_a_long_table_and_of_a_large_one(load):
    means = "".join(
        f"Media,{name},{y:.2f}\n" for name, y in LONG.groupby("method").y.mean().items()
    )
    pd.testing.assert_frame_equal(load(text(LONG) + means), LONG)
    large = pd.concat([PAIRS] * 700, ignore_index=True).assign(id=range(7000))
    pd.testing.assert_frame_equal(load(text(large) + summary("Moyenne") + ",,\n" * 900), large)


def test_ids_in_any_column_and_order(load):
    for clean, footer in [
        (PAIRS[::-1].rename(columns={"id": "Probe"}), "Charge,4711,4712"),
        (
            PAIRS.assign(Op="JS").iloc[:, [3, 0, 1, 2]].rename(columns={"id": "Probe"}),
            ",Ziel,90,90",
        ),
        (PAIRS[["A", "B", "id"]], "93.6,96.4,Media"),
    ]:
        pd.testing.assert_frame_equal(load(text(clean) + footer), clean.reset_index(drop=True))


@pytest.mark.parametrize("second", ["Einheit,fL,pg", "Lot,L2201,K77-3"])
def test_a_second_row_that_could_be_the_header(load, second):
    found = load(f"Probe,Labor,Gerät\n{second}\n{text(PAIRS, header=False)}")
    assert list(found) == ["Probe", "Labor", "Gerät"] and len(found) == 10


def test_subtotals(load):
    parts = PAIRS[:5], PAIRS[5:]
    body = "".join(f"{text(p, header=False)}Summe,{p.A.sum():.1f},{p.B.sum():.1f}\n" for p in parts)
    pd.testing.assert_frame_equal(load(f"id,A,B\n{body}"), PAIRS)


def test_a_first_column_of_visits_is_not_taken_for_ids(load):
    visits = np.repeat(["Baseline", *(f"Week {i}" for i in range(1, 5))], 8)
    assert len(load(text(pd.DataFrame({"visit": visits, "y": LONG.y})))) == 40


def test_subjects_are_not_taken_for_summaries(load):
    rng = np.random.default_rng(1)
    for decimals, spread in [(0, 1), (0, 20), (1, 3), (2, 1)] * 10:
        y = rng.normal(50, spread, (rng.integers(6, 40), 1)) + rng.normal(0, spread / 5, (1, 2))
        frame = pd.DataFrame(
            (y + rng.normal(0, spread / 9, (len(y), 2))).round(decimals), columns=["A", "B"]
        )
        assert len(load(text(frame))) == len(frame)
    for ids in [*range(1, 10), "9b"], [*range(1, 10), ""], ["Control", *NAMES[1:]]:
        assert len(load(text(PAIRS.assign(id=ids)))) == 10


def test_a_table_from_elsewhere_is_warned_of():
    wide = pd.concat([PAIRS, pd.DataFrame({"id": ["Charge"], "A": [4711], "B": [4712]})])
    long = ag.from_wide(wide, subject="id")
    assert "'Charge' in 'subject' counts as a subject" in said(ag.fit, long, **COLUMNS)


@pytest.mark.parametrize(
    "header",
    [
        "Probe;Labor;;Gerät;\n;1;2;1;2",
        ";Labor;Labor;Gerät;Gerät\nProbe;Messung I;Messung II;Messung I;Messung II",
        "Probe;Labor;;Gerät;\n;1;2;1;2\n;mg/L;mg/L;mg/L;mg/L",
        "Glukose;;;;\nProbe;Labor;;Gerät;\n;Wdh. 1;Wdh. 2;Wdh. 1;Wdh. 2",
    ],
)
def test_methods_over_replicates(load, header):
    wide = pd.read_csv(CASES / "reps_as_raters.csv")
    long = ag.from_wide(
        load(f"{header}\n{text(wide, header=False, sep=';', decimal=',')}"), subject="Probe"
    )
    assert long.y.tolist() == LONG.y.tolist()
    assert long.method.tolist() == LONG.method.map({"A": "Labor", "B": "Gerät"}).tolist()


def test_days_over_methods(load):
    wide = pd.read_csv(CASES / "reps_as_raters.csv").iloc[:, [0, 1, 3, 2, 4]]
    long = ag.from_wide(
        load(f"id,Day 1,,Day 2,\n,A,B,A,B\n{text(wide, header=False)}"), subject="id"
    )
    assert long.sort_values(["subject", "method"]).y.tolist() == LONG.y.tolist()


def test_stacked_tables(load):
    other = PAIRS.assign(A=PAIRS.A + 40)
    for second in (
        text(other),
        text(other, header=["id", "C", "D"]),
        "Natrium,,\n" + text(other, header=False),
    ):
        content = f"{text(PAIRS)}\n{second}"
        pd.testing.assert_frame_equal(load(content), PAIRS)
        assert "Only the first was read" in said(load, content)
    pd.testing.assert_frame_equal(load(text(PAIRS) + text(other), header_line=12), other)
    # One table in two parts.
    by_rater = "".join(text(part) for _, part in LONG.groupby("method"))
    assert len(load(by_rater)) == 40 and "differ in 'method'" in said(load, by_rater)


def test_pages_of_a_nonmem_table_are_one_table_and_simulations_are_not(load):
    frame = pd.DataFrame({"ID": np.arange(2000) // 7 + 1.0, "DV": np.arange(2000) / 8 + 1})
    pages = (frame[i : i + 900] for i in range(0, 2000, 900))
    one = "".join(f"TABLE NO.  1\n {text(page, sep=' ', float_format='%.5E')}" for page in pages)
    assert not said(load, one)
    for content in one, one * 3:
        pd.testing.assert_frame_equal(load(content), frame)


@pytest.mark.parametrize("sign", ["C", "@", "X", "comment, with more, fields, than, others,"])
def test_records_that_nonmem_ignores(load, sign):
    found = load(f"@ID,TIME,DV\n1,1,5.5\n{sign}1,2,9.9\n2,1,1.2345-103\n3,1,-2.5000+101\n4,1,7\n")
    assert found.to_dict("list") == {
        "ID": [1, 2, 3, 4],
        "TIME": [1] * 4,
        "DV": [5.5, 1.2345e-103, -2.5e101, 7],
    }


def test_ids_that_begin_with_c_stay(load):
    assert len(load("ID,DV\n" + "".join(f"C{i},{i}.5\n" for i in range(6)))) == 6


@pytest.mark.parametrize("flags", [{"AMT": 100}, {"EVID": 4}, {"MDV": 1}, {"AMT": 100, "EVID": 1}])
def test_dose_records_of_any_table(flags):
    doses = LONG.drop_duplicates(["subject", "method"]).assign(y=0, **flags)
    data = pd.concat([doses, LONG.assign(**dict.fromkeys(flags, 0))], ignore_index=True)
    assert ag.fit(data, **COLUMNS).loglik == pytest.approx(ag.fit(LONG, **COLUMNS).loglik)


def test_an_amount_on_rows_with_readings_is_no_dose_record():
    for amount in 100, 50 * (LONG.subject % 2):
        assert len(ag.fit(LONG.assign(AMT=amount), **COLUMNS).residuals()) == 40


@pytest.mark.parametrize("name", ["BLQ", "cens", "BLQFL", "is_bloq"])
def test_flags_of_censoring(name):
    for marks in (0, 1), ("N", "Y"), (None, "<LLOQ"):
        flagged = LONG.assign(**{name: np.where(LONG.y < 70, *marks[::-1])})
        assert f"{name!r} flags {np.sum(LONG.y < 70)} readings" in said(ag.fit, flagged, **COLUMNS)
    assert "flags" in said(ag.from_wide, PAIRS.assign(**{name: PAIRS.id % 2}), ["A", "B"])
    assert not said(ag.fit, LONG.assign(**{name: 0}, LLOQ=1), **COLUMNS)


def test_parameters_are_never_pooled_but_may_be_the_raters(load):
    both = pd.concat([LONG.assign(PPTESTCD=code, PPTEST=code.lower()) for code in ("CMAX", "TMAX")])
    with pytest.raises(ag.DataError, match=r"where=\{'PPTESTCD': 'CMAX'\}"):
        ag.fit(both.iloc[:, ::-1], **COLUMNS)
    with pytest.raises(ag.DataError, match="cannot be pooled"):
        ag.from_wide(PAIRS.assign(PARAMCD=list("XY") * 5), ["A", "B"])
    assert ag.fit(LONG.assign(LBTESTCD="T" + LONG.method), **COLUMNS).converged
    content = text(
        both.assign(y=both.y.where(both.PPTESTCD == "CMAX", "n.c."), visit=both.subject % 2 + 1.0)
    )
    kept = load(content, where={"pptestcd": "CMAX", "visit": [1, "2"]})
    pd.testing.assert_frame_equal(kept[list(LONG)], LONG)
    assert (
        load(both.to_parquet(), where={"subject": 3, "PPTESTCD": "tmax"}).y.tolist()
        == LONG.y[8:12].tolist()
    )
    for where, words in (
        ({"nothing": 1}, "no column"),
        ("CMAX", "must be a dict"),
        ({"visit": []}, "no row"),
    ):
        with pytest.raises(ag.DataError, match=words):
            load(content, where=where)


DERIVED = {
    "Nr.2": PAIRS.id + 100,
    "Fall": PAIRS.id**2,
    "Mittel": READINGS.mean(axis=1).round(1),
    "Écart": (PAIRS.A - PAIRS.B).round(1),
    "Quotient": (PAIRS.B / PAIRS.A).round(3),
    "%": (100 * (PAIRS.B - PAIRS.A) / READINGS.mean(axis=1)).round(1),
    "S": READINGS.std(axis=1).round(2),
    "Suma": READINGS.sum(axis=1),
}


@pytest.mark.parametrize("name", DERIVED)
@pytest.mark.parametrize("place", [0, 1, 2])
def test_columns_that_are_not_raters(name, place):
    wide = READINGS.copy()
    wide.insert(place, name, DERIVED[name])
    assert list(ag.from_wide(wide).method.cat.categories) == ["A", "B"]
    assert f"{name!r} " in said(ag.from_wide, wide)
    assert ag.from_wide(wide, list(wide)).method.nunique() == 3


def test_all_of_those_at_once_and_a_counter_of_replicates():
    assert ag.from_wide(READINGS.assign(**DERIVED)).method.nunique() == 2
    wide = READINGS.assign(id=PAIRS.index // 2, Wdh=[1, 2] * 5)
    assert ag.from_wide(wide, subject="id").method.nunique() == 2


def test_raters_that_only_resemble_them():
    rng = np.random.default_rng(1)
    scores = rng.integers(1, 6, 12)
    for wide in (
        {"A": range(1, 9), "B": [3, 1, 8, 2, 7, 4, 6, 5]},  # ranks
        {"A": range(1, 9), "B": [1.2, 2.2, 2.9, 4.4, 5, 5.8, 7.3, 8]},
        {"A": scores, "B": scores + (rng.random(12) < 0.3), "C": scores},
        {"A": PAIRS.A, "B": PAIRS.A, "C": PAIRS.A},
        {f"Rater {i}": PAIRS.A + rng.normal(size=10).round(1) for i in range(1, 5)},
    ):
        assert not said(ag.from_wide, wide)


@pytest.mark.parametrize(
    ("common", "rare", "warned"),
    [
        *[("Lab", "Lba", True), ("Roche", "Roch", True), ("Gerät", "Gerat", True)],
        *[("Lab 1", "Lab-1", True), ("Lab 1", "Lab 2", False), ("Lab A", "Lab C", False)],
        *[("A", "C", False), ("Cobas", "Cobas+", False)],
    ],
)
def test_a_rare_label_near_a_common_one(common, rare, warned):
    data = LONG.assign(method=[rare, *LONG.method.replace("A", common)[1:]])
    assert ("nearly equals" in said(ag.fit, data, **COLUMNS)) == warned


def test_an_accent_has_one_spelling_in_every_format(load):
    data = LONG.replace("A", "André")
    data.loc[0, "method"] = unicodedata.normalize("NFD", "André")
    assert load(data.to_parquet()).method.nunique() == 2
    for table in data, data.astype({"method": "category"}):
        assert ag.fit(table, **COLUMNS).loglik == pytest.approx(ag.fit(LONG, **COLUMNS).loglik)


@pytest.mark.parametrize(
    ("code", "warned"), [(-999, 1), (9999, 1), (-1, 1), (999.9, 1), (99, 0), (-987, 0)]
)
def test_codes_for_missing(code, warned):
    data = LONG.assign(y=LONG.y.mask(LONG.index % 15 == 3, code))
    assert ("looks like a code" in said(ag.fit, data, **COLUMNS)) == warned


def test_readings_that_merely_end_at_such_a_value():
    for y in (
        (LONG.y - LONG.y.min() - 1).round(),
        (LONG.y - LONG.y.max() + 99).round(),
        (LONG.y / 30).round() - 3,
    ):
        assert "code" not in said(ag.fit, LONG.assign(y=y), **COLUMNS)


def test_a_rater_called_na(load):
    assert ag.fit(
        ag.from_wide(load(text(PAIRS, header=["id", "JS", "NA"])), subject="id"), **COLUMNS
    ).converged
    content = text(
        pd.concat([LONG, LONG[LONG.method == "B"].assign(method="NA")]).replace("A", "Smith")
    )
    assert "enough for another rater" in said(ag.fit, load(content), **COLUMNS)
    assert "by 3 raters" in str(ag.fit(load(content, text="method"), **COLUMNS))
    assert load("id,sex,y\n1,M,2\n2,NA,3\n3,F,4\n").sex.isna().tolist() == [False, True, False]


def test_the_true_cause_of_having_nothing_to_compare():
    single = LONG[::2]
    with pytest.raises(ag.DataError, match="Rater 'B' has no reading left"):
        ag.fit(single.assign(y=single.y.where(single.method == "A")), **COLUMNS)
    with pytest.raises(ag.DataError, match="'y' is empty"):
        ag.fit(LONG.assign(y=np.nan), **COLUMNS)
    with pytest.raises(ag.DataError, match="'method' is written only once"):
        ag.fit(LONG.assign(method=LONG.method.where(LONG.index % 2 == 0)), **COLUMNS)
    with pytest.raises(ag.DataError, match="'id' is written only once"):
        ag.from_wide(PAIRS.assign(id=PAIRS.id.where(PAIRS.id % 2 == 1)), subject="id")
