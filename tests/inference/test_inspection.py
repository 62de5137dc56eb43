"""What `inspect` gives beyond lavaan's stored results."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from tests.conformance.references import load
from tests.models import THREE_FACTORS, quietly

MEDIATION = "x4 ~ a*x1; x5 ~ b*x4 + x1; indirect := a*b"
ITEMS = "f =~ a1 + a2 + a3; f ~ dose"
FITS = {
    "no factors": lambda hs: lavpy.sem(MEDIATION, hs),
    "groups": lambda hs: lavpy.cfa(THREE_FACTORS, hs, group="school", group_equal=["loadings"]),
    "moments": lambda hs: lavpy.cfa(THREE_FACTORS, sample_cov=hs.filter(regex="^x").cov(), sample_nobs=301),
    "fiml": lambda hs: lavpy.sem(ITEMS, load("survey_missing"), missing="fiml", cluster="team"),
    "ordinal": lambda hs: lavpy.sem(ITEMS, load("survey_ordinal"), ordered=["a1", "a2"], group="female"),
    "unidentified": lambda hs: lavpy.cfa("f =~ x1 + x2", hs),
    "no variance": lambda hs: lavpy.cfa("f =~ 1*x1 + 1*x2; f ~~ 0*f", hs),
}


@pytest.mark.parametrize("kind", FITS)
def test_every_listed_name_answers_or_says_why_not(hs, kind):
    fit = quietly(FITS[kind], hs)
    with pytest.raises(lavpy.OptionError, match=r"Did you mean 'cor\.lv'") as caught:
        fit.inspect("corr.lv")
    names = str(caught.value).partition("The choices are")[2].split("'")[1::2]
    refused = []
    for name in names:
        try:
            fit.inspect(name)
        except lavpy.LavpyError:
            refused.append(name)
    assert len(names) > 70
    assert len(set(refused) - {"icc", "cluster.size"}) < 12, refused


def test_names_take_any_case_underscores_and_lavaans_aliases(hs):
    fit = lavpy.cfa(THREE_FACTORS, hs)
    assert_frame_equal(fit.inspect("COV_LV"), fit.inspect("veta"))
    assert fit.inspect("r2").equals(fit.rsquare())


def test_free_numbers_index_the_coefficients(hs):
    fit = lavpy.cfa("f =~ x1 + a*x2 + a*x3 + x4", hs)
    free = fit.inspect()["lambda"]["f"]
    assert free.tolist() == [0, 1, 1, 2]
    assert fit.coef().iloc[free["x4"] - 1] == fit.inspect("lambda").loc["x4", "f"]
    assert list(fit.inspect("vcov.std.all"))[:2] == ["f=~x2", "f=~x3"]


def test_the_data_come_back_in_their_own_order():
    data = load("survey_missing").set_axis(np.arange(len(load("survey_missing"))) * 2)
    fit = quietly(lavpy.cfa, "f =~ a1 + a2 + a3", data, missing="fiml")
    assert_frame_equal(fit.inspect("data"), data[["a1", "a2", "a3"]].dropna(how="all"))
    listwise = quietly(fit.update, missing="listwise")
    assert listwise.inspect("case.idx").equals(data.dropna(subset=["a1", "a2", "a3"]).index)
    assert (listwise.inspect("nobs"), listwise.inspect("norig")) == (len(listwise.inspect("data")), len(data))


def test_unknown_means_are_not_given_as_zero(hs):
    with pytest.raises(lavpy.DataError, match="sample_mean"):
        FITS["moments"](hs).inspect("mean.ov")


def test_the_variable_table():
    data = load("survey_ordinal")
    table = lavpy.sem(ITEMS, data, ordered=["a1", "a2"]).inspect("vartable").set_index("name")
    assert table.loc["a1", ["nobs", "type", "nlev", "lnam"]].tolist() == [420, "ordered", 5, "1|2|3|4|5"]
    assert table.loc["dose", ["exo", "mean", "var"]].tolist() == pytest.approx([1, data.dose.mean(), data.dose.var()])


def test_correlations_are_correlations_where_lavaans_are_not():
    fit = lavpy.cfa("f =~ b1 + b2 + b3 + b4", load("survey_ordinal"), ordered=True, parameterization="theta")
    assert fit.inspect("cor.lv").loc["f", "f"] == pytest.approx(1)
    np.testing.assert_allclose(fit.inspect("cor.all")["f"][:4], fit.inspect("std")["lambda"]["f"])


def test_covariances_of_definitions_follow_the_bootstrap(hs):
    fit = lavpy.sem(MEDIATION, hs, se="bootstrap", bootstrap=50, seed=1)
    assert fit.inspect("vcov.def").iloc[0, 0] == pytest.approx(fit.parameter_estimates().se.iloc[-1] ** 2)


def test_post_check_finds_a_negative_variance(hs):
    cov = pd.DataFrame([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]], list("abc"), list("abc"))
    assert not quietly(lavpy.cfa, "f =~ a + b + c", sample_cov=cov, sample_nobs=100).inspect("post.check")
    assert lavpy.cfa(THREE_FACTORS, hs).inspect("post.check")


def test_changing_an_answer_leaves_the_fit_alone(hs):
    fit = lavpy.cfa(THREE_FACTORS, hs)
    for name in ("cov.lv", "cov.ov", "data", "information"):
        before = fit.inspect(name).copy()
        answer = fit.inspect(name)
        answer.iloc[0, 0] = -1.0
        assert_frame_equal(fit.inspect(name), before)
