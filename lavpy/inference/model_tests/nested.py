"""The difference test of two nested models."""

import math

import numpy as np

from lavpy.errors import warn
from lavpy.inference.group_fits import GroupFit, score_variance
from lavpy.inference.model_tests.chi_square import reference_test, standard_test
from lavpy.inference.model_tests.eigenvalues import largest_eigenvalues, linearized
from lavpy.inference.model_tests.scaled import corrected, scaled_test
from lavpy.inference.model_tests.small_sample import best_fitting, referred, swain_test
from lavpy.inference.results import ChiSquare
from lavpy.inference.solution import Solution
from lavpy.numerics.rank import principal_axes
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


@np.errstate(all="ignore")
def small_sample_difference_test(full: Solution, restricted: Solution) -> ChiSquare:
    """The likelihood ratio times the restricted model's Swain factor, referred to the restrictions' eigenvalues.

    Few cases understate the eigenvalues, so their mean is taken to be at least that of normal data.
    """
    full, restricted = best_fitting(full), best_fitting(restricted)
    first, second = standard_test(full), standard_test(restricted)
    if not (df := second.df - first.df) > 0:
        return ChiSquare(second.stat - first.stat, df)
    values = _restrictions_eigenvalues(full, restricted, int(df))
    factor = swain_test(restricted).stat / second.stat if second.stat > 0 else 1.0
    return referred((second.stat - first.stat) * factor, values / min(values.mean(), 1.0))


def _restrictions_eigenvalues(full: Solution, restricted: Solution, df: int) -> Floats:
    """With the restricted model's weights, under which an outlying group shows its spread."""
    wide, parts = _jacobian(full), linearized(restricted)
    directions = np.linalg.lstsq(wide, _jacobian(restricted))[0]
    information, projected = np.zeros((wide.shape[1],) * 2), []
    by_group = np.split(wide, np.cumsum([fit.group.size for fit in restricted.group_fits])[:-1])
    for fit, part, rows in zip(restricted.group_fits, parts, by_group, strict=True):
        jacobian = rows[np.argsort(_key_order(fit))]
        information += part.weights.between(jacobian)
        projected.append(part.variance.factor() @ (part.weights @ jacobian))
    kept = directions @ principal_axes(directions.T @ information @ directions).inverse() @ directions.T
    factor = np.linalg.qr(np.vstack(projected)).R
    return largest_eigenvalues(factor @ (principal_axes(information).inverse() - kept) @ factor.T, df)


def _lost_freedom(full: Solution, restricted: Solution) -> Floats:
    """The part of the full model's inverse information that the restrictions remove."""
    wide, narrow = _jacobian(full), _jacobian(restricted)
    # The restricted model's directions, written in the full model's parameters.
    directions = np.linalg.lstsq(wide, narrow)[0]
    directions = full.model.units[:, None] * directions if full.basis is None else full.basis @ directions
    information = directions.T @ full.point.expected_information[0] @ directions
    return full.bread - directions @ np.linalg.pinv(information, hermitian=True) @ directions.T


def _key_order(fit: GroupFit) -> list[int]:
    keys = fit.group.statistic_keys()
    return sorted(range(len(keys)), key=keys.__getitem__)


def _jacobian(solution: Solution) -> Floats:
    """Δ along the free directions, with the moments in an order that does not depend on the model."""
    jacobian = np.vstack([fit.parameters.widened(fit.jacobian[_key_order(fit)]) for fit in solution.group_fits])
    return jacobian * solution.model.units if solution.basis is None else jacobian @ solution.basis
