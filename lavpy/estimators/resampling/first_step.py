"""The first step of many refits at once.

Resamples start from the full sample's estimate, so they can share its information and, unless they have
fixed covariates of their own, its implied matrices.
"""

import numpy as np

from lavpy.numerics.likelihood import Likelihood
from lavpy.numerics.linalg import invert
from lavpy.numerics.newton import Direction, SearchSpace
from lavpy.support.arrays import Flags, Floats


@np.errstate(all="ignore")
def shared_first_step(resamples: Likelihood, theta: Floats, information: Floats, space: SearchSpace) -> Direction:
    """A step from `theta` for each resample, by the full sample's `information` per case."""
    point, box, linear = resamples.at(theta), space.box, space.linear
    inside = ((theta > box.lower) & (theta < box.upper))[0]
    score, step, counts = point.score, np.zeros(point.score.shape), resamples.counts[:, None]
    if linear.any():  # the intercepts go first, so that misplaced means do not inflate the variances
        step = _solve_among(linear & inside, information, score / counts)
        score = score + point.vector_sum(lambda block: block.score_change(step))
    step = box.move(theta, step + _solve_among(inside, information, score / counts)) - theta
    uphill = np.vecdot(step, point.score) > 0  # False after some clipping, or if the information is singular
    return Direction(point.log_likelihood, point.score, np.where(uphill[:, None], step, 0.0))


def _solve_among(chosen: Flags, curvature: Floats, scores: Floats) -> Floats:
    steps = np.zeros(scores.shape)
    steps[:, chosen] = scores[:, chosen] @ invert(curvature[chosen][:, chosen])[0]
    return steps
