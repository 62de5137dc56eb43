"""The same cases give the same fit, whatever holds them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_series_equal

import lavpy

MODEL = "f =~ x1 + x2 + x3; f ~ ageyr + older + school"


@pytest.fixture
def cases(hs):
    hs.loc[3, "x2"] = np.nan
    return hs.assign(older=hs.grade > 7)[["x1", "x2", "x3", "ageyr", "older", "school"]]


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame.convert_dtypes,
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype({"school": "category", "older": float}),
        lambda frame: frame.to_dict("list"),
        pa.Table.from_pandas,
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
    ],
    ids=["nullable", "arrow types", "categorical", "dict", "arrow table", "polars", "lazy polars"],
)
def test_container(cases, convert):
    assert_series_equal(lavpy.sem(MODEL, convert(cases)).coef(), lavpy.sem(MODEL, cases).coef())


def test_path(cases, tmp_path):
    cases.to_csv(tmp_path / "cases.csv", index=False)
    for path in (tmp_path / "cases.csv", str(tmp_path / "cases.csv")):
        assert_series_equal(lavpy.sem(MODEL, path).coef(), lavpy.sem(MODEL, cases).coef())


def test_missing_booleans_are_missing(cases):
    gappy = cases.astype({"older": "boolean"})
    gappy.loc[10, "older"] = pd.NA
    expected = lavpy.sem(MODEL, cases.drop(index=10)).coef()
    assert_series_equal(lavpy.sem(MODEL, gappy).coef(), expected)
    assert_series_equal(lavpy.sem(MODEL, pl.from_pandas(gappy)).coef(), expected)


def test_a_polars_enum_is_ordinal_in_its_own_order(hs):
    levels = ["low", "mid", "high"]
    items = hs[["x1", "x2", "x3"]].apply(lambda column: pd.qcut(column, 3, levels))
    enums = pl.DataFrame({name: pl.Series(items[name].tolist(), dtype=pl.Enum(levels)) for name in items})
    assert_series_equal(lavpy.cfa("f =~ x1 + x2 + x3", enums).coef(), lavpy.cfa("f =~ x1 + x2 + x3", items).coef())


@pytest.mark.parametrize(
    ("data", "words"),
    [(np.zeros((5, 3)), "not ndarray"), ({"x1": [1, 2], "x2": [1]}, "do not form a table")],
)
def test_other_things_are_refused(data, words):
    with pytest.raises(lavpy.DataError, match=words):
        lavpy.sem("x1 ~ x2", data)


@pytest.mark.parametrize("code", [-99, -999, -9, 99, 999])
def test_a_missing_code_draws_a_warning_until_it_is_declared(cases, code):
    coded = cases.fillna({"x2": code})
    with pytest.warns(lavpy.LavpyWarning) as caught:
        lavpy.sem("x1 ~ x2", coded)
    assert f"'x2', and is used as it stands. If it stands for a missing value, pass na_values={code}" in str(
        caught[0].message
    )
    assert_series_equal(lavpy.sem(MODEL, coded, na_values=code).coef(), lavpy.sem(MODEL, cases).coef())


@pytest.mark.parametrize("values", [range(1, 10), range(100), range(-9, 10), range(-1, 2)], ids=str)
def test_the_end_of_a_scale_is_no_code(hs, values):
    assert lavpy.sem("x1 ~ score", hs.assign(score=np.resize(values, len(hs)))).warnings == ()


@pytest.mark.parametrize(("codes", "words"), [([7, 8, 9], "7, 8, 9"), ([96, 97], "96, 97"), ([66, 99.9], "66, 99.9")])
def test_a_family_of_codes_is_named_whole(hs, codes, words):
    score = np.concatenate([codes, np.resize([1, 2, 3, 4, 5], len(hs) - len(codes))])
    with pytest.warns(lavpy.LavpyWarning, match=f"^{words} lies far"):
        lavpy.sem("x1 ~ score", hs.assign(score=score))


@pytest.mark.parametrize(
    ("ids", "words"), [([-99, *range(1, 30)], "-99 lies far"), (np.arange(30) / 10, "decimal or very long")]
)
def test_doubtful_cluster_ids(hs, ids, words):
    with pytest.warns(lavpy.LavpyWarning, match=words):
        lavpy.sem("x1 ~ x2", hs.assign(ward=np.resize(ids, len(hs))), cluster="ward")


def test_warnings_about_the_file_stay_with_the_fit(cases, tmp_path):
    (path := tmp_path / "cases.csv").write_text(cases.to_csv(index=False) + "Total,1,2,3,,\n")
    with pytest.warns(lavpy.LavpyWarning, match="Left out line 303"):
        fit = lavpy.sem(MODEL, path)
    assert fit.admissible
    for same in (fit, fit.update(std_lv=True), pickle.loads(pickle.dumps(fit))):
        assert "Left out line 303" in str(same.summary())


def test_a_covariance_matrix_is_not_taken_for_cases(hs):
    with pytest.raises(lavpy.DataError, match="sample_cov"):
        lavpy.sem("x1 ~ x2", hs.filter(like="x").cov())


def test_slips_in_the_call_get_advice(hs):
    with pytest.raises(lavpy.ModelError, match=r"cannot name the column 'Q 1'\. Rename"):
        lavpy.sem("Q.1 ~ x2", hs.rename(columns={"x1": "Q 1"}))
    with pytest.raises(lavpy.OptionError, match="option of read_data"):
        lavpy.sem("x1 ~ x2", hs, sheet=2)
    with pytest.warns(lavpy.LavpyWarning, match="also pass se='bootstrap'"):
        lavpy.sem("x1 ~ x2", hs, bootstrap=100)
    with pytest.warns(lavpy.LavpyWarning, match="a product, not a range"):
        lavpy.cfa("f =~ x4 + x5 + x6 + x1:x3", hs)
