"""The baseline model of the incremental fit indices: only exogenous covariates covary."""

from dataclasses import replace
from itertools import combinations_with_replacement

from lavpy.estimators.estimate import Problem
from lavpy.estimators.method import Method
from lavpy.estimators.registry import estimate
from lavpy.inference.solution import Solution
from lavpy.model.compiled import compile_model
from lavpy.partable.build import assemble
from lavpy.partable.table import ParameterTable, Row


def fit_baseline(solution: Solution) -> Solution:
    """As in lavaan, the baseline of an RBM fit is fitted by RBM too."""
    sample = solution.problem.sample
    problem = Problem(compile_model(_baseline_table(solution.model.table), sample), sample)
    method = Method(solution.method.estimator if solution.method.is_rbm else "ML")
    return Solution(problem, estimate(problem, method), method)


def _baseline_table(table: ParameterTable) -> ParameterTable:
    rows = []
    for group, roles in enumerate(table.roles, start=1):
        fixed = {row.lhs for row in table.rows if row.exo and row.group == group}
        cells = [(name, "~~", name) for name in roles.observed if name not in roles.covariates]
        cells += [(lhs, "~~", rhs) for lhs, rhs in combinations_with_replacement(roles.covariates, 2)]
        cells += [(name, "~1", "") for name in roles.observed if table.has_means]
        rows += [Row(*cell, group, free=int(cell[0] not in fixed), exo=cell[0] in fixed) for cell in cells]
    nothing: frozenset[str] = frozenset()
    all_roles = (replace(r, latent=(), indicators=nothing, predicted=nothing, predictors=nothing) for r in table.roles)
    return assemble(rows, tuple(all_roles), ())
