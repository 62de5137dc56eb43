import numpy as np
import pytest
from scipy import stats

import lavpy
from lavpy.populations import pearson


def moments(values):
    return [np.mean(values), np.var(values), stats.skew(values), stats.kurtosis(values)]


@pytest.mark.parametrize(
    ("skewness", "kurtosis"),
    [
        (0, 0),
        (0, -1.2),
        (0.5, -0.5),
        (-2, 6),
        (1, 1.5),
        (1, 1.7),
        (4 * 18**0.5 / 17, 534 / 272),
        (-0.5, 1),
        (0, 1),
        (0.01, 0.01),
    ],
    ids=["normal", "II", "I", "exponential", "III", "VI", "V", "IV", "VII", "nearly-normal"],
)
def test_each_pearson_type_has_its_moments(skewness, kurtosis):
    values = pearson.draw(np.random.default_rng(0), 1_000_000, skewness, kurtosis)
    assert (np.abs(np.subtract(moments(values), [0, 1, skewness, kurtosis])) < [0.004, 0.01, 0.03, 0.2]).all()


def test_correlated_variables_keep_their_covariance_and_shape():
    model = "a ~~ 4*a + 1.2*b; b ~ 3*1"
    data = lavpy.simulate_data(model, 500_000, seed=1, skewness={"a": -1, "b": 0.5}, kurtosis=2)
    np.testing.assert_allclose(data.cov(), [[4, 1.2], [1.2, 1]], atol=0.03)
    assert moments(data.b) == pytest.approx([3, 1, 0.5, 2], abs=0.1)


def test_a_fit_as_the_population(hs):
    fit = lavpy.sem("f =~ x1 + x2 + x3; f ~ ageyr", hs)
    data = lavpy.simulate_data(fit, 200_000, seed=1)
    np.testing.assert_allclose(data.cov(), fit.fitted()["cov"], atol=0.02)
    np.testing.assert_allclose(data.mean(), hs[list(data)].mean(), atol=0.02)
    assert data.equals(lavpy.simulate_data(fit, 200_000, seed=1))


def test_product_terms_are_real_products():
    data = lavpy.simulate_data("m ~ 0.5*x; y ~ 0.2*m + 0.1*z + 0.4*m:z; y ~~ 0*y", 20, seed=1)
    np.testing.assert_allclose(data.y, 0.2 * data.m + 0.1 * data.z + 0.4 * data.m * data.z)


def test_missing_values_are_lavaans_and_draw_a_warning():
    with pytest.warns(lavpy.LavpyWarning, match="no value for 'f =~ a'"):
        assert lavpy.simulate_data("f =~ a", 100_000, seed=1).a.var() == pytest.approx(1.49, abs=0.02)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("a ~~ 1*a", {"skewness": 2, "kurtosis": 1}, "must exceed"),
        ("a ~~ 0.9*b", {"skewness": {"b": 1}, "kurtosis": 1}, "unattainable for 'b'"),
        ("a ~~ 1.5*b", {}, "'b' is negative, or too small"),
        ("age ~~ 1*age", {"kurtosis": {"agee": 1}}, "Did you mean 'age'"),
    ],
)
def test_impossible_populations(model, options, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.simulate_data(model, **options)


def test_a_fit_with_a_product_term_and_no_means_gives_back_its_estimates(hs):
    fit = lavpy.sem("x1 ~ x2 + x3 + x2:x3", hs)
    data = lavpy.simulate_data(fit, n=200_000, seed=1)
    assert fit.update(data=data).coef().tolist() == pytest.approx(fit.coef().tolist(), abs=0.02)
    assert data.mean().tolist() == pytest.approx(hs[data.columns].mean().tolist(), abs=0.02)
