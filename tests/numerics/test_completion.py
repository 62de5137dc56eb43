"""Completing the cases must give what taking the patterns one by one gives."""

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.plans import Plan
from lavpy.numerics import completion
from lavpy.numerics.incomplete_block import CompletedEvaluation
from lavpy.numerics.likelihood import BlockEvaluation
from tests.models import problem_of

FACTORS = "f =~ x1 + x2 + x3\ng =~ x4 + x5 + x6\nh =~ x7 + x8 + x9"
MODELS = {
    "shared label": (FACTORS + "\ng =~ a*x5 + a*x6", {}),
    "covariates": (FACTORS + "\nh ~ f + ageyr + sex", {"sampling_weights": "weight"}),
    "groups": (FACTORS, {"group": "school", "group_equal": ["loadings", "intercepts"]}),
    "composite": ("c <~ x1 + x2 + x3\ng =~ x4 + x5 + x6\nh =~ x7 + x8 + x9\ng + h ~ c", {}),
}


@pytest.fixture
def gappy(hs):
    random, items = np.random.default_rng(0), [f"x{i}" for i in range(1, 10)]
    data = hs.assign(weight=random.uniform(0.5, 2, len(hs)))
    data[items] = (data[items] * np.logspace(-2, 2, 9) + 100).mask(random.random((len(hs), 9)) < 0.15)
    return data


@pytest.fixture(autouse=True)
def _complete_small_samples_too(monkeypatch):
    monkeypatch.setattr(completion, "_LEAST_ENTRIES", 0)


def assert_same_derivatives(likelihood, theta):
    for block in likelihood.blocks:
        completed, by_pattern = block.at(theta), BlockEvaluation(block, theta)
        assert isinstance(completed, CompletedEvaluation)
        np.testing.assert_allclose(completed.log_likelihood, by_pattern.log_likelihood, rtol=1e-12)
        scale = np.sqrt(by_pattern.expected_information()[0].diagonal())
        np.testing.assert_allclose(completed.score() / scale, by_pattern.score() / scale, atol=1e-7)
        for name in ("expected_information", "observed_information"):
            ours, theirs = (getattr(point, name)() / scale / scale[:, None] for point in (completed, by_pattern))
            np.testing.assert_allclose(ours, theirs, atol=1e-7)


def starts(problem, count):
    model = problem.model
    return model.start * np.where(model.is_intercept, 1, np.random.default_rng(1).uniform(0.95, 1.05, (count, 1)))


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_of_one_sample_and_of_batches(gappy, name):
    problem = problem_of(MODELS[name][0], gappy, missing="fiml", **MODELS[name][1])
    frequencies = next(Plan("bootstrap", 3, 1).frequencies(problem.sample, 3))
    resampled = Problems.of_resamples(problem, problem.sample.reweighted(frequencies)).likelihood
    for likelihood in (problem.likelihood, resampled):
        for count in (1, 3):
            assert_same_derivatives(likelihood, starts(problem, count))


@pytest.mark.parametrize("estimator", ["MLR", "eRBM"])
def test_whole_results(gappy, monkeypatch, estimator):
    def results():
        fit = lavpy.sem(
            FACTORS + "\nf + g + h ~ age", gappy.assign(age=gappy.ageyr - 13), missing="fiml", estimator=estimator
        )
        return fit.parameter_estimates(), fit.fit_measures()

    completed = results()
    monkeypatch.setattr(completion, "_LEAST_ENTRIES", np.inf)
    by_pattern = results()
    pd.testing.assert_frame_equal(completed[0], by_pattern[0], rtol=1e-7)
    pd.testing.assert_series_equal(completed[1], by_pattern[1], rtol=1e-7)


def test_a_member_without_a_likelihood_spares_the_others(gappy):
    problem = problem_of(FACTORS, gappy, missing="fiml")
    thetas = starts(problem, 2)
    thetas[0, problem.model.is_variance] *= -1
    point = problem.likelihood.at(thetas)
    assert np.isnan(point.log_likelihood).tolist() == [True, False]
    np.testing.assert_allclose(point.score[1], problem.likelihood.at(thetas[1]).score[0])


def test_nearly_dependent_variables_are_taken_pattern_by_pattern(gappy):
    problem = problem_of(FACTORS, gappy, missing="fiml")
    is_residual = [row.is_variance and row.lhs.startswith("x") for row in problem.model.free_rows]
    (block,) = problem.likelihood.at(problem.model.start * np.where(is_residual, 1e-6, 1)).blocks
    assert type(block) is BlockEvaluation
    assert np.isfinite(block.log_likelihood[0])


def test_a_covariance_of_variables_never_seen_together_is_not_identified(gappy):
    data = gappy.assign(x4=gappy.x4.where(gappy.index % 2 == 0), x7=gappy.x7.where(gappy.index % 2 == 1))
    with pytest.warns(lavpy.LavpyWarning) as caught:
        lavpy.cfa(FACTORS + "\nx4 ~~ x7", data, missing="fiml")
    assert any("cannot determine 'x4 ~~ x7'" in str(warning.message) for warning in caught)
