"""Searching the bounds for a point where the observed information j is positive definite.

The search maximizes ℓ + κ log|j + δ J|, where J is a fixed positive definite matrix and the shift δ is just
large enough for the logarithm to exist. That pushes up j's lowest eigenvalues, after which δ can fall, and
so on until it is no longer needed. The barrier's weight κ rises from round to round.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import eigh

from lavpy.numerics.linalg import invert, invert_within
from lavpy.numerics.newton import Point, SearchSpace, Surface
from lavpy.numerics.quasi_newton import Objective, Probe, ascend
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
    restrain: Callable[[Objective], Objective],
) -> Floats:
    """For each member, a point near `theta` where j is positive definite along `basis`, or NaN if none is found.

    `restrain` holds an objective to the constraints that `basis` stands for.
    """
    found, waiting = np.full(theta.shape, np.nan), np.arange(len(theta))
    for attempt in range(_ROUNDS):
        point = surface.take(waiting).at(theta)
        least = _least_eigenvalues(point, basis)
        found[waiting[least > 0]] = theta[least > 0]
        if not len(short := np.flatnonzero(least <= _MARGIN)):
            break
        waiting = waiting[short]
        shift = np.maximum(0.1 - 1.3 * least[short], 0.0)[:, None, None] * point.expected_information[short]
        barrier = partial(_barrier, surface.take(waiting), information_gradient, basis, shift, 0.5 * 1.6**attempt)
        ascent = ascend(restrain(barrier), theta[short], space.take(waiting), tolerance=1e-2, max_iterations=6)
        began = np.isfinite(ascent.value)
        waiting, theta = waiting[began], ascent.theta[began]
        if not len(waiting):
            break
    return found


def _least_eigenvalues(point: Point, basis: Floats | None) -> Floats:
    """Of j relative to the expected information; NaN where that is singular."""
    observed, expected = (
        m if basis is None else basis.T @ m @ basis for m in (point.observed_information, point.expected_information)
    )
    least = np.full(len(observed), np.nan)
    for i in np.flatnonzero(np.isfinite(invert(expected)[1])):
        least[i] = eigh(observed[i], expected[i], eigvals_only=True, subset_by_index=(0, 0))[0]
    return least


def _barrier(
    surface: Surface,
    information_gradient: Callable[[Point, Floats], Floats],
    basis: Floats | None,
    shift: Floats,
    weight: float,
    theta: Floats,
    members: Indices,
) -> Probe:
    point = surface.take(members).at(theta)
    shifted = point.observed_information + shift[members]
    inverse, log_determinant = invert_within(shifted, basis)
    value = point.log_likelihood + weight * log_determinant
    gradient = point.score + weight * information_gradient(point, inverse) if np.isfinite(value).any() else point.score
    return Probe(value, gradient, shifted + point.expected_information)
