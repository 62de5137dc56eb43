"""Refitting a model to resamples. ML refits share the engine's batch axis."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from lavpy.arrays import Floats
from lavpy.data.resamples import Batch, Plan, units_by_group
from lavpy.errors import DataError
from lavpy.estimators.estimate import Estimate, Problem, Refits
from lavpy.estimators.starts import scattered_starts
from lavpy.model.signs import orient_factors
from lavpy.numerics.likelihood import Likelihood
from lavpy.numerics.newton import Surface

Correction = Callable[[Problem, Estimate], Estimate]

_RESTARTS = 3
_BATCH_ENTRIES = 2**17  # of one Hessian-sized array, which keeps a batch in the processor's cache


def refit(problem: Problem, ml: Floats, plan: Plan, origin: Floats, correction: Correction | None = None) -> Refits:
    """The estimate in each resample. `ml` is the full sample's ML estimate, and `origin` its corrected one."""
    if correction is None and problem.discrepancy == "ML":
        thetas = np.concatenate([thetas for _, _, thetas in ml_refits(problem, ml, plan)])
    else:
        found = corrected_refits(problem, ml, plan, correction)
        thetas = np.array([estimate.theta if estimate.converged else ml + np.nan for _, estimate in found])
    return Refits(plan, thetas, origin, units_by_group(problem.sample))


def ml_refits(problem: Problem, ml: Floats, plan: Plan) -> Iterator[tuple[Batch, Likelihood, Floats]]:
    """Each batch of resamples with its likelihood and its ML estimates, which are NaN where a refit failed."""
    for batch, likelihood in _batches(problem, plan):
        yield batch, likelihood, _maximize_all(problem, likelihood, likelihood.batch_size, ml, plan.kind == "jackknife")


def _batches(problem: Problem, plan: Plan) -> Iterator[tuple[Batch, Likelihood]]:
    blocks = problem.likelihood.blocks
    entries = max(block.moments.counts.size * max(block.slots.n_parameters, block.slots.size) ** 2 for block in blocks)
    for batch in plan.batches(problem.sample, max(_BATCH_ENTRIES // entries, 1)):
        yield batch, problem.likelihood.with_moments(batch.moments)


def corrected_refits(
    problem: Problem, ml: Floats, plan: Plan, correction: Correction | None
) -> Iterator[tuple[Problem, Estimate]]:
    """Each resample as a problem of its own, with its estimate."""
    for batch, likelihood in _batches(problem, plan):
        is_ml = problem.discrepancy == "ML"
        thetas = (
            _maximize_all(problem, likelihood, likelihood.batch_size, ml, plan.kind == "jackknife") if is_ml else None
        )
        for member in range(likelihood.batch_size):
            templates = tuple(block.template.take(np.array([member])) for block in likelihood.blocks)
            model, sample = replace(problem.model, templates=templates), batch.sample(problem.sample, member)
            resample = Problem(model, sample, problem.discrepancy)
            theta = _least_squares(resample, ml) if thetas is None else thetas[member]
            failed = np.isnan(theta).any()
            estimate = Estimate(ml if failed else theta, 0, "Newton", "The refit failed." if failed else "")
            yield resample, estimate if correction is None else correction(resample, estimate)


def _least_squares(resample: Problem, start: Floats) -> Floats:
    """Each resample has weights of its own, so these refits cannot share a batch."""
    try:
        return _maximize_all(resample, resample.surface, 1, start, near=True)[0]
    except DataError:  # the weights do not exist in this resample
        return start + np.nan


def _maximize_all(problem: Problem, surface: Surface, size: int, ml: Floats, near: bool) -> Floats:
    """From the full sample's estimate and inside its bounds, as in lavaan; failures get further starts."""
    thetas, waiting = np.full((size, len(ml)), np.nan), np.arange(size)
    for start in chain([ml, problem.model.start], scattered_starts(problem, _RESTARTS)):
        starts = np.tile(start, (len(waiting), 1))
        optimum = problem.climb(surface.take(waiting), starts, tolerance=1e-7, max_evaluations=60, near=near)
        thetas[waiting[optimum.definite]] = optimum.theta[optimum.definite]
        waiting, near = waiting[~optimum.definite], False
        if not len(waiting):
            break
    return orient_factors(problem.model, thetas, like=ml)
