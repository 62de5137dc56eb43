"""The fit of one level, with the other saturated (Ryu and West 2009, Structural Equation Modeling 16, 583-601)."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

from lavpy.errors import LavpyError
from lavpy.estimators.problem import Problem
from lavpy.estimators.search import best_fit
from lavpy.inference.measures import indices
from lavpy.inference.measures.baseline import baseline_table
from lavpy.inference.measures.fit_measures import measures_against
from lavpy.inference.results import Measures
from lavpy.inference.solution import Solution, remembered
from lavpy.model.compiled import compile_model
from lavpy.partable.build import assemble
from lavpy.partable.table import ParameterTable, Row, TableBlock, cell

_KEPT = ("chisq", "df", "pvalue", "baseline_chisq", "baseline_df", "cfi", "tli")


@remembered
def measures_by_level(solution: Solution) -> list[Measures]:
    """Those of ML, whatever corrects the estimates; none with one level."""
    return [_of_level(solution, level) for level in (1, 2) if solution.model.table.has_levels]


def _of_level(solution: Solution, level: int) -> Measures:
    sample, method = solution.problem.sample, solution.method
    baseline = baseline_table(solution.model.table, sample, method.mimic)
    try:
        fitted, independent = (_fitted(solution, own, baseline, level) for own in (solution.model.table, baseline))
        found = measures_against(fitted, independent)
    except LavpyError:  # a constraint spans the levels
        found = {}
    n = sum(block.n for block in sample.descriptives[level - 1 :: 2])
    measures = {"srmr": found.get("srmr_within" if level == 1 else "srmr_between", math.nan)}
    for suffix in ("", "_scaled")[: 1 + method.is_scaled]:
        own = {name: found.get(name + suffix, math.nan) for name in _KEPT}
        own |= indices.rmsea(indices.Misfit(own["chisq"], own["df"]), n, len(sample.groups))
        measures |= {name + suffix: float(value) for name, value in own.items()}
    return measures


def _fitted(solution: Solution, table: ParameterTable, baseline: ParameterTable, level: int) -> Solution:
    pairs = list(zip(table.blocks, baseline.blocks, strict=True))
    rows = [row for own, other in pairs for row in (own.rows if own.level == level else _saturated(other))]
    roles = tuple((own if own.level == level else other).roles for own, other in pairs)
    relations = (*table.definitions, *table.constraints) if table.constraints else ()
    sample = solution.problem.sample
    problem = Problem(compile_model(assemble(rows, roles, relations), sample.descriptives), sample)
    method = replace(solution.method, correction=None, se="standard", further_tests=(), small_sample=False)
    return Solution(problem, best_fit(problem), method)


def _saturated(independent: TableBlock) -> Iterator[Row]:
    present = {cell(row.lhs, row.op, row.rhs) for row in independent.rows}
    yield from independent.rows
    for lhs, rhs in combinations(independent.roles.observed, 2):
        if cell(lhs, "~~", rhs) not in present:
            yield Row(lhs, "~~", rhs, independent.group, level=independent.level)
