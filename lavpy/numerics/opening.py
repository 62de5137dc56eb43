"""The first step of many refits at once.

Resamples start from the full sample's estimate, so they can share its implied matrices and its curvature.
"""

import numpy as np

from lavpy.arrays import Flags, Floats
from lavpy.numerics.likelihood import Likelihood, sum_of
from lavpy.numerics.linalg import invert
from lavpy.numerics.newton import Heading, Terrain


@np.errstate(all="ignore")
def shared_opening(resamples: Likelihood, theta: Floats, per_case: Floats, terrain: Terrain) -> Heading:
    """A step from `theta` for each resample; zero where the curvature `per_case` does not lead uphill."""
    point, (box, _, linear) = resamples.at(theta), terrain
    inside = ((theta > box.lower) & (theta < box.upper))[0]
    score, step, counts = point.score, np.zeros(point.score.shape), resamples.counts[:, None]
    if linear.any():  # the intercepts go first, so that misplaced means do not inflate the variances
        step = _solve_among(linear & inside, per_case, score / counts)
        score = score + sum_of([block.score_change(step) for block in point.blocks])
    step = box.move(theta, step + _solve_among(inside, per_case, score / counts)) - theta
    return Heading(point.log_likelihood, point.score, np.where(np.vecdot(step, point.score)[:, None] > 0, step, 0.0))


def _solve_among(chosen: Flags, curvature: Floats, scores: Floats) -> Floats:
    steps = np.zeros(scores.shape)
    steps[:, chosen] = scores[:, chosen] @ invert(curvature[chosen][:, chosen])[0]
    return steps
