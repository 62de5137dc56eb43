"""Every case of a balanced 0/1 variable has the squared deviation 1/4, so the sandwich variance of their mean is 0."""

import numpy as np
import pandas as pd
import pytest

import lavpy

WITH_PRODUCT = "m ~ x; y ~ m + w + m:w; m:w ~~ m + x + w; m ~~ w; x ~~ w"


def trial(seed):
    random, x = np.random.default_rng(seed), np.arange(80) % 2
    w, m = random.normal(5, 1, 80), 4 + x + random.normal(size=80)
    return pd.DataFrame({"x": x, "w": w, "m": m, "y": 0.4 * m + random.normal(size=80)})


@pytest.mark.parametrize("model", ["y ~ x + w", "m ~ x; y ~ m + x", WITH_PRODUCT])
@pytest.mark.parametrize("estimator", ["MLR", "MLM", "eRBM"])
def test_the_variance_of_a_balanced_arm_has_the_error_zero(model, estimator):
    for seed in range(6):
        fit = lavpy.sem(model, trial(seed), estimator=estimator, fixed_x=False)
        errors = fit.parameter_estimates().set_index(["lhs", "op", "rhs"]).se
        assert fit.admissible
        assert errors["x", "~~", "x"] == 0
        assert (errors.drop(("x", "~~", "x")) > 0).all()


def test_errors_in_tiny_units_are_not_taken_for_zero():
    plain, tiny = (
        lavpy.sem("y ~ m + w", trial(0) * unit, estimator="ULS", se="robust.sem").parameter_estimates().se[:2]
        for unit in (1, 1e-4)
    )
    np.testing.assert_allclose(tiny, plain, rtol=1e-4)
