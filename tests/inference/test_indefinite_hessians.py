"""No standard error comes from a Hessian that is not positive definite."""

import numpy as np
import pytest

import lavpy
from lavpy.results.fit import solution_of
from tests.conformance.references import load
from tests.models import TWO_FACTORS, quietly, two_factor_data

MODEL = "f =~ a1 + a2 + a3; g =~ b1 + b2 + b3; g ~ f + age"


def test_erbm_takes_the_errors_at_the_ml_estimate_and_says_so():
    with pytest.warns(lavpy.LavpyWarning) as caught:
        fit = lavpy.sem(MODEL, load("indefinite"), estimator="eRBM")
    assert any("are those at the ML estimate" in str(warning.message) for warning in caught)
    ml = quietly(lavpy.sem, MODEL, load("indefinite"), estimator="MLR", fixed_x=False)
    np.testing.assert_allclose(fit.vcov(), ml.vcov(), atol=1e-9)
    assert "Standard errors taken at" in str(fit.summary())


@pytest.mark.parametrize("estimator", ["ML", "eRBM", "Ozenne", "jackknife"])
def test_every_estimator_replaces_such_errors(estimator):
    options, replaced = {"estimator": estimator, "se": "sandwich", "bounds": "standard"}, 0
    for seed in range(25):
        fit = quietly(lavpy.sem, TWO_FACTORS, two_factor_data(12, seed, error_sd=1.0), **options)
        solution = solution_of(fit)
        if solution.has_standard_errors and np.linalg.eigvalsh(solution.evaluated.point.observed_information[0])[0] < 0:
            replaced += 1
            assert any("Hessian is not positive definite" in message for message in fit.warnings)
            others = [quietly(fit.update, estimator="ML", information=kind) for kind in ("observed", "expected")]
            assert any(np.allclose(fit.vcov(), other.vcov()) for other in others)
    assert replaced
