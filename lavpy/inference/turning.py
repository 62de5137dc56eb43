"""A solution's reported values with some factors turned round, for setting them beside those of other solutions."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from lavpy.inference.quantities import estimated_values, standard_errors
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling, reported_values
from lavpy.model.reversals import factor_bits, is_odd, sign_mask
from lavpy.model.signs import alignment
from lavpy.partable.relations import label_values
from lavpy.partable.table import ParameterTable, Row
from lavpy.support.arrays import Floats
from lavpy.syntax.expressions import Call, Chain, Expression, Name, Number, String
from lavpy.syntax.functions import Dual


def turned_values(solution: Solution, signs: Floats, scaling: Scaling = "raw") -> Floats:
    """The estimates if each row is multiplied by its sign. Defined parameters follow the rows."""
    values = estimated_values(_defined_from_turned_rows(solution, signs), scaling)
    values[np.flatnonzero((signs < 0) & (values[: len(signs)] != 0))] *= -1
    return values


def turned_errors(solution: Solution, signs: Floats, scaling: Scaling = "raw") -> Floats:
    """The standard errors of `turned_values`."""
    return standard_errors(_defined_from_turned_rows(solution, signs), scaling)


def signs_like(solution: Solution, reference: Solution) -> Floats:
    """The sign for each row that makes the factors agree with those of `reference`, where the model allows that."""
    model = solution.model
    names = (row.name for row in reference.model.table.rows)
    known = dict(zip(names, reference.model.row_values(reference.theta[None])[0], strict=True))
    like = np.array([0.0 if row.efa else known.get(row.name, 0.0) for row in model.free_rows])
    return np.append(1.0, alignment(model, solution.theta, like))[[row.free for row in model.table.rows]]


def standardized_turns(solutions: Sequence[Solution]) -> list[int]:
    """For each solution of one model, the set of factors to turn so that the standardized loadings of all agree.

    A marker's standardized loading is always positive, so a factor changes its direction whenever a weak marker's
    correlation with it changes sign. On the standardized scale the marker can be turned like any other indicator.
    """
    table, turns = solutions[0].model.table, [0] * len(solutions)
    bits = factor_bits(table)
    if not bits:
        return turns
    values = np.nan_to_num(
        [reported_values(solution.model, solution.theta[None], "std.all")[0] for solution in solutions]
    )
    for bit, positions in _measures(table):
        rows = [table.rows[i] for i in positions]
        loadings = values[:, positions] * [row_signs(table, rows, turned) for turned in turns]
        is_opposed = loadings @ loadings[np.abs(loadings).sum(axis=1).argmax()] < 0
        if is_opposed.any():
            average = np.where(is_opposed[:, None], -loadings, loadings).mean(axis=0)
            # As in a single fit, the marker points in its own direction, or else the first loading is positive.
            marker = next((i for i, row in enumerate(rows) if not row.free and row.ustart != 0), None)
            leading = average[0] if marker is None else average[marker] * rows[marker].ustart
            is_turned = ~is_opposed if leading < 0 else is_opposed
            turns = [turned | bit if turn else turned for turned, turn in zip(turns, is_turned, strict=True)]
    return turns


def row_signs(table: ParameterTable, rows: Sequence[Row], turned: int) -> Floats:
    """What turning a set of the table's factors multiplies each of `rows` by."""
    if not turned:
        return np.ones(len(rows))
    bits = factor_bits(table)
    return np.array([-1.0 if is_odd(sign_mask(row, bits) & turned) else 1.0 for row in rows])


def _measures(table: ParameterTable) -> list[tuple[int, list[int]]]:
    """Each factor's bit with the positions of its loadings or weights. A factor comes after its indicators."""
    bits = factor_bits(table)
    waiting, ordered = dict[int, list[int]](), list[tuple[int, list[int]]]()
    for position, row in enumerate(table.rows):
        if row.op in ("=~", "<~") and not row.is_phantom:
            waiting.setdefault(bits[row.lhs, row.block], []).append(position)
    while waiting:
        needs = {
            bit: {bits.get((table.rows[i].rhs, table.rows[i].block)) for i in positions}
            for bit, positions in waiting.items()
        }
        ready = [bit for bit, indicators in needs.items() if indicators.isdisjoint(waiting)]
        ordered += [(bit, waiting.pop(bit)) for bit in ready or list(waiting)]
    return ordered


def _defined_from_turned_rows(solution: Solution, signs: Floats) -> Solution:
    table = solution.model.reported_table
    if not table.definitions or (signs > 0).all():
        return solution
    defined = {str(definition.lhs) for definition in table.definitions}
    of_labels = label_values(table, lambda position: Dual(signs[position]))
    negated = {label for label, sign in of_labels.items() if label not in defined and sign.value < 0}
    definitions = tuple(replace(definition, rhs=_negated(definition.rhs, negated)) for definition in table.definitions)
    return solution.with_definitions(replace(table, definitions=definitions))


def _negated(expression: Expression, labels: Collection[str]) -> Expression:
    """The expression with a minus sign before each of the `labels`."""
    match expression:
        case Name(name=label) | String(value=label) if label in labels:
            minus_one = Number(value=-1.0, span=expression.span)
            return Chain(operands=(minus_one, expression), operators=("*",), span=expression.span)
        case Call() | Chain():
            return replace(expression, operands=tuple(_negated(part, labels) for part in expression.operands))
    return expression
