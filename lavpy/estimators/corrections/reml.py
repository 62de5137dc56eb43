"""Restricted maximum likelihood (Patterson and Thompson 1971), for models whose means are linear.

The fixed effects β are the intercepts and the paths from covariates. The log-likelihood is quadratic in them, with
curvature j_ββ = Σᵢ Xᵢᵀ V⁻¹ Xᵢ, and integrating them out adds −½ log|j_ββ|.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from lavpy.errors import OptionError, listing
from lavpy.estimators.corrections.correction import Correction, Tuning
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problems import Problems
from lavpy.estimators.starts import feasible_start
from lavpy.model.compiled import Model
from lavpy.numerics.differences import partial_derivatives
from lavpy.numerics.likelihood import Evaluation, Likelihood
from lavpy.numerics.linalg import invert
from lavpy.numerics.penalty import information_gradient
from lavpy.numerics.quasi_newton import Probe, ascend
from lavpy.support.arrays import Flags, Floats, Indices


def _maximize(problems: Problems, ml: list[Estimate], tuning: Tuning) -> list[Estimate]:
    model = problems.representative.model
    effects = fixed_effects(model)
    if not len(effects):
        return ml
    likelihood = problems.likelihood if model.table.has_means else _without_means(problems.likelihood)
    starts = [first.theta if first.converged else feasible_start(problems.member(i)) for i, first in enumerate(ml)]
    ascent = ascend(partial(_probe, likelihood, effects), np.array(starts), problems.space)
    failure = (
        "No maximum of the restricted likelihood was found, so the values shown are not estimates. "
        "Check that the model is identified, or try bounds='pos.var'."
    )
    estimates = [
        Estimate(first.theta if np.isnan(value) else theta, first.iterations, "BFGS", failure)
        for first, theta, value in zip(ml, ascent.theta, ascent.value, strict=True)
    ]
    if len(converged := np.flatnonzero(ascent.converged)):
        hessians = _hessians(likelihood.take(converged), ascent.theta[converged], effects)
        for i, hessian in zip(converged, hessians, strict=True):
            theta, iterations = ascent.theta[i], ml[i].iterations + int(ascent.iterations[i])
            estimates[i] = Estimate(theta, iterations, "BFGS", vcov=_covariance(hessian, effects, model.held_at(theta)))
    return estimates


def fixed_effects(model: Model) -> Flags:
    """Which parameters are fixed effects. Raises an error unless the means are linear in separate parameters."""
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


def _without_means(likelihood: Likelihood) -> Likelihood:
    """Without a mean structure, integrating out the sample means costs each group one case."""
    moments = [block.moments for block in likelihood.blocks]
    return likelihood.with_moments(
        [replace(m, counts=m.counts - 1, covs=m.covs * (m.counts / (m.counts - 1))[..., None, None]) for m in moments]
    )


def _restricted(point: Evaluation, effects: Flags) -> tuple[Floats, Floats]:
    """The restricted log-likelihood and its gradient, for a batch."""
    information, (rows, columns) = point.observed_information, np.ix_(effects, effects)
    weights = np.zeros(information.shape)
    weights[:, rows, columns], log_determinant = invert(information[:, rows, columns])
    return point.log_likelihood - log_determinant / 2, point.score - information_gradient(point, weights) / 2


def _probe(likelihood: Likelihood, effects: Flags, theta: Floats, members: Indices) -> Probe:
    point = likelihood.take(members).at(theta)
    return Probe(*_restricted(point, effects), point.expected_information)


def _hessians(likelihood: Likelihood, theta: Floats, effects: Flags) -> Floats:
    """Minus each member's Hessian of the restricted likelihood, by central differences of its exact gradient."""

    def gradients(points: Floats) -> Floats:
        members = np.tile(np.arange(len(theta)), len(points))
        return _restricted(likelihood.take(members).at(np.concatenate(points)), effects)[1].reshape(points.shape)

    steps = 1e-4 / np.sqrt(likelihood.at(theta).expected_information.diagonal(0, 1, 2))
    at_once = max(likelihood.capacity // len(theta), 1)
    hessians = -partial_derivatives(gradients, theta, steps, is_central=True, at_once=at_once).swapaxes(0, 1)
    return (hessians + hessians.mT) / 2


def _covariance(hessian: Floats, effects: Flags, held: Flags) -> Floats:
    """The inverse Hessian, in which the fixed effects get j_ββ⁻¹, as in lme4."""
    moving = ~held
    vcov = np.zeros_like(hessian)
    vcov[np.ix_(moving, moving)] = invert(hessian[np.ix_(moving, moving)])[0]
    vcov[effects] = vcov[:, effects] = 0.0
    among_effects = np.ix_(effects & moving, effects & moving)
    vcov[among_effects] = invert(hessian[among_effects])[0]
    return vcov


REML = Correction(
    "REML",
    _maximize,
    "normal likelihood",
    "standard",
    is_maximum=True,
    check=fixed_effects,
)
