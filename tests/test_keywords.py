"""Arguments that are misspelt or left out."""

import inspect

import pytest
from pandas.testing import assert_frame_equal

import lavpy
from tests.test_docs import public_functions

WITHOUT_OPTIONS = [f for f in public_functions() if not inspect.unwrap(f).__code__.co_flags & inspect.CO_VARKEYWORDS]


def test_every_public_function_names_an_unknown_keyword():
    for function in WITHOUT_OPTIONS:
        with pytest.raises(lavpy.OptionError, match=rf"{function.__name__}\(\) has no argument 'colour'"):
            function(colour=1)


def test_the_nearest_name_is_suggested(hs):
    with pytest.raises(lavpy.LavpyError, match="Did you mean 'fit_measures'"):
        lavpy.sem("x1 ~ x2", hs).summary(**{"fit.measures": True})
    with pytest.raises(TypeError, match="Did you mean 'skewness'"):
        lavpy.simulate_data("y ~ 1*x", skew=1)
    with pytest.raises(lavpy.LavpyError, match="Did you mean 'replications'"):
        lavpy.study("y ~ 1*x", "y ~ x", n=9, replication=1)


def test_covariance_matrices_need_no_data(hs):
    model, names = "f =~ x1 + x2 + x3", ["x1", "x2", "x3"]
    parts = [own[names] for _, own in hs.groupby("school", sort=False)]
    covs, sizes = [own.cov() for own in parts], list(map(len, parts))
    found = lavpy.invariance(model, sample_cov=covs, sample_mean=[own.mean() for own in parts], sample_nobs=sizes)
    assert_frame_equal(found, lavpy.invariance(model, hs, group="school"), atol=1e-5)
    with pytest.warns(lavpy.LavpyWarning, match="Without sample_mean"):
        assert list(lavpy.invariance(model, sample_cov=covs, sample_nobs=sizes).index) == ["configural", "metric"]
    with pytest.raises(lavpy.DataError, match="one matrix"):
        lavpy.invariance(model, sample_cov=covs[0], sample_nobs=sizes[0])
    table = lavpy.compare(model, estimators=["ML", "GLS"], sample_cov=covs[0], sample_nobs=sizes[0])
    assert table.ML.tolist() == pytest.approx(lavpy.sem(model, parts[0]).coef().tolist())
