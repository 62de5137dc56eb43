"""ML refits of a two-level model, whose resamples are a batch of weights for the clusters."""

from collections.abc import Generator

import numpy as np

from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.plans import MOST_ENTRIES, Plan
from lavpy.estimators.resampling.pools import maximize_pool
from lavpy.numerics.two_level.likelihood import TwoLevelLikelihood
from lavpy.partable.levels import split_variables
from lavpy.partable.table import TableBlock
from lavpy.support.arrays import Floats
from lavpy.support.progress import progress


def has_cluster_batches(problem: Problem) -> bool:
    """Whether there are two levels, and the fixed covariates can keep the sample's moments in every resample."""
    table = problem.model.table
    return table.has_levels and not any(_depends_on_covariates(problem, block) for block in table.blocks)


def _depends_on_covariates(problem: Problem, block: TableBlock) -> bool:
    """Their moments affect the estimates if one is split, has gaps, or covaries with a residual."""
    if not (fixed := {row.lhs for row in block.rows if row.exo}):
        return False
    is_split = not fixed.isdisjoint(split_variables(problem.model.table, block.group - 1))
    return is_split or problem.sample.design.missing == "fiml.x" or not len(problem.model.covariate_nodes(block.number))


def cluster_refits(problem: Problem, start: Floats, plan: Plan) -> Generator[Floats, None, None]:
    """Batches of estimates, which are NaN where a refit failed."""
    likelihood, alone = problem.likelihood, Problems.of_one(problem)
    assert isinstance(likelihood, TwoLevelLikelihood)
    size = max(MOST_ENTRIES // sum(own.cases.part_scatter.size for own in likelihood.nestings), 1)
    with progress(plan.kind.capitalize(), plan.size(problem.sample)) as advance:
        for counts in plan.unit_counts(problem.sample, size):
            owners = np.zeros(len(counts[0]), np.intp)
            yield maximize_pool(alone, owners, likelihood.resampled(counts), start[None], near=plan.kind == "jackknife")
            advance(len(owners))
