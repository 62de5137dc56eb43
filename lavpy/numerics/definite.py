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
from lavpy.support.arrays import Floats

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
) -> Floats | None:
    """A point near `theta` where j is positive definite along `basis`, or None if the search finds none.

    `restrain` holds an objective to the constraints that `basis` stands for.
    """
    fallback = None
    for attempt in range(_ROUNDS):
        point = surface.at(theta[None])
        pair = [
            m[0] if basis is None else basis.T @ m[0] @ basis
            for m in (point.observed_information, point.expected_information)
        ]
        if not np.isfinite(invert(pair[1])[1]):
            break
        least = eigh(*pair, eigvals_only=True, subset_by_index=(0, 0))[0]
        if least > _MARGIN:
            return theta
        fallback = theta if least > 0 else fallback
        shift = max(0.1 - 1.3 * least, 0.0) * point.expected_information[0]
        objective = restrain(partial(_barrier, surface, information_gradient, basis, shift, 0.5 * 1.6**attempt))
        ascent = ascend(objective, theta, space.box, space.units, tolerance=1e-2, max_iterations=6)
        if ascent is None:
            break
        theta = ascent.theta
    return fallback


def _barrier(
    surface: Surface,
    information_gradient: Callable[[Point, Floats], Floats],
    basis: Floats | None,
    shift: Floats,
    weight: float,
    theta: Floats,
) -> Probe | None:
    point = surface.at(theta[None])
    shifted = point.observed_information[0] + shift
    inverse, log_determinant = invert_within(shifted, basis)
    if not np.isfinite(log_determinant):
        return None
    value = point.log_likelihood[0] + weight * float(log_determinant)
    gradient = point.score[0] + weight * information_gradient(point, inverse)[0]
    return Probe(value, gradient, shifted + point.expected_information[0])
