"""A solution's matrices, implied moments and residuals, as DataFrames and Series."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from lavpy.inference.availability import check_available
from lavpy.inference.residuals import residuals
from lavpy.inference.results import Results
from lavpy.inference.single_results import SingleResults
from lavpy.kinds.tables import MomentTables
from lavpy.model.compiled import Model
from lavpy.model.lisrel import lisrel_matrices
from lavpy.options.values import choice
from lavpy.results.blocks import by_block
from lavpy.support.arrays import Floats


def fitted(results: SingleResults) -> Any:
    return moments_by_block(results, lambda group: results.solution.group_fits[group].tables)


def residual_tables(results: SingleResults, type: str) -> Any:
    solution = results.solution
    kinds = ("raw", "cor.bollen", "cor.bentler", "normalized", "standardized")
    kind = choice("type", type, kinds, {"cor": "cor.bentler" if solution.method.mimic == "EQS" else "cor.bollen"})
    if kind == "standardized":
        check_available(solution, "standardized residuals", "type='standardized'")
    return moments_by_block(results, lambda group: residuals(solution, group, kind))


def moments_by_block(
    results: SingleResults,
    of_group: Callable[[int], MomentTables],
    transform: Callable[[MomentTables], MomentTables] = dict,
) -> Any:
    """`of_group` gives the moments of all levels of a group, and `transform` is applied to those of each level."""

    def of_block(number: int) -> dict[str, Any]:
        block = results.table.blocks[number]
        group = results.solution.problem.sample.groups[block.group - 1]
        return as_pandas(transform(group.tables.of_level(of_group(block.group - 1), block.level)))

    return by_block(results, of_block)


def as_pandas(tables: MomentTables) -> dict[str, Any]:
    return {
        name: pd.Series(values, list(rows), copy=True)
        if columns is None
        else pd.DataFrame(values, list(rows), list(columns), copy=True)
        for name, (values, rows, columns) in tables.items()
    }


def estimated_matrices(results: Results, model: Model) -> Any:
    values = results.values()
    return by_block(results, lambda block: matrices(model, block, values))


def matrices(model: Model, block: int, values: Floats, **layout: Any) -> dict[str, pd.DataFrame]:
    return {name: pd.DataFrame(*matrix) for name, matrix in lisrel_matrices(model, block, values, **layout).items()}
