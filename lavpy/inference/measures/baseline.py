"""The baseline model of the incremental fit indices."""

from dataclasses import replace

from lavpy.estimators.method import estimate
from lavpy.estimators.problem import Problem
from lavpy.inference.solution import Solution
from lavpy.kinds.group import Sample
from lavpy.model.compiled import compile_model
from lavpy.partable.build import assemble
from lavpy.partable.table import ParameterTable


def fit_baseline(solution: Solution) -> Solution:
    sample, method, correction = solution.problem.sample, solution.method, solution.method.correction
    model = compile_model(_baseline_table(solution.model.table, sample, method.mimic), sample.descriptives)
    model = model.with_covariates([block for group in sample.groups for block in group.baseline_descriptives])
    problem = Problem(model, sample, method.discrepancy, solution.problem.weights)
    correction = correction if correction and correction.is_unconditional else None  # as in lavaan
    method = replace(method, correction=correction, tuning=method.tuning._replace(penalty=None))
    return Solution(problem, estimate(problem, replace(method, se="none")), method)


def _baseline_table(table: ParameterTable, sample: Sample, mimic: str) -> ParameterTable:
    rows = [row for block in table.blocks for row in sample.groups[block.group - 1].baseline_rows(block)]
    if mimic == "Mplus":  # ordinal variables do not depend on the covariates
        rows = [row.fixed_at(0.0) if row.op == "~" else row for row in rows]
    elif mimic != "lavaan":  # the covariates are unrelated too
        rows = [row for row in rows if row.op != "~~" or row.is_variance or row.auxiliary]
    nothing: frozenset[str] = frozenset()
    all_roles = (
        replace(r, latent=(), composites=(), components=(), indicators=nothing, predicted=nothing, predictors=nothing)
        for r in table.roles
    )
    return assemble(rows, tuple(all_roles), ())
