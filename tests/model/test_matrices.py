import numpy as np
import pytest
from hypothesis import given

import lavpy
from lavpy.model.signs import oriented
from tests.models import THREE_FACTORS, examples, problem_of, quietly


@given(examples())
def test_the_lisrel_matrices_imply_the_fitted_moments(example):
    fit = quietly(lavpy.sem, example.model, example.data, **example.options)
    m = {name: frame.to_numpy() for name, frame in fit.matrices().items()}
    reduced = m["lambda"] @ np.linalg.inv(np.eye(len(m["psi"])) - m.get("beta", 0))
    np.testing.assert_allclose(reduced @ m["psi"] @ reduced.T + m["theta"], fit.fitted()["cov"], atol=1e-12)
    if example.options["meanstructure"]:
        np.testing.assert_allclose((m["nu"] + reduced @ m["alpha"])[:, 0], fit.fitted()["mean"], atol=1e-12)


def test_observed_variables_join_the_structural_part_as_in_lavaan(hs):
    model = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6; x7 ~ f + ageyr + x4; x7 ~~ x9; x8 ~~ g"
    matrices = lavpy.sem(model, hs).matrices()
    assert list(matrices["psi"]) == ["f", "g", "x4", "x7", "ageyr", "x9", "x8"]
    assert matrices["beta"].loc["x4", "g"] == matrices["lambda"].loc["x4", "x4"] == 1


def test_a_reversed_factor_is_turned_round_unless_a_label_ties_it(hs):
    model = problem_of(THREE_FACTORS, hs, std_lv=True).model
    signs = np.array([-1 if (row.lhs == "visual") != (row.rhs == "visual") else 1 for row in model.free_rows])
    assert oriented(model, signs * model.start) == pytest.approx(model.start)
    tied = problem_of("f =~ a*x1 + x2; g =~ a*x4 + x5", hs, std_lv=True).model
    assert oriented(tied, -tied.start) == pytest.approx(-tied.start)
