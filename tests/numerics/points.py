import numpy as np
from hypothesis import assume

from lavpy.estimators.search import best_fit
from lavpy.numerics.penalty import bias_penalty


def near_maximum(problem):
    """A point beside the ML estimate at which the penalty exists."""
    theta = best_fit(problem).theta
    theta = theta * np.random.default_rng(0).uniform(0.99, 1.01, len(theta))
    if np.isnan(bias_penalty(problem.likelihood.at(theta)).value[0]):
        assume(False)
    return theta
