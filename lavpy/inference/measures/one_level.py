"""The fit of one level, with the other saturated (Ryu and West 2009, Structural Equation Modeling 16, 583-601)."""

import math
from dataclasses import replace

import numpy as np

from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.search import best_fit
from lavpy.inference.measures import indices
from lavpy.inference.measures.baseline import baseline_table
from lavpy.inference.measures.by_level import srmr_by_level
from lavpy.inference.measures.fit_measures import of_test
from lavpy.inference.measures.indices import Misfit, suffixed
from lavpy.inference.model_tests.chi_square import standard_test
from lavpy.inference.model_tests.scaled import scaled_test
from lavpy.inference.residuals import residuals
from lavpy.inference.results import ChiSquare, Measures
from lavpy.inference.solution import Solution, remembered
from lavpy.model.compiled import compile_model
from lavpy.numerics.rank import principal_axes
from lavpy.partable.one_level import saturated_beside
from lavpy.partable.table import ParameterTable


@remembered
def measures_by_level(solution: Solution) -> list[Measures]:
    """Each level's fit measures at the ML estimates, whatever the correction. A single-level model has none."""
    levels = [block.level for block in solution.model.table.groups[0]]
    return [_of_level(solution, level) for level in levels] if len(levels) > 1 else []


@np.errstate(all="ignore")
def _of_level(solution: Solution, level: int) -> Measures:
    sample, table = solution.problem.sample, solution.model.table
    independent = baseline_table(table, sample, solution.method.mimic)
    fits = [
        _fitted(solution, saturated_beside(level, tested, independent, table), level) for tested in (table, independent)
    ]
    n, n_groups = sum(block.n for block in sample.descriptives[level - 1 :: 2]), len(sample.groups)

    def from_tests(test: ChiSquare, base: ChiSquare) -> Measures:
        misfit = Misfit(test.stat, test.df)
        comparative = indices.comparative(misfit, Misfit(base.stat, base.df))
        return (
            of_test(test)
            | {"baseline_chisq": base.stat, "baseline_df": base.df}
            | comparative
            | indices.rmsea(misfit, n, n_groups)
        )

    srmr = srmr_by_level(sample, [residuals(fits[0], group, "cor.bollen") for group in range(n_groups)])
    measures = from_tests(*map(_test, fits))
    measures["srmr"] = srmr["srmr_within" if level == 1 else "srmr_between"] if fits[0].estimate.converged else math.nan
    if solution.method.is_scaled:
        measures |= suffixed(from_tests(*map(scaled_test, fits)), "scaled")
    return {name: float(value) if np.isfinite(value) else math.nan for name, value in measures.items()}


def _test(solution: Solution) -> ChiSquare:
    """The standard test, with more degrees of freedom if a factor has lost the scale that the other level gave it."""
    test = standard_test(solution)
    if not (solution.estimate.converged and solution.unidentified.any()):
        return test
    information, basis = solution.evaluated.point.expected_information[0], solution.model.equality_basis(solution.theta)
    rank = principal_axes(information if basis is None else basis.T @ information @ basis).rank
    return ChiSquare(max(sum(solution.evaluated.likelihood_ratios), 0.0), test.df + solution.n_parameters - rank)


def _fitted(solution: Solution, table: ParameterTable, level: int) -> Solution:
    sample = solution.problem.sample
    problem = Problem(compile_model(table, sample.descriptives), sample)
    method = replace(solution.method, correction=None, se="standard", further_tests=(), small_sample=False)
    if level == 2 or all(group.statistics.is_regular for group in sample.groups):
        fitted = Solution(problem, best_fit(problem), method)
        if level == 2 or (fitted.estimate.converged and _has_proper_between_matrices(fitted)):
            return fitted
    return Solution(problem, _with_unrestricted_between_matrices(problem), method)


def _has_proper_between_matrices(solution: Solution) -> bool:
    return all(
        np.linalg.eigvalsh(fit.group.tables.of_level(fit.tables, 2)["cov"].values)[0] >= 0
        for fit in solution.group_fits
    )


def _with_unrestricted_between_matrices(problem: Problem) -> Estimate:
    """The fit with the between covariances fixed at the unrestricted model's estimates.

    If free, they could cross the bound that the unrestricted model keeps, and that gain would hide misfit.
    """
    model, held = problem.model, np.full(len(problem.model.start), np.nan)
    for (_, block), group in zip(model.table.groups, problem.sample.groups, strict=True):
        cov, index = group.tables.of_level(group.tables.observed, 2)["cov"].values, block.roles.observed.index
        for row in block.rows:
            if row.free and row.op == "~~":
                held[row.free - 1] = cov[index(row.lhs), index(row.rhs)]
    lower, upper, start = (np.where(np.isnan(held), values, held) for values in (model.lower, model.upper, model.start))
    return best_fit(replace(problem, model=replace(model, lower=lower, upper=upper, start=start)))
