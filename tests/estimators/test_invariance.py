"""Results must not depend on the order or the units of the data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lavpy
from tests.models import examples, quietly

pytestmark = pytest.mark.parametrize("estimator", ["ML", "eRBM", "iRBM"])


def standardized(example, data, estimator, **options):
    fit = quietly(lavpy.sem, example.model, data, estimator=estimator, **example.options | options)
    assert fit.converged
    return fit.standardized_solution()


def assert_same(first, second, columns=("est_std", "se")):
    np.testing.assert_allclose(first[list(columns)], second[list(columns)], rtol=0, atol=1e-5)


@given(examples(), st.integers(0, 100))
def test_order_of_rows_and_columns(estimator, example, seed):
    shuffled = example.data.sample(frac=1, random_state=seed).sample(frac=1, axis="columns", random_state=seed)
    assert_same(standardized(example, example.data, estimator), standardized(example, shuffled, estimator))


@given(examples(), st.data(), st.sampled_from([1e6, 1e-6]))
def test_multiplying_a_column(estimator, example, choices, factor):
    column = choices.draw(st.sampled_from(list(example.data)))
    scaled = example.data.assign(**{column: example.data[column] * factor})
    assert_same(standardized(example, example.data, estimator), standardized(example, scaled, estimator))


@given(examples(), st.data())
def test_shifting_a_column(estimator, example, choices):
    column = choices.draw(st.sampled_from(list(example.data)))
    # A shifted predictor makes intercepts nonlinear functions of the old parameters, and RBM, like any
    # reduction of mean bias, depends on the parameterization. eRBM's other estimates are still the same.
    nonlinear = example.options["meanstructure"] and column in ("x", "z", "y02", "u", "w")
    options = {"meanstructure": False} if nonlinear and estimator == "iRBM" else {}
    shifted = example.data.assign(**{column: example.data[column] + 1e4})
    before, after = (
        standardized(example, data, estimator, **options).query("op != '~1'") for data in (example.data, shifted)
    )
    assert_same(before, after, ["est_std"] if nonlinear and estimator == "eRBM" else ["est_std", "se"])
