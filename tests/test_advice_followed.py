"""Messages name the right cause, and the call that they advise works."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lavpy
from tests.models import quietly

HS = lavpy.datasets.holzinger_swineford()
MODEL = "f =~ x4 + a*x5 + x6 + x1"
CONTINUOUS = HS[["x4", "x5", "x6", "x1"]]
CODES = CONTINUOUS.apply(pd.qcut, q=3, labels=False)
WORDS = CONTINUOUS.apply(pd.qcut, q=3, labels=["low", "mid", "high"])


@pytest.mark.parametrize(("data", "options"), [(CONTINUOUS, {}), (CODES, {"ordered": True}), (WORDS, {})])
def test_efa_of_imputations_advises_what_suits_the_items(data, options):
    with pytest.raises(lavpy.NotSupportedError) as refusal:
        lavpy.efa([data, data], **options)
    missing = re.search(r"missing='(\w+)'", str(refusal.value))[1]
    assert not lavpy.efa(data.assign(x5=data.x5.mask(data.index < 20)), missing=missing, **options).warnings


def test_ordered_words_are_scored_when_the_user_asks_for_numbers():
    words = WORDS.assign(x5=WORDS.x5.mask(WORDS.index < 20))
    with pytest.raises(lavpy.OptionError, match="ordered=False"):
        lavpy.cfa(MODEL, words, estimator="MLR")
    with pytest.warns(lavpy.LavpyWarning, match="'low' = 1, 'mid' = 2, 'high' = 3"):
        fit = lavpy.cfa(MODEL, words, estimator="MLR", ordered=False, missing="fiml")
    numbers = lavpy.cfa(MODEL, (CODES + 1).where(words.notna()), estimator="MLR", missing="fiml")
    pd.testing.assert_series_equal(fit.coef(), numbers.coef())


def test_ordered_numbers_keep_their_values():
    values = CODES**2
    fit = lavpy.cfa(MODEL, values.astype(pd.CategoricalDtype([0, 1, 4], ordered=True)), ordered=False)
    pd.testing.assert_series_equal(fit.coef(), lavpy.cfa(MODEL, values).coef())


@pytest.mark.parametrize("options", [{"estimator": "SAM"}, {"sam_method": "global"}])
def test_invariance_refuses_sam_before_it_reads_the_data(options):
    with pytest.raises(lavpy.OptionError, match=r"invariance\(\) cannot be combined with SAM"):
        lavpy.invariance(MODEL, None, group="school", **options)


@pytest.mark.parametrize(
    ("model", "are_factors"),
    [
        ("f =~ x1 + x2 + x3; x1 ~~ 0.2*x1; x2 ~~ 0.2*x2; x1 ~~ -0.21*x2", False),
        ("f =~ x4 + x1; g =~ x5 + x2; f ~~ 1*f; g ~~ 1*g; f ~~ 1.01*g", True),
    ],
)
def test_only_factors_are_called_too_alike(model, are_factors):
    (message,) = (text for text in quietly(lavpy.cfa, model, HS).warnings if "not positive definite" in text)
    assert ("may be one factor" in message) == are_factors


def test_a_wald_test_beside_calibrated_intervals_says_that_it_is_plain():
    fit = lavpy.cfa(MODEL, HS[:40], intervals="calibrated")
    with pytest.warns(lavpy.LavpyWarning, match="not calibrated.*small_sample=True"):
        test = fit.wald_test("a == 1")
    z = (fit.coef()["a"] - 1) / np.sqrt(fit.vcov().loc["a", "a"])
    assert test.pvalue == pytest.approx(2 * stats.norm.sf(abs(z)))
    assert fit.update(small_sample=True).wald_test("a == 1").df == 1
