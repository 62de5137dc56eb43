"""Refitting a model to resamples. ML refits share the engine's batch axis."""

from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from lavpy.arrays import Floats
from lavpy.data.resamples import Batch, Plan, units_by_group
from lavpy.errors import DataError
from lavpy.estimators.estimate import Estimate, Problem, Refits
from lavpy.estimators.starts import scattered_starts
from lavpy.model.signs import orient_factors
from lavpy.numerics.likelihood import Likelihood
from lavpy.numerics.newton import Surface
from lavpy.numerics.opening import shared_opening
from lavpy.progress import progress

Correction = Callable[[Problem, Estimate], Estimate]

_RESTARTS = 3


def refit(problem: Problem, ml: Floats, plan: Plan, origin: Floats, correction: Correction | None = None) -> Refits:
    """The estimate in each resample. `ml` is the full sample's ML estimate, and `origin` its corrected one."""
    if correction is None and problem.discrepancy == "ML":
        with closing(ml_refits(problem, ml, plan)) as batches:  # an interrupt's traceback would keep its progress alive
            thetas = np.concatenate([thetas for _, _, thetas in batches])
    else:
        with closing(corrected_refits(problem, ml, plan, correction)) as found:
            thetas = np.array([estimate.theta if estimate.converged else ml + np.nan for _, estimate in found])
    return Refits(plan, thetas, origin, units_by_group(problem.sample))


def ml_refits(problem: Problem, ml: Floats, plan: Plan) -> Generator[tuple[Batch, Likelihood, Floats], None, None]:
    """Each batch of resamples with its likelihood and its ML estimates, which are NaN where a refit failed."""
    near, point = plan.kind == "jackknife", problem.likelihood.at(ml)
    per_case = (point.observed_information if near else point.expected_information)[0] / problem.likelihood.counts
    with _progress(problem, plan) as advance:
        for batch, likelihood in _batches(problem, plan):
            opening, size = shared_opening(likelihood, ml, per_case, problem.terrain), likelihood.batch_size
            yield batch, likelihood, _maximize_all(problem, likelihood, size, ml, near=near, opening=opening)
            advance(size)


def _progress(problem: Problem, plan: Plan) -> AbstractContextManager[Callable[[int], None]]:
    total = sum(units_by_group(problem.sample)) if plan.kind == "jackknife" else plan.count
    return progress(plan.kind.capitalize(), total)


def _batches(problem: Problem, plan: Plan) -> Iterator[tuple[Batch, Likelihood]]:
    for batch in plan.batches(problem.sample, problem.likelihood.capacity):
        yield batch, problem.likelihood.with_moments(batch.moments)


def corrected_refits(
    problem: Problem, ml: Floats, plan: Plan, correction: Correction | None
) -> Generator[tuple[Problem, Estimate], None, None]:
    """Each resample as a problem of its own, with its estimate."""
    is_ml = problem.discrepancy == "ML"
    with _progress(problem, plan) as advance:
        for batch, likelihood, thetas in (
            ml_refits(problem, ml, plan) if is_ml else ((*pair, None) for pair in _batches(problem, plan))
        ):
            for member in range(likelihood.batch_size):
                templates = tuple(block.template.take(np.array([member])) for block in likelihood.blocks)
                model, sample = replace(problem.model, templates=templates), batch.sample(problem.sample, member)
                resample = Problem(model, sample, problem.discrepancy)
                theta = _least_squares(resample, ml) if thetas is None else thetas[member]
                failed = np.isnan(theta).any()
                estimate = Estimate(ml if failed else theta, 0, "Newton", "The refit failed." if failed else "")
                yield resample, estimate if correction is None else correction(resample, estimate)
                advance(1)


def _least_squares(resample: Problem, start: Floats) -> Floats:
    """Each resample has weights of its own, so these refits cannot share a batch."""
    try:
        return _maximize_all(resample, resample.surface, 1, start, near=True)[0]
    except DataError:  # the weights do not exist in this resample
        return start + np.nan


def _maximize_all(problem: Problem, surface: Surface, size: int, ml: Floats, **shortcuts: Any) -> Floats:
    """From the full sample's estimate and inside its bounds, as in lavaan; failures get further starts."""
    thetas, waiting = np.full((size, len(ml)), np.nan), np.arange(size)
    for start in chain([ml, problem.model.start], scattered_starts(problem, _RESTARTS)):
        starts = np.tile(start, (len(waiting), 1))
        optimum = problem.climb(surface, starts, tolerance=1e-7, max_evaluations=60, **shortcuts)
        thetas[waiting[optimum.definite]] = optimum.theta[optimum.definite]
        if not len(failed := np.flatnonzero(~optimum.definite)):
            break
        waiting, surface, shortcuts = waiting[failed], surface.take(failed), {}
    return orient_factors(problem.model, thetas, like=ml)
