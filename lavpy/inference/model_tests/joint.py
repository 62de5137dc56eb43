"""The test of equalities among parameters that goes with calibrated intervals; see docs/intervals-and-tests.md."""

from collections.abc import Sequence

import numpy as np
import scipy

from lavpy.inference.intervals.profile import zero_test
from lavpy.inference.model_tests.wald import equalities_in, wald_test
from lavpy.inference.results import ChiSquare, KnownTail
from lavpy.inference.rotated import as_rotated
from lavpy.inference.sensitivity import Sensitivity
from lavpy.inference.solution import Solution
from lavpy.model.effects import Definitions, weighted_sum
from lavpy.model.reporting import Scaling, reported_values
from lavpy.numerics.rank import SINGULAR_AFTER_INVERSION, principal_axes
from lavpy.partable.build import assemble
from lavpy.partable.table import ParameterTable
from lavpy.syntax.expressions import Name, Number
from lavpy.syntax.statements import Relation


def calibrated_test(solution: Solution, relations: Sequence[Relation]) -> ChiSquare:
    """The likelihood-ratio test, calibrated like that of the contrast that departs most from the equalities.

    The statistic is the χ² value that has the test's p-value.
    """
    df = wald_test(as_rotated(solution), relations, is_model_based=True).df
    table = solution.model.reported_table
    scaling: Scaling = "raw" if solution.model.rotation is None else "rotated"
    defined = [relation for relation in relations if relation.op == ":="]
    definitions = Definitions(assemble(table.rows, table.roles, [*table.definitions, *defined, *table.constraints]))
    differences = [weighted_sum([1.0, -1.0], [equality.lhs, equality.rhs]) for equality in equalities_in(relations)]
    positions = np.array(
        [definitions.position(f"difference {i}", difference) for i, difference in enumerate(differences, start=1)]
    )
    if df == 1 and (row := _row_set_to_zero(table, equalities_in(relations)[0])) is not None:
        positions = np.array([row])  # a path or covariance has a reference of its own
    if df > 1:
        widened = solution.with_definitions(definitions.table())
        first = widened.uncorrected if widened.uncorrected.estimate.converged else widened
        variance = principal_axes(Sensitivity(first, scaling, positions).covariances, SINGULAR_AFTER_INVERSION)
        weights = variance.inverse() @ reported_values(first.model, first.theta[None])[0, positions]
        weights = weights if weights.any() else np.ones(len(weights))  # the estimates may meet the equalities exactly
        contrast = definitions.position("contrast", weighted_sum(weights.tolist(), differences))
    else:
        contrast = positions[0]
    pvalue, deviate = zero_test(solution.with_definitions(definitions.table()), scaling, contrast, positions, int(df))
    return KnownTail(float(scipy.special.chdtri(df, pvalue)) if pvalue > 1e-300 else deviate**2, df, tail=pvalue)


def _row_set_to_zero(table: ParameterTable, equality: Relation) -> int | None:
    for one, other in ((equality.lhs, equality.rhs), (equality.rhs, equality.lhs)):
        if isinstance(one, Name) and isinstance(other, Number) and other.value == 0:
            return next((position for position, row in enumerate(table.rows) if row.label == one.name), None)
    return None
