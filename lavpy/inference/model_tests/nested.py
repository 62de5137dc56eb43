"""What the restrictions of a nested model take away, and their test in small samples."""

import numpy as np

from lavpy.inference.group_fits import GroupFit
from lavpy.inference.model_tests.chi_square import standard_difference, standard_test
from lavpy.inference.model_tests.eigenvalues import largest_eigenvalues, linearized
from lavpy.inference.model_tests.small_sample import best_fitting, referred, swain_test
from lavpy.inference.results import ChiSquare
from lavpy.inference.solution import Solution
from lavpy.numerics.rank import principal_axes
from lavpy.support.arrays import Floats


@np.errstate(all="ignore")
def small_sample_difference_test(full: Solution, restricted: Solution) -> ChiSquare:
    """The likelihood ratio times the restricted model's Swain factor, referred to the restrictions' eigenvalues.

    Few cases understate the eigenvalues, so their mean is taken to be at least that of normal data.
    """
    full, restricted = best_fitting(full), best_fitting(restricted)
    difference, second = standard_difference(full, restricted), standard_test(restricted)
    if not difference.df > 0:
        return difference
    values = _restrictions_eigenvalues(full, restricted, int(difference.df))
    factor = swain_test(restricted).stat / second.stat if second.stat > 0 else 1.0
    return referred(difference.stat * factor, values / min(values.mean(), 1.0))


def _restrictions_eigenvalues(full: Solution, restricted: Solution, df: int) -> Floats:
    """The restrictions' eigenvalues. They use the restricted model's weights, which show an outlying group's spread."""
    wide, linearizations = _jacobian(full), linearized(restricted)
    directions = np.linalg.lstsq(wide, _jacobian(restricted))[0]
    information, projected = np.zeros((wide.shape[1],) * 2), []
    by_group = np.split(wide, np.cumsum([fit.statistics.size for fit in restricted.group_fits])[:-1])
    for fit, linear, rows in zip(restricted.group_fits, linearizations, by_group, strict=True):
        jacobian = rows[np.argsort(_key_order(fit))]
        information += linear.weights.between(jacobian)
        projected.append(linear.variance.factor() @ (linear.weights @ jacobian))
    kept = directions @ principal_axes(directions.T @ information @ directions).inverse() @ directions.T
    factor = np.linalg.qr(np.vstack(projected)).R
    return largest_eigenvalues(factor @ (principal_axes(information).inverse() - kept) @ factor.T, df)


def lost_freedom(full: Solution, restricted: Solution) -> Floats:
    """The part of the full model's inverse information that the restrictions remove."""
    wide, narrow = _jacobian(full), _jacobian(restricted)
    # The restricted model's directions, written in the full model's parameters.
    directions = np.linalg.lstsq(wide, narrow)[0]
    directions = full.model.units[:, None] * directions if full.basis is None else full.basis @ directions
    information = directions.T @ full.evaluated.point.expected_information[0] @ directions
    return full.bread - directions @ np.linalg.pinv(information, hermitian=True) @ directions.T


def _key_order(fit: GroupFit) -> list[int]:
    keys = fit.statistics.statistic_keys()
    return sorted(range(len(keys)), key=keys.__getitem__)


def _jacobian(solution: Solution) -> Floats:
    """Δ along the free directions, with the moments in an order that does not depend on the model."""
    jacobian = np.vstack([fit.parameters.widened(fit.jacobian[_key_order(fit)]) for fit in solution.group_fits])
    return jacobian * solution.model.units if solution.basis is None else jacobian @ solution.basis
