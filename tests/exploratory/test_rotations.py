"""Rotations against lavaan's, their Jacobian against differences, and their settings."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

import lavpy
from lavpy.inference.quantities import estimated_values
from lavpy.model.reporting import report, reported_values
from lavpy.results.fit import solution_of
from lavpy.rotation.settings import METHODS
from tests.conformance.references import load
from tests.models import quietly

STORED = json.loads(Path(__file__).with_name("lavaan_rotations.json").read_text("utf-8"))
ITEMS = load("hs").loc[:, "x1":"x9"]
TARGET = np.repeat(np.eye(3), 3, axis=0)
TWO = 'efa("e")*e1 + efa("e")*e2 =~ a1 + a2 + a3 + a4 + d1 + d2 + d3 + d4'


def rotated(data=ITEMS, nfactors=3, **options):
    return quietly(lavpy.efa, data, nfactors, **options)[nfactors]


@pytest.mark.parametrize("case", STORED, ids=lambda case: f"{case['rotation']}-{case['rotation_args']}")
def test_promax_and_bifactor_rotations_agree_with_lavaan(case):
    options = {name: case[name] for name in ("rotation", "rotation_args")}
    found = rotated(load(case["data"])[case["items"]], case["nfactors"], **options).matrices()
    ours, theirs = found["lambda"].to_numpy(), np.array(case["loadings"])
    order = np.arange(case["nfactors"])
    if case["rotation"] != "promax":  # lavaan leaves the group factors in the order of its random start
        order[1:] = 1 + linear_sum_assignment(((theirs[:, 1:, None] - ours[:, None, 1:]) ** 2).sum(axis=0))[1]
    # lavaan's promax stops its varimax early.
    assert_allclose(ours[:, order], theirs, atol=2e-3)
    assert_allclose(found["psi"].to_numpy()[np.ix_(order, order)], case["psi"], atol=2e-3)


def assert_exact_jacobian(fit):
    model, theta = solution_of(fit).model, solution_of(fit).theta
    theta, steps = theta + 0.003 * model.units * np.cos(np.arange(len(theta))), 1e-6 * np.diag(model.units)
    for scaling in ("raw", "std.all"):
        above, below = (reported_values(model, theta + sign * steps, scaling) for sign in (1, -1))
        exact = report(model, theta[None], scaling).jacobian()[0] * model.units
        assert np.isfinite(exact).all()
        assert_allclose(exact, (above - below).T / 2e-6, atol=2e-6, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_each_rotation_keeps_the_fit_and_has_an_exact_jacobian(method):
    fit = rotated(rotation=method, rotation_args={"target": TARGET} if "target" in method else {})
    found = fit.matrices()
    implied = found["lambda"] @ found["psi"] @ found["lambda"].T + found["theta"]
    assert_allclose(implied, fit.fitted()["cov"], atol=1e-10)
    assert fit.fit_measures()["chisq"] == pytest.approx(22.897, abs=1e-3)
    assert_exact_jacobian(fit)


@pytest.mark.parametrize(
    ("more", "data", "options"),
    [
        ("e1 + e2 ~ dose; b1 ~ p*e1 + q*e2; r := p*q", "survey", {"meanstructure": True}),
        ("g =~ b1 + b2 + b3", "survey", {"group": "female", "group_equal": ["loadings", "intercepts"]}),
        ("", "survey", {"group": "female", "group_equal": "loadings", "rotation": "varimax"}),
        ("e1 + e2 ~ dose", "survey_ordinal", {"ordered": True}),
        ("a1 ~~ d1", "survey", {"rotation_args": {"std_ov": False, "row_weights": "kaiser"}}),
    ],
)
def test_the_jacobian_is_exact_in_wider_models(more, data, options):
    assert_exact_jacobian(quietly(lavpy.sem, f"{TWO}\n{more}", load(data), **options))


def test_a_reversed_unrotated_factor_leaves_the_rotated_ones():
    solution = solution_of(rotated())
    signs = [-1 if row.op == "=~" and row.lhs == "f2" else 1 for row in solution.model.free_rows]
    assert_allclose(
        reported_values(solution.model, solution.theta[None] * signs)[0], estimated_values(solution), atol=1e-10
    )


def test_the_solution_depends_on_neither_units_nor_the_order_of_the_items():
    first = quietly(lavpy.efa, ITEMS, 3).loadings()
    other = quietly(lavpy.efa, (ITEMS * 10.0 ** np.arange(-4, 5)).iloc[:, ::-1], 3).loadings()
    # As in lavaan, the factors' order and signs go by the raw loadings.
    assert_allclose(np.sort(other.abs())[::-1], np.sort(first.abs()), atol=1e-6)


def test_targets_are_matched_by_name_and_may_leave_cells_open():
    plain = rotated(rotation="target", rotation_args={"target": TARGET}).coef()
    named = pd.DataFrame(np.where(TARGET, np.nan, 0), ITEMS.columns, ["f1", "f2", "f3"]).iloc[::-1, ::-1]
    for rotation in (
        {"rotation": "target.strict", "target": named},
        {"rotation": "pst", "target": {"efa": np.zeros((9, 3))}, "target_mask": {"efa": 1 - TARGET}},
    ):
        assert_allclose(rotated(rotation=rotation).coef(), plain, atol=1e-8)


def test_what_a_rotation_makes_zero_has_no_test():
    table = rotated(rotation="none").parameter_estimates().set_index(["lhs", "rhs"])
    assert table.loc[("f3", "x2"), ["est", "se"]].tolist() == [0, 0]
    assert np.isnan(table.z["f3", "x2"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rotation": "geomni"}, "Did you mean 'geomin'"),
        ({"rotation": "infomax"}, "not supported yet"),
        ({"rotation_args": {"epsilon": 0.1}}, "geomin_epsilon"),
        ({"rotation_args": {"geomin_epsilon": -1}}, "must be a number from"),
        ({"rotation_args": {"cf_gamma": 0.1}}, "belongs to rotation='cf'"),
        ({"rotation": "varimax", "rotation_args": {"orthogonal": False}}, "always orthogonal"),
        ({"rotation": "target"}, "needs rotation_args"),
        ({"rotation": "target", "rotation_args": {"target": TARGET[1:]}}, "8 by 3"),
        ({"rotation": "target", "rotation_args": {"target": "abc"}}, "matrix of numbers"),
        ({"rotation": "target", "rotation_args": {"target": {"other": TARGET}}}, "no efa"),
        ({"rotation": "bigeomin", "nfactors": 2}, "two or more others"),
    ],
)
def test_wrong_settings_are_named(options, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        rotated(**options)


def test_a_rotation_that_is_not_determined_has_no_errors():
    target = np.ones((9, 3))
    target[0, 1:] = target[3, 0] = 0
    fit = rotated(rotation="target", rotation_args={"target": target})
    assert "is not determined" in fit.warnings[0]
    assert not fit.admissible
    assert fit.parameter_estimates().query("op == '=~'").se.isna().all()
    with pytest.raises(lavpy.LavpyError, match="to be determined"):
        fit.modindices()


def test_a_rotation_that_collapses_is_a_failure():
    fit = rotated(rotation="oblimin", rotation_args={"oblimin_gamma": 5, "max_iter": 200})
    assert not fit.converged
    assert "found no minimum" in str(fit.summary())


def test_near_equal_optima_are_named():
    """The items lie on a circle, so that four of them are as good a pair of axes as the other four."""
    angles = np.pi * np.array([0, 0, 0.25, 0.25, 0.5, 0.5, 0.75, 0.75])
    names, cov = list("abcdefgh"), 0.6 * np.cos(angles - angles[:, None]) + 0.4 * np.eye(8)
    with pytest.warns(lavpy.LavpyWarning, match="several near-equal optima"):
        lavpy.efa(nfactors=2, sample_cov=pd.DataFrame(cov, names, names), sample_nobs=300)
