"""Tests that refer a statistic to a weighted sum of χ²₁ variables (Foldnes, Moss and Grønneberg 2024).

The weights are the eigenvalues of UΓ, for U = W − WΔ(ΔᵀWΔ)⁻¹ΔᵀW. In small samples they are far too spread out, so most
of the tests pull them towards their mean.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from lavpy.inference.covariance import inverse_information
from lavpy.inference.group_fits import GroupFit
from lavpy.inference.model_tests.chi_square import degrees_of_freedom, model_based_browne_test, standard_test
from lavpy.inference.model_tests.names import EigenvalueTestName
from lavpy.inference.results import ChiSquare
from lavpy.inference.solution import Solution, remembered
from lavpy.kinds.statistics import Linearized
from lavpy.numerics.chi_square_sums import upper_tail
from lavpy.numerics.rank import principal_axes
from lavpy.numerics.subsets import sum_matrices
from lavpy.support.arrays import Floats
from lavpy.support.limits import check_size


@remembered
def linearized(solution: Solution) -> list[Linearized]:
    groups = solution.problem.sample.groups
    check_size("sample moments for this method", max(group.statistics.size for group in groups))
    check_size("cases or moments for this test", sum(min(group.n, group.statistics.size) for group in groups))
    return [fit.statistics.linearized(fit.implied) for fit in solution.group_fits]


@remembered
def inverse_curvature(solution: Solution) -> Floats:
    """(ΔᵀWΔ)⁻¹, whether or not the estimate lies on a bound: the degrees of freedom count such a parameter too."""
    pairs = zip(solution.group_fits, linearized(solution), strict=True)
    information = sum_matrices((fit.parameters, linear.weights.between(fit.jacobian)) for fit, linear in pairs)
    basis = solution.model.equality_basis(solution.theta)
    if np.isfinite(inverse := inverse_information(information, basis)).all():
        return inverse
    basis = np.eye(len(information)) if basis is None else basis  # as when a factor's variance is 0
    return basis @ principal_axes(basis.T @ information @ basis).inverse() @ basis.T


def projected_factors(
    fits: Sequence[GroupFit], linearizations: Sequence[Linearized], factors: Sequence[Floats]
) -> Floats:
    """RWΔ for all groups and parameters, where RᵀR is a group's Γ."""
    terms = zip(fits, linearizations, factors, strict=True)
    return np.vstack(
        [fit.parameters.widened(factor @ (linear.weights @ fit.jacobian)) for fit, linear, factor in terms]
    )


def largest_eigenvalues(matrix: Floats, count: int) -> Floats:
    """The `count` largest eigenvalues in descending order, padded with zeros if the matrix is smaller."""
    values = np.linalg.eigvalsh(matrix) if np.isfinite(matrix).all() else np.full(count, np.nan)
    return np.maximum(np.pad(-np.sort(-values), (0, count))[:count], 0.0)


@remembered
def eigenvalues(solution: Solution) -> Floats:
    """The eigenvalues of UΓ. R U Rᵀ has the same ones, and no more rows than there are cases."""
    linearizations = linearized(solution)
    factors = [linear.variance.factor() for linear in linearizations]
    projected = projected_factors(solution.group_fits, linearizations, factors)
    whole = scipy.linalg.block_diag(
        *(linear.weights.between(r.T) for linear, r in zip(linearizations, factors, strict=True))
    )
    return largest_eigenvalues(
        whole - projected @ inverse_curvature(solution) @ projected.T, degrees_of_freedom(solution)
    )


@remembered
def _unbiased_eigenvalues(solution: Solution) -> Floats:
    """The eigenvalues of UΓ for the unbiased Γ, which is not positive definite and so has no factor R."""
    fits, linearizations = solution.group_fits, linearized(solution)
    check_size("cases or moments for this test", sum(fit.statistics.size for fit in fits))
    weighted = np.vstack(
        [f.parameters.widened(linear.weights @ f.jacobian) for f, linear in zip(fits, linearizations, strict=True)]
    )
    u = scipy.linalg.block_diag(*(linear.weights.dense() for linear in linearizations))
    u -= weighted @ inverse_curvature(solution) @ weighted.T
    gamma = scipy.linalg.block_diag(*(fit.statistics.unbiased_variance_at(fit.implied).dense() for fit in fits))
    root = principal_axes(u).root()
    return largest_eigenvalues(root.T @ gamma @ root, degrees_of_freedom(solution))


def penalized_blocks(values: Floats, n_blocks: int) -> Floats:
    """Each value replaced by the average of its block's mean and the overall mean."""
    blocks = np.arange(len(values)) // -(-len(values) // n_blocks)
    return ((np.bincount(blocks, values) / np.bincount(blocks))[blocks] + values.mean()) / 2


def scaled_and_shifted(stat: float, weights: Floats) -> float:
    """The statistic with the mean and variance of a χ² with as many degrees of freedom as there are weights."""
    return float(len(weights) + (stat - weights.sum()) / np.sqrt(np.mean(weights**2)))


@np.errstate(all="ignore")
def eigenvalue_test(solution: Solution, name: EigenvalueTestName) -> ChiSquare:
    """As in lavaan, the statistic shown is the χ² value that has the test's p-value."""
    test = model_based_browne_test(solution) if name.statistic == "rls" else standard_test(solution)
    if name.method == "std" or not test.df > 0 or np.isnan(test.stat):
        return ChiSquare(test.stat, test.df)
    values = _unbiased_eigenvalues(solution) if name.is_unbiased else eigenvalues(solution)
    if name.method in ("sb", "ss"):
        return ChiSquare(
            test.stat / values.mean() if name.method == "sb" else scaled_and_shifted(test.stat, values), test.df
        )
    weights = _weights(values, name)
    pvalue = _scaled_f_tail(test.stat, values) if name.method == "sf" else upper_tail(test.stat, weights)
    # Where the p-value underflows, the largest weight alone decides the tail.
    return ChiSquare(
        float(scipy.special.chdtri(test.df, pvalue)) if pvalue > 1e-300 else test.stat / weights.max(), test.df
    )


def _weights(values: Floats, name: EigenvalueTestName) -> Floats:
    if name.method == "pols" and len(values) > 1:  # a line through the values, with its slope damped
        ranks = np.arange(len(values)) - (len(values) - 1) / 2
        return np.maximum(values.mean() + ranks * (ranks @ values) / (ranks @ ranks) / name.number, 0.0)
    if name.method in ("peba", "pall"):
        return penalized_blocks(values, int(name.number) if name.method == "peba" else len(values))
    return values


def _scaled_f_tail(stat: float, values: Floats) -> float:
    """The scaled F distribution with the sum's first three moments, or two if there is none (Wu and Lin 2016)."""
    first, second, third = (float(np.sum(values**power)) for power in (1, 2, 3))
    skew = first * third - second**2  # zero for equal weights, whose sum is a χ²
    if skew <= 1e-12 * second**2:
        return float(scipy.special.chdtrc(first**2 / second, stat * first / second))
    denominator_df = 6 + second * (first**2 + 2 * second) / skew
    # Given that, the variance decides the numerator's degrees of freedom, and the mean the scale.
    spare = second / first**2 * (denominator_df - 4) - 1
    if spare <= 0:
        denominator_df = 4 + first**2 / second
        return float(scipy.special.chdtr(denominator_df, first * (denominator_df - 2) / stat))
    numerator_df = (denominator_df - 2) / spare
    scaled = stat * denominator_df / (first * (denominator_df - 2))
    return float(scipy.special.fdtrc(numerator_df, denominator_df, scaled))
