"""The small-sample test of a model of ordinal data; docs/ordinal-methods.md gives its reasons."""

import numpy as np

from lavpy.estimators.least_squares_bias import expanded_statistics
from lavpy.inference.group_fits import GroupFit
from lavpy.inference.model_tests.chi_square import standard_test
from lavpy.inference.model_tests.scaled import corrected
from lavpy.inference.results import ChiSquare, ScaledTest
from lavpy.inference.solution import Solution
from lavpy.kinds.ordinal.group import OrdinalGroup
from lavpy.numerics.rank import principal_axes
from lavpy.numerics.subsets import sum_matrices
from lavpy.support.arrays import Floats

_MOST_THRESHOLDS = 4  # an item with more thresholds, or a continuous one, uses up only this many cases


def ordinal_test(solution: Solution) -> ScaledTest:
    """The unweighted sum of squared residual correlations, scaled and shifted by unbiased estimates of its moments."""
    fits, df = solution.group_fits, standard_test(solution).df
    influences = [expanded.values.influence for expanded in expanded_statistics(solution.problem)]
    residuals, jacobians, factors = zip(*map(_weighted, fits, influences), strict=True)
    subsets, basis = [fit.parameters for fit in fits], solution.model.equality_basis(solution.theta)
    information = sum_matrices(zip(subsets, (jacobian.T @ jacobian for jacobian in jacobians), strict=True))
    basis = np.eye(len(information)) if basis is None else basis
    # The inverse is a generalized one, since a factor's variance may lie on its bound of 0.
    root = basis @ principal_axes(principal_axes(basis.T @ information @ basis).inverse()).root()
    # Together the groups' rows make orthonormal columns, which span what the parameters can fit.
    spans = [jacobian @ root[subset.indices] for jacobian, subset in zip(jacobians, subsets, strict=True)]
    fitted = sum(residual @ span for residual, span in zip(residuals, spans, strict=True))
    stat = float(sum(residual @ residual for residual in residuals) - np.vecdot(fitted, fitted))
    along = [factor.T @ span for factor, span in zip(factors, spans, strict=True)]
    everyone = np.vstack(along)
    lengths = np.concatenate([(factor**2).sum(axis=0) for factor in factors]) - (everyone**2).sum(axis=1)
    square_trace = _square_norm(everyone) + sum(
        _square_norm(factor) - 2 * ((factor @ projection) ** 2).sum()
        for factor, projection in zip(factors, along, strict=True)
    )
    # A unit's product with itself is no estimate of tr((UΓ)²), and dominates it when there are many statistics.
    trace, square_trace = lengths.sum(), (square_trace - lengths @ lengths) * len(lengths) / (len(lengths) - 1)
    return corrected(ChiSquare(stat, df), "scaled.shifted", trace, max(square_trace, trace**2 / df), np.ones(0))


def _square_norm(matrix: Floats) -> float:
    """tr((MᵀM)²), from the smaller of the two products."""
    return float(((matrix @ matrix.T if len(matrix) < matrix.shape[1] else matrix.T @ matrix) ** 2).sum())


def _weighted(fit: GroupFit, influence: Floats) -> tuple[Floats, Floats, Floats]:
    """The residuals, Δ and the units' influence, times the roots of weights that hardly depend on chance."""
    group = fit.group
    assert isinstance(group, OrdinalGroup)
    layout, variances, n = group.layout, group.tables.observed["cov"].values.diagonal(), influence.shape[1]
    (i, j), pairs = layout.pairs, layout.places.pairs
    weights = 1 / group.statistics.weighting_variances
    weights[pairs] = group.count / (variances[i] * variances[j])
    # The cases' influence understates a statistic's variance, as residuals understate a regression's.
    used = np.where(layout.is_continuous, _MOST_THRESHOLDS, np.minimum(layout.n_thresholds, _MOST_THRESHOLDS))
    lost = np.zeros(layout.size)
    lost[pairs] = np.minimum((used[i] + used[j]) / 2 + len(layout.covariates), group.n / 2) / group.n
    roots = np.sqrt(weights)
    inflated = roots * np.sqrt(n / (n - 1) / (1 - lost))
    return roots * fit.residual, roots[:, None] * fit.jacobian, inflated[:, None] * influence
