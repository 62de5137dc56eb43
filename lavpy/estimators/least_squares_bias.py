"""The influence and bias of a least-squares estimate, from those of its statistics and weights.

The estimate solves Σ Δᵀ W r = 0 over the groups, with the residuals r = s − σ. docs/ordinal-methods.md has the formula.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lavpy.estimators.problem import Problem
from lavpy.kinds.group import Structure
from lavpy.model.compiled import Model
from lavpy.model.constraints import free_directions
from lavpy.numerics.expansion import STEP, ExpandedStatistics, Expansion
from lavpy.numerics.linalg import invert_within
from lavpy.numerics.rank import unidentified_parameters
from lavpy.numerics.subsets import sum_matrices, sum_vectors
from lavpy.support.arrays import Flags, Floats
from lavpy.support.limits import check_size

_CHUNK_ENTRIES = 2**16  # of a batch of Jacobians


class ExpandedEstimate(NamedTuple):
    influence: Floats  # (parameters, the cases or clusters of all groups)
    bias: Floats
    inverse_hessian: Floats
    share: float  # of the bias that can be removed within the bounds and the expansion's reach
    has_residuals: bool  # without the terms in the residuals, it holds only if the model is true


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


def expand_estimate(problem: Problem, theta: Floats, holds_all_bounds: bool) -> ExpandedEstimate | None:
    """None if the model is not identified. Estimates on a written bound, or on any, count as fixed."""
    model = problem.model
    on_bound = (theta == model.lower) | (theta == model.upper)
    held = on_bound if holds_all_bounds else model.held_at(theta)
    if (key := (ExpandedEstimate, theta.tobytes(), held.tobytes())) not in problem.memory:
        is_bent = (
            model.constraints is not None and (model.constraints.is_inequality | ~model.constraints.is_linear).any()
        )
        is_no_root = bool(is_bent or (on_bound & ~held).any())
        problem.memory[key] = _settled(problem, theta, _basis(model, theta, held), is_no_root)
    return problem.memory[key]


def _basis(model: Model, theta: Floats, held: Flags) -> Floats | None:
    gradients = list(np.eye(len(theta))[held])
    if (constraints := model.constraints) is not None:
        gradients += list(constraints.at(theta[None])[1][0, ~constraints.is_inequality])
    return free_directions(gradients, model.units)


@np.errstate(all="ignore")
def _settled(problem: Problem, theta: Floats, basis: Floats | None, is_no_root: bool) -> ExpandedEstimate | None:
    """Residuals of chance can make the Hessian nearly singular, and the terms in them wild. Then they are left out."""
    parts = list(_parts(problem, theta))
    information = sum_matrices((p.structure.parameters, (p.jacobian.T * p.weights) @ p.jacobian) for p in parts)
    if unidentified_parameters(information, problem.model.units, basis).any():
        return None
    inverse = invert_within(information, basis)[0]
    usual = [
        inverse[:, p.structure.parameters.indices] @ (p.jacobian.T * p.weights) @ p.values.influence for p in parts
    ]
    # An expansion does not reach further than a standard error, nor than half of an estimate's own size.
    units = problem.model.units
    reach = np.clip(np.linalg.norm(np.hstack(usual), axis=1), 1e-9 * units, (np.abs(theta) + units) / 2)
    if not is_no_root:
        curvature = sum_matrices((p.structure.parameters, _curvature(p, theta, problem.model.units)) for p in parts)
        if np.isfinite(observed := invert_within(information - curvature, basis)[0]).all():
            influence, bias = _expanded(parts, theta, observed)
            if (np.abs(bias) <= reach).all():
                return ExpandedEstimate(influence, bias, observed, _share(problem, theta, bias, reach), True)
    influence, bias = _expanded([part._replace(residual=0 * part.residual) for part in parts], theta, inverse)
    share = _share(problem, theta, bias, reach)
    return ExpandedEstimate(influence, bias, inverse, share, False) if np.isfinite(bias).all() else None


def _share(problem: Problem, theta: Floats, bias: Floats, reach: Floats) -> float:
    room = np.where(bias > 0, theta - problem.space.box.lower, problem.space.box.upper - theta)
    return float(np.min(np.minimum(reach, room.ravel()) / np.abs(bias), initial=1.0, where=bias != 0))


def expanded_statistics(problem: Problem) -> list[ExpandedStatistics]:
    groups = problem.sample.groups
    check_size("cases × moments for this method", sum(group.n * group.size for group in groups))
    return [group.expanded(problem.discrepancy.diagonal == "normal") for group in groups]


def _parts(problem: Problem, theta: Floats) -> Iterator[_Part]:
    assert problem.weights is not None
    each = zip(problem.sample.groups, problem.structures, problem.weights, expanded_statistics(problem), strict=True)
    for group, structure, weights, (values, log_variances) in each:
        implied, jacobian = structure.at(theta)
        if problem.discrepancy.diagonal == "equal":
            log_variances = Expansion(*map(np.zeros_like, log_variances))
        yield _Part(structure, jacobian, weights.diagonal(), group.statistics - implied, values, log_variances)


def _expanded(parts: Sequence[_Part], theta: Floats, inverse: Floats) -> Expansion:
    influence = np.hstack([inverse[:, p.structure.parameters.indices] @ (p.jacobian.T @ p.pull) for p in parts])
    ends = np.cumsum([0, *(part.values.influence.shape[1] for part in parts)])
    total = sum_vectors(
        (part.structure.parameters, _second_order(part, theta, influence, slice(first, last)))
        for part, first, last in zip(parts, ends[:-1], ends[1:], strict=True)
    )
    return Expansion(influence, inverse @ total)


def _jacobians(part: _Part, theta: Floats, steps: Floats) -> Iterator[tuple[slice, Floats]]:
    """Δ after each of some steps in the group's parameters, less Δ itself."""
    length = max(_CHUNK_ENTRIES // max(part.jacobian.size, 1), 1)
    for chunk in (slice(first, first + length) for first in range(0, len(steps), length)):
        yield chunk, part.structure.at(theta + part.structure.parameters.widened(steps[chunk]))[1] - part.jacobian


def _curvature(part: _Part, theta: Floats, units: Floats) -> Floats:
    """That of σ, weighted by W r."""
    steps, weighted = 1e-7 * part.structure.parameters.of_vector(units), part.weights * part.residual
    curvature = np.empty((len(steps), len(steps)))
    for chunk, change in _jacobians(part, theta, np.diag(steps)):
        curvature[chunk] = weighted @ change / steps[chunk, None]
    return (curvature + curvature.T) / 2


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
