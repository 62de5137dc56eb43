"""Refitting a model to resamples. ML refits share the engine's batch axis."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from lavpy.arrays import Floats
from lavpy.data.resamples import Batch, Plan
from lavpy.estimators.estimate import Estimate, Problem, Refits
from lavpy.estimators.starts import scattered_starts
from lavpy.model.signs import orient_factors
from lavpy.numerics.box import Box
from lavpy.numerics.likelihood import Likelihood
from lavpy.numerics.newton import maximize

Correction = Callable[[Problem, Estimate], Estimate]

_RESTARTS = 3
_BATCH_ENTRIES = 2**17  # of one Hessian-sized array, which keeps a batch in the processor's cache


def refit(problem: Problem, ml: Floats, plan: Plan, origin: Floats, correction: Correction | None = None) -> Refits:
    """The estimate in each resample. `ml` is the full sample's ML estimate, and `origin` its corrected one."""
    if correction is None:
        thetas = np.concatenate([thetas for _, _, thetas in ml_refits(problem, ml, plan)])
    else:
        found = corrected_refits(problem, ml, plan, correction)
        thetas = np.array([estimate.theta if estimate.converged else ml + np.nan for _, estimate in found])
    return Refits(plan, thetas, origin)


def ml_refits(problem: Problem, ml: Floats, plan: Plan) -> Iterator[tuple[Batch, Likelihood, Floats]]:
    """Each batch of resamples with its likelihood and its ML estimates, which are NaN where a refit failed."""
    entries = max(
        block.moments.counts.size * max(len(block.slots.u), block.slots.size) ** 2
        for block in problem.likelihood.blocks
    )
    for batch in plan.batches(problem.sample, max(_BATCH_ENTRIES // entries, 1)):
        likelihood = problem.likelihood.with_moments(batch.moments)
        yield batch, likelihood, _maximize_all(problem, likelihood, ml, near=plan.kind == "jackknife")


def corrected_refits(
    problem: Problem, ml: Floats, plan: Plan, correction: Correction | None
) -> Iterator[tuple[Problem, Estimate]]:
    """Each resample as a problem of its own, with its estimate."""
    for batch, likelihood, thetas in ml_refits(problem, ml, plan):
        for member, theta in enumerate(thetas):
            templates = tuple(block.template.take(np.array([member])) for block in likelihood.blocks)
            resample = Problem(replace(problem.model, templates=templates), batch.sample(problem.sample, member))
            failed = np.isnan(theta).any()
            estimate = Estimate(ml if failed else theta, 0, "Newton", "The refit failed." if failed else "")
            yield resample, estimate if correction is None else correction(resample, estimate)


def _maximize_all(problem: Problem, likelihood: Likelihood, ml: Floats, near: bool) -> Floats:
    """From the full sample's estimate and inside its bounds, as in lavaan; failures get further starts."""
    model = problem.model
    thetas = np.full((likelihood.batch_size, len(ml)), np.nan)
    waiting = np.arange(len(thetas))

    def starts() -> Iterator[Floats]:
        yield from (ml, model.start)
        yield from scattered_starts(problem, _RESTARTS)

    for start in starts():
        start, lower, upper = (np.tile(values, (len(waiting), 1)) for values in (start, model.lower, model.upper))
        optimum = maximize(
            likelihood.take(waiting), start, Box(lower, upper), model.units, model.is_intercept,
            tolerance=1e-7, max_evaluations=60, near=near,
        )  # fmt: skip
        thetas[waiting[optimum.definite]] = optimum.theta[optimum.definite]
        waiting, near = waiting[~optimum.definite], False
        if not len(waiting):
            break
    return orient_factors(model, thetas, like=ml)
