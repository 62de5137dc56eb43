"""The Wald test of equalities among parameters."""

from collections.abc import Sequence

import numpy as np

from lavpy.errors import LavpyError, ModelError
from lavpy.inference.covariance import inverse_information
from lavpy.inference.results import ChiSquare
from lavpy.inference.solution import Solution
from lavpy.model.constraints import Constraints
from lavpy.numerics.rank import SINGULAR_AFTER_INVERSION, principal_axes
from lavpy.partable.build import assemble
from lavpy.support.arrays import Floats
from lavpy.syntax.source import mistake
from lavpy.syntax.statements import Relation


def wald_test(solution: Solution, relations: Sequence[Relation], is_model_based: bool = False) -> ChiSquare:
    """The joint test of equalities, which may use definitions of their own. Redundant ones count once.

    If it `is_model_based`, it rests on the expected information instead of the fit's own standard errors.
    """
    equalities = equalities_in(relations)
    if inequalities := [relation for relation in equalities if relation.op != "=="]:
        raise mistake(
            inequalities[0].span, "A Wald test needs equalities.", "Write '==', and halve the p-value for one side."
        )
    if not equalities:
        raise ModelError("A Wald test needs at least one equality, such as 'a == b'.")
    values, gradients = departures(solution, relations)
    vcov = _model_based_vcov(solution) if is_model_based else solution.vcov
    variance = gradients @ vcov @ gradients.T
    if not np.isfinite(variance).all():
        return ChiSquare(np.nan, len(equalities))
    certain = variance.diagonal() <= 1e-12 * np.einsum("ij,ij->i", np.abs(gradients) @ np.abs(vcov), np.abs(gradients))
    if certain.any():
        raise mistake(
            equalities[certain.argmax()].span,
            "This cannot be tested: the model itself fixes it, or holds it on a bound.",
        )
    axes = principal_axes(variance, SINGULAR_AFTER_INVERSION)
    distances = axes.coordinates(values)
    if axes.rank < len(values) and axes.rank < _independent(solution, gradients):
        raise LavpyError(
            "There is no Wald test: the estimates' covariance matrix rests on too few clusters or resamples "
            "for this many equalities."
        )
    if (np.abs(distances[~axes.is_informative]) > 1e-4 * (1 + np.abs(distances).max())).any():
        raise ModelError(
            "The equalities of this Wald test contradict each other or the model's constraints, or a nonlinear one "
            "follows from the others. Leave out any that adds nothing."
        )
    return ChiSquare(axes.quadratic_form(values), axes.rank)


def departures(solution: Solution, relations: Sequence[Relation]) -> tuple[Floats, Floats]:
    """How far the estimates are from meeting each equality, and the gradients of those distances."""
    table = solution.model.table
    widened = assemble(table.rows, table.roles, [*table.definitions, *relations])
    values, gradients = Constraints(widened, equalities_in(relations), solution.model.units).at(solution.theta[None])
    return values[0], gradients[0]


def equalities_in(relations: Sequence[Relation]) -> tuple[Relation, ...]:
    return tuple(relation for relation in relations if relation.op != ":=")


def _independent(solution: Solution, gradients: Floats) -> int:
    """How many of the equalities follow neither from the others nor from the model's constraints."""
    return principal_axes(gradients @ _model_based_vcov(solution) @ gradients.T, SINGULAR_AFTER_INVERSION).rank


def _model_based_vcov(solution: Solution) -> Floats:
    return inverse_information(solution.evaluated.point.expected_information[0], solution.basis)
