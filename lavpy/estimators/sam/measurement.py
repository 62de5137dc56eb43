"""The first step: fitting the measurement blocks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lavpy.errors import listing, quietly
from lavpy.estimators.doubts import are_doubtful
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.search import best_fit, best_fits
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.continuous.group import ContinuousGroup
from lavpy.kinds.group import Group
from lavpy.kinds.sample import Sample
from lavpy.model.sam.parts import Part, single_block
from lavpy.support.arrays import Flags, Floats


@np.errstate(all="ignore")
def fit_measurement(problems: Problems, blocks: Sequence[frozenset[str]]) -> list[Estimate]:
    """Fit all blocks in one search. If its result is doubtful, each block gets the full search separately."""
    if not problems.starts.size:
        return best_fits(problems)
    optimum = problems.search(problems.starts)
    is_sure = optimum.definite & ~_are_doubtful(problems, blocks, optimum.theta)
    turned = problems.oriented(optimum.theta)
    return [
        Estimate(turned[i], iterations, "Newton")
        if is_sure[i]
        else _block_by_block(problems.member(i), blocks, optimum.theta[i].copy(), iterations)
        for i, iterations in enumerate(optimum.iterations.tolist())
    ]


def _block_by_block(problem: Problem, blocks: Sequence[frozenset[str]], theta: Floats, iterations: int) -> Estimate:
    failures, caveats = [], list[str]()
    for names in blocks:
        part, block_problem = _block_problem(problem, names)
        estimate = best_fit(block_problem)
        theta[part.whole], iterations = estimate.theta[part.own], iterations + estimate.iterations
        caveats += estimate.caveats
        if not estimate.converged:
            factors = listing(part.model.table.roles[0].latent)
            failures.append(f"The measurement block of {factors} could not be fitted. {estimate.failure}")
    return Estimate(theta, iterations, "Newton", " ".join(failures), tuple(caveats))


def _are_doubtful(problems: Problems, blocks: Sequence[frozenset[str]], thetas: Floats) -> Flags:
    """`are_doubtful` without the covariances between blocks, which the measurement model does not explain."""
    covs = []
    for group, moments in zip(problems.representative.sample.groups, problems.descriptives, strict=True):
        members = np.array([[name in names for names in blocks] for name in group.names])
        covs.append(moments.cov * (members @ members.T | np.eye(len(members), dtype=bool)))
    return are_doubtful(problems, thetas, covs)


def continuous_groups(sample: Sample) -> list[ContinuousGroup]:
    return [group for group in sample.groups if isinstance(group, ContinuousGroup)]


def _block_problem(problem: Problem, names: frozenset[str]) -> tuple[Part, Problem]:
    """One block of the measurement `problem`, with its own variables alone."""
    with quietly():  # the whole sample has given its warnings already
        groups = tuple(_narrowed(problem.sample, group, names) for group in continuous_groups(problem.sample))
    sample = replace(problem.sample, groups=groups)
    part = single_block(problem.model, names, sample.descriptives)
    return part, Problem(part.model, sample)


def _narrowed(sample: Sample, group: ContinuousGroup, names: frozenset[str]) -> Group:
    columns = [column for column, name in enumerate(group.names) if name in names]
    outline = replace(group.outline, names=tuple(group.names[column] for column in columns), fixed=frozenset())
    if group.cases is None:
        return CompleteGroup.of_moments(outline, group.mean[columns], group.cov[np.ix_(columns, columns)], group.n)
    cases = replace(group.cases, values=group.with_missing_values()[:, columns])
    shown = np.flatnonzero(~np.isnan(cases.values).all(axis=1))
    return group.of_cases(outline, cases.select(shown, (slice(0, len(shown)),)), sample.design)
