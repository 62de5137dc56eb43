"""Searching the bounds for a point where the observed information j is positive definite.

The search maximizes ℓ + κ log|j + δ J|, where J is a fixed positive definite matrix and the shift δ is just
large enough for the logarithm to exist. That pushes up j's lowest eigenvalues, after which δ can fall, and
so on until it is no longer needed. The barrier's weight κ rises from round to round.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from lavpy.numerics.linalg import invert, invert_within
from lavpy.numerics.newton import Point, SearchSpace, Surface
from lavpy.numerics.penalized import Cost, Penalized
from lavpy.numerics.quasi_newton import ascend, objective_of
from lavpy.support.arrays import Floats, Indices

_ROUNDS = 8
_MARGIN = 0.05  # the least eigenvalue of j, relative to the expected information, that counts as safely positive


@np.errstate(all="ignore")
def find_definite(
    surface: Surface,
    information_gradient: Callable[[Point, Floats], Floats],
    theta: Floats,
    space: SearchSpace,
    basis: Floats | None,
    restrain: Callable[[Surface, Indices], Surface],
) -> Floats:
    """For each member, a point near `theta` where j is positive definite along `basis`, or NaN if none is found.

    `restrain` holds the surface of some members to the constraints that `basis` stands for.
    """
    points, waiting = np.full(theta.shape, np.nan), np.arange(len(theta))
    for attempt in range(_ROUNDS):
        point = surface.take(waiting).at(theta)
        least = _least_eigenvalues(point, basis)
        points[waiting[least > 0]] = theta[least > 0]
        if not len(short := np.flatnonzero(least <= _MARGIN)):
            break
        waiting = waiting[short]
        shift = np.maximum(0.1 - 1.3 * least[short], 0.0)[:, None, None] * point.expected_information[short]
        barred = Penalized(surface.take(waiting), _Barrier(information_gradient, basis, shift, 0.5 * 1.6**attempt))
        objective = objective_of(restrain(barred, waiting))
        ascent = ascend(objective, theta[short], space.take(waiting), tolerance=1e-2, max_iterations=6)
        began = np.isfinite(ascent.value)
        waiting, theta = waiting[began], ascent.theta[began]
        if not len(waiting):
            break
    return points


def _least_eigenvalues(point: Point, basis: Floats | None) -> Floats:
    """The least eigenvalue of j relative to the expected information; NaN where that is singular."""
    observed, expected = (
        m if basis is None else basis.T @ m @ basis for m in (point.observed_information, point.expected_information)
    )
    least = np.full(len(observed), np.nan)
    for i in np.flatnonzero(np.isfinite(invert(expected)[1])):
        least[i] = eigh(observed[i], expected[i], eigvals_only=True, subset_by_index=(0, 0))[0]
    return least


@dataclass(frozen=True)
class _Barrier:
    """The cost −κ log|j + δ J|."""

    information_gradient: Callable[[Point, Floats], Floats]
    basis: Floats | None
    shift: Floats  # δ J for each member
    weight: float

    def take(self, members: Indices) -> "_Barrier":
        return replace(self, shift=self.shift[members])

    def at(self, theta: Floats, point: Point) -> Cost:
        inverse, log_determinant = invert_within(point.observed_information + self.shift, self.basis)
        is_inside = np.isfinite(point.log_likelihood + log_determinant).any()
        gradient = self.information_gradient(point, inverse) if is_inside else np.zeros(theta.shape)
        return Cost(-self.weight * log_determinant, -self.weight * gradient, self.shift + point.expected_information)
