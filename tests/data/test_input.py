import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import lavpy

MODEL = "f =~ x1 + x2 + x3"


def test_listwise_deletion_counts_only_the_models_variables(hs):
    hs.loc[[0, 5], "x1"] = np.nan
    before = hs.copy()
    fit = lavpy.cfa(MODEL, hs)
    assert "Number of observations                           299         301" in str(fit.summary())
    assert fit.scores().index.equals(hs.index.drop([0, 5]))
    assert_frame_equal(hs, before)


@pytest.mark.parametrize("dtype", ["Float64", object, "float32"])
def test_other_number_types_give_the_same_fit(hs, dtype):
    hs.loc[3, "x2"] = np.nan
    assert_series_equal(lavpy.cfa(MODEL, hs.astype({"x2": dtype})).coef(), lavpy.cfa(MODEL, hs).coef())


def test_two_levels_are_coded_in_their_own_order_and_reported(hs):
    as_text = lavpy.sem("x1 ~ school", hs)
    hs["school"] = pd.Categorical(hs.school, ["Pasteur", "Grant-White"])
    assert lavpy.sem("x1 ~ school", hs).coef()["x1~school"] == pytest.approx(-as_text.coef()["x1~school"])
    assert "coded 1 for 'Grant-White' and 2 for 'Pasteur'" in str(as_text.summary())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.assign(x2=1.5), "'x2' has the same value"),
        (lambda d: d.assign(x3=d.x1 - 2 * d.x2), "'x3' is an exact linear function of 'x1', 'x2'"),
        (lambda d: d.assign(x2=d.x2.mask(d.index == 7, np.inf)), "'x2' is infinite in row 7"),
        (lambda d: d.assign(x2=d.x2.astype(object).mask(d.index == 7, "n/a")), "'n/a' in row 7"),
        (lambda d: d.assign(x2=d.x2.astype(str)), "numbers stored as text"),
        (lambda d: d.assign(x2=d.school), "'x2' holds categories"),
        (lambda d: d.assign(x2=pd.Timestamp("2020")), "'x2' holds datetime"),
        (lambda d: d.assign(x2=np.nan), "'x2' is missing in 301"),
        (lambda d: d.assign(x2=d.x2 * 1e200), "variance of 'x2' is too large"),
        (lambda d: d.rename(columns={"x4": "x1"}), "several columns named 'x1'"),
        (lambda d: d.head(3), "3 usable cases for 3 observed variables"),
        (lambda d: d.head(0), "0 rows"),
        (lambda d: d.to_numpy(), "not ndarray"),
        (lambda d: None, "No data"),
    ],
)
def test_bad_data_get_an_error_that_names_the_cause(hs, change, words):
    with pytest.raises(lavpy.DataError, match=words):
        lavpy.cfa(MODEL, change(hs))


def test_a_misspelt_variable_is_underlined(hs):
    with pytest.raises(lavpy.ModelError) as caught:
        lavpy.sem("f =~ x1 + x2 + x3\nf ~ agyr", hs)
    assert str(caught.value).splitlines()[1:] == [
        "  line 2: f ~ agyr",
        "              ^^^^",
        "Did you mean 'ageyr'?",
    ]


def test_a_latent_variable_named_like_a_column_draws_a_warning(hs):
    with pytest.warns(lavpy.LavpyWarning, match="'grade' is a latent variable here"):
        lavpy.cfa("grade =~ x1 + x2 + x3", hs)


def test_covariance_input_equals_raw_data_in_any_order(democracy):
    cov = democracy.cov().iloc[::-1]
    fit = lavpy.cfa(MODEL, sample_cov=cov, sample_mean=democracy.mean(), sample_nobs=75)
    assert_frame_equal(fit.parameter_estimates(), lavpy.cfa(MODEL, democracy, meanstructure=True).parameter_estimates())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda cov: {"sample_cov": cov.to_numpy()}, "names its variables"),
        (lambda cov: {"sample_cov": cov * np.tri(11)}, "not symmetric"),
        (lambda cov: {"sample_cov": cov * (2 - np.eye(11))}, "not positive definite"),
        (lambda cov: {"sample_nobs": None}, "needs sample_nobs"),
        (lambda cov: {"meanstructure": True}, "needs sample_mean"),
        (lambda cov: {"sample_mean": [1, 2]}, "11 numbers"),
        (lambda cov: {"estimator": "eRBM"}, "needs the individual cases"),
    ],
)
def test_bad_covariance_input(democracy, change, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.cfa(MODEL, **{"sample_cov": democracy.cov(), "sample_nobs": 75} | change(democracy.cov()))
