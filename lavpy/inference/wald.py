"""Inference from the estimates' normal approximation: Wald tests and Monte Carlo intervals."""

from collections.abc import Sequence

import numpy as np

from lavpy.arrays import Floats
from lavpy.errors import LavpyError, ModelError, warn
from lavpy.inference import quantities
from lavpy.inference.chi_square import ChiSquare
from lavpy.inference.covariance import inverse_information
from lavpy.inference.quantities import Scaling
from lavpy.inference.solution import Solution
from lavpy.model.constraints import Constraints
from lavpy.partable.build import assemble
from lavpy.syntax.source import mistake
from lavpy.syntax.statements import Relation


def wald_test(solution: Solution, relations: Sequence[Relation]) -> ChiSquare:
    """The joint test of equalities, which may use definitions of their own. Redundant ones count once."""
    table, equalities = solution.model.table, tuple(relation for relation in relations if relation.op != ":=")
    if inequalities := [relation for relation in equalities if relation.op != "=="]:
        raise mistake(
            inequalities[0].span, "A Wald test needs equalities.", "Write '==', and halve the p-value for one side."
        )
    if not equalities:
        raise ModelError("A Wald test needs at least one equality, such as 'a == b'.")
    widened = assemble(table.rows, table.roles, [*table.definitions, *relations])
    values, gradients = (
        part[0] for part in Constraints(widened, equalities, solution.model.units).at(solution.theta[None])
    )
    variance = gradients @ solution.vcov @ gradients.T
    if not np.isfinite(variance).all():
        return ChiSquare(np.nan, len(equalities))
    certain = variance.diagonal() <= 1e-12 * np.einsum(
        "ij,ij->i", np.abs(gradients) @ np.abs(solution.vcov), np.abs(gradients)
    )
    if certain.any():
        raise mistake(equalities[certain.argmax()].span, "This cannot be tested: the model itself fixes it.")
    scale = np.sqrt(variance.diagonal())
    spreads, axes = np.linalg.eigh(variance / scale / scale[:, None])
    distances, informative = (values / scale) @ axes, spreads > 1e-10
    if not informative.all() and informative.sum() < _independent(solution, gradients):
        raise LavpyError(
            "There is no Wald test: the estimates' covariance matrix rests on too few clusters or resamples "
            "for this many equalities."
        )
    if (np.abs(distances[~informative]) > 1e-4 * (1 + np.abs(distances).max())).any():
        raise ModelError("The equalities of this Wald test contradict each other or the model's constraints.")
    return ChiSquare(float(np.sum(distances[informative] ** 2 / spreads[informative])), int(informative.sum()))


def _independent(solution: Solution, gradients: Floats) -> int:
    """How many of the equalities follow neither from the others nor from the model's constraints."""
    variance = gradients @ inverse_information(solution.point.expected_information[0], solution.basis) @ gradients.T
    scale = np.sqrt(variance.diagonal())
    return int(np.linalg.matrix_rank(variance / scale / scale[:, None], tol=1e-8, hermitian=True))


def monte_carlo_limits(solution: Solution, scaling: Scaling, level: float, draws: int, seed: int | None) -> Floats:
    """Quantiles (2, definitions) of the defined parameters under normal draws (Preacher and Selig 2012)."""
    table, vcov = solution.model.table, solution.vcov
    if not np.isfinite(vcov).all():
        return np.full((2, len(table.definitions)), np.nan)
    scale = np.where(vcov.diagonal() > 0, np.sqrt(np.abs(vcov.diagonal())), 1.0)
    spreads, axes = np.linalg.eigh(vcov / scale / scale[:, None])
    root, random = scale[:, None] * axes * np.sqrt(np.maximum(spreads, 0.0)), np.random.default_rng(seed)
    length = max(2**20 // len(solution.model.templates[0].nodes) ** 2, 1)
    thetas = (
        solution.theta + random.standard_normal((min(length, draws - first), len(root))) @ root.T
        for first in range(0, draws, length)
    )
    values = np.concatenate([quantities.values(solution.model, part, scaling)[:, len(table.rows) :] for part in thetas])
    limits = np.full((2, len(table.definitions)), np.nan)
    for i, definition in enumerate(table.definitions):
        finite = values[np.isfinite(values[:, i]), i]
        if len(finite) < draws:
            warn(
                f"'{definition.lhs}' has no finite value in {draws - len(finite)} of the {draws} draws, "
                "which are left out."
            )
        if len(finite):
            limits[:, i] = np.quantile(finite, [(1 - level) / 2, (1 + level) / 2])
    return limits
