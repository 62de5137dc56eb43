"""Factor scores' standard errors, Bartlett scores from ordinal data, and predicted indicators, against lavaan 0.7-2."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from tests.conformance.references import load
from tests.models import THREE_FACTORS, quietly


def assert_close(got, want):
    np.testing.assert_allclose(got, want, atol=2e-4)


@pytest.mark.parametrize(
    ("method", "scores", "indicators"),
    [
        ("regression", [0.45573, -1.31411, 0.37656, 0.99364], [5.1010, 3.0283, 9.2880, 3.6890, 1.6455, 5.3426]),
        ("Bartlett", [0.56701, -1.83243, 0.40644, 1.14100], [5.2123, 3.1623, 9.7905, 3.1707, 1.5240, 5.2308]),
    ],
)
def test_an_incomplete_case(method, scores, indicators):
    fit = quietly(lavpy.cfa, "A =~ a1 + a2 + a3; B =~ b1 + b2 + b3", load("survey_missing"), missing="fiml")
    assert_close(fit.predict(method=method, se="standard").loc[0, ["A", "B", "A_se", "B_se"]], scores)
    assert_close(fit.predict(method=method, type="ov").loc[0], indicators)


@pytest.mark.parametrize(
    ("method", "scores", "indicators"),
    [
        ("EBM", [0.37804, 0.18881, 0.30058, 0.37854], [0.41402, 2.1133, 0.17788, -1.3271]),
        ("ML", [0.44139, 0.21095, 0.33235, 0.44566], [0.48340, 2.1314, 0.19874, -1.3271]),
    ],
)
def test_ordinal_and_continuous_items_with_a_covariate(method, scores, indicators):
    model, data = "f =~ a1 + a2 + a3 + b1; g =~ c1 + c2 + c3; g ~ f + dose", load("survey_ordinal")
    fit = lavpy.sem(model, data, ordered=["a1", "a2", "a3", "c1", "c2", "c3"])
    assert_close(fit.predict(data[:1], method, se=True).loc[0], scores)
    assert_close(fit.predict(data[:1], method, type="ov").loc[0, ["a2", "b1", "c2", "dose"]], indicators)


def test_only_extreme_answers_have_no_bartlett_score():
    data, model = load("survey_ordinal"), "a =~ a1 + a2 + a3; b =~ b1 + b2 + b3; c =~ c1 + c2 + c3; g =~ a + b + c"
    fit = lavpy.cfa(model, data, ordered=True)
    with pytest.warns(lavpy.LavpyWarning, match="no finite Bartlett score"):
        scores = fit.predict(method="Bartlett")
    for factor in "abc":
        items = data[[factor + i for i in "123"]]
        assert scores[factor].isna().equals((items == items.min()).all(axis=1) | (items == items.max()).all(axis=1))
    assert scores.g.equals(fit.predict().g)


@pytest.mark.parametrize("meanstructure", [False, True])
def test_each_variable_is_predicted_from_its_direct_causes(hs, meanstructure):
    model = "v =~ x1 + x2 + x3; t =~ x4 + x5 + x6; t ~ v + ageyr; x7 ~ b*t"
    fit = lavpy.sem(model, hs, meanstructure=meanstructure)
    t, found = fit.predict().t - fit.predict().t.mean(), fit.predict(type="ov")
    assert_close(found.x4, hs.x4.mean() + t)
    assert_close(found.x7, hs.x7.mean() + fit.coef()["b"] * t)
    assert_close(found + fit.predict(type="resid"), hs[found.columns])


def test_an_indicator_without_error_gives_exact_scores(hs):
    assert (lavpy.cfa("single =~ x4; f =~ x1 + x2 + x3", hs).predict(se=True).single_se == 0).all()


def test_appended_data_stay_with_their_cases(hs):
    data = hs.set_axis([7] * len(hs))
    fit = lavpy.cfa(THREE_FACTORS, data, group="sex")
    assert_frame_equal(fit.predict(append_data=True)[list(data)], data)
    assert list(fit.predict(data[:1], se=True))[-1] == "speed_se"
    assert fit.update(group=None).predict(data[:0]).shape == (0, 3)
    with pytest.raises(lavpy.OptionError, match="two columns"):
        fit.predict(type="ov", append_data=True)
    with pytest.raises(lavpy.NotSupportedError, match="type='ov'"):
        fit.predict(type="ov", se=True)
