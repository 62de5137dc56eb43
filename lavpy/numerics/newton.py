"""Maximizing a batch of likelihoods inside bounds, by Newton's method with a line search.

All members share each evaluation, and a member leaves the batch when it converges or gives up. A long batch
goes in parts, whose slowest members wait to go on together. Neither changes any member's course.
"""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from lavpy.numerics.box import Box, newton_step, stop_at_bounds
from lavpy.numerics.layouts import SQUARE, Layout
from lavpy.support.arrays import Flags, Floats, Indices

_SUFFICIENT_GAIN = 1e-4
_ROUNDING = 1e-13  # relative error of a log-likelihood
# Below this decrement, or this much for each case, the observed information is a better guide than the expected.
_NEAR, _NEAR_PER_CASE = 2.0, 0.1
_UNPROVEN = _NEAR / 2  # the decrement of a point that is near, but not known to be the maximum
_ARRIVED = 1e-4  # a decrement, by the diagonal alone, which shows that a long step has landed on the maximum
_LONGEST_MOVE = 1.0  # of one step, relative to a parameter's size
_SHORTEST = 1e-9  # share of a step
# A curvature that is not positive definite is shifted towards the expected information, which is itself singular
# if the model is not identified. Each pair is the observed information's share, and a damping.
_REGULARIZATIONS = ((0.7, 0.0), (0.0, 1e-10), (0.0, 1e-5))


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
    """Where each member's search ended."""

    theta: Floats
    value: Floats
    converged: Flags  # the gradient vanishes, except for parameters on a bound
    definite: Flags  # it converged to a strict maximum
    iterations: Indices


class Direction(NamedTuple):
    """The surface's value and score at a point, and the step to take from there."""

    value: Floats
    score: Floats
    step: Floats


class Settings(NamedTuple):
    tolerance: float = 1e-10  # for the Newton decrement: the squared distance to the maximum in standard errors
    max_evaluations: int = 200
    near: bool = False  # the start is already close to the maximum
    first_step: Direction | None = None  # given by a caller that can compute it more cheaply
    capacity: int | None = None  # the most members to evaluate at once


THOROUGH = Settings()


class SearchSpace(NamedTuple):
    """What the search knows about the parameters."""

    box: Box
    units: Floats  # their typical sizes: one vector, or one for each member
    linear: Flags  # the parameters in which the log-likelihood is quadratic (intercepts)
    layout: Layout = SQUARE  # of the surface's information matrices

    def take(self, members: Indices) -> "SearchSpace":
        return self if self.units.ndim == 1 else self._replace(box=self.box.take(members), units=self.units[members])


@dataclass
class _Search:
    """The members that are still searching. The next `trial` is usually `x + length * step`."""

    members: Indices
    remaining: Indices  # evaluations
    trial: Floats
    x: Floats
    value: Floats
    step: Floats
    slope: Floats
    length: Floats
    decrement: Floats
    definite: Flags
    iterations: Indices

    @classmethod
    def starting_at(cls, x: Floats, settings: Settings) -> "_Search":
        size = len(x)
        return cls(
            members=np.arange(size),
            remaining=np.full(size, settings.max_evaluations),
            trial=x,
            x=x.copy(),
            value=np.full(size, -np.inf),
            step=np.zeros(x.shape),
            slope=np.zeros(size),
            length=np.zeros(size),
            decrement=np.full(size, _UNPROVEN if settings.near else np.inf),
            definite=np.zeros(size, bool),
            iterations=np.zeros(size, np.intp),
        )

    def keep(self, kept: Indices | slice) -> "_Search":
        return _Search(*(values[kept] for values in vars(self).values()))

    def joined(self, other: "_Search") -> "_Search":
        return _Search(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def move_to(self, chosen: Flags | slice, x: Floats, direction: Direction, space: SearchSpace) -> None:
        """Move the chosen members to `x`, and point them along the next step."""
        value, score, step = direction
        move = (np.abs(step) / (np.abs(x) + space.units)).max(axis=1, initial=_LONGEST_MOVE, where=~space.linear)
        self.x[chosen], self.value[chosen], self.step[chosen] = x[chosen], value[chosen], step[chosen]
        self.slope[chosen], self.length[chosen] = np.vecdot(step, score)[chosen], _LONGEST_MOVE / move[chosen]
        self.iterations[chosen] += 1

    def aim(self, box: Box) -> None:
        self.trial = box.move(self.x, self.length[:, None] * self.step)


@np.errstate(all="ignore")
def maximize(
    surface: Surface,
    start: Floats,
    space: SearchSpace,
    settings: Settings = THOROUGH,
    n_cases: float = 0,
) -> Optimum:
    """Maximize from `start` (batch, parameters)."""
    size, near_below, capacity = len(start), max(_NEAR, _NEAR_PER_CASE * n_cases), settings.capacity or len(start)
    result = Optimum(start.copy(), np.empty(size), np.empty(size, bool), np.empty(size, bool), np.empty(size, np.intp))
    search = _Search.starting_at(start, settings)
    if settings.first_step is not None:
        search.move_to(slice(None), start, settings.first_step, space)
        search.aim(space.box)
    waiting = deque(
        [search] if size <= capacity else (search.keep(slice(i, i + capacity)) for i in range(0, size, capacity))
    )
    while waiting:
        search = waiting.popleft()
        while waiting and len(search.members) + len(waiting[0].members) <= capacity:
            search = search.joined(waiting.popleft())
        batch = (surface, space) if size <= capacity else (surface.take(search.members), space.take(search.members))
        if rest := _run(search, *batch, result, settings.tolerance, near_below, capacity // 4 if waiting else 0):
            waiting.append(rest)
    return result


def _run(
    search: _Search,
    surface: Surface,
    space: SearchSpace,
    result: Optimum,
    tolerance: float,
    near_below: float,
    few: int,
) -> _Search | None:
    """Search until at most `few` members remain, and return these. Finished members are entered in `result`."""
    loosest = max(tolerance, 1e-6)
    while True:
        _try(search, surface.at(search.trial), space, near_below)
        search.remaining -= 1
        if search.decrement.min() >= loosest and search.length.min() > _SHORTEST and search.remaining.min():
            continue
        # On a ridge that rises for ever the decrement vanishes too, but the steps stay long.
        settled = (np.abs(search.step) <= 1e-3 * (np.abs(search.x) + space.units)).all(axis=1)
        stuck = ~(search.length > _SHORTEST)
        converged = settled & (search.decrement < np.where(stuck, loosest, tolerance))
        done = converged | stuck | (search.remaining == 0)
        if n_done := np.count_nonzero(done):
            theta = np.where(converged[:, None], search.trial, search.x)
            ends = Optimum(theta, search.value, converged, converged & search.definite, search.iterations)
            members = search.members[done]
            for values, new_values in zip(result, ends, strict=True):
                values[members] = new_values[done]
            if n_done == len(done):
                return None
            kept = np.flatnonzero(~done)
            search = search.keep(kept)
            if len(kept) <= few:
                return search
            surface, space = surface.take(kept), space.take(kept)


def _try(search: _Search, point: Point, space: SearchSpace, near_below: float) -> None:
    """Advance where the trial gained enough, backtrack elsewhere, and choose the next trial."""
    needed = search.value + _SUFFICIENT_GAIN * search.length * search.slope - _ROUNDING * (np.abs(search.value) + 1e3)
    accepted = point.log_likelihood >= needed
    n_accepted = np.count_nonzero(accepted)
    retry = None if n_accepted == len(accepted) else _backtrack(search, point, ~accepted, needed, space)
    if n_accepted:
        _advance(
            search, point, search.trial, slice(None) if n_accepted == len(accepted) else accepted, space, near_below
        )
    search.aim(space.box)
    if retry is not None:
        search.trial[retry[0]] = retry[1]


def _advance(
    search: _Search, point: Point, x: Floats, chosen: Flags | slice, space: SearchSpace, near_below: float
) -> None:
    """Move the chosen members to `x` and choose their next steps. The others get no gradient, and so no step."""
    gradient = -point.score if isinstance(chosen, slice) else np.where(chosen[:, None], -point.score, 0.0)
    near, layout = search.decrement < near_below, space.layout
    if np.count_nonzero(near) < len(near):
        near |= np.vecdot(point.score, point.score / layout.diagonal(point.expected_information)) < _ARRIVED
    n_near = np.count_nonzero(near)
    curvature = point.observed_information if n_near else point.expected_information
    if 0 < n_near < len(near):
        curvature = np.where(near[:, None, None], curvature, point.expected_information)
    pinned = space.box.holds(x, gradient)
    step, decrement = newton_step(curvature, gradient, pinned, layout)
    failed = np.isnan(decrement[chosen])
    search.definite[chosen] = near[chosen] & ~failed
    if np.count_nonzero(failed):
        first_choice, curvature, members = curvature, curvature.copy(order="K"), np.arange(len(x))[chosen][failed]
        for regularization in _REGULARIZATIONS:
            curvature[members] = regular = _regularized(
                first_choice[members], point.expected_information[members], space.take(members), *regularization
            )
            step[members], decrement[members] = newton_step(regular, gradient[members], pinned[members], layout)
            if not len(members := members[np.isnan(decrement[members])]):
                break
    step = stop_at_bounds(step, curvature, gradient, x, space.box, layout)
    search.move_to(chosen, x, Direction(point.log_likelihood, point.score, step), space)
    # A step from the expected information cannot tell a maximum from a saddle point, so it never ends a search.
    search.decrement[chosen] = np.where(near, decrement, np.maximum(decrement, _UNPROVEN))[chosen]


def _regularized(
    observed: Floats, expected: Floats, space: SearchSpace, share_observed: float, damping: float
) -> Floats:
    curvature = share_observed * observed + (1 - share_observed) * expected
    sizes = np.abs(space.layout.diagonal(curvature)) + 1e-6 / space.units**2
    return space.layout.plus_diagonal(curvature, damping * sizes) if damping else curvature


def _backtrack(
    search: _Search, point: Point, rejected: Flags, needed: Floats, space: SearchSpace
) -> tuple[Indices, Floats] | None:
    """Shorten the rejected steps, except those that better intercepts would rescue; return these adjusted points.

    With large means, a step in a loading or slope must be offset by one in the intercepts that is not
    linear in it. Shortening alone would creep along that curved valley.
    """
    members, linear, retry = np.flatnonzero(rejected), space.linear, None
    if linear.any():
        box, score = space.box.take(members), point.score[members]
        shift = space.layout.solve(point.expected_information[members], score, np.broadcast_to(~linear, score.shape))
        adjusted, gain = search.trial[members] + shift, np.vecdot(shift, score) / 2
        rescued = (point.log_likelihood[members] + gain > needed[members]) & (gain > 1e-6)
        rescued &= ((adjusted >= box.lower) & (adjusted <= box.upper)).all(axis=1)
        retry, members = (members[rescued], adjusted[rescued]), members[~rescued]
    promised = search.length[members] * search.slope[members]
    shortfall = promised - (point.log_likelihood[members] - search.value[members])
    search.length[members] *= np.fmin(np.fmax(promised / (2 * shortfall), 0.2), 0.5)  # the parabola's peak
    return retry
