"""The correction of Ozenne, Fisher and Budtz-Jørgensen (2020, Journal of the Royal Statistical Society C 69, 841-861).

Fitted means follow the data, so residuals are too small by the mean over cases of (∂μᵢ/∂θ) V (∂μᵢ/∂θ)ᵀ, with V the
inverse expected information. Add that to the ML covariance matrix, refit the variances and covariances with the
paths held at ML, update V, and repeat. The least squares are weighted by the inverse ML covariance matrix, so that
the result does not depend on the variables' units.
"""

from dataclasses import replace

import numpy as np

from lavpy.estimators.corrections.correction import BEYOND_THE_MEANS, Correction, Tuning, nothing_to_correct, one_by_one
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.numerics.likelihood import BlockEvaluation
from lavpy.numerics.linalg import invert
from lavpy.numerics.subsets import sum_vectors
from lavpy.support.arrays import Floats, Indices

_MAX_ITERATIONS = 500


def _correct(problem: Problem, ml: Estimate, tuning: Tuning) -> Estimate:
    if not ml.converged:
        return nothing_to_correct(problem, ml, "The Ozenne method")
    model, at_ml = problem.model, problem.likelihood.at(ml.theta)
    conditioned = [row.lhs in model.table.block_of(row).roles.covariates for row in model.free_rows]
    corrected = model.is_dispersion & ~np.array(conditioned, dtype=bool)
    projection = invert(at_ml.expected_information[0][np.ix_(corrected, corrected)])[0]
    regressors = [_regressor_moments(block, model.covariate_nodes(g)) for g, block in enumerate(at_ml.blocks)]
    theta, point = ml.theta, at_ml
    for _ in range(_MAX_ITERATIONS):
        vcov = invert(point.expected_information[0])[0]
        blocks = zip(at_ml.blocks, point.blocks, regressors, strict=True)
        right_side = sum_vectors((a.slots.parameters, _right_side(a, b, c, vcov)) for a, b, c in blocks)
        previous, theta = theta, ml.theta.copy()
        theta[corrected] += projection @ right_side[corrected]
        if not np.isfinite(theta).all():
            break
        if (np.abs(theta - previous) <= 1e-9 * np.sqrt(vcov.diagonal())).all():
            return replace(ml, theta=theta)
        point = problem.likelihood.at(theta)
    return replace(
        ml,
        failure="The Ozenne iteration did not settle, so the values shown are the uncorrected ML estimates. "
        "Check that the model is identified and has clearly fewer coefficients than cases, or try estimator='iRBM'.",
    )


def _regressor_moments(block: BlockEvaluation, covariates: Indices) -> Floats:
    """The mean over cases of mᵢ mᵢᵀ, where mᵢ holds the nodes' expected values given a case's covariates."""
    cov, effects = block.implied.cov[0], block.r[0, 0][:, covariates]
    return effects @ cov[np.ix_(covariates, covariates)] @ effects.T + block.m[0, 0] * block.m[0, 0].T


def _right_side(at_ml: BlockEvaluation, current: BlockEvaluation, regressors: Floats, vcov: Floats) -> Floats:
    """The right-hand side of the normal equations, with the shortfall written as an addition to S."""
    slots, n_nodes = at_ml.slots, len(at_ml.block.template.nodes)
    shortfall = slots.psi(slots.parameters.of_matrix(vcov), regressors)
    if not at_ml.block.template.has_means:  # the sample means were estimated all the same
        shortfall[:n_nodes, :n_nodes] += current.implied.residual_cov[0] / at_ml.counts.sum()
    return slots.trace_gradient((at_ml.counts[0] * at_ml.g[0] @ shortfall @ at_ml.g[0]).sum(axis=0)) / 2


OZENNE = Correction("Ozenne", one_by_one(_correct), "normal likelihood", "robust.huber.white", BEYOND_THE_MEANS)
