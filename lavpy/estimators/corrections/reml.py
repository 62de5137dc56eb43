"""Restricted maximum likelihood (Patterson and Thompson 1971), for models whose means are linear.

The fixed effects β are the intercepts and the paths from covariates. The log-likelihood is quadratic in them, with
curvature j_ββ = Σᵢ Xᵢᵀ V⁻¹ Xᵢ, and integrating them out adds −½ log|j_ββ|.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from lavpy.errors import OptionError, listing
from lavpy.estimators.corrections.correction import BEYOND_THE_MEANS, Correction, Tuning
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.starts import feasible_start
from lavpy.model.compiled import Model
from lavpy.numerics.likelihood import Evaluation, Likelihood
from lavpy.numerics.linalg import invert
from lavpy.numerics.penalty import information_gradient
from lavpy.numerics.quasi_newton import Probe, ascend
from lavpy.support.arrays import Flags, Floats


def _maximize(problem: Problem, ml: Estimate, tuning: Tuning) -> Estimate:
    model = problem.model
    effects = fixed_effects(model)
    if not len(effects):
        return ml
    likelihood = _without_means(problem)
    objective = partial(_probe, likelihood, effects)
    ascent = ascend(objective, ml.theta if ml.converged else feasible_start(problem), problem.space.box, model.units)
    if ascent is None or not ascent.converged:
        failure = (
            "No maximum of the restricted likelihood was found, so the values shown are not estimates. "
            "Check that the model is identified, or try bounds='pos.var'."
        )
        return Estimate(ml.theta if ascent is None else ascent.theta, ml.iterations, "BFGS", failure)
    vcov = _covariance(likelihood, ascent.theta, effects, model)
    return Estimate(ascent.theta, ml.iterations + ascent.iterations, "BFGS", vcov=vcov)


def fixed_effects(model: Model) -> Flags:
    """The parameters of the means, or an error if the means are not linear in parameters of their own."""
    in_means, elsewhere = np.zeros((2, len(model.start)), dtype=bool)
    for block, template in enumerate(model.templates):
        is_regressor = np.arange(len(template.nodes)) >= template.n_variables
        is_regressor[model.covariate_nodes(block)] = True
        is_link = template.is_path & ((template.parameter >= 0) | (template.row_values(template.fixed)[0] != 0))
        has_mean = is_regressor.copy()
        for _ in template.nodes:
            has_mean[template.target[is_link & has_mean[template.source]]] = True
        slots = template.slots
        is_effect = (template.is_path & is_regressor[template.source])[slots]
        if len(carriers := template.rows[slots[(template.is_path & has_mean[template.source])[slots] & ~is_effect]]):
            raise _not_linear(
                f"{listing(model.table.rows[row] for row in carriers)} would multiply another mean parameter"
            )
        in_means[template.parameter[slots[is_effect]]] = True
        elsewhere[template.parameter[slots[~is_effect]]] = True
    if shared := [row.label for row, both in zip(model.free_rows, in_means & elsewhere, strict=True) if both]:
        raise _not_linear(f"the label {listing(shared)} ties a mean parameter to a covariance parameter")
    return in_means


def _not_linear(reason: str) -> OptionError:
    return OptionError(
        f"estimator='REML' needs means that are linear in their own parameters, but here {reason}. "
        "Use estimator='Ozenne', 'eRBM' or 'iRBM' instead."
    )


def _without_means(problem: Problem) -> Likelihood:
    """Without a mean structure, integrating out the sample means costs each group one case."""
    if problem.model.table.has_means:
        return problem.likelihood
    moments = [block.moments for block in problem.likelihood.blocks]
    return problem.likelihood.with_moments(
        [replace(m, counts=m.counts - 1, covs=m.covs * (m.counts / (m.counts - 1))[..., None, None]) for m in moments]
    )


def _restricted(point: Evaluation, effects: Flags) -> tuple[Floats, Floats]:
    """The restricted log-likelihood and its gradient, for a batch."""
    information, (rows, columns) = point.observed_information, np.ix_(effects, effects)
    weights = np.zeros(information.shape)
    weights[:, rows, columns], log_determinant = invert(information[:, rows, columns])
    return point.log_likelihood - log_determinant / 2, point.score - information_gradient(point, weights) / 2


def _probe(likelihood: Likelihood, effects: Flags, theta: Floats) -> Probe | None:
    point = likelihood.at(theta)
    value, gradient = _restricted(point, effects)
    return Probe(value[0], gradient[0], point.expected_information[0]) if np.isfinite(value[0]) else None


def _covariance(likelihood: Likelihood, theta: Floats, effects: Flags, model: Model) -> Floats:
    """The inverse Hessian of the restricted likelihood, by central differences of its exact gradient.

    The fixed effects get j_ββ⁻¹, as in lme4.
    """
    steps = 1e-4 / np.sqrt(likelihood.at(theta).expected_information[0].diagonal())
    points = np.concatenate([theta - np.diag(steps), theta + np.diag(steps)])
    batches = np.array_split(points, math.ceil(len(points) / likelihood.capacity))
    below, above = np.split(np.concatenate([_restricted(likelihood.at(batch), effects)[1] for batch in batches]), 2)
    hessian = (below - above) / (2 * steps[:, None])
    hessian = (hessian + hessian.T) / 2
    moving = ~model.held_at(theta)
    vcov = np.zeros_like(hessian)
    vcov[np.ix_(moving, moving)] = invert(hessian[np.ix_(moving, moving)])[0]
    vcov[effects] = vcov[:, effects] = 0.0
    vcov[np.ix_(*[effects & moving] * 2)] = invert(hessian[np.ix_(*[effects & moving] * 2)])[0]
    return vcov


REML = Correction(
    "REML",
    _maximize,
    "normal likelihood",
    "standard",
    (*BEYOND_THE_MEANS, "expected information", "first-order information"),
    is_maximum=True,
    check=fixed_effects,
)
