import io

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import lavpy

MODEL = "f =~ x1 + a*x2 + a*x3; f ~ b*ageyr + sex; ab := a*b"


@pytest.mark.parametrize("options", [{}, {"meanstructure": True}, {"bounds": "wide", "fixed_x": False}])
def test_a_fitted_table_is_the_same_model_even_through_csv(hs, options):
    table = lavpy.sem(MODEL, hs, **options).parameter_table()
    for model in (table, pd.read_csv(io.StringIO(table.to_csv()))):
        assert_frame_equal(lavpy.sem(model, hs).parameter_table(), table)


def test_edits_take_effect(hs):
    table = lavpy.lavaanify("f =~ x1 + x2 + x3 + x4", auto=True)
    table.loc[1, ["free", "ustart"]] = [0, 0.5]
    table.loc[[2, 3], "label"] = "a"
    table = pd.concat([table, pd.DataFrame([{"lhs": "x2", "op": "~~", "rhs": "x3", "free": 99}])])
    same = lavpy.sem("f =~ x1 + 0.5*x2 + a*x3 + a*x4; x2 ~~ x3", hs, meanstructure=True)
    assert_series_equal(lavpy.sem(table, hs, meanstructure=True).coef(), same.coef(), check_like=True)


@pytest.mark.parametrize(
    ("row", "column", "value", "words"),
    [
        (0, "free", 1, "both have free=1"),
        (1, "free", 0, "needs a finite number in ustart"),
        (1, "op", "~=", "Row 1.*op is '~='"),
        (1, "rhs", "x1", "one parameter twice"),
        (3, "exo", 1, "exo=1"),
        (1, "lable", "a", "Did you mean 'label'"),
    ],
)
def test_wrong_edits_are_named(hs, row, column, value, words):
    table = lavpy.lavaanify("f =~ x1 + x2 + x3", auto=True)
    table.loc[row, column] = value
    with pytest.raises(lavpy.ModelError, match=words):
        lavpy.sem(table, hs)


def test_a_covariates_moment_can_be_fixed_and_a_predictor_added(hs):
    table = lavpy.sem("x1 ~ x2 + x3", hs).parameter_table()
    table.loc[(table.lhs == "x2") & (table.rhs == "x3"), "ustart"] = 0
    assert lavpy.sem(table, hs).fit_measures()["chisq"] == pytest.approx(36.9, abs=0.05)
    table = lavpy.sem("x1 ~ x2", hs, fixed_x=False).parameter_table()
    table = pd.concat([table, pd.DataFrame([{"lhs": "x1", "op": "~", "rhs": "x5", "free": 9}])])
    assert lavpy.sem(table, hs).coef()["x1~x5"] == pytest.approx(lavpy.sem("x1 ~ x2 + x5", hs).coef()["x1~x5"])
