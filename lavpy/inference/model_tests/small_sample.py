"""Tests of a model, and of nested models, that hold in small samples; see docs/intervals-and-tests.md."""

import math

import numpy as np

from lavpy.inference.model_tests.chi_square import standard_test
from lavpy.inference.model_tests.eigenvalues import (
    eigenvalues,
    inverse_curvature,
    linearized,
    penalized_blocks,
    scaled_and_shifted,
)
from lavpy.inference.model_tests.ordinal import ordinal_test
from lavpy.inference.results import ChiSquare, ScaledTest
from lavpy.inference.solution import Solution, remembered
from lavpy.numerics.subsets import sum_vectors
from lavpy.support.arrays import Floats

_BLOCKS = 4


def reweighted_least_squares(solution: Solution) -> float:
    """rᵀUr, with the weights at the implied moments."""
    terms = [
        (fit, linear, linear.weights @ linear.residual)
        for fit, linear in zip(solution.group_fits, linearized(solution), strict=True)
    ]
    score = sum_vectors((fit.parameters, weighted @ fit.jacobian) for fit, _, weighted in terms)
    return float(
        sum(weighted @ linear.residual for _, linear, weighted in terms) - score @ inverse_curvature(solution) @ score
    )


def referred(stat: float, values: Floats) -> ScaledTest:
    """The statistic, scaled and shifted to a χ². `values` estimate the weights of its χ²₁ terms."""
    weights = penalized_blocks(values, _BLOCKS)
    scaling = float(np.sqrt(np.mean(weights**2)))
    shifted = np.maximum(scaled_and_shifted(stat, weights), 0.0)
    return ScaledTest(float(shifted), len(values), (), scaling, len(values) - weights.sum() / scaling, weights.sum())


@remembered
@np.errstate(all="ignore")
def small_sample_test(solution: Solution) -> ScaledTest:
    """The small-sample test. It judges the model, and so is the same with any correction of the estimates."""
    fitted = best_fitting(solution)
    test = standard_test(fitted)
    if not test.df > 0 or math.isnan(test.stat):
        return ScaledTest(0.0 * test.stat, test.df)
    if not solution.problem.sample.kind.has_normal_theory:
        return ordinal_test(fitted)
    return referred(reweighted_least_squares(fitted), eigenvalues(fitted))


def best_fitting(solution: Solution) -> Solution:
    """The uncorrected solution, unless only the corrected one converged. The test's projection allows for the gap."""
    first = solution.uncorrected
    return first if first.estimate.converged or not solution.estimate.converged else solution


@np.errstate(all="ignore")
def swain_test(solution: Solution) -> ChiSquare:
    """The likelihood ratio times Swain's (1975) factor. Each group takes an equal share of the degrees of freedom."""
    test, groups = standard_test(solution), solution.problem.sample.groups
    if not test.df > 0:
        return test
    df, by_group = test.df / len(groups), []
    for stat, group in zip(test.by_group, groups, strict=True):
        # A model with q variables and no restriction would have as many covariance parameters as this one.
        p = group.n_variables
        q = (math.sqrt(max(1 + 4 * p * (p + 1) - 8 * df, 1)) - 1) / 2
        by_group.append(stat * (1 - (_cubic(p) - _cubic(q)) / (12 * df * group.count)))
    return ChiSquare(sum(by_group), test.df, tuple(by_group))


def _cubic(size: float) -> float:
    return size * (2 * size**2 + 3 * size - 1)
