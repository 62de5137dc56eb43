"""The influence and bias of a least-squares estimate, from those of its statistics and weights.

The estimate solves Σ Δᵀ W r = 0 over the groups, with the residuals r = s − σ. docs/ordinal-data.md has the formula.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lavpy.estimators.problem import Problem
from lavpy.kinds.group import Structure
from lavpy.numerics.expansion import STEP, Expansion
from lavpy.numerics.linalg import invert_within
from lavpy.numerics.subsets import sum_matrices, sum_vectors
from lavpy.support.arrays import Floats

_CHUNK_ENTRIES = 2**16  # of a batch of Jacobians


class _Part(NamedTuple):
    """One group."""

    structure: Structure
    jacobian: Floats
    weights: Floats
    residual: Floats
    values: Expansion
    log_variances: Expansion

    @property
    def pull(self) -> Floats:
        """How each unit changes W r while the parameters stay, (statistics, units)."""
        return self.weights[:, None] * (self.values.influence - self.log_variances.influence * self.residual[:, None])


def expand_estimate(problem: Problem, theta: Floats, basis: Floats | None) -> Expansion | None:
    """The units run over all groups. None if the Hessian is not positive definite among the directions `basis`."""
    parts = list(_parts(problem, theta))
    hessian = sum_matrices((part.structure.parameters, _hessian(part, theta, problem.model.units)) for part in parts)
    inverse, log_determinant = invert_within(hessian, basis)
    if not np.isfinite(log_determinant):
        return None
    influence = np.hstack([inverse[:, p.structure.parameters.indices] @ (p.jacobian.T @ p.pull) for p in parts])
    ends = np.cumsum([0, *(part.values.influence.shape[1] for part in parts)])
    total = sum_vectors(
        (part.structure.parameters, _second_order(part, theta, influence, slice(first, last)))
        for part, first, last in zip(parts, ends[:-1], ends[1:], strict=True)
    )
    return Expansion(influence, inverse @ total)


def _parts(problem: Problem, theta: Floats) -> Iterator[_Part]:
    assert problem.weights is not None
    assert problem.discrepancy.expansion is not None
    for group, structure, weights in zip(problem.sample.groups, problem.structures, problem.weights, strict=True):
        implied, jacobian = structure.at(theta)
        expanded = problem.discrepancy.expansion(group)
        yield _Part(structure, jacobian, weights.diagonal(), group.statistics - implied, *expanded)


def _jacobians(part: _Part, theta: Floats, steps: Floats) -> Iterator[tuple[slice, Floats]]:
    """Δ after each of some steps in the group's parameters, less Δ itself."""
    length = max(_CHUNK_ENTRIES // max(part.jacobian.size, 1), 1)
    for chunk in (slice(first, first + length) for first in range(0, len(steps), length)):
        yield chunk, part.structure.at(theta + part.structure.parameters.widened(steps[chunk]))[1] - part.jacobian


def _hessian(part: _Part, theta: Floats, units: Floats) -> Floats:
    """ΔᵀWΔ less the curvature of σ, weighted by W r."""
    steps, weighted = 1e-7 * part.structure.parameters.of_vector(units), part.weights * part.residual
    curvature = np.empty((len(steps), len(steps)))
    for chunk, change in _jacobians(part, theta, np.diag(steps)):
        curvature[chunk] = weighted @ change / steps[chunk, None]
    return (part.jacobian.T * part.weights) @ part.jacobian - (curvature + curvature.T) / 2


def _second_order(part: _Part, theta: Floats, influence: Floats, own_units: slice) -> Floats:
    """Half the sum over all units of the second derivative of Δᵀ W r, but for the term in the bias itself."""
    _, jacobian, weights, residual, values, log_variances = part
    influence = influence[part.structure.parameters.indices]
    of_residuals = values.influence - jacobian @ influence[:, own_units]
    of_weights = np.vecdot(log_variances.influence, log_variances.influence) / 2 - log_variances.bias
    of_statistics = values.bias + of_weights * residual - np.vecdot(log_variances.influence, of_residuals)
    shares, axes = np.linalg.qr(influence.T)
    pulls, total = (part.pull @ shares[own_units]).T - weights * (axes @ jacobian.T), np.zeros(len(influence))
    both_ways = _jacobians(part, theta, STEP * axes), _jacobians(part, theta, -STEP * axes)
    for (chunk, above), (_, below) in zip(*both_ways, strict=True):
        slopes = (above - below) / (2 * STEP)
        of_statistics -= np.einsum("asp,ap->s", slopes, axes[chunk]) / 2
        total += np.tensordot(pulls[chunk], slopes) + (weights * residual) @ (above + below).sum(axis=0) / (2 * STEP**2)
    return total + (weights * of_statistics) @ jacobian
