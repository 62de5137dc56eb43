"""Bounds on the parameters, and Newton steps that respect them."""

from typing import NamedTuple

import numpy as np

from lavpy.numerics.layouts import SQUARE, Layout
from lavpy.support.arrays import Flags, Floats, Indices


class Box(NamedTuple):
    """Lower and upper limits, each (batch, parameters), or (1, parameters) if the members share them."""

    lower: Floats
    upper: Floats
    is_open: bool = False  # all are infinite, so that no step needs checking

    @classmethod
    def of(cls, lower: Floats, upper: Floats) -> "Box":
        return cls(np.atleast_2d(lower), np.atleast_2d(upper), bool(np.isinf(lower).all() and np.isinf(upper).all()))

    def take(self, members: Indices) -> "Box":
        return self if len(self.lower) == 1 else Box(self.lower[members], self.upper[members], self.is_open)

    def move(self, x: Floats, step: Floats) -> Floats:
        """x + step, exactly on a bound wherever the step reaches one."""
        if self.is_open:
            return x + step
        return np.where(step <= self.lower - x, self.lower, np.where(step >= self.upper - x, self.upper, x + step))

    def holds(self, x: Floats, gradient: Floats) -> Flags:
        """Which parameters lie on a bound that stops them from going further downhill."""
        if self.is_open:
            return np.zeros(x.shape, dtype=bool)
        return ((x <= self.lower) & (gradient >= 0)) | ((x >= self.upper) & (gradient <= 0))


class Step(NamedTuple):
    direction: Floats  # (batch, parameters)
    decrement: Floats  # gᵀ B⁻¹ g over the parameters that no bound holds; NaN if B is not positive definite there


def bounded_step(curvature: Floats, gradient: Floats, x: Floats, box: Box) -> Step:
    """A downhill step for the quadratic model gᵀd + ½ dᵀBd inside the box."""
    newton = newton_step(curvature, gradient, box.holds(x, gradient))
    return newton._replace(direction=stop_at_bounds(newton.direction, curvature, gradient, x, box))


def newton_step(curvature: Floats, gradient: Floats, pinned: Flags, layout: Layout = SQUARE) -> Step:
    """The step to the quadratic model's minimum over the parameters that are not pinned."""
    uphill = layout.solve(curvature, gradient, pinned)
    return Step(-uphill, np.vecdot(uphill, gradient))


def stop_at_bounds(
    newton: Floats, curvature: Floats, gradient: Floats, x: Floats, box: Box, layout: Layout = SQUARE
) -> Floats:
    """Follow the Newton direction to the first bound in its way, pin that parameter, and solve again for the others.

    Every leg lowers the quadratic model, which simply clipping the Newton step need not do.
    """
    if box.is_open:
        return newton
    below, above = box.lower - x, box.upper - x
    blocked = np.flatnonzero(((newton < below) | (newton > above)).any(axis=1))
    if not len(blocked):
        return newton
    step, target, pinned = newton.copy(), newton[blocked], box.holds(x, gradient)[blocked]
    reached = np.zeros(target.shape)
    while len(blocked):
        leg, least, most, bend = target - reached, below[blocked], above[blocked], curvature[blocked]
        limit = np.where(leg < 0, least, most)
        share = np.divide(limit - reached, leg, out=np.full(leg.shape, np.inf), where=leg != 0)
        first = share.min(axis=1, keepdims=True)
        reached = np.where(share <= first, limit, reached + first * leg)
        pinned |= share <= first
        slope = gradient[blocked] + layout.times(bend, reached)
        step[blocked] = target = reached + newton_step(bend, slope, pinned, layout).direction
        again = np.flatnonzero((((target < least) | (target > most)) & (target != reached)).any(axis=1))
        blocked, reached, target, pinned = blocked[again], reached[again], target[again], pinned[again]
    return step
