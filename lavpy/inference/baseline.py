"""The baseline model of the incremental fit indices: only exogenous covariates covary."""

import math
from dataclasses import replace
from itertools import combinations_with_replacement

from lavpy.data.patterns import pairwise_moments
from lavpy.data.sample import Group
from lavpy.estimators.estimate import Problem
from lavpy.estimators.registry import estimate
from lavpy.inference.solution import Solution
from lavpy.model.compiled import compile_model
from lavpy.model.template import Template
from lavpy.partable.build import assemble
from lavpy.partable.table import ParameterTable, Row


def fit_baseline(solution: Solution) -> Solution:
    """As in lavaan, the baseline of an RBM fit is fitted by RBM too."""
    sample, discrepancy, method = solution.problem.sample, solution.problem.discrepancy, solution.method
    model = compile_model(_baseline_table(solution.model.table), sample)
    if sample.missing == "fiml.x":  # lavaan fixes the baseline's covariates at their pairwise moments
        model = replace(model, templates=tuple(map(_with_pairwise_covariates, model.templates, sample.groups)))
    problem = Problem(model, sample, discrepancy, solution.problem.weights)
    method = replace(method, estimator=method.estimator if method.is_rbm else discrepancy, penalty=None)
    return Solution(problem, estimate(problem, replace(method, se="none")), method)


def _with_pairwise_covariates(template: Template, group: Group) -> Template:
    if group.moments.observed is None:
        return template
    return template.with_covariates(*(moment[None] for moment in pairwise_moments(group.moments)))


def _baseline_table(table: ParameterTable) -> ParameterTable:
    rows = []
    for group, roles in enumerate(table.roles, start=1):
        fixed = {row.lhs for row in table.rows if row.exo and row.group == group}
        cells = [(name, "~~", name) for name in roles.observed if name not in roles.covariates]
        cells += [(lhs, "~~", rhs) for lhs, rhs in combinations_with_replacement(roles.covariates, 2)]
        cells += [(name, "~1", "") for name in roles.observed if table.has_means]
        ordinal = {row.lhs for row in table.rows if row.op == "|" and row.group == group}
        if ordinal:  # the statistics are conditional on the covariates, so their slopes stay free
            cells += [(lhs, "~", rhs) for lhs in roles.observed if lhs not in fixed for rhs in sorted(fixed)]
            rows += [
                row._replace(free=1, ustart=math.nan, label="")
                for row in table.rows
                if row.op == "|" and row.group == group
            ]
            rows += [
                Row(name, op, name, group, free=0, ustart=1.0, derived=op == "~~")
                for name in sorted(ordinal)
                for op in ("~~", "~*~")
            ]
            cells = [cell for cell in cells if cell[0] not in ordinal or cell[1] == "~"]
        rows += [Row(*cell, group, free=int(cell[0] not in fixed), exo=cell[0] in fixed) for cell in cells]
    nothing: frozenset[str] = frozenset()
    all_roles = (replace(r, latent=(), indicators=nothing, predicted=nothing, predictors=nothing) for r in table.roles)
    return assemble(rows, tuple(all_roles), ())
