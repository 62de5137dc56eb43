"""Options with which `invariance` would test nothing."""

import pytest

import lavpy


@pytest.mark.parametrize("across", [{"group": "school"}, {"time": ["f", "g"]}])
def test_std_ov_is_refused(across):
    model, data = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6", lavpy.datasets.holzinger_swineford()
    with pytest.raises(lavpy.OptionError, match=r"std_ov cannot be combined with invariance\(\)"):
        lavpy.invariance(model, data, std_ov=True, **across)
    assert lavpy.invariance(model, data, std_ov=False, **across).pvalue["scalar"] < 0.01
