"""The search for the maximum likelihood or least-squares estimate."""

from dataclasses import replace

import numpy as np

from lavpy.errors import listing, sentences
from lavpy.estimators.advice import suitable_bounds
from lavpy.estimators.doubts import are_doubtful
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.starts import anchored_starts, feasible_start, scattered_starts
from lavpy.model.constraints import contradiction
from lavpy.model.signs import oriented
from lavpy.numerics.constrained import violated
from lavpy.numerics.layouts import SQUARE
from lavpy.numerics.newton import Optimum, Settings
from lavpy.support.arrays import Flags, Floats

_SCATTERED, _ANCHORED = 16, 48  # further starts of a small model
_SMALL, _LARGE = 100, 1000  # parameters


def best_fit(problem: Problem) -> Estimate:
    return best_fits(Problems.of_one(problem))[0]


@np.errstate(all="ignore")
def best_fits(problems: Problems) -> list[Estimate]:
    """Newton's method from the model's start values and, if that finds no maximum or a suspect one, from others."""
    if procedures := problems.procedures:
        return [procedure.estimate() for procedure in procedures]
    if not problems.starts.size:
        return [Estimate(feasible_start(problems.member(i)), 0, "Newton") for i in range(len(problems))]
    first = problems.climb(problems.starts)
    if len(lost := np.flatnonzero(~np.isfinite(first.value))):
        again = problems.take(lost).climb(np.array([feasible_start(problems.member(i)) for i in lost.tolist()]))
        for whole, part in zip(first, again, strict=True):
            whole[lost] = part
    found = np.array([_is_maximum(problems.member(i), first, i) for i in range(len(problems))])
    ends = zip(problems.oriented(first.theta), first.iterations.tolist(), strict=True)
    estimates = [Estimate(theta, iterations, "Newton") for theta, iterations in ends]
    for chosen, max_evaluations in ((found & _are_doubtful(problems, first.theta), 70), (~found, 200)):
        if len(members := np.flatnonzero(chosen)):
            further = _climb_from_further_starts(problems.take(members), max_evaluations)
            for i, others in zip(members.tolist(), further, strict=True):
                reached = first.theta[i], first.value[i], found[i]
                estimates[i] = _best_of(problems.member(i), estimates[i], *reached, others)
    return estimates


def _best_of(problem: Problem, first: Estimate, theta: Floats, value: float, found: bool, others: Optimum) -> Estimate:
    """The first search ended at `theta`, before any factor was turned, and `found` tells if that is a maximum."""
    best = next((member for member in np.argsort(-others.value) if _is_maximum(problem, others, member)), None)
    if best is None and not found:
        _refuse_contradictions(problem, np.vstack([theta, others.theta]))
        return replace(first, failure=_no_convergence(problem, theta))
    if best is None or (found and others.value[best] < value + 1e-3):
        return first
    caveats = (_only_local(problem, theta),) if value > others.value[best] + 1e-3 else ()
    iterations = first.iterations + int(others.iterations[best])
    return Estimate(oriented(problem.model, others.theta[best]), iterations, "Newton", caveats=caveats)


def _are_doubtful(problems: Problems, theta: Floats) -> Flags:
    if theta.shape[1] > _LARGE:
        return np.zeros(len(theta), dtype=bool)
    return are_doubtful(problems, theta, [moments.cov for moments in problems.descriptives])


def _climb_from_further_starts(problems: Problems, max_evaluations: int) -> list[Optimum]:
    """Where they lead for each member. Each start costs as much as a fit, so larger models get fewer."""
    size = problems.starts.shape[1]
    scattered = scattered_starts(problems, _SCATTERED if size <= _SMALL else 3 if size <= _LARGE else 1)
    starts = np.concatenate([*scattered, *anchored_starts(problems, int(_ANCHORED * min((_SMALL / size) ** 2, 1)))])
    owners = np.arange(len(starts)) % len(problems)
    settings = Settings(max_evaluations=max_evaluations, capacity=max(2 * problems.surface.capacity, 4))
    ends = problems.take(owners).climb(starts, settings)
    return [Optimum._make(values[i :: len(problems)] for values in ends) for i in range(len(problems))]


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
    bounds, has_markers = suitable_bounds(problem), any(row.marker for row in problem.model.table.rows)
    return sentences(
        "The optimizer found no best fit, so the values shown are not estimates.",
        f"Furthest from their start values: {_drifting(problem, theta)}.",
        "Check that the model is identified, or simplify it.",
        "Each factor's first indicator should be a strong one." if has_markers else "",
        f"In a small sample, try {bounds}." if bounds else "",
    )
