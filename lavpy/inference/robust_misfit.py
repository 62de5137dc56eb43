"""The statistics behind the "robust" indices, which estimate the values that complete normal data would give."""

import numpy as np

from lavpy.arrays import Floats
from lavpy.data.sample import Moments
from lavpy.inference.chi_square import normal_log_likelihood, standard_test
from lavpy.inference.covariance import inverse_information
from lavpy.inference.indices import Misfit
from lavpy.inference.moment_space import GroupMoments
from lavpy.inference.residuals import implied_moments
from lavpy.inference.scaled_tests import scaled_test
from lavpy.inference.solution import Solution
from lavpy.numerics.least_squares import weigh
from lavpy.numerics.linalg import invert
from lavpy.numerics.ordinal_vectors import OrdinalLayout


def has_robust_indices(solution: Solution) -> bool:
    method, sample = solution.method, solution.problem.sample
    if sample.categories and any(name not in sample.categories for group in sample.groups for name in group.names):
        return False
    return solution.problem.sample.is_fiml or (method.is_scaled and method.test != "mean.var.adjusted")


def robust_misfit(solution: Solution, shared: list[GroupMoments]) -> Misfit:
    """`shared` are any model's moments for the same sample, whose unrestricted parts need not be computed again."""
    if solution.problem.sample.is_fiml:
        return _complete_data_misfit(solution, shared)
    if solution.problem.sample.categories:
        return _continuous_data_misfit(solution)
    test, scaled = standard_test(solution), scaled_test(solution)
    return Misfit(test.stat, test.df, scaled.trace / test.df if test.df else 1.0, (scaled.scaling, scaled.shift))


def _complete_data_misfit(solution: Solution, shared: list[GroupMoments]) -> Misfit:
    """The ML misfit to the EM moments as if they were complete, and its mean if the model holds.

    This is the correction FIML-C of Zhang and Savalei (2023, Psychological Methods 28, 263-283).
    """
    groups = solution.group_moments
    stat = 0.0 if all(group.is_observed.all() for group in shared) else np.nan  # else the EM moments are arbitrary
    for number, group in enumerate(solution.problem.sample.groups):
        complete = Moments(np.array([[group.count]]), group.mean[None, None], group.cov[None, None])
        stat += 2 * (
            normal_log_likelihood(complete, None, group.cov)
            - normal_log_likelihood(complete, *implied_moments(solution, number)[:2])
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
    bread = inverse_information(information, solution.basis)
    return _misfit(solution, stat, total, bread, cross, spread, complete_information)


def _continuous_data_misfit(solution: Solution) -> Misfit:
    """The ML misfit to the polychoric correlations, and its mean if the model holds (Savalei 2021, Multivariate
    Behavioral Research 56, 390-407). It is NaN unless both correlation matrices are positive definite.
    """
    stat = total = 0.0
    cross, information, spread = np.zeros((3, len(solution.theta), len(solution.theta)))
    for own in solution.group_moments:
        assert isinstance(own.layout, OrdinalLayout)
        group, pairs, (i, j) = own.group, own.layout.places.pairs, np.triu_indices(len(own.group.names), 1)
        precision, log_determinant = invert(own.layout.residual_cov(own.implied))
        stat += group.n * (log_determinant - invert(group.cov)[1] + np.vdot(precision, group.cov) - len(precision))
        weights = group.n * (precision[i][:, i] * precision[j][:, j] + precision[i][:, j] * precision[j][:, i])
        variance = own.layout.gamma(group)[np.ix_(pairs, pairs)] / group.n
        jacobian = own.jacobian[pairs]
        weighted = weigh(own.weights[pairs] if own.weights.ndim == 1 else own.weights[np.ix_(pairs, pairs)], jacobian)
        total += np.vdot(weights, variance)
        cross += weighted.T @ variance @ weights @ jacobian
        information += jacobian.T @ weights @ jacobian
        spread += weighted.T @ variance @ weighted
    return _misfit(solution, stat, total, solution.bread, cross, spread, information)


def _misfit(
    solution: Solution, stat: float, total: float, bread: Floats, cross: Floats, spread: Floats, information: Floats
) -> Misfit:
    """The statistic's mean is tr(Uᵀ W U Γ) with U = I − Δ V Δᵀ W₀, where W₀ are the weights of the estimator."""
    df = standard_test(solution).df
    mean = total - 2 * np.vdot(bread, cross) + np.vdot(bread @ spread @ bread, information)
    return Misfit(stat, df, float(mean) / df if df else 1.0)
