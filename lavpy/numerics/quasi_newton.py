"""Maximizing a penalized likelihood inside bounds, by BFGS started from the likelihood's own curvature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lavpy.numerics.box import Box, bounded_step
from lavpy.support.arrays import Floats

_ROUNDING = 1e-13


class Probe(NamedTuple):
    """An objective at one point."""

    value: float
    gradient: Floats
    curvature: Floats  # positive definite, and close to minus the Hessian


class Ascent(NamedTuple):
    theta: Floats
    value: float
    converged: bool
    iterations: int


Objective = Callable[[Floats], Probe | None]  # None outside its domain


@np.errstate(all="ignore")
def ascend(
    objective: Objective,
    start: Floats,
    box: Box,
    units: Floats,
    *,
    tolerance: float = 1e-10,
    max_iterations: int = 300,
) -> Ascent | None:
    """Maximize from `start`, or return None if that lies outside the objective's domain."""
    x, here = start, objective(start)
    if here is None:
        return None
    curvature, is_fresh = here.curvature, True
    for iteration in range(max_iterations):
        steps, decrements = bounded_step(curvature[None], -here.gradient[None], x[None], box)
        step, decrement = steps[0], decrements[0]
        settled = (np.abs(step) <= 1e-3 * (np.abs(x) + units)).all()
        # BFGS can overstate the curvature, so the objective's own matrix must agree that the top is near.
        if settled and decrement < tolerance and (is_fresh or _decrement(here, x, box) < 1e3 * tolerance):
            return Ascent(box.move(x[None], step)[0], here.value, True, iteration)
        found = _search_line(objective, x, here, step, box, units) if decrement > 0 else None
        if found is None:
            if is_fresh:
                return Ascent(x, here.value, bool(settled and decrement < 1e-6), iteration)
            curvature, is_fresh = here.curvature, True
            continue
        curvature, is_fresh = _update(curvature, found[0] - x, here.gradient - found[1].gradient), False
        x, here = found
    return Ascent(x, here.value, False, max_iterations)


def _decrement(here: Probe, x: Floats, box: Box) -> float:
    return float(bounded_step(here.curvature[None], -here.gradient[None], x[None], box).decrement[0])


def _search_line(
    objective: Objective, x: Floats, here: Probe, step: Floats, box: Box, units: Floats
) -> tuple[Floats, Probe] | None:
    slope = float(step @ here.gradient)
    length = 1 / float(np.max(np.abs(step) / (np.abs(x) + units), initial=1.0))
    for _ in range(30):
        trial = box.move(x[None], length * step)[0]
        there = objective(trial)
        if there is None:
            length *= 0.3
            continue
        gain, promised = there.value - here.value, length * slope
        if gain >= 1e-4 * promised - _ROUNDING * (abs(here.value) + 1e3):
            return trial, there
        length *= min(max(0.1, promised / (2 * (promised - gain))), 0.5)  # the parabola's peak
    return None


def _update(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update with Powell's damping, which keeps the matrix positive definite."""
    predicted = curvature @ step
    expected, found = step @ predicted, step @ change
    if not expected > 0:
        return curvature
    if found < 0.2 * expected:
        share = 0.8 * expected / (expected - found)
        change, found = share * change + (1 - share) * predicted, 0.2 * expected
    return curvature + change[:, None] * (change / found) - predicted[:, None] * (predicted / expected)
