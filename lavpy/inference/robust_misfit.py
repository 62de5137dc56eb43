"""The statistics behind the "robust" indices, which estimate the values that complete normal data would give."""

import numpy as np

from lavpy.data.sample import Moments
from lavpy.inference.chi_square import normal_log_likelihood, standard_test
from lavpy.inference.covariance import inverse_information
from lavpy.inference.indices import Misfit
from lavpy.inference.moment_space import GroupMoments
from lavpy.inference.residuals import implied_moments
from lavpy.inference.scaled_tests import scaled_test
from lavpy.inference.solution import Solution


def has_robust_indices(solution: Solution) -> bool:
    method = solution.method
    return solution.problem.sample.is_fiml or (method.is_scaled and method.test != "mean.var.adjusted")


def robust_misfit(solution: Solution, shared: list[GroupMoments]) -> Misfit:
    """`shared` are any model's moments for the same sample, whose unrestricted parts need not be computed again."""
    if solution.problem.sample.is_fiml:
        return _complete_data_misfit(solution, shared)
    test, scaled = standard_test(solution), scaled_test(solution)
    return Misfit(test.stat, test.df, scaled.trace / test.df if test.df else 1.0, (scaled.scaling, scaled.shift))


def _complete_data_misfit(solution: Solution, shared: list[GroupMoments]) -> Misfit:
    """The ML misfit to the EM moments as if they were complete, and its mean if the model holds.

    This is the correction FIML-C of Zhang and Savalei (2023, Psychological Methods 28, 263-283).
    """
    groups, stat = solution.group_moments, 0.0
    for number, group in enumerate(solution.problem.sample.groups):
        complete = Moments(np.array([[group.count]]), group.mean[None, None], group.cov[None, None])
        stat += 2 * (
            normal_log_likelihood(complete, None, group.cov)
            - normal_log_likelihood(complete, *implied_moments(solution, number))
        )
    total = 0.0
    information, cross, complete_information, spread = np.zeros((4, len(solution.theta), len(solution.theta)))
    for own, common in zip(groups, shared, strict=True):
        variance = common.robust_variance if solution.method.is_scaled else common.normal_variance
        weights = common.group.count * common.layout.normal_weights(common.group.cov)
        weighted = common.normal_information @ own.jacobian
        total += np.vdot(weights, variance)
        information += own.jacobian.T @ weighted
        cross += weighted.T @ variance @ weights @ own.jacobian
        complete_information += own.jacobian.T @ weights @ own.jacobian
        spread += weighted.T @ variance @ weighted
    bread, df = inverse_information(information, solution.basis), standard_test(solution).df
    mean = total - 2 * np.vdot(bread, cross) + np.vdot(bread @ spread @ bread, complete_information)
    return Misfit(stat, df, mean / df if df else 1.0)
