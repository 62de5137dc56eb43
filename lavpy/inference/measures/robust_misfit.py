"""The statistics behind the "robust" indices, which estimate the values that complete normal data would give."""

import numpy as np

from lavpy.inference.covariance import inverse_information
from lavpy.inference.group_fits import GroupFit
from lavpy.inference.measures.indices import Misfit
from lavpy.inference.model_tests.chi_square import standard_test
from lavpy.inference.model_tests.scaled import scaled_test
from lavpy.inference.solution import Solution
from lavpy.numerics.operators import Symmetric
from lavpy.numerics.sparse_columns import SparseColumns
from lavpy.numerics.subsets import sum_matrices
from lavpy.support.arrays import Floats


def has_robust_indices(solution: Solution) -> bool:
    is_scaled = solution.method.is_scaled and solution.method.test != "mean.var.adjusted"
    return all(group.statistics.has_robust_indices(is_scaled) for group in solution.problem.sample.groups)


def robust_misfit(solution: Solution) -> Misfit:
    """The statistic's mean is tr(Uᵀ W U Γ) with U = I − Δ V Δᵀ W₀, where W₀ are the weights of the estimator."""
    test, fits = standard_test(solution), solution.group_fits
    if any(fit.group.tables.hides_misfit(fit.tables) for fit in fits):
        return Misfit(np.nan, test.df)
    misfits = [misfit for fit in fits if (misfit := fit.statistics.normal_misfit(fit.tables))]
    if not misfits:
        scaled = scaled_test(solution)
        return Misfit(test.stat, test.df, scaled.trace / test.df if test.df else 1.0, (scaled.scaling, scaled.shift))
    variances = [fit.statistics.variance(normal_theory=not solution.method.is_scaled) for fit in fits]
    parts = list(zip(fits, (misfit.weights for misfit in misfits), variances, strict=True))
    information, cross, spread, normal = sum_matrices((part[0].parameters, _products(*part)) for part in parts)
    bread = inverse_information(information, solution.basis)
    mean = sum(variance.trace_with(weights) for _, weights, variance in parts)
    mean += np.vdot(bread @ spread @ bread, normal) - 2 * np.vdot(bread, cross)
    return Misfit(sum(misfit.stat for misfit in misfits), test.df, float(mean) / test.df if test.df else 1.0)


def _products(fit: GroupFit, weights: Symmetric, variance: Symmetric) -> Floats:
    """ΔᵀW₀Δ, ΔᵀW₀ΓWΔ, ΔᵀW₀ΓW₀Δ and ΔᵀWΔ"""
    if fit.given_weights is not None and variance is fit.statistics.robust_variance:  # the scaled test has these too
        columns = SparseColumns(weights @ fit.jacobian)
        cross, outer = (columns.transposed_times(values).T for values in (fit.varied_jacobian, fit.jacobian))
        return np.array([fit.given_weights.between(fit.jacobian), cross, fit.score_variance, outer])
    by_estimator = (fit.given_weights or fit.statistics.normal_information) @ fit.jacobian
    by_normal = weights @ fit.jacobian
    varied = variance @ by_estimator
    return np.array(
        [fit.jacobian.T @ by_estimator, varied.T @ by_normal, varied.T @ by_estimator, fit.jacobian.T @ by_normal]
    )
