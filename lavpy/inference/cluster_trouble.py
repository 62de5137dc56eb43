"""What is doubtful about a solution for clustered data, with one level or two."""

from collections.abc import Iterator

from lavpy.errors import sentences
from lavpy.estimators.advice import suitable_bounds
from lavpy.inference.model_tests.chi_square import degrees_of_freedom
from lavpy.inference.results import Finding
from lavpy.inference.solution import Solution

_FEW_CLUSTERS = 10


def n_unit_parameters(solution: Solution) -> int:
    """How many parameters the cases or clusters must support. In a two-level model, only level 2 counts."""
    if not solution.problem.sample.kind.models_clusters:
        return solution.n_parameters
    return len({row.free for blocks in solution.model.table.groups for row in blocks[-1].rows} - {0})


def few_clusters(solution: Solution) -> Iterator[Finding]:
    groups, table = solution.problem.sample.groups, solution.model.table
    counts = [group.cases.n_clusters if group.cases else 0 for group in groups]
    # The covariates' own moments, which only a correction estimates, do not bear on the other parameters.
    n_unasked = sum(row.estimated_exo for blocks in table.groups for row in blocks[-1].rows)
    scopes = [("", sum(counts), n_unit_parameters(solution) - n_unasked)]
    kind, advice = "", "A column with few values is better used as group= or as a predictor."
    if solution.problem.sample.kind.models_clusters:
        kind, advice = "between-level ", "Simplify level 2."
        free = [{row.free for row in blocks[-1].rows} - {0} for blocks in table.groups]
        unshared = [len(numbers.difference(*free[:i], *free[i + 1 :])) for i, numbers in enumerate(free)]
        if len(groups) > 1:
            scopes += zip((f" in group '{group.label}'" for group in groups), counts, unshared, strict=True)
    for where, count, n_parameters in scopes:
        if 0 < count <= max(n_parameters, 0 if where else _FEW_CLUSTERS):
            problem = f"There are only {count} clusters for {n_parameters} {kind}parameters{where}"
            yield Finding(f"{problem}, so standard errors and tests are unreliable. {advice}", inadmissible=False)
            return


def beyond_the_unrestricted_model(solution: Solution) -> Iterator[Finding]:
    kind = solution.problem.sample.kind
    if not (kind.models_clusters and kind.has_moments and solution.evaluated.has_value):
        return
    if degrees_of_freedom(solution) > 0 and min(solution.evaluated.likelihood_ratios) < -1e-3:
        problem = (
            "The model fits better than the unrestricted one, whose between variances cannot be negative, so its "
            "chi-square and fit indices say nothing."
        )
        bounds = suitable_bounds(solution.problem)
        yield Finding(sentences(problem, f"Pass {bounds} or small_sample=True." if bounds else ""), inadmissible=False)
