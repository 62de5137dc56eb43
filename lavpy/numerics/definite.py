"""Searching the bounds for a point where the observed information j is positive definite.

The search maximizes ℓ + κ log|j + δ J|, where J is a fixed positive definite matrix and the shift δ is just
large enough for the logarithm to exist. That pushes up j's lowest eigenvalues, after which δ can fall, and
so on until it is no longer needed. The barrier's weight κ rises from round to round.
"""

from functools import partial

import numpy as np
from scipy.linalg import eigh

from lavpy.arrays import Floats
from lavpy.numerics.box import Box
from lavpy.numerics.likelihood import Likelihood
from lavpy.numerics.linalg import invert
from lavpy.numerics.penalty import information_gradient
from lavpy.numerics.quasi_newton import Probe, ascend

_ROUNDS = 8
_MARGIN = 0.05  # the least eigenvalue of j, relative to the expected information, that counts as safely positive


@np.errstate(all="ignore")
def find_definite(likelihood: Likelihood, theta: Floats, box: Box, units: Floats) -> Floats | None:
    """A point near `theta` where j is positive definite, or None if the search finds none."""
    fallback = None
    for attempt in range(_ROUNDS):
        point = likelihood.at(theta)
        expected = point.expected_information[0]
        if not np.isfinite(invert(expected)[1]):
            break
        least = eigh(point.observed_information[0], expected, eigvals_only=True, subset_by_index=(0, 0))[0]
        if least > _MARGIN:
            return theta
        fallback = theta if least > 0 else fallback
        shift = max(0.1 - 1.3 * least, 0.0) * expected
        objective = partial(_barrier, likelihood, shift, 0.5 * 1.6**attempt)
        ascent = ascend(objective, theta, box, units, tolerance=1e-2, max_iterations=6)
        if ascent is None:
            break
        theta = ascent.theta
    return fallback


def _barrier(likelihood: Likelihood, shift: Floats, weight: float, theta: Floats) -> Probe | None:
    point = likelihood.at(theta)
    shifted = point.observed_information[0] + shift
    inverse, log_determinant = invert(shifted)
    if not np.isfinite(log_determinant):
        return None
    gradient = point.score[0] + weight * information_gradient(point, inverse)
    return Probe(
        point.log_likelihood[0] + weight * float(log_determinant),
        gradient,
        shifted + point.expected_information[0],
    )
