"""A message blames only what the user passed, and advises only what the next call accepts."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

import lavpy
from tests.models import quietly

MODEL = "f =~ x1 + a*x2 + b*x3"


def options_in(message):
    return [{name: ast.literal_eval(value)} for name, value in re.findall(r"(\w+)=('[^']*'|True|False)", message)]


def test_the_switch_advises_dropping_its_correction_only_where_that_helps(hs):
    with pytest.raises(lavpy.OptionError, match="small_sample") as caught:
        lavpy.sem(MODEL, sample_cov=hs[["x1", "x2", "x3"]].cov(), sample_nobs=30, small_sample=True)
    assert "correction" not in str(caught.value)
    with pytest.raises(lavpy.OptionError, match="correction='none'"):
        lavpy.sem(MODEL + "; a*b == 1", hs, small_sample=True)
    assert lavpy.sem(MODEL + "; a*b == 1", hs, small_sample=True, correction="none").converged


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ordered": True, "missing": "fiml"}, "ordered variables"),
        ({"penalty": "ridge"}, r"the default estimator \(ML\)"),
        ({"mimic": "Mplus", "test": "peba4_rls"}, r"the default of mimic='Mplus'"),
    ],
)
def test_a_default_is_not_blamed_as_if_it_had_been_passed(hs, options, words):
    with pytest.raises(lavpy.OptionError, match=words):
        lavpy.sem(MODEL, hs.round(), **options)


def test_a_growth_model_is_not_sent_to_the_standard_bounds():
    random = np.random.default_rng(4)
    data = pd.DataFrame(random.normal(size=(30, 1)) + random.normal(size=(30, 3)), columns=["y0", "y1", "y2"])
    fit = quietly(lavpy.growth, "i =~ 1*y0 + 1*y1 + 1*y2; s =~ 0*y0 + 1*y1 + 2*y2", data)
    assert options_in(" ".join(fit.warnings)) == [{"bounds": "adaptive"}]
    assert (quietly(fit.update, bounds="adaptive").coef().filter(regex=r"^(\w+)~~\1$") >= 0).all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"effect_coding": True},
        {"estimator": "eRBM"},
        {"estimator": "GLS", "correction": "jackknife"},
        {"small_sample": True},
    ],
)
def test_what_a_warning_advises_is_accepted(hs, options):
    advised = []
    for first in range(0, 100, 20):
        fit = quietly(lavpy.cfa, "f =~ x7 + x8 + x9", hs[first : first + 20], **options)
        advised += [(fit, own) for message in fit.warnings for own in options_in(message)]
    assert advised
    for fit, own in advised:
        quietly(fit.update, **own)


def test_few_cases_suggest_the_switch_only_where_it_is_accepted(hs):
    assert "small_sample" in str(quietly(lavpy.sem, MODEL, hs[:50]).summary())
    assert "small_sample" not in str(lavpy.sem("c <~ x1 + x2; x4 + x5 ~ c", hs[:50]).summary())


def test_fits_without_a_likelihood_are_not_sent_to_the_aic(hs):
    fits = [lavpy.cfa(f"f =~ x4 + x5 + x6 + x1; x1 ~~ {other}", hs, estimator="GLS") for other in ("x4", "x5")]
    with pytest.warns(lavpy.LavpyWarning, match="Compare their fit indices"):
        lavpy.anova(*fits)
