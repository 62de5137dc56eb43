import pytest

import lavpy
from tests.models import THREE_FACTORS, quietly

MISSPECIFIED = "f =~ x1 + x4 + x7 + x8; g =~ x2 + x5 + x9 + x3"


@pytest.mark.parametrize(
    ("model", "n", "seed", "lavaans_chisq"),
    [(MISSPECIFIED, 100, 14, 89.07), (MISSPECIFIED, 100, 8, 116.91), (THREE_FACTORS, 30, 14, 54.82)],
)
def test_restarts_find_a_maximum_as_high_as_lavaans(hs, model, n, seed, lavaans_chisq):
    fit = quietly(lavpy.sem, model, hs.sample(n, random_state=seed))
    assert fit.fit_measures()["chisq"] < lavaans_chisq + 0.01


def test_an_absurd_start_value_gets_an_error_and_no_numpy_warning(hs):
    with pytest.raises(lavpy.ModelError, match="start values"):
        lavpy.sem("f =~ x1 + start(1e200)*x2 + x3", hs)
