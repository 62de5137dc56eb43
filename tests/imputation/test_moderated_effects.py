"""Pooled effects at given levels of moderators, against the same effects defined with ':='."""

import numpy as np
import pytest

import lavpy

DATA = lavpy.datasets.holzinger_swineford()
COPIES = [DATA.assign(x7=DATA.x7 + np.random.default_rng(seed).normal(0, 0.3, len(DATA))) for seed in range(3)]
FIT = lavpy.sem("x4 ~ a*x1 + x7 + m*x1:x7; x5 ~ b*x4; low := (a + 2*m)*b; high := (a + 5*m)*b", COPIES)


def test_the_advice_to_pass_at_can_be_followed():
    with pytest.warns(lavpy.LavpyWarning, match="Pass at="):
        FIT.effects("x1", "x5")
    found = FIT.effects("x1", "x5", at={"x7": [2, 5]}).query("effect == 'total'")
    numbers = ["est", "se", "df", "ci_lower"]
    assert list(found.at_x7) == [2, 5]
    np.testing.assert_allclose(found[numbers], FIT.parameter_estimates().query("op == ':='")[numbers], rtol=1e-6)


def test_a_moderator_without_levels_is_at_its_average_mean():
    np.testing.assert_allclose(FIT.effects("x1", "x5", at={}).at_x7, np.mean([own.x7.mean() for own in COPIES]))
