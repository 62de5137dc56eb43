"""ML refits of many resamples, pooled over batches and samples so that the slowest of them share their last steps."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from lavpy.data.sample import Moments
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.batches import Batch, batches
from lavpy.estimators.resampling.first_step import shared_first_step
from lavpy.estimators.resampling.plans import MOST_ENTRIES, Plan
from lavpy.estimators.starts import scattered_starts
from lavpy.model.signs import aligned
from lavpy.numerics.least_squares import LeastSquares
from lavpy.numerics.likelihood import BATCH_ENTRIES, Likelihood
from lavpy.numerics.newton import Direction, Settings
from lavpy.support.arrays import Floats, Indices
from lavpy.support.progress import progress

_RESTARTS = 3
_QUICK = Settings(tolerance=1e-7, max_evaluations=60)
_POOL_ENTRIES = 2**21  # in a pool's counts of cases and, were they all held at once, its Hessians


class Resamples(NamedTuple):
    """A batch of them from one sample."""

    owner: int
    batch: Batch
    likelihood: Likelihood


def pooled_refits(
    problems: Problems, starts: Floats, plans: Sequence[Plan], most: int = MOST_ENTRIES
) -> Generator[tuple[Resamples, Floats], None, None]:
    """Each batch of at `most` so many resamples, with its estimates, which are NaN where a refit failed."""
    typical, near, point = problems.typical, plans[0].kind == "jackknife", problems.likelihood.at(starts)
    information = point.observed_information if near else point.expected_information
    per_case, capacity = information / problems.likelihood.counts[:, None, None], typical.likelihood.capacity
    drawn = (
        Resamples(owner, batch, typical.likelihood.with_moments(batch.moments))
        for owner, plan in enumerate(plans)
        for batch in batches(plan, problems.member(owner).sample, min(capacity, most))
    )
    with progress(plans[0].kind.capitalize(), len(plans) * plans[0].size(typical.sample)) as advance:
        for pool in _pools(drawn, max(_POOL_ENTRIES // (typical.sample.n + BATCH_ENTRIES // capacity), 1)):
            first_step, sizes = None, [own.likelihood.batch_size for own in pool]
            if typical.model.constraints is None:
                steps = (shared_first_step(own, starts[i], per_case[i], problems.member(i).space) for i, _, own in pool)
                first_step = Direction(*map(np.concatenate, zip(*steps, strict=True)))
            owners = np.repeat([own.owner for own in pool], sizes)
            thetas = maximize_pool(problems, owners, _joined(pool), starts, near, first_step)
            yield from zip(pool, np.split(thetas, np.cumsum(sizes)[:-1]), strict=True)
            advance(len(thetas))


def _pools(drawn: Iterable[Resamples], size: int) -> Iterator[list[Resamples]]:
    pool, count = [], 0
    for resamples in drawn:
        pool.append(resamples)
        count += resamples.likelihood.batch_size
        if count >= size:
            yield pool
            pool, count = [], 0
    if pool:
        yield pool


def _joined(pool: list[Resamples]) -> Likelihood:
    if len(pool) == 1:
        return pool[0].likelihood
    by_group = zip(*(own.batch.moments for own in pool), strict=True)
    return pool[0].likelihood.with_moments(list(map(Moments.joined, by_group)))


def maximize_pool(
    problems: Problems,
    owners: Indices,
    surface: Likelihood | LeastSquares,
    firsts: Floats,
    near: bool,
    first_step: Direction | None = None,
) -> Floats:
    """Each resample from its owner's estimate and inside its owner's bounds, as in lavaan; failures get more starts."""
    thetas, waiting = np.full((len(owners), firsts.shape[1]), np.nan), np.arange(len(owners))
    usual = _QUICK._replace(capacity=2 * surface.capacity)  # a part shrinks as its members converge
    settings = usual._replace(near=near, first_step=first_step)
    for starts in chain([firsts, problems.starts], scattered_starts(problems, _RESTARTS)):
        own = owners[waiting]
        optimum = problems.typical.climb(surface, starts[own], settings, problems.space.take(own))
        thetas[waiting[optimum.definite]] = optimum.theta[optimum.definite]
        if not len(failed := np.flatnonzero(~optimum.definite)):
            break
        waiting, surface, settings = waiting[failed], surface.take(failed), usual
    return aligned(problems.typical.model, thetas, firsts[owners], problems.space.take(owners).units)
