"""The correction of Ozenne, Fisher and Budtz-Jørgensen (2020, Journal of the Royal Statistical Society C 69, 841-861).

Fitted means follow the data, so residuals are too small by the mean over cases of (∂μᵢ/∂θ) V (∂μᵢ/∂θ)ᵀ, with V the
inverse expected information. Add that to the ML covariance matrix, refit the variances and covariances with the
paths held at ML, update V, and repeat. The least squares are weighted by the inverse ML covariance matrix, so that
the result does not depend on the variables' units.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from lavpy.estimators.corrections.correction import Correction, Tuning, where_converged
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problems import Problems
from lavpy.model.compiled import Model
from lavpy.numerics.likelihood import BlockEvaluation, Likelihood
from lavpy.numerics.linalg import invert
from lavpy.numerics.subsets import sum_vectors
from lavpy.support.arrays import Floats, Indices

_MAX_ITERATIONS = 500


def _correct(problems: Problems, ml: list[Estimate], tuning: Tuning) -> list[Estimate]:
    unsettled = (
        "The Ozenne iteration did not settle, so the values shown are the uncorrected ML estimates. "
        "Check that the model is identified and has clearly fewer coefficients than cases, or try estimator='iRBM'."
    )
    thetas = _iterate(problems.representative.model, problems.likelihood, np.array([first.theta for first in ml]))
    return [
        replace(first, failure=unsettled) if np.isnan(theta).any() else replace(first, theta=theta)
        for first, theta in zip(ml, thetas, strict=True)
    ]


def _iterate(model: Model, likelihood: Likelihood, ml: Floats) -> Floats:
    """Each member's estimates at the fixed point of the iteration, or NaN if it does not converge."""
    conditioned = [row.lhs in model.table.block_of(row).roles.covariates for row in model.free_rows]
    corrected = np.flatnonzero(model.is_dispersion & ~np.array(conditioned, dtype=bool))
    at_ml = point = likelihood.at(ml)
    projection = invert(at_ml.expected_information[:, corrected[:, None], corrected])[0]
    regressors = [_regressor_moments(block, model.covariate_nodes(g)) for g, block in enumerate(at_ml.blocks)]
    theta, solutions, waiting = ml, np.full(ml.shape, np.nan), np.arange(len(ml))
    for _ in range(_MAX_ITERATIONS):
        vcov = invert(point.expected_information)[0]
        blocks = zip(at_ml.blocks, point.blocks, regressors, strict=True)
        right_side = sum_vectors((a.slots.parameters, _right_side(a, b, c, vcov)) for a, b, c in blocks)
        previous, theta = theta, ml.copy()
        theta[:, corrected] += np.vecdot(projection, right_side[:, None, corrected])
        settled = (np.abs(theta - previous) <= 1e-9 * np.sqrt(vcov.diagonal(0, 1, 2))).all(axis=1)
        solutions[waiting[settled]] = theta[settled]
        if not len(kept := np.flatnonzero(~settled & np.isfinite(theta).all(axis=1))):
            break
        if len(kept) < len(waiting):
            waiting, ml, theta, projection = waiting[kept], ml[kept], theta[kept], projection[kept]
            likelihood, regressors = likelihood.take(kept), [moments[kept] for moments in regressors]
            at_ml = likelihood.at(ml)
        point = likelihood.at(theta)
    return solutions


def _regressor_moments(block: BlockEvaluation, covariates: Indices) -> Floats:
    """The mean over cases of mᵢ mᵢᵀ, where mᵢ holds the nodes' expected values given a case's covariates."""
    cov = block.implied.cov[:, covariates[:, None], covariates]
    effects, m = block.r[:, 0][..., covariates], block.m[:, 0]
    return effects @ cov @ effects.mT + m * m.mT


def _right_side(at_ml: BlockEvaluation, current: BlockEvaluation, regressors: Floats, vcov: Floats) -> Floats:
    """The right-hand side of the normal equations, with the shortfall written as an addition to S."""
    slots, n_nodes = at_ml.slots, len(at_ml.block.template.nodes)
    shortfall = slots.psi(slots.parameters.of_matrix(vcov), regressors)
    if not at_ml.block.template.has_means:  # the sample means were estimated all the same
        shortfall[:, :n_nodes, :n_nodes] += current.implied.residual_cov / at_ml.counts.sum(axis=1)
    return slots.trace_gradient((at_ml.counts * at_ml.g @ shortfall[:, None] @ at_ml.g).sum(axis=1)) / 2


OZENNE = Correction(
    "Ozenne",
    partial(where_converged, "The Ozenne method", _correct),
    "normal likelihood",
    "robust.huber.white",
)
