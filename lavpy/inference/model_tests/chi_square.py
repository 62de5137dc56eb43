"""Tests of the model against the unrestricted one."""

from typing import NamedTuple

import numpy as np

from lavpy.inference.covariance import inverse_information
from lavpy.inference.group_fits import GroupFit
from lavpy.inference.results import ChiSquare
from lavpy.inference.solution import Solution, remembered
from lavpy.numerics.likelihood import BlockEvaluation
from lavpy.numerics.linalg import invert
from lavpy.numerics.operators import Dense, Symmetric
from lavpy.numerics.subsets import Subset, sum_matrices, sum_vectors
from lavpy.support.arrays import Floats


def degrees_of_freedom(solution: Solution) -> int:
    """The moments that the data inform about, less the free parameters and the components' fixed covariances."""
    n_moments = sum(group.statistics.n_informed for group in solution.problem.sample.groups)
    return n_moments - solution.n_parameters - solution.model.table.n_sampled


def _test(solution: Solution, by_group: list[float]) -> ChiSquare:
    df = degrees_of_freedom(solution)
    shares = np.maximum(by_group, 0.0) if df >= 0 and solution.estimate.converged else np.full(len(by_group), np.nan)
    below_zero = float(np.minimum(by_group, 0.0).sum())
    return ChiSquare(float(shares.sum()), df, tuple(shares.tolist()), below_zero=below_zero)


@remembered
def standard_test(solution: Solution) -> ChiSquare:
    """The likelihood ratio, or the minimum of the least-squares function."""
    if not solution.problem.discrepancy.is_likelihood:
        return _test(solution, [float(fit.weights.between(fit.residual)) for fit in solution.group_fits])
    return _test(solution, solution.evaluated.likelihood_ratios)


def standard_difference(full: Solution, restricted: Solution) -> ChiSquare:
    """The difference of the untruncated statistics. A negative variance can take a two-level statistic below 0."""
    first, second = reference_test(full), reference_test(restricted)
    stat = second.stat + second.below_zero - (first.stat + first.below_zero)
    return ChiSquare(stat, second.df - first.df)


def needs_residual_test(solution: Solution) -> bool:
    """Whether the standard statistic has no distribution and nothing corrects it, while Browne's can stand in."""
    problem = solution.problem
    return (
        not (problem.discrepancy.is_chi_square or solution.method.is_scaled) and problem.sample.kind.has_normal_theory
    )


def reference_test(solution: Solution) -> ChiSquare:
    """The test that the fit indices are computed from, as in lavaan."""
    return browne_test(solution) if needs_residual_test(solution) else standard_test(solution)


@remembered
def browne_test(solution: Solution) -> ChiSquare:
    """Browne's (1984) test of the residuals, weighted by the sampling variance that the standard errors assume."""
    return residual_test(solution, is_robust=solution.method.se == "robust.sem")


def residual_test(solution: Solution, is_robust: bool) -> ChiSquare:
    def weights(fit: GroupFit) -> Symmetric:
        return (
            Dense(invert(fit.statistics.robust_variance.dense())[0]) if is_robust else fit.statistics.normal_information
        )

    return _left_over(solution, [_weighted_residuals(fit, weights(fit)) for fit in solution.group_fits])


@remembered
def model_based_browne_test(solution: Solution) -> ChiSquare:
    """Browne's test with normal-theory weights from the implied moments: the reweighted least-squares statistic."""
    if solution.problem.sample.design.is_fiml:  # the expected information holds only if values are missing by chance
        return browne_test(solution)
    if solution.problem.discrepancy.is_likelihood and solution.problem.sample.kind.has_residual_test:
        return _left_over(solution, list(map(_normal_residuals, solution.evaluated.likelihood.blocks)))
    return _left_over(solution, [_weighted_residuals(fit, fit.implied_information) for fit in solution.group_fits])


class _Residuals(NamedTuple):
    """The weighted residuals of one group, for the parameters that it depends on."""

    parameters: Subset
    square: float  # rᵀWr
    score: Floats  # ΔᵀWr
    information: Floats  # ΔᵀWΔ

    def square_after(self, step: Floats) -> float:
        change = self.parameters.of_vector(step)
        return float(self.square - 2 * self.score @ change + change @ self.information @ change)


def _left_over(solution: Solution, groups: list[_Residuals]) -> ChiSquare:
    """The test of what remains of rᵀWr after the parameters have removed all they can."""
    layout, informations = solution.problem.arrowhead, [(group.parameters, group.information) for group in groups]
    score = sum_vectors((group.parameters, group.score) for group in groups)
    if layout is not None and solution.basis is None:
        inverse = layout.inverse(layout.sum(informations))
        step = inverse.times(score) if inverse else score + np.nan
    else:
        step = inverse_information(sum_matrices(informations), solution.basis) @ score
    return _test(solution, [group.square_after(step) for group in groups])


def _weighted_residuals(fit: GroupFit, weights: Symmetric) -> _Residuals:
    weighted = weights @ fit.residual
    return _Residuals(
        fit.parameters, float(weighted @ fit.residual), weighted @ fit.jacobian, weights.between(fit.jacobian)
    )


def _normal_residuals(block: BlockEvaluation) -> _Residuals:
    """`_weighted_residuals` under ML with complete data, computed without forming Δ."""
    p, precision, n, slots = block.block.template.n_observed, block.precision[0, 0], block.counts.item(), block.slots
    residual = precision @ (block.block.moments.covs[0, 0] - block.implied.cov[0, :p, :p])
    square = np.vdot(residual, residual.T) / 2
    if block.mean_gap is not None:
        square += (block.mean_gap[0, 0].T @ precision @ block.mean_gap[0, 0]).item()
    # The score also holds the squared residuals of the means.
    gap = (block.mean_x - block.m)[0, 0, :, 0]
    score = block.score()[0] - n * slots.to_parameters(gap[slots.u] * gap[slots.v])
    return _Residuals(slots.parameters, n * square, score, block.expected_information()[0])
