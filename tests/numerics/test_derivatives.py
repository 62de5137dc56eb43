"""The exact derivatives against numdifftools, away from the maximum."""

from dataclasses import replace

import numdifftools
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lavpy.data.sample import Moments
from lavpy.estimators.resampling.plans import Plan
from lavpy.estimators.search import best_fit
from lavpy.numerics import casewise
from lavpy.numerics.casewise import casewise_scores, first_order_information
from lavpy.numerics.likelihood import Likelihood
from lavpy.numerics.penalty import bias_penalty
from tests.models import TWO_FACTORS, examples, first_resamples, problem_of, two_factor_data
from tests.numerics.points import near_maximum


def numerical(function, theta):
    return np.squeeze(numdifftools.Jacobian(function, step=1e-5)(theta))


def assert_same(exact, approximate):
    np.testing.assert_allclose(exact, approximate, rtol=0, atol=1e-6 * np.abs(exact).max())


@given(examples(), st.booleans())
def test_score_hessian_and_penalty_gradient(example, share_labels):
    model = example.model + "\nf0 =~ l*y01 + l*y02\ny00 ~~ v*y00; y01 ~~ v*y01" * share_labels
    problem = problem_of(model, example.data, **example.options)
    at, theta = problem.likelihood.at, near_maximum(problem)
    assert_same(at(theta).score[0], numerical(lambda t: at(t).log_likelihood, theta))
    assert_same(at(theta).observed_information[0], -numerical(lambda t: at(t).score[0], theta))
    assert_same(bias_penalty(at(theta)).gradient[0], numerical(lambda t: bias_penalty(at(t)).value, theta))


@given(examples(n=60))
def test_casewise_results_follow_from_the_normal_density(example):
    problem = problem_of(example.model, example.data, **example.options)
    (template,), (group,) = problem.model.templates, problem.sample.groups
    theta, p = problem.model.start, template.n_observed

    def log_densities(t):
        implied = template.implied(t[None])
        mean = implied.total_effects[0, :p, -1] if template.has_means else group.mean
        return stats.multivariate_normal(mean, implied.cov[0, :p, :p]).logpdf(group.cases.values)

    point, scores = problem.likelihood.at(theta), numerical(log_densities, theta)
    assert point.log_likelihood[0] == pytest.approx(log_densities(theta).sum(), rel=1e-12)
    assert_same(casewise_scores(point), scores)
    assert_same(first_order_information(point), scores.T @ scores)


@given(examples())
def test_expected_information_is_the_observed_at_a_perfect_fit(example):
    problem = problem_of(example.model, example.data, **example.options)
    (block,), theta = problem.likelihood.blocks, problem.model.start
    implied, p = block.template.implied(theta[None]), block.template.n_observed
    perfect = Moments(block.moments.counts, implied.total_effects[:, None, :p, -1], implied.cov[:, None, :p, :p])
    at = Likelihood((replace(block, moments=perfect),)).at
    assert_same(problem.likelihood.at(theta).expected_information[0], -numerical(lambda t: at(t).score[0], theta))


def test_penalty_is_minus_half_the_trace_whatever_the_chunks(monkeypatch):
    problem = problem_of(TWO_FACTORS, two_factor_data(700, seed=1), meanstructure=True)
    point = problem.likelihood.at(near_maximum(problem))
    whole = bias_penalty(point)
    ratio = np.linalg.solve(point.observed_information[0], first_order_information(point))
    assert whole.value[0] == pytest.approx(-np.trace(ratio) / 2)
    monkeypatch.setattr(casewise, "_CHUNK_ENTRIES", 1)
    assert_same(whole.gradient, bias_penalty(point).gradient)


@pytest.mark.parametrize("size", [3, 40])
def test_a_batch_equals_its_members_and_isolates_a_bad_one(size):
    problem = problem_of(TWO_FACTORS, two_factor_data(50, seed=2), meanstructure=True)
    thetas = problem.model.start * np.random.default_rng(0).uniform(0.8, 1.2, (size, len(problem.model.start)))
    thetas[1, problem.model.is_variance] = -1
    batch = problem.likelihood.at(thetas)
    assert np.isnan(batch.log_likelihood).tolist() == [member == 1 for member in range(size)]
    for member in (0, size - 1):
        assert_same(batch.observed_information[member], problem.likelihood.at(thetas[member]).observed_information[0])


@given(examples())
def test_members_that_share_their_parameters_equal_separate_ones(example):
    problem = problem_of(example.model, example.data, **example.options | {"meanstructure": True})
    theta, resampled = near_maximum(problem), first_resamples(problem, Plan("bootstrap", 3, 1)).likelihood
    shared, separate = resampled.at(theta), resampled.at(np.tile(theta, (3, 1)))
    assert_same(shared.log_likelihood, separate.log_likelihood)
    assert_same(shared.score, separate.score)
    assert_same(shared.observed_information, separate.observed_information)
    shift = np.random.default_rng(1).normal(size=(3, len(theta))) * problem.model.is_intercept
    change = sum(block.score_change(shift) for block in shared.blocks)
    assert_same(shared.score + change, resampled.at(theta + shift).score)


def test_large_models_get_the_same_derivatives(hs, monkeypatch):
    def derivatives():
        data = hs.assign(x1=hs.x1.mask(hs.index % 7 == 0), x2=hs.x2.mask(hs.index % 5 == 0))
        problem = problem_of("f =~ x1 + c(a, a)*x2 + c(a, b)*x3 + x4; f ~ x5", data, group="school", missing="fiml")
        point = problem.likelihood.at(best_fit(problem).theta)
        return np.vstack([point.observed_information[0], point.score, bias_penalty(point).gradient])

    usual = derivatives()
    monkeypatch.setattr("lavpy.numerics.slots._FEW_SLOTS", 3)
    np.testing.assert_allclose(derivatives(), usual, atol=1e-7)
