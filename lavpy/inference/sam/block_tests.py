"""The likelihood-ratio test of each measurement block."""

import numpy as np

from lavpy.estimators.sam.measurement import continuous_groups
from lavpy.inference.results import ChiSquare
from lavpy.inference.solution import Solution
from lavpy.kinds.continuous.group import ContinuousGroup
from lavpy.numerics.completion import log_likelihood_of
from lavpy.numerics.em import expectation_maximization
from lavpy.support.arrays import Flags


def block_test(first: Solution, names: frozenset[str]) -> ChiSquare:
    """`first` is the solution of all blocks, in which they are independent."""
    model, stat, n_moments = first.model, 0.0, 0
    for group, implied in zip(continuous_groups(first.problem.sample), first.implied, strict=True):
        in_block = np.array([name in names for name in group.names])
        nodes, moments = np.flatnonzero(in_block), group.moments.of_variables(in_block)
        mean = implied.total_effects[0, nodes, -1] if model.table.has_means else None
        fitted = log_likelihood_of(moments, mean, implied.cov[0][np.ix_(nodes, nodes)])
        stat += 2 * (_unrestricted(group, in_block) - fitted)
        n_means = len(nodes) if model.table.has_means else 0
        n_moments += n_means + int(np.triu(group.shown_together[np.ix_(in_block, in_block)]).sum())
    is_block_parameter = np.array([row.lhs in names for row in model.free_rows], dtype=bool)
    basis = model.equality_basis(first.theta)
    if basis is None:
        n_parameters = is_block_parameter.sum()
    else:
        n_parameters = np.linalg.matrix_rank((basis / model.units[:, None])[is_block_parameter])
    return ChiSquare(max(stat, 0.0), n_moments - int(n_parameters))


def _unrestricted(group: ContinuousGroup, in_block: Flags) -> float:
    moments = group.moments.of_variables(in_block)
    if moments.observed is None:
        return log_likelihood_of(moments, None, moments.covs[0, 0])
    return log_likelihood_of(moments, *expectation_maximization(moments)[:2])
