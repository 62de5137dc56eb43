"""Log-likelihoods, and the criteria that charge them for the parameters."""

import math

from lavpy.inference.results import Measures
from lavpy.inference.solution import Solution


def information_criteria(solution: Solution, n_copies: int = 1) -> Measures:
    """The sample holds each case `n_copies` times. The likelihoods are conditional on any fixed covariates."""
    sample, n = solution.problem.sample, solution.problem.sample.n / n_copies
    logl = sum(fit.group.reported_log_likelihood(fit.tables) for fit in solution.group_fits) / n_copies
    unrestricted = sum(group.reported_log_likelihood() for group in sample.groups) / n_copies
    return {
        "logl": logl,
        "unrestricted_logl": unrestricted,
        "aic": -2 * logl + 2 * solution.n_parameters,
        "bic": -2 * logl + solution.n_parameters * math.log(n),
        "bic2": -2 * logl + solution.n_parameters * math.log((n + 2) / 24),
    }
