import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import agreeglmm as ag
from agreeglmm.data.table import as_frame
from tests.support import COLUMNS

WIDE = pd.DataFrame({"id": ["b", "a", "b"], "Z": [1, 2, 3], "A": ["4.5", ".", "6"], "age": 40})


@pytest.mark.parametrize(
    "convert",
    [pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch, lambda d: pa.table(d).to_reader()],
)
def test_polars_and_arrow_tables_give_the_same_fit(cardiac, convert):
    columns = cardiac.to_dict("list")
    columns["subject"] = [2**60 + i for i in columns["subject"]]  # too long for a float
    columns["subject"][0] = columns["method"][1] = columns["y"][2] = None
    fit = ag.fit(convert(columns), **COLUMNS)
    pd.testing.assert_series_equal(fit.params, ag.fit(cardiac[3:], **COLUMNS).params)
    assert sum("Dropped 1 row" in note for note in fit.notes) == 3


def test_the_order_of_a_polars_enum_sets_the_reference(cardiac):
    data = pl.DataFrame(cardiac.to_dict("list"))
    ordered = data.cast({"method": pl.Enum(["RV", "IC"])})
    assert "rater[IC]" in ag.fit(ordered, **COLUMNS).params
    assert "rater[RV]" in ag.fit(data.reverse().cast({"method": pl.Categorical}), **COLUMNS).params


def test_a_path_is_not_a_table():
    with pytest.raises(ag.DataError, match=r"agreeglmm\.read"):
        as_frame("data.csv")


def test_decimal_commas_in_a_dataframe_are_named(cardiac):
    commas = cardiac["y"].map("{:.2f}".format).str.replace(".", ",")
    with pytest.raises(ag.DataError, match="decimal comma"):
        ag.fit(cardiac.assign(y=commas), **COLUMNS)
    with pytest.raises(ag.DataError, match=r"censored.*row 7 "):
        ag.fit(cardiac.assign(y=commas.mask(cardiac.index == 7, "blq")), **COLUMNS)


def test_labels_that_differ_only_in_case(cardiac):
    first = cardiac.index == 0
    with pytest.raises(ag.DataError, match="differ only in case"):
        ag.fit(cardiac.assign(method=cardiac["method"].mask(first, "ic")), **COLUMNS)
    ids = ("S" + cardiac["subject"].astype(str)).mask(first, "s1")
    with pytest.warns(ag.AgreementWarning, match="'S1', 's1'"):
        ag.fit(cardiac.assign(subject=ids), **COLUMNS)


def test_summary_rows_among_the_subjects_are_flagged(cardiac):
    ids = cardiac["subject"].astype(str).replace("12", "Mean")
    with pytest.warns(ag.AgreementWarning, match="'Mean' in 'subject' counts as a subject"):
        ag.fit(cardiac.assign(subject=ids), **COLUMNS)


def test_a_covariate_turned_into_categories_by_one_word_is_flagged(cardiac):
    age = (40 + cardiac["subject"] % 4).astype(str).replace("43", "unknown")
    with pytest.warns(ag.AgreementWarning, match="'age' looks numeric but holds 'unknown'"):
        ag.fit(cardiac.assign(age=age), **COLUMNS, covariates="age")


def test_an_id_given_as_the_rater_is_refused():
    data = {"subject": np.arange(200_000) // 2, "method": np.arange(200_000), "y": 1.0}
    with pytest.raises(ag.DataError, match="limit is 200 raters"):
        ag.fit(data, **COLUMNS)


def test_from_wide_keeps_rows_gaps_and_the_order_of_raters():
    expected = pd.DataFrame(
        {
            "subject": list("bbaabb"),
            "method": pd.Categorical(list("ZAZAZA"), ["Z", "A"]),
            "replicate": [1, 1, 1, 1, 2, 2],
            "y": [1, 4.5, 2, np.nan, 3, 6],
            "age": 40,
        }
    )
    pd.testing.assert_frame_equal(ag.from_wide(WIDE, subject="ID", keep="age"), expected)


def test_from_wide_takes_replicate_columns():
    long = ag.from_wide(WIDE.set_axis([9, 9, 1]), {"one": ["z", "age"], "two": "A"})
    assert long["subject"].tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3]
    assert long[:3].to_numpy().tolist() == [[1, "one", 1, 1], [1, "one", 2, 40], [1, "two", 1, 4.5]]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (WIDE, {}, "looks like an id"),
        (WIDE.rename(columns={"id": "Patient ID"}), {}, "looks like an id"),
        (WIDE.rename(columns={"id": "Unnamed: 0"}), {}, "looks like an id"),
        (WIDE.rename(columns={"id": "site"}), {"keep": "age"}, "If this column is not a rater"),
        (WIDE, {"raters": ["Z", "z"]}, "more than once"),
        (WIDE, {"raters": ["Z", "id"], "subject": "id"}, "more than once"),
        (WIDE, {"raters": []}, "no column of readings"),
        (WIDE.assign(y=1), {"subject": "id", "keep": "y"}, "Rename 'y'"),
        (WIDE.assign(Z="<LLOQ"), {"subject": "id", "keep": "age"}, "'Z' holds censored"),
        (pd.DataFrame(np.ones((2, 5000))), {}, "subjects in columns"),
    ],
)
def test_from_wide_refuses(data, options, message):
    with pytest.raises(ag.DataError, match=message):
        ag.from_wide(data, **options)


def test_a_replicate_number_is_not_taken_for_a_rater():
    wide = {"id": [1, 1, 2, 2], "Replicate": [1, 2, 1, 2], "A": [1, 2, 5, 6], "B": [2, 2, 5, 7]}
    with pytest.raises(ag.DataError, match="'Replicate' does not look like a rater"):
        ag.from_wide(wide, subject="id")


def test_summary_rows_of_a_wide_table():
    wide = {"name": ["a", "b", "c", "Mean"], "A": [1, 2, 6, 3], "B": [2, 2, 5, 3]}
    with pytest.warns(ag.AgreementWarning, match="Row 3 looks like"):
        ag.from_wide(wide, ["A", "B"])


def test_mean_and_sd_rows_without_a_column_of_labels():
    wide = pd.DataFrame(np.random.default_rng(1).normal(10, 2, (10, 2)), columns=["A", "B"])
    summed = pd.concat([wide, wide.agg(["mean", "std"]).round(2)])
    with pytest.warns(ag.AgreementWarning, match="Row 10, 11 looks like"):
        ag.from_wide(summed.reset_index(drop=True))
    with pytest.warns(ag.AgreementWarning, match="Row 'mean' looks like"):
        ag.from_wide(summed[:-1])
