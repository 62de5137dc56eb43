"""The baseline model of the incremental fit indices."""

from dataclasses import replace

import numpy as np

from lavpy.estimators.method import estimate
from lavpy.estimators.problem import Problem
from lavpy.inference.results import ChiSquare
from lavpy.inference.solution import Solution
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.sample import Sample
from lavpy.model.compiled import compile_model
from lavpy.numerics.linalg import invert
from lavpy.partable.build import assemble
from lavpy.partable.table import ParameterTable


def fit_baseline(solution: Solution) -> Solution:
    sample, method, correction = solution.problem.sample, solution.method, solution.method.correction
    descriptives = [block for group in sample.groups for block in group.baseline_descriptives]
    model = compile_model(baseline_table(solution.model.table, sample, method.mimic), descriptives)
    problem = Problem(model, sample, method.discrepancy, solution.problem.weights)
    correction = correction if correction and correction.is_unconditional else None  # as in lavaan
    method = replace(method, correction=correction, tuning=method.tuning._replace(penalty=None))
    return Solution(problem, estimate(problem, replace(method, se="none")), method)


def closed_form_test(solution: Solution) -> ChiSquare | None:
    """The baseline's likelihood ratio from the sample's moments alone, or None if the baseline must be fitted."""
    problem, method = solution.problem, solution.method
    groups = [group for group in problem.sample.groups if isinstance(group, CompleteGroup)]
    has_small_sample_test = method.small_sample or method.correction is not None
    is_plain = not (method.is_scaled or method.further_tests or has_small_sample_test) and method.mimic == "lavaan"
    if not (groups and is_plain and problem.discrepancy.is_likelihood):
        return None
    shares, df = [], 0
    for group, roles in zip(groups, solution.model.table.roles, strict=True):
        is_covariate = np.array([name in roles.covariates for name in group.names])
        is_kept = (is_covariate & is_covariate[:, None]) | np.eye(len(is_covariate), dtype=bool)
        restricted, unrestricted = invert(np.array([group.cov * is_kept, group.cov]))[1]
        shares.append(max(group.count * float(restricted - unrestricted), 0.0))
        df += int(np.count_nonzero(~is_kept)) // 2
    return ChiSquare(sum(shares), df, tuple(shares))


def baseline_table(table: ParameterTable, sample: Sample, mimic: str) -> ParameterTable:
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
