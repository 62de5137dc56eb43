"""Ozenne's correction, REML, plug-in penalties, and iRBM in hard samples."""

import pickle

import numdifftools
import numpy as np
import pytest
from scipy import optimize

import lavpy
from lavpy.numerics.penalty import bias_penalty
from tests.conformance.references import load
from tests.models import THREE_FACTORS, TWO_FACTORS, problem_of, quietly, two_factor_data

GROWTH = "i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4; s =~ 0*t1 + 1*t2 + 2*t3 + 3*t4; i + s ~ x1; t3 ~ c3"


@pytest.mark.parametrize("estimator", ["Ozenne", "REML"])
@pytest.mark.parametrize(
    "options", [{}, {"meanstructure": True}, {"fixed_x": False}, {"fixed_x": False, "meanstructure": True}]
)
def test_regression_gets_the_residual_degrees_of_freedom(democracy, estimator, options):
    fit = lavpy.sem("y5 ~ y1 + x1", democracy, estimator=estimator, **options)
    design = np.column_stack([democracy.y1, democracy.x1, np.ones(75)])
    variance = np.linalg.lstsq(design, democracy.y5)[1][0] / 72
    assert fit.coef()["y5~~y5"] == pytest.approx(variance)
    if estimator == "REML":
        np.testing.assert_allclose(fit.vcov().iloc[:2, :2], variance * np.linalg.inv(design.T @ design)[:2, :2], 1e-5)


def test_reml_of_a_factor_model_is_wishart_ml(hs):
    wishart = lavpy.cfa(THREE_FACTORS, hs, likelihood="wishart", information="observed").parameter_table()
    reml = lavpy.cfa(THREE_FACTORS, hs, estimator="REML", meanstructure=True).parameter_table()
    np.testing.assert_allclose(reml[["est", "se"]][: len(wishart)], wishart[["est", "se"]], atol=1e-5)


def test_reml_of_a_growth_model_with_covariates_maximizes_the_textbook_formula():
    data = load("growth", 40)
    y, z = data[["t1", "t2", "t3", "t4"]].to_numpy(), np.column_stack([np.ones(4), np.arange(4)])
    x = np.array([np.column_stack([z, z * row.x1, np.eye(4)[2] * row.c3]) for row in data.itertuples()])

    def deviance(v):
        precision = np.linalg.inv(z @ [[v[4], v[6]], [v[6], v[5]]] @ z.T + np.diag(v[:4]))
        information = (x.mT @ precision @ x).sum(axis=0)
        residuals = y - x @ np.linalg.solve(information, np.einsum("ipk,pq,iq->k", x, precision, y))
        logs = np.linalg.slogdet(information)[1] - 40 * np.linalg.slogdet(precision)[1]
        return (logs + np.einsum("ip,pq,iq", residuals, precision, residuals)) / 2

    fit = lavpy.growth(GROWTH, data, estimator="REML")
    names = ["t1~~t1", "t2~~t2", "t3~~t3", "t4~~t4", "i~~i", "s~~s", "i~~s"]
    ours = fit.coef()[names].to_numpy()
    np.testing.assert_allclose(ours, optimize.minimize(deviance, 1.1 * ours).x, atol=1e-4)
    hessian = numdifftools.Hessian(deviance, step=1e-4)(ours)
    np.testing.assert_allclose(fit.vcov().loc[names, names], np.linalg.inv(hessian), atol=1e-5)


@pytest.mark.parametrize(
    ("model", "words"),
    [("f =~ x1 + x2 + x3; f ~ ageyr", "'f =~ x2', 'f =~ x3' would multiply"), ("x1 ~ a*1; x1 ~~ a*x1", "label 'a'")],
)
def test_reml_says_why_it_does_not_apply(hs, model, words):
    with pytest.raises(lavpy.OptionError, match=words):
        lavpy.sem(model, hs, estimator="REML")


def test_ozenne_with_covariates_ignores_units_and_origin(democracy):
    model, moved = "f =~ y1 + y2 + y3; f ~ x1 + x2", democracy.assign(y2=democracy.y2 * 1e6, x1=democracy.x1 + 100)
    first = lavpy.sem(model, democracy, estimator="Ozenne").standardized_solution()
    second = lavpy.sem(model, moved, estimator="Ozenne", meanstructure=True).standardized_solution()
    np.testing.assert_allclose(first.est_std, second.est_std[: len(first)], atol=1e-6)


def test_ridge_is_scaled_by_one_over_n_and_a_function_does_the_same():
    data = two_factor_data(30, 1)
    ridge = lavpy.sem(TWO_FACTORS, data, estimator="iRBM", penalty="ridge")
    theta = ridge.coef().to_numpy()
    point = problem_of(TWO_FACTORS, data).likelihood.at(theta)
    np.testing.assert_allclose(point.score[0] + bias_penalty(point).gradient[0], 2 * theta / 30, atol=1e-3)
    custom = ridge.update(penalty=lambda values: values @ values)
    np.testing.assert_allclose(custom.coef(), theta, atol=1e-5)
    restored = pickle.loads(pickle.dumps(custom))
    assert restored.coef().equals(custom.coef())
    with pytest.raises(lavpy.OptionError, match="pass penalty= again"):
        restored.update()


def test_irbm_succeeds_in_hard_samples_and_the_boundary_penalty_keeps_it_off_the_bounds():
    samples = (two_factor_data(15, seed, error_sd=1) for seed in range(40))
    plain = [quietly(lavpy.sem, TWO_FACTORS, data, estimator="iRBM", bounds="standard") for data in samples]
    assert all(fit.converged for fit in plain)
    on_bounds = [fit for fit in plain if not fit.admissible]
    assert on_bounds
    assert all(quietly(fit.update, penalty="boundary").admissible for fit in on_bounds)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"penalty": "ridge"}, "penalty.*ML"),
        ({"estimator": "iRBM", "penalty": "boundary"}, "Set bounds"),
        ({"estimator": "iRBM", "penalty": lambda theta: theta}, "one number"),
        ({"estimator": "jackknife", "se": "bootstrap"}, "jackknife.*bootstrap"),
        ({"se": "bootstrap", "bootstrap": 1}, "from 2 up"),
    ],
)
def test_clashing_options(hs, options, words):
    with pytest.raises(lavpy.OptionError, match=words):
        lavpy.sem("x1 ~ x2", hs, **options)
