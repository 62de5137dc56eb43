"""Refitting a model to resamples, with any correction that the fit itself has."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing

import numpy as np

from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.draws import Refits
from lavpy.estimators.resampling.plans import Plan, units_by_group
from lavpy.estimators.resampling.pools import uncorrected_refits
from lavpy.estimators.resampling.resamples import Resamples
from lavpy.model.signs import aligned
from lavpy.support.arrays import Floats

Corrector = Callable[[Problems, list[Estimate]], list[Estimate]]  # from uncorrected estimates to corrected ones


def refit(problem: Problem, start: Floats, plan: Plan, origin: Floats, correct: Corrector | None = None) -> Refits:
    """The estimate in each resample. `start` is the full sample's uncorrected estimate, `origin` its corrected one."""
    return refit_each(Problems.of_one(problem), start[None], [plan], origin[None], correct)[0]


def refit_each(
    problems: Problems, starts: Floats, plans: Sequence[Plan], origins: Floats, correct: Corrector | None = None
) -> list[Refits]:
    """`refit` for a batch of samples."""
    thetas: list[list[Floats]] = [[] for _ in plans]
    if procedures := problems.procedures:
        thetas = [[procedure.refits(plan)] for procedure, plan in zip(procedures, plans, strict=True)]
    else:
        # An interrupt's traceback would keep an open generator's progress line alive.
        with closing(uncorrected_refits(problems, starts, plans, needs_cases=correct is not None)) as batches:
            for owner, resamples, refitted in batches:
                if correct is not None:
                    for member, estimate in _estimates(resamples, refitted, starts[owner], correct).items():
                        refitted[member] = estimate.theta if estimate.converged else np.nan
                thetas[owner].append(refitted)
    model, strata = problems.representative.model, units_by_group(problems.representative.sample)
    all_units = np.broadcast_to(problems.space.units, origins.shape)
    return [
        Refits(plan, aligned(model, np.concatenate(parts), origin, units), origin, strata)
        for plan, parts, origin, units in zip(plans, thetas, origins, all_units, strict=True)
    ]


def single_refits(
    problem: Problem, start: Floats, plan: Plan, correct: Corrector | None
) -> Generator[tuple[Problem, Estimate], None, None]:
    """Yield each usable resample as a single problem, with its estimate."""
    with closing(uncorrected_refits(Problems.of_one(problem), start[None], [plan], needs_cases=True)) as batches:
        for _, resamples, thetas in batches:
            for member, estimate in _estimates(resamples, thetas, start, correct).items():
                yield resamples.problems.member(member), estimate


def _estimates(resamples: Resamples, thetas: Floats, start: Floats, correct: Corrector | None) -> dict[int, Estimate]:
    """The usable resamples' estimates, by position. A correction such as iRBM may succeed after a failed fit."""
    members = np.flatnonzero(resamples.is_usable)
    failed = Estimate(start, 0, "Newton", "The refit failed.")
    estimates = [failed if np.isnan(theta).any() else Estimate(theta, 0, "Newton") for theta in thetas[members]]
    if correct is not None and estimates:
        estimates = correct(resamples.problems.take(members), estimates)
    return dict(zip(members.tolist(), estimates, strict=True))
