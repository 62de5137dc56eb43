import numpy as np
import pytest

import lavpy

POPULATION = "f =~ 1*y1 + 0.7*y2 + 0.6*y3; f ~ c(0.5, 0.2)*x; y2 ~ c(3, 4)*1"


def test_ml_returns_the_population_values_in_each_group():
    data = lavpy.simulate_data(POPULATION, n=[80, 120], seed=1, empirical=True)
    fit = lavpy.sem("f =~ y1 + y2 + y3; f ~ x", data, group="group")
    est = fit.parameter_estimates().groupby(["lhs", "op", "rhs"]).est.agg(list)
    np.testing.assert_allclose(est["f", "~", "x"], [0.5, 0.2], atol=1e-6)
    np.testing.assert_allclose(est["y2", "~1", ""], [3, 4], atol=1e-6)
    np.testing.assert_allclose(est["y3", "~~", "y3"], [1, 1], atol=1e-6)
    assert fit.test().stat == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (POPULATION, {"missing_rate": 0.1}, "missing_rate"),
        (POPULATION, {"kurtosis": 2}, "kurtosis"),
        (POPULATION, {"n": 4}, "more cases"),
        ("y ~ 0.3*x + 0.3*w + 0.2*x:w", {}, "product terms"),
        ("y ~ 1*x; y ~~ 0*y", {}, "variance of its own"),
        ("f =~ 1*y1 + 1*y2; f ~~ -0.1*f", {}, "cannot be drawn"),
    ],
)
def test_what_has_no_exact_moments_is_refused(model, options, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.simulate_data(model, empirical=True, **options)
