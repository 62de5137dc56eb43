import numpy as np
import pandas as pd
import pytest

import lavpy
from tests.models import quietly

GROWTH = """level =~ 1*w0 + 1*w1 + 1*w2 + 1*w3; slope =~ 0*w0 + 1*w1 + 2*w2 + 3*w3; slope ~ 1
            w0 + w1 + w2 + w3 | k*t1; w1 ~*~ NA*w1 + a*w1; w2 ~*~ NA*w2 + b*w2; w3 ~*~ NA*w3"""


def binary_waves(seed):
    random = np.random.default_rng(seed)
    level, slope = random.normal(0, 0.7, 500), random.normal(-0.4, 0.2, 500)
    return pd.DataFrame({f"w{t}": 1 * (level + slope * t + random.normal(0, 0.7, 500) > -0.5) for t in range(4)})


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("constraints", ["", "a == b"])
def test_free_scale_factors_are_positive(seed, constraints):
    fit = quietly(lavpy.sem, GROWTH, binary_waves(seed), ordered=True, constraints=constraints)
    assert fit.converged
    assert (fit.parameter_table().query("op == '~*~'").est > 0).all()


def test_a_negative_scale_factor_is_refused():
    with pytest.raises(lavpy.ModelError, match="must be positive"):
        lavpy.sem("f =~ w0 + w1 + w2; w0 ~*~ -1*w0", binary_waves(0), ordered=True)
