"""Bounds on the parameters, and Newton steps that respect them."""

from typing import NamedTuple

import numpy as np

from lavpy.arrays import Flags, Floats
from lavpy.numerics.linalg import solve


class Box(NamedTuple):
    """Lower and upper limits, each (1, parameters), which the members of a batch share."""

    lower: Floats
    upper: Floats
    is_open: bool = False  # all are infinite, so that no step needs checking

    @classmethod
    def of(cls, lower: Floats, upper: Floats) -> "Box":
        return cls(lower[None], upper[None], bool(np.isinf(lower).all() and np.isinf(upper).all()))

    def move(self, x: Floats, step: Floats) -> Floats:
        """x + step, exactly on a bound wherever the step reaches one."""
        if self.is_open:
            return np.atleast_2d(x + step)
        return np.where(step <= self.lower - x, self.lower, np.where(step >= self.upper - x, self.upper, x + step))

    def holds(self, x: Floats, gradient: Floats) -> Flags:
        """Which parameters lie on a bound that stops them from going further downhill."""
        return ((x <= self.lower) & (gradient >= 0)) | ((x >= self.upper) & (gradient <= 0))


class Step(NamedTuple):
    direction: Floats  # (batch, parameters)
    decrement: Floats  # gᵀ B⁻¹ g over the parameters that no bound holds; NaN if B is not positive definite there


def bounded_step(curvature: Floats, gradient: Floats, x: Floats, box: Box) -> Step:
    """A downhill step for the quadratic model gᵀd + ½ dᵀBd inside the box.

    Follow the Newton direction to the first bound in its way, pin that parameter, and solve again for the
    others. Every leg lowers the model, which simply clipping the Newton step would not.
    """
    if box.is_open:
        newton = solve(curvature, -gradient)
        return Step(newton, -np.vecdot(newton, gradient))
    pinned = box.holds(x, gradient)
    newton = _solve_unpinned(curvature, gradient, pinned)
    decrement = -np.vecdot(newton, gradient)
    below, above = box.lower - x, box.upper - x
    blocked = np.flatnonzero(((newton < below) | (newton > above)).any(axis=1))
    step, reached = newton, np.zeros((len(blocked), x.shape[1]))
    while len(blocked):
        leg = step[blocked] - reached
        limit = np.where(leg < 0, below[blocked], above[blocked])
        share = np.divide(limit - reached, leg, out=np.full_like(leg, np.inf), where=leg != 0)
        first = share.min(axis=1, keepdims=True)
        reached = np.where(share <= first, limit, reached + first * leg)
        pinned[blocked] |= share <= first
        slope = gradient[blocked] + np.einsum("bij,bj->bi", curvature[blocked], reached)
        target = reached + _solve_unpinned(curvature[blocked], slope, pinned[blocked])
        step[blocked] = target
        again = (((target < below[blocked]) | (target > above[blocked])) & (target != reached)).any(axis=1)
        blocked, reached = blocked[again], reached[again]
    return Step(step, decrement)


def _solve_unpinned(curvature: Floats, gradient: Floats, pinned: Flags) -> Floats:
    if not pinned.any():
        return solve(curvature, -gradient)
    members, parameters = np.nonzero(pinned)
    curvature = curvature.copy(order="K")
    curvature[members, parameters] = curvature[members, :, parameters] = 0.0
    curvature[members, parameters, parameters] = 1.0
    return solve(curvature, np.where(pinned, 0.0, -gradient))
