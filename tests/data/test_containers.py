"""The same cases give the same fit, whatever holds them."""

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
    assert f"'x2', and is used as a number. If it stands for a missing value, pass na_values={code}" in str(
        caught[0].message
    )
    assert_series_equal(lavpy.sem(MODEL, coded, na_values=code).coef(), lavpy.sem(MODEL, cases).coef())


@pytest.mark.parametrize("values", [range(1, 10), range(100), range(-9, 10), range(-1, 2)], ids=str)
def test_the_end_of_a_scale_is_no_code(hs, values):
    assert lavpy.sem("x1 ~ score", hs.assign(score=np.resize(values, len(hs)))).warnings == ()
