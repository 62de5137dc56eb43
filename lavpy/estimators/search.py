"""The search for the maximum likelihood or least-squares estimate."""

import math
from dataclasses import replace

import numpy as np

from lavpy.errors import listing
from lavpy.estimators.doubts import is_doubtful
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.starts import anchored_starts, feasible_start, scattered_starts
from lavpy.model.constraints import contradiction
from lavpy.model.signs import orient_factors
from lavpy.numerics.constrained import violated
from lavpy.numerics.layouts import SQUARE
from lavpy.numerics.newton import Optimum, Settings
from lavpy.support.arrays import Floats

_SCATTERED, _ANCHORED = 16, 48  # further starts of a small model
_SMALL, _LARGE = 100, 1000  # parameters


@np.errstate(all="ignore")
def best_fit(problem: Problem) -> Estimate:
    """Newton's method from the model's start values and, if that finds no maximum or a suspect one, from others."""
    if problem.procedure is not None:
        return problem.procedure.estimate()
    model = problem.model
    if not len(model.start):
        return Estimate(feasible_start(problem), 0, "Newton")
    first = problem.climb(problem.surface, model.start[None])
    if not np.isfinite(first.value[0]):
        first = problem.climb(problem.surface, feasible_start(problem)[None])
    theta, iterations = first.theta[0], int(first.iterations[0])
    found = _is_maximum(problem, first, 0)
    if found and not _is_doubtful(problem, theta):
        return Estimate(orient_factors(model, theta), iterations, "Newton")
    others = _climb_from_further_starts(problem, max_evaluations=70 if found else 200)
    best = next((member for member in np.argsort(-others.value) if _is_maximum(problem, others, member)), None)
    if best is None and not found:
        _refuse_contradictions(problem, np.vstack([theta, others.theta]))
    if best is None or (found and others.value[best] < first.value[0] + 1e-3):
        return Estimate(
            orient_factors(model, theta), iterations, "Newton", "" if found else _no_convergence(problem, theta)
        )
    caveats = (_only_local(problem, theta),) if first.value[0] > others.value[best] + 1e-3 else ()
    iterations += int(others.iterations[best])
    return Estimate(orient_factors(model, others.theta[best]), iterations, "Newton", caveats=caveats)


def _is_doubtful(problem: Problem, theta: Floats) -> bool:
    return len(theta) <= _LARGE and is_doubtful(problem, theta)


def _climb_from_further_starts(problem: Problem, max_evaluations: int) -> Optimum:
    """Each start costs as much as a fit, so larger models get fewer. Each member of a batch holds a Hessian."""
    size = len(problem.model.start)
    scattered = scattered_starts(problem, _SCATTERED if size <= _SMALL else 3 if size <= _LARGE else 1)
    starts = np.array([*scattered, *anchored_starts(problem, int(_ANCHORED * min((_SMALL / size) ** 2, 1)))])
    batches = np.array_split(starts, math.ceil(len(starts) / (16 * problem.surface.capacity)))
    found = (problem.climb(problem.surface, batch, Settings(max_evaluations=max_evaluations)) for batch in batches)
    return Optimum(*map(np.concatenate, zip(*found, strict=True)))


def _is_maximum(problem: Problem, optimum: Optimum, member: int) -> bool:
    """A flat top counts, since the fault is then the model's identification; a saddle point does not."""
    if optimum.definite[member] or not optimum.converged[member]:
        return bool(optimum.definite[member])
    theta, model = optimum.theta[member], problem.model
    if model.constraints is not None:  # the likelihood need not curve downwards across them
        return True
    layout = problem.arrowhead or SQUARE
    point = (replace(problem.likelihood, layout=layout) if problem.arrowhead else problem.surface).at(theta[None])
    slack = 1e-5 * layout.diagonal(point.expected_information) + 1e-8 / model.units**2
    on_bound = (theta <= model.lower) | (theta >= model.upper)
    step = layout.solve(layout.plus_diagonal(point.observed_information, slack), point.score, on_bound[None])
    return bool(np.isfinite(step).all())  # only a positive definite matrix gives one


def _refuse_contradictions(problem: Problem, thetas: Floats) -> None:
    """Constraints that the heaviest penalty could not enforce from any start cannot be met."""
    constraints = problem.model.constraints
    if constraints is not None and (misses := violated(constraints, thetas, 1e-3)).any(axis=1).all():
        raise contradiction(constraints, misses[0])


def _drifting(problem: Problem, theta: Floats) -> str:
    """The parameters that ran furthest from their start values."""
    model = problem.model
    drift = np.abs(theta - model.start) / model.units * ~model.is_intercept
    return listing(problem.names(drift >= drift.max() / 3))


def _only_local(problem: Problem, higher: Floats) -> str:
    return (
        "These estimates are only a local optimum: the fit keeps improving, without end, "
        f"towards extreme values of {_drifting(problem, higher)}. Consider a simpler model."
    )


def _no_convergence(problem: Problem, theta: Floats) -> str:
    bounded = np.isfinite(problem.model.upper).any() or not problem.sample.kind.has_normal_theory
    return (
        "The optimizer found no best fit, so the values shown are not estimates. "
        f"Furthest from their start values: {_drifting(problem, theta)}. "
        "Check that the model is identified and that each factor's first indicator is a strong one"
        + (", or simplify the model." if bounded else "; in a small sample, try bounds='standard'.")
    )
