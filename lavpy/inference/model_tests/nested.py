"""The difference test of two nested models."""

import math

import numpy as np

from lavpy.errors import warn
from lavpy.inference.group_fits import score_variance
from lavpy.inference.model_tests.chi_square import reference_test
from lavpy.inference.model_tests.scaled import corrected, scaled_test
from lavpy.inference.results import ChiSquare
from lavpy.inference.solution import Solution
from lavpy.support.arrays import Floats


@np.errstate(all="ignore")
def difference_test(full: Solution, restricted: Solution) -> ChiSquare:
    """Scaled like the models' tests: by Satorra and Bentler (2001), or Satorra (2000) if they match variances."""
    first, second = reference_test(full), reference_test(restricted)
    difference = ChiSquare(second.stat - first.stat, second.df - first.df)
    if not full.method.is_scaled or not difference.df:
        return difference
    if full.method.test in ("scaled.shifted", "mean.var.adjusted"):
        spread = _lost_freedom(full, restricted) @ score_variance(full.group_fits)
        return corrected(difference, "scaled.shifted", np.trace(spread), float(np.vdot(spread, spread.T)), np.ones(0))
    trace = scaled_test(restricted).trace - (scaled_test(full).trace if first.df else 0.0)
    if trace <= 0:
        warn(
            "The scaling factor of a difference test is negative, as can happen in small samples, so there is no test."
        )
    return corrected(difference, "satorra.bentler", trace, math.nan, np.ones(0))


def _lost_freedom(full: Solution, restricted: Solution) -> Floats:
    """The part of the full model's inverse information that the restrictions remove."""
    wide, narrow = _jacobian(full), _jacobian(restricted)
    # The restricted model's directions, written in the full model's parameters.
    directions = np.linalg.lstsq(wide, narrow)[0]
    directions = full.model.units[:, None] * directions if full.basis is None else full.basis @ directions
    information = directions.T @ full.point.expected_information[0] @ directions
    return full.bread - directions @ np.linalg.pinv(information, hermitian=True) @ directions.T


def _jacobian(solution: Solution) -> Floats:
    """Δ along the free directions, with the moments in an order that does not depend on the model."""
    parts = []
    for fit in solution.group_fits:
        keys = fit.group.statistic_keys()
        parts.append(fit.parameters.widened(fit.jacobian[sorted(range(len(keys)), key=keys.__getitem__)]))
    jacobian = np.vstack(parts)
    return jacobian * solution.model.units if solution.basis is None else jacobian @ solution.basis
