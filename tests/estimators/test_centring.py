"""The switch estimates at the data's centre, which must never change the model."""

import numpy as np
import pandas as pd
import pytest

import lavpy
from tests.models import quietly

GROWTH = "i =~ 1*y0 + 1*y1 + 1*y2 + 1*y3; s =~ 0*y0 + 1*y1 + 2*y2 + 3*y3; y0 ~ c0; y1 ~ c1; y2 ~ c2; y3 ~ c3"
FACTOR = "f =~ y0 + y1 + y2; y3 ~ f + c0 + c1 + c2 + c3"


@pytest.fixture(scope="module")
def waves():
    random = np.random.default_rng(0)
    (level, slope), covariates = random.normal(size=(2, 2000, 1)), random.normal(5, 1, (2000, 4))
    outcomes = level + 0.5 * slope * np.arange(4) + 0.3 * covariates + random.normal(size=(2000, 4))
    names = [f"{letter}{t}" for letter in "yc" for t in range(4)]
    return pd.DataFrame(np.hstack([outcomes, covariates]), columns=names).assign(g=np.arange(2000) % 2)


@pytest.mark.parametrize(
    ("function", "model", "options"),
    [
        (lavpy.growth, GROWTH, {}),
        (lavpy.sem, "y0 ~ 0*1 + c0 + c1 + c2 + c3", {}),
        (lavpy.sem, "y0 ~ k*1 + c0 + c2; y1 ~ k*1 + c1 + c3", {}),
        (lavpy.sem, "y0 ~ c0 + c1 + c2", {"group": "g", "group_equal": "intercepts"}),
        (lavpy.sem, FACTOR, {"group": "g", "group_equal": ["loadings", "intercepts"]}),
    ],
)
def test_restricted_means_beside_uncentred_covariates_leave_it_near_ml(waves, function, model, options):
    ml, switch = (quietly(function, model, waves, small_sample=flag, **options) for flag in (False, True))
    assert switch.test("standard").stat == pytest.approx(ml.test().stat, abs=0.5)
    slopes = (fit.parameter_table().query("op == '~'").est for fit in (ml, switch))
    np.testing.assert_allclose(*slopes, rtol=10 / len(waves), atol=0.002)
