"""Maximizing under constraints, by the augmented Lagrangian method (Nocedal and Wright 2006, chapter 17).

The optimizers see the objective less ½ Σ ρ v², where v is a constraint's value shifted by its multiplier. Between
their runs the multipliers are updated and ρ grows, until the constraints hold.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.model.constraints import Constraints
from lavpy.numerics.newton import Optimum, Point, SearchSpace, Settings, Surface, maximize
from lavpy.numerics.quasi_newton import Objective, Probe
from lavpy.support.arrays import Flags, Floats, Indices

# ρ in each round, relative to the information about a constraint.
_PENALTY_WEIGHTS = (3.0, 30.0, 300.0, 3e3, 3e4, 3e4, 3e4, 3e5, 3e6)
_HELD = 1e-9  # the violation, relative to a constraint's scale, at which it holds


@dataclass(frozen=True)
class _Augmented:
    surface: Surface
    constraints: Constraints
    multipliers: Floats  # (batch, constraints)
    penalty_weights: Floats  # (constraints,)

    def take(self, members: Indices) -> "_Augmented":
        return replace(self, surface=self.surface.take(members), multipliers=self.multipliers[members])

    def next_multipliers(self, values: Floats) -> Floats:
        """ρ v"""
        updated = self.multipliers + self.penalty_weights * values
        return np.where(self.constraints.is_inequality, np.minimum(updated, 0.0), updated)

    def at(self, theta: Floats) -> "_AugmentedPoint":
        return _AugmentedPoint(self, theta, self.surface.at(theta))


class _AugmentedPoint:
    def __init__(self, surface: _Augmented, theta: Floats, point: Point) -> None:
        self._constraints, self._theta, self._point = surface.constraints, theta, point
        values, self._gradients = surface.constraints.at(theta)
        self._multipliers = surface.next_multipliers(values)
        self.log_likelihood = point.log_likelihood - (self._multipliers**2 / surface.penalty_weights).sum(axis=1) / 2
        self.score = point.score - np.einsum("bk,bki->bi", self._multipliers, self._gradients)
        weights = surface.penalty_weights * (~surface.constraints.is_inequality | (self._multipliers < 0))
        self._penalty_curvature = self._gradients.mT @ (weights[..., None] * self._gradients)

    @cached_property
    def expected_information(self) -> Floats:
        return self._point.expected_information + self._penalty_curvature

    @cached_property
    def observed_information(self) -> Floats:
        """The constraints' own curvature only steers the search, so differences of their gradients will do."""
        bend, constraints = np.zeros_like(self._penalty_curvature), self._constraints
        for i in np.flatnonzero(constraints.involved[~constraints.is_linear].any(axis=0)):
            step = 1e-7 * constraints.units[i]
            change = constraints.at(self._theta + step * (np.arange(bend.shape[1]) == i))[1] - self._gradients
            bend[:, i] = np.einsum("bk,bkj->bj", self._multipliers, change) / step
        return self._point.observed_information + self._penalty_curvature + (bend + bend.mT) / 2


def violated(constraints: Constraints, theta: Floats, tolerance: float = 1e-6) -> Flags:
    """(batch, constraints)"""
    values = constraints.at(theta)[0] / constraints.scales
    return ~(np.where(constraints.is_inequality, -values, np.abs(values)) <= tolerance)


@np.errstate(all="ignore")
def maximize_subject_to(
    constraints: Constraints, n: float, surface: Surface, start: Floats, space: SearchSpace, settings: Settings
) -> Optimum:
    """`maximize` under constraints; `n` is the sample size. A member converges only if it meets them.

    The multipliers need each round solved exactly, so of the `settings` only the limits on the work apply.
    """
    multipliers, theta, iterations = (
        np.zeros((len(start), len(constraints.relations))),
        start,
        np.zeros(len(start), np.intp),
    )
    bent = constraints.involved[~constraints.is_linear | constraints.is_inequality].any(axis=0)
    space = space._replace(linear=space.linear & ~bent)
    for number, weight in enumerate(_PENALTY_WEIGHTS):
        augmented = _Augmented(surface, constraints, multipliers, weight * n / constraints.scales**2)
        own = Settings(max_evaluations=settings.max_evaluations, near=number > 0, capacity=settings.capacity)
        optimum = maximize(augmented, theta, space, own)
        updated = np.nan_to_num(augmented.next_multipliers(constraints.at(optimum.theta)[0]))
        settled = (np.abs(updated - multipliers) <= _HELD * augmented.penalty_weights * constraints.scales).all(axis=1)
        multipliers, theta, iterations = updated, optimum.theta, iterations + optimum.iterations
        if (settled | (~optimum.converged & (number > 1))).all():
            break
    value, met = surface.at(theta).log_likelihood, ~violated(constraints, theta, 100 * _HELD).any(axis=1)
    return Optimum(
        theta, np.nan_to_num(value, nan=-np.inf), optimum.converged & met, optimum.definite & met, iterations
    )


def penalized_to_hold(objective: Objective, constraints: Constraints | None, n: float) -> Objective:
    """The objective with a quadratic penalty so heavy that its maximum meets linear equalities to about 1e-8."""
    if constraints is None:
        return objective
    (offsets, gradients), penalty_weights = constraints.linear_part(), 1e7 * n / constraints.scales**2
    curvature = gradients.T @ (penalty_weights[:, None] * gradients)

    def probe(theta: Floats, members: Indices) -> Probe:
        found, values = objective(theta, members), offsets + theta @ gradients.T
        updated = penalty_weights * values
        value = found.value - np.vecdot(updated, values) / 2
        return Probe(value, found.gradient - updated @ gradients, found.curvature + curvature)

    return probe
