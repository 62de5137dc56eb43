"""A fit's own estimator on samples drawn from the fitted model: the parametric bootstrap."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lavpy.data.cases import standardized
from lavpy.errors import quietly
from lavpy.estimators.specification import DataSet
from lavpy.inference.rotated import as_rotated
from lavpy.inference.shared_solutions import solve_each
from lavpy.inference.solution import Solution
from lavpy.model.compiled import Model
from lavpy.populations.population import Population
from lavpy.support.progress import progress

_MOST_SAMPLES, _MOST_VALUES = 200, 2**21  # limits on what is held in memory at once


def fitted_population(solution: Solution) -> Population:
    shown, sample = as_rotated(solution), solution.problem.sample
    labels = [group.label for group in sample.groups]
    return Population.from_estimates(shown.model, shown.theta, labels, sample.descriptives)


def simulated_solutions(
    solution: Solution, count: int, seed: int, population: Population | None = None
) -> Iterator[Solution | None]:
    """The solutions of `count` samples like the fit's own, with None for one that cannot be fitted at all.

    The samples keep its groups, sizes, clusters, weights, gaps and covariates. By default they come from its estimates,
    which must then be proper. Each solution's factors point as the fit's do.
    """
    assert solution.specification is not None, "only a fit's own solution can be fitted again"
    sample, population = solution.problem.sample, population or fitted_population(solution)
    design = replace(sample.design, may_lack_categories=True)
    directed = partial(_directed, solution)
    specification = replace(solution.specification, design=design, kind=sample.kind, with_starts=directed)
    size = max(min(_MOST_SAMPLES, _MOST_VALUES // sum(group.n * len(group.names) for group in sample.groups)), 1)
    streams = np.random.default_rng(seed).spawn(count)
    with progress("Simulated samples", count) as advance:
        for batch in (streams[first : first + size] for first in range(0, count, size)):
            solutions: dict[int, Solution] = {}
            with quietly():
                data_sets = [_data_set(solution, population, random) for random in batch]
                for positions, problems, firsts in specification.fit_each(data_sets):
                    seeds = [int(batch[position].integers(2**63)) for position in positions]
                    solutions.update(zip(positions, solve_each(problems, firsts, solution.method, seeds), strict=True))
            yield from map(solutions.get, range(len(batch)))
            advance(len(batch))


def _directed(solution: Solution, model: Model) -> Model:
    """The model with any start values that the fit was given. Each exploratory sample has a form of its own."""
    assert solution.specification is not None
    if (with_starts := solution.specification.with_starts) is not None:
        model = with_starts(model)
    return model if model.rotation is not None else replace(model, directions=solution.theta)


def _data_set(solution: Solution, population: Population, random: np.random.Generator) -> DataSet:
    sample, data_set = solution.problem.sample, []
    for group, blocks, source in zip(sample.groups, solution.model.table.groups, population.groups, strict=True):
        # A covariate that stands at two levels has a part at each, which the data do not show.
        appearances = [name for block in blocks for name in block.roles.observed]
        covariates = (name for block in blocks for name in block.roles.covariates if ":" not in name)
        cases = group.simulated(source.levels, [name for name in covariates if appearances.count(name) == 1], random)
        data_set.append(standardized(group.outline, cases) if sample.design.std_ov else (group.outline, cases))
    return data_set
