"""Maximizing under constraints, by the augmented Lagrangian method (Nocedal and Wright 2006, chapter 17).

The optimizers see the objective less ½ Σ ρ v², where v is a constraint's value shifted by its multiplier. Between
their runs the multipliers are updated and ρ grows, until the constraints hold.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from lavpy.model.constraints import Constraints
from lavpy.numerics.differences import partial_derivatives
from lavpy.numerics.newton import Optimum, Point, SearchSpace, Settings, Surface, maximize
from lavpy.numerics.penalized import Cost, Penalized
from lavpy.support.arrays import Flags, Floats, Indices

# ρ in each round, relative to the information about a constraint.
_PENALTY_WEIGHTS = (3.0, 30.0, 300.0, 3e3, 3e4, 3e4, 3e4, 3e5, 3e6)
_HOLDING_WEIGHT = 1e7  # so heavy that one search without multipliers meets linear equalities to about 1e-8
_HELD = 1e-9  # the violation, relative to a constraint's scale, at which it holds


@dataclass(frozen=True)
class _Violations:
    """The cost ½ Σ ρ v². The arrays have a row for each member of the batch."""

    constraints: Constraints
    multipliers: Floats
    penalty_weights: Floats

    def take(self, members: Indices) -> "_Violations":
        return replace(self, multipliers=self.multipliers[members], penalty_weights=self.penalty_weights[members])

    def next_multipliers(self, values: Floats) -> Floats:
        """ρ v"""
        updated = self.multipliers + self.penalty_weights * values
        return np.where(self.constraints.is_inequality, np.minimum(updated, 0.0), updated)

    def at(self, theta: Floats, point: Point) -> Cost:
        values, gradients = self.constraints.at(theta)
        multipliers = self.next_multipliers(values)
        weights = self.penalty_weights * (~self.constraints.is_inequality | (multipliers < 0))
        return Cost(
            (multipliers**2 / self.penalty_weights).sum(axis=1) / 2,
            np.einsum("bk,bki->bi", multipliers, gradients),
            gradients.mT @ (weights[..., None] * gradients),
            None if self.constraints.is_linear.all() else partial(self._own_curvature, theta, multipliers),
        )

    def _own_curvature(self, theta: Floats, multipliers: Floats) -> Floats:
        """The constraints' second derivatives only steer the search, so differences of their gradients will do."""
        constraints = self.constraints

        def weighted_gradients(points: Floats) -> Floats:
            return np.array([np.einsum("bk,bki->bi", multipliers, constraints.at(point)[1]) for point in points])

        curved = np.flatnonzero(constraints.involved[~constraints.is_linear].any(axis=0))
        curvature = partial_derivatives(weighted_gradients, theta, 1e-7 * constraints.units, curved).swapaxes(0, 1)
        return (curvature + curvature.mT) / 2


def violated(constraints: Constraints, theta: Floats, tolerance: float = 1e-6, scales: Floats | None = None) -> Flags:
    """Which constraints are violated, (batch, constraints). Each member may have its own `scales`."""
    values = constraints.at(theta)[0] / (constraints.scales if scales is None else scales)
    return ~(np.where(constraints.is_inequality, -values, np.abs(values)) <= tolerance)


def can_be_met(constraints: Constraints, starts: Floats, lower: Floats, upper: Floats) -> bool:
    """Whether minimizing the violations alone, from any of `starts`, finds a point in the bounds that has none."""
    units = constraints.units
    upper = np.maximum(upper, lower + 1e-9 * units)  # scipy needs some room between the bounds

    def violations(theta: Floats) -> Floats:
        values = constraints.at(theta[None])[0][0] / constraints.scales
        return np.nan_to_num(np.where(constraints.is_inequality, np.minimum(values, 0.0), values), nan=1e3)

    searches = (
        scipy.optimize.least_squares(violations, start, bounds=(lower, upper), x_scale=units, max_nfev=50)
        for start in np.clip(starts, lower, upper)
    )
    return any(np.abs(search.fun).max() < 1e-6 for search in searches)


@np.errstate(all="ignore")
def maximize_subject_to(
    constraints: Constraints, n: float, surface: Surface, start: Floats, space: SearchSpace, settings: Settings
) -> Optimum:
    """`maximize` under constraints; `n` is the sample size. A member converges only if it meets them.

    The multipliers need each round solved exactly, so of the `settings` only the limits on the work apply.
    """
    size, scales = len(start), constraints.scales_of_members(space.units, len(start))
    theta, multipliers, iterations = start.copy(), np.zeros(scales.shape), np.zeros(size, np.intp)
    converged, definite = np.zeros((2, size), dtype=bool)
    bent = constraints.involved[~constraints.is_linear | constraints.is_inequality].any(axis=0)
    space, waiting = space._replace(linear=space.linear & ~bent), np.arange(size)
    for number, weight in enumerate(_PENALTY_WEIGHTS):
        violations = _Violations(constraints, multipliers[waiting], weight * n / scales[waiting] ** 2)
        limits = Settings(max_evaluations=settings.max_evaluations, near=number > 0, capacity=settings.capacity)
        augmented = Penalized(surface if len(waiting) == size else surface.take(waiting), violations)
        optimum = maximize(augmented, theta[waiting], space.take(waiting), limits)
        updated = np.nan_to_num(violations.next_multipliers(constraints.at(optimum.theta)[0]))
        changes = np.abs(updated - violations.multipliers) / violations.penalty_weights / scales[waiting]
        theta[waiting], multipliers[waiting] = optimum.theta, updated
        converged[waiting], definite[waiting] = optimum.converged, optimum.definite
        iterations[waiting] += optimum.iterations
        is_done = (changes <= _HELD).all(axis=1) | (~optimum.converged & (number > 1))
        if not len(waiting := waiting[~is_done]):
            break
    value = np.nan_to_num(surface.at(theta).log_likelihood, nan=-np.inf)
    are_met = ~violated(constraints, theta, 100 * _HELD, scales).any(axis=1)
    return Optimum(theta, value, converged & are_met, definite & are_met, iterations)


def held_to_equalities(
    surface: Surface, constraints: Constraints | None, n: float, space: SearchSpace, size: int
) -> Surface:
    """The surface with a heavy penalty that enforces linear equalities in one search, for a batch of `size`."""
    if constraints is None:
        return surface
    weights = _HOLDING_WEIGHT * n / constraints.scales_of_members(space.units, size) ** 2
    return Penalized(surface, _Violations(constraints, np.zeros(weights.shape), weights))
