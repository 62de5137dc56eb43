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
from lavpy.model.compiled import Model
from lavpy.model.constraints import contradiction
from lavpy.model.signs import aligned, oriented, tied_directions
from lavpy.numerics.constrained import can_be_met, violated
from lavpy.numerics.layouts import SQUARE
from lavpy.numerics.newton import Optimum, Settings
from lavpy.support.arrays import Flags, Floats

_SCATTERED, _ANCHORED = 16, 48  # numbers of further starts for a small model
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
    first = problems.search(problems.starts)
    if len(lost := np.flatnonzero(~np.isfinite(first.value))):
        again = problems.take(lost).search(np.array([feasible_start(problems.member(i)) for i in lost.tolist()]))
        for values, new_values in zip(first, again, strict=True):
            values[lost] = new_values
    is_slow, first = ~first.converged, problems.finished(first)
    is_maximum = np.array([_is_maximum(problems.member(i), first, i) for i in range(len(problems))])
    ends = zip(problems.oriented(first.theta), first.iterations.tolist(), strict=True)
    estimates = [Estimate(theta, iterations, "Newton") for theta, iterations in ends]
    is_doubtful = is_slow | _are_doubtful(problems, first.theta)
    for chosen, max_evaluations in ((is_maximum & is_doubtful, 70), (~is_maximum, 200)):
        if len(members := np.flatnonzero(chosen)):
            further = _climb_from_further_starts(problems.take(members), max_evaluations)
            for i, restarts in zip(members.tolist(), further, strict=True):
                reached = first.theta[i], first.value[i], is_maximum[i]
                estimates[i] = _best_of(problems.member(i), estimates[i], *reached, restarts)
    return estimates


def _best_of(
    problem: Problem, first: Estimate, theta: Floats, value: float, is_top: bool, restarts: Optimum
) -> Estimate:
    """The better of the first search, which ended at `theta`, and the restarts. `is_top` says if it was a maximum."""
    best = next((member for member in np.argsort(-restarts.value) if _is_maximum(problem, restarts, member)), None)
    if best is None and not is_top:
        _refuse_contradictions(problem, np.vstack([theta, restarts.theta]))
        return replace(first, failure=_no_convergence(problem, theta))
    if best is None or (is_top and restarts.value[best] < value + 1e-3):
        return first
    caveats = (_only_local(problem, theta),) if value > restarts.value[best] + 1e-3 else ()
    iterations = first.iterations + int(restarts.iterations[best])
    return Estimate(_pointing_as_started(problem.model, restarts.theta[best]), iterations, "Newton", caveats=caveats)


def _pointing_as_started(model: Model, theta: Floats) -> Floats:
    """Mirror images tie among restarts, and rounding must not choose between those of jointly reversible factors."""
    like = tied_directions(model)
    return oriented(model, theta if like is None else aligned(model, theta, like))


def _are_doubtful(problems: Problems, theta: Floats) -> Flags:
    if theta.shape[1] > _LARGE:
        return np.zeros(len(theta), dtype=bool)
    return are_doubtful(problems, theta, [moments.cov for moments in problems.descriptives])


def _climb_from_further_starts(problems: Problems, max_evaluations: int) -> list[Optimum]:
    """Each member's optima from further starts. A start costs as much as a fit, so larger models get fewer."""
    size = problems.starts.shape[1]
    scattered = scattered_starts(problems, _SCATTERED if size <= _SMALL else 3 if size <= _LARGE else 1)
    starts = np.concatenate([*scattered, *anchored_starts(problems, int(_ANCHORED * min((_SMALL / size) ** 2, 1)))])
    owners = np.arange(len(starts)) % len(problems)
    settings = Settings(max_evaluations=max_evaluations, capacity=max(2 * problems.surface.capacity, 4))
    repeated = problems.take(owners)
    ends = repeated.finished(repeated.search(starts, settings))
    return [Optimum._make(values[i :: len(problems)] for values in ends) for i in range(len(problems))]


def _is_maximum(problem: Problem, optimum: Optimum, member: int) -> bool:
    """Whether the search ended at a maximum. The flat ridge of an unidentified model counts; a saddle does not."""
    if optimum.definite[member] or not optimum.converged[member]:
        return bool(optimum.definite[member])
    theta, model = optimum.theta[member], problem.model
    if model.constraints is not None:  # the Hessian need not be definite at a constrained maximum
        return True
    layout = problem.arrowhead or SQUARE
    point = (replace(problem.likelihood, layout=layout) if problem.arrowhead else problem.surface).at(theta[None])
    slack = 1e-5 * layout.diagonal(point.expected_information) + 1e-8 / model.units**2
    on_bound = (theta <= model.lower) | (theta >= model.upper)
    step = layout.solve(layout.plus_diagonal(point.observed_information, slack), point.score, on_bound[None])
    return bool(np.isfinite(step).all())  # the step is finite only if the matrix is positive definite


def _refuse_contradictions(problem: Problem, thetas: Floats) -> None:
    """A search that runs away can miss constraints that could be met, so these are also tried by themselves."""
    constraints = problem.model.constraints
    if constraints is not None and (misses := violated(constraints, thetas, 1e-3)).any(axis=1).all():
        starts = np.concatenate([problem.model.start[None], *scattered_starts(Problems.of_one(problem), 8)])
        if not can_be_met(constraints, starts, problem.model.lower, problem.model.upper):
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
