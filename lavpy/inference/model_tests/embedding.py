"""A restricted model's solution, written in the parameters of a model that it is nested in."""

import numpy as np

from lavpy.errors import ModelError
from lavpy.estimators.estimate import Estimate
from lavpy.inference.solution import Solution
from lavpy.numerics.least_squares import LeastSquares, Term


def embedded(restricted: Solution, full: Solution) -> Solution:
    """The full model where it implies the restricted one's moments, however each sets its scales and origins."""
    terms = []
    for of_full, of_restricted in zip(full.group_fits, restricted.group_fits, strict=True):
        moments = dict(zip(of_restricted.statistics.statistic_keys(), of_restricted.implied, strict=True))
        target = np.array([moments[key] for key in of_full.statistics.statistic_keys()])
        terms.append(Term(of_full.structure, target[None], of_full.weights))
    surface = LeastSquares(tuple(terms))
    theta = full.problem.climb(surface, full.theta[None]).theta
    if not surface.at(theta).log_likelihood[0] > -1e-4:
        raise ModelError(
            "method='satorra.bentler.2010' needs nested models, but the one with fewer degrees of freedom "
            "did not reproduce the moments that the other implies."
        )
    return Solution(full.problem, Estimate(theta[0], 0, full.estimate.method), full.method)
