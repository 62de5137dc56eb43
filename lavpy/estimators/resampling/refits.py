"""Refitting a model to resamples: by its own procedure, in batches of moments or of clusters, or else one by one."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from lavpy.errors import DataError, quietly
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.batches import Batch, has_batches
from lavpy.estimators.resampling.clusters import cluster_refits, has_cluster_batches
from lavpy.estimators.resampling.draws import Refits
from lavpy.estimators.resampling.plans import MOST_ENTRIES, Plan, cases_of, drawn_cases, units_by_group
from lavpy.estimators.resampling.pools import maximize_pool, pooled_refits
from lavpy.kinds.group import Group, Sample
from lavpy.model.signs import aligned
from lavpy.numerics.least_squares import LeastSquares
from lavpy.numerics.likelihood import CaseBatch, Likelihood
from lavpy.support.arrays import Floats
from lavpy.support.progress import progress

Step = Callable[[Problems, list[Estimate]], list[Estimate]]  # from uncorrected estimates to corrected ones

_MOST_CORRECTED = 250  # at a time, so that the progress line moves under a slow correction


def refit(problem: Problem, start: Floats, plan: Plan, origin: Floats, step: Step | None = None) -> Refits:
    """The estimate in each resample. `start` is the full sample's uncorrected estimate, `origin` its corrected one."""
    return refit_each(Problems.of_one(problem), start[None], [plan], origin[None], step)[0]


def refit_each(
    problems: Problems, starts: Floats, plans: Sequence[Plan], origins: Floats, step: Step | None = None
) -> list[Refits]:
    """`refit` for a batch of samples."""
    thetas: list[list[Floats]] = [[] for _ in plans]
    if problems.typical.procedure is not None:
        thetas = [[problems.typical.procedure.refits(plans[0])]]
    elif step is None and _is_batched(problems.typical):
        # An interrupt's traceback would keep an open generator's progress line alive.
        with closing(pooled_refits(problems, starts, plans)) as found:
            for resamples, own in found:
                thetas[resamples.owner].append(own)
    elif step is None and has_cluster_batches(problems.typical):
        for i, (start, plan) in enumerate(zip(starts, plans, strict=True)):
            with closing(cluster_refits(problems.member(i), start, plan)) as batches:
                thetas[i] = list(batches)
    else:
        for i, (start, plan) in enumerate(zip(starts, plans, strict=True)):
            with closing(_stepped(problems.member(i), start, plan, step)) as each:
                thetas[i] = [np.array([e.theta if e.converged else start + np.nan for e in own]) for _, own in each]
    model, strata = problems.typical.model, units_by_group(problems.typical.sample)
    all_units = np.broadcast_to(problems.space.units, origins.shape)
    return [
        Refits(plan, aligned(model, np.concatenate(own), origin, units), origin, strata)
        for plan, own, origin, units in zip(plans, thetas, origins, all_units, strict=True)
    ]


def _is_batched(problem: Problem) -> bool:
    needs_em = problem.sample.design.is_fiml and problem.model.table.n_sampled > 0
    return problem.discrepancy.is_likelihood and has_batches(problem.sample) and not needs_em


def ml_refits(
    problem: Problem, start: Floats, plan: Plan, most: int = MOST_ENTRIES
) -> Generator[tuple[Batch, Likelihood, Floats], None, None]:
    """Each batch of at `most` so many resamples, its likelihood, and its ML estimates, NaN where a refit failed."""
    with closing(pooled_refits(Problems.of_one(problem), start[None], [plan], most)) as found:
        yield from ((resamples.batch, resamples.likelihood, thetas) for resamples, thetas in found)


def single_refits(
    problem: Problem, start: Floats, plan: Plan, step: Step | None
) -> Generator[tuple[Problem, Estimate], None, None]:
    """Each resample as a problem of its own, with its estimate."""
    with closing(_stepped(problem, start, plan, step)) as each:
        for problems, estimates in each:
            yield from ((problems.member(i), estimate) for i, estimate in enumerate(estimates))


def _stepped(
    problem: Problem, start: Floats, plan: Plan, step: Step | None
) -> Generator[tuple[Problems, list[Estimate]], None, None]:
    with progress(plan.kind.capitalize(), plan.size(problem.sample)) as advance:
        for problems, thetas in (_from_batches if _is_batched(problem) else _from_cases)(problem, start, plan):
            failed, found = Estimate(start, 0, "Newton", "The refit failed."), ~np.isnan(thetas.sum(axis=1))
            firsts = [Estimate(theta, 0, "Newton") if ok else failed for theta, ok in zip(thetas, found, strict=True)]
            yield problems, firsts if step is None else step(problems, firsts)
            advance(len(problems))


def _from_batches(problem: Problem, start: Floats, plan: Plan) -> Iterator[tuple[Problems, Floats]]:
    most = max(min(MOST_ENTRIES // problem.sample.n, _MOST_CORRECTED), 1)
    for batch, _, thetas in ml_refits(problem, start, plan, most):
        yield _with_cases(problem, batch), thetas


def _with_cases(problem: Problem, batch: Batch) -> Problems:
    counts = batch.counts()
    numbers = np.arange(len(counts[0]))
    likelihood = problem.likelihood.with_samples(batch.moments, [CaseBatch(numbers, None, own) for own in counts])

    def build(member: int) -> Problem:
        templates = tuple(block.template.take(np.array([member])) for block in likelihood.blocks)
        return Problem(replace(problem.model, templates=templates), batch.sample(problem.sample, member))

    starts, sizes = np.tile(problem.model.start, (len(numbers), 1)), np.sum([own.sum(axis=1) for own in counts], axis=0)
    return Problems(problem, likelihood, problem.space, starts, sizes, numbers, build)


def _from_cases(problem: Problem, start: Floats, plan: Plan) -> Iterator[tuple[Problems, Floats]]:
    """Each resample is read like a sample, and so has statistics and weights of its own."""
    for counts in plan.counts(problem.sample, 1):
        try:
            with quietly():
                groups = (
                    _drawn(problem.sample, g, own[0]) for g, own in zip(problem.sample.groups, counts, strict=True)
                )
                sample = replace(problem.sample, groups=tuple(groups))
            drawn = Problem(problem.model.with_covariates(sample.descriptives), sample, problem.discrepancy)
            thetas = maximize_all(drawn, drawn.surface, 1, start, near=True)
        except DataError:  # the statistics or weights do not exist in this resample
            drawn, thetas = problem, start[None] + np.nan
        yield Problems.of_one(drawn), thetas


def _drawn(sample: Sample, group: Group, counts: Floats) -> Group:
    cases = replace(cases_of(group), values=group.with_missing_values(), patterns=(slice(0, group.n),))
    return group.resampled(drawn_cases(cases, counts), sample.design)


def maximize_all(
    problem: Problem, surface: Likelihood | LeastSquares, size: int, first: Floats, near: bool = False
) -> Floats:
    """The estimates of `size` resamples, from their sample's `first`."""
    return maximize_pool(Problems.of_one(problem), np.zeros(size, np.intp), surface, first[None], near)
