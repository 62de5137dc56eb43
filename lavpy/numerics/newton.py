"""Maximizing a batch of likelihoods inside bounds, by Newton's method with a line search.

All members share each evaluation, and a member leaves the batch when it converges or gives up.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from lavpy.arrays import Flags, Floats, Indices
from lavpy.numerics.box import Box, Step, bounded_step
from lavpy.numerics.linalg import solve

_SUFFICIENT_GAIN = 1e-4
_ROUNDING = 1e-13  # relative error of a log-likelihood
# Below this decrement, or this much for each case, the observed information is a better guide than the expected.
_NEAR, _NEAR_PER_CASE = 2.0, 0.1
_LONGEST_MOVE = 1.0  # of one step, relative to a parameter's size


class Point(Protocol):
    """A likelihood evaluated for a batch."""

    @property
    def log_likelihood(self) -> Floats: ...
    @property
    def score(self) -> Floats: ...
    @property
    def observed_information(self) -> Floats: ...
    @property
    def expected_information(self) -> Floats: ...


class Surface(Protocol):
    def at(self, theta: Floats) -> Point: ...
    def take(self, members: Indices) -> "Surface": ...


class Optimum(NamedTuple):
    """Where each member of a batch ended."""

    theta: Floats
    value: Floats
    converged: Flags  # the gradient vanishes, bounds aside
    definite: Flags  # and the point is a strict maximum
    iterations: Indices


@dataclass
class _Search:
    """The members that are still searching. Each tries `x + length * step` next."""

    members: Indices
    x: Floats
    value: Floats
    step: Floats
    slope: Floats
    length: Floats
    decrement: Floats
    definite: Flags
    iterations: Indices

    def keep(self, kept: Flags) -> "_Search":
        return _Search(**{name: values[kept] for name, values in vars(self).items()})


@np.errstate(all="ignore")
def maximize(
    surface: Surface,
    start: Floats,
    box: Box,
    units: Floats,
    linear: Flags,
    *,
    tolerance: float = 1e-10,
    max_evaluations: int = 200,
    near: bool = False,
    n_cases: float = 0,
) -> Optimum:
    """Maximize from `start` (batch, parameters) until the Newton decrement is below `tolerance`.

    The decrement is the squared distance to the maximum in standard errors. `units` are the parameters'
    typical sizes, and `linear` marks those in which the log-likelihood is quadratic (intercepts).
    `near` says that the start is already close to the maximum.
    """
    size = len(start)
    result = Optimum(
        start.copy(),
        np.full(size, -np.inf),
        np.zeros(size, bool),
        np.zeros(size, bool),
        np.zeros(size, np.intp),
    )
    search = _Search(
        np.arange(size), start.copy(), result.value.copy(), np.zeros_like(start), np.zeros(size), np.zeros(size),
        np.full(size, 0.0 if near else np.inf), result.definite.copy(), result.iterations.copy(),
    )  # fmt: skip
    trial, near_below = start, max(_NEAR, _NEAR_PER_CASE * n_cases)
    for remaining in range(max_evaluations, 0, -1):
        point = surface.at(trial)
        needed = (
            search.value + _SUFFICIENT_GAIN * search.length * search.slope - _ROUNDING * (np.abs(search.value) + 1e3)
        )
        accepted = point.log_likelihood >= needed
        retry = None
        if accepted.all():
            _advance(search, point, trial, slice(None), box, units, linear, near_below)
        else:
            retry = _backtrack(search, point, trial, ~accepted, needed, box, linear)
            if accepted.any():
                _advance(search, point, trial, accepted, box, units, linear, near_below)
        trial = box.move(search.x, search.length[:, None] * search.step)
        if retry is not None:
            trial[retry[0]] = retry[1]
        if remaining > 1 and ((search.decrement >= max(tolerance, 1e-6)) & (search.length > 1e-9)).all():
            continue
        # On a ridge that rises for ever the decrement vanishes too, but the steps stay long.
        settled = (np.abs(search.step) <= 1e-3 * (np.abs(search.x) + units)).all(axis=1)
        stuck = ~(search.length > 1e-9)
        converged = settled & (search.decrement < np.where(stuck, max(tolerance, 1e-6), tolerance))
        done = converged | stuck | (remaining == 1)
        if done.any():
            members = search.members[done]
            result.theta[members] = np.where(converged[:, None], trial, search.x)[done]
            result.value[members], result.iterations[members] = search.value[done], search.iterations[done]
            result.converged[members], result.definite[members] = (
                converged[done],
                (converged & search.definite)[done],
            )
            if done.all():
                break
            search, trial, surface = search.keep(~done), trial[~done], surface.take(np.flatnonzero(~done))
    return result


def _advance(
    search: _Search,
    point: Point,
    trial: Floats,
    chosen: Flags | slice,
    box: Box,
    units: Floats,
    linear: Flags,
    near_below: float,
) -> None:
    """Move to the chosen points and choose the next step from each."""
    x, gradient = trial[chosen], -point.score[chosen]
    curvature = observed = expected = point.expected_information[chosen]
    near = search.decrement[chosen] < near_below
    if n_near := np.count_nonzero(near):
        observed = point.observed_information[chosen]
        curvature = observed if n_near == len(near) else np.where(near[:, None, None], observed, expected)
    step = bounded_step(curvature, gradient, x, box)
    search.definite[chosen] = near & np.isfinite(step.decrement)
    _mend(step, observed, expected, gradient, x, box, units)
    move = (np.abs(step.direction) / (np.abs(x) + units)).max(axis=1, initial=0.0, where=~linear)
    search.x[chosen], search.value[chosen] = x, point.log_likelihood[chosen]
    search.step[chosen] = step.direction
    # A step from the expected information cannot tell a maximum from a saddle point, so it never ends a search.
    search.decrement[chosen] = np.where(near, step.decrement, np.maximum(step.decrement, _NEAR / 2))
    search.slope[chosen] = -np.vecdot(step.direction, gradient)
    search.length[chosen] = np.minimum(1.0, _LONGEST_MOVE / move)
    search.iterations[chosen] += 1


def _mend(step: Step, observed: Floats, expected: Floats, gradient: Floats, x: Floats, box: Box, units: Floats) -> None:
    """Where the curvature was not positive definite, shift it towards the expected information until it is."""
    for share_observed, damping in ((0.7, 0.0), (0.0, 1e-10), (0.0, 1e-5)):
        failed = np.isnan(step.decrement)
        if not failed.any():
            return
        curvature = share_observed * observed[failed] + (1 - share_observed) * expected[failed]
        if damping:  # the expected information is singular if the model is not identified
            diagonal = np.arange(x.shape[1])
            curvature[:, diagonal, diagonal] += damping * (np.abs(curvature[:, diagonal, diagonal]) + 1e-6 / units**2)
        step.direction[failed], step.decrement[failed] = bounded_step(curvature, gradient[failed], x[failed], box)


def _backtrack(
    search: _Search, point: Point, trial: Floats, rejected: Flags, needed: Floats, box: Box, linear: Flags
) -> tuple[Indices, Floats] | None:
    """Shorten the rejected steps, except those that better intercepts would rescue; return these mended points.

    With large means, a step in a loading or slope must be offset by one in the intercepts that is not
    linear in it. Shortening alone would creep along that curved valley.
    """
    members = np.flatnonzero(rejected)
    retry = None
    if linear.any():
        score = point.score[members][:, linear]
        shift = solve(point.expected_information[np.ix_(members, linear, linear)], score)
        mended = trial[members]
        mended[:, linear] += shift
        gain = np.vecdot(shift, score) / 2
        rescued = (point.log_likelihood[members] + gain > needed[members]) & (gain > 1e-6)
        rescued &= ((mended >= box.lower) & (mended <= box.upper)).all(axis=1)
        retry, members = (members[rescued], mended[rescued]), members[~rescued]
    promised = search.length[members] * search.slope[members]
    shortfall = promised - (point.log_likelihood[members] - search.value[members])
    search.length[members] *= np.fmin(np.fmax(promised / (2 * shortfall), 0.2), 0.5)  # the parabola's peak
    return retry
