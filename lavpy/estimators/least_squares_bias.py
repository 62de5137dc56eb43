"""The influence and bias of a least-squares estimate, from those of its statistics and weights.

The estimate solves Σ Δᵀ W r = 0 over the groups, with the residuals r = s − σ. docs/ordinal-methods.md has the formula.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.estimators.problem import Problem
from lavpy.model.compiled import Model
from lavpy.model.constraints import free_directions
from lavpy.numerics.expansion import STEP, ExpandedStatistics, Expansion
from lavpy.numerics.least_squares import LeastSquares, Term, jacobian_changes, weighted_curvature
from lavpy.numerics.linalg import invert_within
from lavpy.numerics.rank import unidentified_parameters
from lavpy.numerics.subsets import sum_matrices, sum_vectors
from lavpy.support.arrays import Flags, Floats
from lavpy.support.limits import check_size

_LONGEST_STEP = 3e-4  # of a finite difference, relative to a parameter's size


class ExpandedEstimate(NamedTuple):
    influence: Floats  # (parameters, the cases or clusters of all groups)
    bias: Floats
    inverse_hessian: Floats
    has_residuals: bool  # if False, the residual terms are left out, which assumes that the model is true
    share: float = 1.0  # the share of the bias that can be removed within the bounds and the expansion's range


class _Part(NamedTuple):
    """One group's terms of the estimating equations."""

    term: Term
    jacobian: Floats
    weights: Floats
    residual: Floats
    values: Expansion
    log_variances: Expansion

    @property
    def pull(self) -> Floats:
        """How each case or cluster changes W r at fixed parameters, (statistics, units)."""
        return self.weights[:, None] * (self.values.influence - self.log_variances.influence * self.residual[:, None])


class Expansions:
    """An estimate's influence and bias, with and without the residual terms. Each is None if undefined."""

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, theta: Floats, held: Flags) -> None:
        model, self._theta, self._parts = problem.model, theta, list(_parts(problem, theta))
        self._units, self._basis = model.units, _basis(model, theta, held)
        self._information = sum_matrices(
            (p.term.parameters, (p.jacobian.T * p.weights) @ p.jacobian) for p in self._parts
        )
        self.is_identified = not unidentified_parameters(self._information, model.units, self._basis).any()
        self._inverse = invert_within(self._information, self._basis)[0]
        constraints, on_bound = model.constraints, (theta == model.lower) | (theta == model.upper)
        has_other_constraints = constraints is not None and not constraints.are_linear_equalities
        self._is_root = not (has_other_constraints or (on_bound & ~held).any())

    @cached_property
    @np.errstate(all="ignore")
    def with_residuals(self) -> ExpandedEstimate | None:
        if not self._is_root:
            return None
        curvature = sum_matrices(
            (p.term.parameters, weighted_curvature(p.term, self._theta, self._units)) for p in self._parts
        )
        observed = invert_within(self._information - curvature, self._basis)[0]
        if not np.isfinite(observed).all():
            return None
        return ExpandedEstimate(*_expanded(self._parts, self._theta, self._units, observed), observed, True)

    @cached_property
    @np.errstate(all="ignore")
    def without_residuals(self) -> ExpandedEstimate | None:
        parts = [part._replace(residual=0 * part.residual) for part in self._parts]
        influence, bias = _expanded(parts, self._theta, self._units, self._inverse)
        return ExpandedEstimate(influence, bias, self._inverse, False) if np.isfinite(bias).all() else None

    @cached_property
    def usual_influence(self) -> Floats:
        """The influence behind the usual robust standard errors, which assume that the model is true."""
        return np.hstack(
            [
                self._inverse[:, p.term.parameters.indices] @ (p.jacobian.T * p.weights) @ p.values.influence
                for p in self._parts
            ]
        )


def expansions_of(problem: Problem, theta: Floats, holds_all_bounds: bool) -> Expansions:
    """Estimates on a bound written in the model are treated as fixed; with `holds_all_bounds`, on any bound."""
    model = problem.model
    held = (theta == model.lower) | (theta == model.upper) if holds_all_bounds else model.held_at(theta)
    if (key := (Expansions, theta.tobytes(), held.tobytes())) not in problem.memory:
        problem.memory[key] = Expansions(problem, theta, held)
    return problem.memory[key]


@np.errstate(all="ignore")
def expand_estimate(problem: Problem, theta: Floats, holds_all_bounds: bool) -> ExpandedEstimate | None:
    """The expansion that suits the parameters, or None if the model is not identified.

    Sampling error in the residuals can make the Hessian nearly singular. The residual terms are then left out.
    """
    expansions, units = expansions_of(problem, theta, holds_all_bounds), problem.model.units
    if not expansions.is_identified:
        return None
    # The expansion is trusted for at most one standard error, and at most half of the estimate's size.
    reach = np.clip(np.linalg.norm(expansions.usual_influence, axis=1), 1e-9 * units, (np.abs(theta) + units) / 2)
    expanded = expansions.with_residuals
    if expanded is None or not (np.abs(expanded.bias) <= reach).all():
        expanded = expansions.without_residuals
    return None if expanded is None else expanded._replace(share=_share(problem, theta, expanded.bias, reach))


def step_sizes(axes: Floats, theta: Floats, units: Floats, usual: float) -> Floats:
    """Finite-difference steps as shares of `axes`: the `usual` share, or less where a standard error is huge."""
    return usual / np.maximum(usual * (np.abs(axes) / (np.abs(theta) + units)).max(axis=1) / _LONGEST_STEP, 1.0)


def _basis(model: Model, theta: Floats, held: Flags) -> Floats | None:
    gradients = list(np.eye(len(theta))[held])
    if (constraints := model.constraints) is not None:
        gradients += list(constraints.at(theta[None])[1][0, ~constraints.is_inequality])
    return free_directions(gradients, model.units)


def _share(problem: Problem, theta: Floats, bias: Floats, reach: Floats) -> float:
    room = np.where(bias > 0, theta - problem.space.box.lower, problem.space.box.upper - theta)
    return float(np.min(np.minimum(reach, room.ravel()) / np.abs(bias), initial=1.0, where=bias != 0))


def expanded_statistics(problem: Problem) -> list[ExpandedStatistics]:
    groups = problem.sample.groups
    check_size("cases × moments for this method", sum(group.n * group.statistics.size for group in groups))
    return [group.statistics.expanded(problem.discrepancy.diagonal == "normal") for group in groups]


def _parts(problem: Problem, theta: Floats) -> Iterator[_Part]:
    assert isinstance(problem.surface, LeastSquares)
    groups = zip(problem.surface.terms, problem.weights or (), expanded_statistics(problem), strict=True)
    for term, weights, (values, log_variances) in groups:
        implied, jacobian = term.implied.at(theta)
        if problem.discrepancy.diagonal == "equal":
            log_variances = Expansion(*map(np.zeros_like, log_variances))
        yield _Part(term, jacobian, weights.diagonal(), term.statistics[0] - implied, values, log_variances)


def _expanded(parts: Sequence[_Part], theta: Floats, units: Floats, inverse: Floats) -> Expansion:
    influence = np.hstack([inverse[:, p.term.parameters.indices] @ (p.jacobian.T @ p.pull) for p in parts])
    ends = np.cumsum([0, *(part.values.influence.shape[1] for part in parts)])
    total = sum_vectors(
        (part.term.parameters, _second_order(part, theta, units, influence, slice(first, last)))
        for part, first, last in zip(parts, ends[:-1], ends[1:], strict=True)
    )
    return Expansion(influence, inverse @ total)


def _second_order(part: _Part, theta: Floats, units: Floats, influence: Floats, group_units: slice) -> Floats:
    """Half the sum over all units of the second derivative of Δᵀ W r, but for the term in the bias itself."""
    _, jacobian, weights, residual, values, log_variances = part
    influence = influence[part.term.parameters.indices]
    of_residuals = values.influence - jacobian @ influence[:, group_units]
    of_weights = np.vecdot(log_variances.influence, log_variances.influence) / 2 - log_variances.bias
    of_statistics = values.bias + of_weights * residual - np.vecdot(log_variances.influence, of_residuals)
    shares, axes = np.linalg.qr(influence.T)
    pulls = (part.pull @ shares[group_units]).T - weights * (axes @ jacobian.T)
    total = np.zeros(len(influence))
    indices = part.term.parameters.indices
    steps = step_sizes(axes, theta[indices], units[indices], STEP)[:, None]
    both_ways = (jacobian_changes(part.term, theta, jacobian, sign * steps * axes) for sign in (1, -1))
    for (chunk, above), (_, below) in zip(*both_ways, strict=True):
        slopes = (above - below) / (2 * steps[chunk, None])
        bends = ((above + below) / (2 * steps[chunk, None] ** 2)).sum(axis=0)
        of_statistics -= np.einsum("asp,ap->s", slopes, axes[chunk]) / 2
        total += np.tensordot(pulls[chunk], slopes) + (weights * residual) @ bends
    return total + (weights * of_statistics) @ jacobian
