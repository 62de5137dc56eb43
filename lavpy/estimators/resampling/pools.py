"""Uncorrected refits of many resamples, pooled over batches and samples so that the slowest share their last steps."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.first_step import shared_first_step
from lavpy.estimators.resampling.plans import Plan
from lavpy.estimators.resampling.resamples import Resamples, resamples_of
from lavpy.estimators.starts import scattered_starts
from lavpy.model.signs import aligned
from lavpy.numerics.least_squares import LeastSquares
from lavpy.numerics.likelihood import BATCH_ENTRIES, Likelihood
from lavpy.numerics.newton import Direction, Settings
from lavpy.support.arrays import Floats, Indices
from lavpy.support.progress import progress

_RESTARTS = 3
_QUICK = Settings(tolerance=1e-7, max_evaluations=60)
_POOL_ENTRIES = 2**21  # limits a pool's case counts and Hessians together

Pool = list[tuple[int, Resamples]]  # each batch with the position of its owner, the sample that it was drawn from


def uncorrected_refits(
    problems: Problems, starts: Floats, plans: Sequence[Plan], needs_cases: bool = False
) -> Generator[tuple[int, Resamples, Floats], None, None]:
    """Each batch of each member's resamples, with that member's position and the estimates; NaN where a refit failed.

    `starts` are the members' own estimates. The progress line counts a batch once the caller asks for the next.
    """
    representative, is_jackknife = problems.representative, plans[0].kind == "jackknife"
    drawn = (
        (owner, resamples)
        for owner, plan in enumerate(plans)
        for resamples in resamples_of(problems.member(owner), plan, needs_cases)
    )
    size = max(_POOL_ENTRIES // (representative.sample.n + BATCH_ENTRIES // representative.surface.capacity), 1)
    with progress(plans[0].kind.capitalize(), len(plans) * plans[0].size(representative.sample)) as advance:
        for pool in _pools(drawn, size):
            pooled = _fit_pool(problems, starts, pool, is_jackknife)
            ends = np.cumsum([len(resamples.problems) for _, resamples in pool])
            for (owner, resamples), thetas in zip(pool, np.split(pooled, ends[:-1]), strict=True):
                yield owner, resamples, np.where(resamples.is_usable[:, None], thetas, np.nan)
                advance(len(thetas))


def _are_moments(resamples: Resamples) -> bool:
    """Whether the resamples differ only in their moments, so that they can be pooled and share a first step."""
    surface = resamples.problems.surface
    return resamples.are_reweighted and isinstance(surface, Likelihood) and surface.independent_blocks is not None


def _pools(drawn: Iterable[tuple[int, Resamples]], size: int) -> Iterator[Pool]:
    pool, count = [], 0
    for owner, resamples in drawn:
        pool.append((owner, resamples))
        count += len(resamples.problems)
        if count >= size or not _are_moments(resamples):
            yield pool
            pool, count = [], 0
    if pool:
        yield pool


def _fit_pool(problems: Problems, starts: Floats, pool: Pool, is_jackknife: bool) -> Floats:
    owner, first = pool[0]
    if not first.are_reweighted:
        members = np.arange(len(first.problems))
        return maximize_pool(first.problems, members, first.problems.surface, starts[[owner] * len(members)], near=True)
    owners = np.repeat([owner for owner, _ in pool], [len(resamples.problems) for _, resamples in pool])
    if not _are_moments(first):
        near = is_jackknife or not problems.representative.discrepancy.is_likelihood
        return maximize_pool(problems, owners, first.problems.surface, starts, near)
    likelihood, *others = (resamples.problems.likelihood for _, resamples in pool)
    first_step = (
        None if problems.representative.model.constraints else _first_steps(problems, starts, pool, is_jackknife)
    )
    surface = likelihood.joined(others) if others else likelihood
    return maximize_pool(problems, owners, surface, starts, is_jackknife, first_step)


def _first_steps(problems: Problems, starts: Floats, pool: Pool, is_jackknife: bool) -> Direction:
    owners = np.unique([owner for owner, _ in pool])
    likelihood = problems.likelihood.take(owners)
    point = likelihood.at(starts[owners])
    information = point.observed_information if is_jackknife else point.expected_information
    per_case = dict(zip(owners.tolist(), information / likelihood.counts[:, None, None], strict=True))
    steps = (
        shared_first_step(resamples.problems.likelihood, starts[owner], per_case[owner], resamples.problems.space)
        for owner, resamples in pool
    )
    return Direction(*map(np.concatenate, zip(*steps, strict=True)))


def maximize_pool(
    problems: Problems,
    owners: Indices,
    surface: Likelihood | LeastSquares,
    firsts: Floats,
    near: bool,
    first_step: Direction | None = None,
) -> Floats:
    """Fit each resample from its owner's estimate and within its bounds, as in lavaan. Failures get more starts."""
    thetas, waiting = np.full((len(owners), firsts.shape[1]), np.nan), np.arange(len(owners))
    usual = _QUICK._replace(capacity=2 * surface.capacity)  # a batch shrinks as its members converge
    settings, problem = usual._replace(near=near, first_step=first_step), problems.representative
    best = np.full(len(owners), -np.inf)
    for starts in chain([firsts, problems.starts], scattered_starts(problems, _RESTARTS)):
        of_waiting = owners[waiting]
        space = problems.space.take(of_waiting)
        optimum = problem.search(surface, starts[of_waiting], settings, space)
        ends = problem.finished(optimum, surface, space, problems.starts[of_waiting], settings.tolerance)
        is_better = ends.definite & (ends.value > best[waiting])
        thetas[waiting[is_better]], best[waiting[is_better]] = ends.theta[is_better], ends.value[is_better]
        # A search that had to be finished may have reached a poor local optimum, so it tries the next start too.
        if not len(failed := np.flatnonzero(~optimum.definite)):
            break
        waiting, surface, settings = waiting[failed], surface.take(failed), usual
    return aligned(problem.model, thetas, firsts[owners], problems.space.take(owners).units)
