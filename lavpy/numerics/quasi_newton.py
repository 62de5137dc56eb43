"""Maximizing a batch of penalized likelihoods inside bounds, by BFGS started from the likelihood's own curvature.

All members share each evaluation. Each takes its own course, and leaves the batch when it converges or gives up.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lavpy.numerics.box import Box, bounded_step
from lavpy.numerics.newton import SearchSpace, Surface
from lavpy.support.arrays import Flags, Floats, Indices

_ROUNDING = 1e-13
_TINY_GAIN = 1e-4  # in log-likelihood; over such a step the objective is quadratic
_MOST_TRIALS = 30  # along one step


class Probe(NamedTuple):
    """An objective at a point for each member."""

    value: Floats  # NaN outside the objective's domain
    gradient: Floats
    curvature: Floats  # positive definite, and close to minus the Hessian


class Ascent(NamedTuple):
    """Where each member ended."""

    theta: Floats
    value: Floats  # NaN if the start lay outside the objective's domain
    converged: Flags
    iterations: Indices


Objective = Callable[[Floats, Indices], Probe]  # takes points, and the members that they belong to


def objective_of(surface: Surface, capacity: int | None = None) -> Objective:
    """A surface as `ascend` takes it. No more than `capacity` members are evaluated at once."""

    def probe(theta: Floats, members: Indices) -> Probe:
        if capacity is not None and len(members) > capacity:
            parts = np.array_split(np.arange(len(members)), math.ceil(len(members) / capacity))
            return Probe(*map(np.concatenate, zip(*(probe(theta[part], members[part]) for part in parts), strict=True)))
        point = surface.take(members).at(theta)
        return Probe(point.log_likelihood, point.score, point.observed_information)

    return probe


@dataclass
class _Search:
    """The members that are still searching."""

    members: Indices
    x: Floats
    value: Floats
    gradient: Floats
    own_curvature: Floats  # as the objective gives it
    curvature: Floats  # as BFGS has updated it
    is_fresh: Flags  # BFGS has made no update since it started or restarted
    share: Floats  # of the longest step allowed, to be tried next
    trials: Indices  # the number of failed trials along this step
    iterations: Indices

    @classmethod
    def starting_at(cls, x: Floats, here: Probe) -> "_Search":
        size = len(x)
        trials, iterations = np.zeros((2, size), np.intp)
        return cls(np.arange(size), x, *here, here.curvature, np.ones(size, bool), np.ones(size), trials, iterations)

    def keep(self, kept: Indices) -> "_Search":
        return _Search(*(values[kept] for values in vars(self).values()))

    def restart(self, chosen: Flags) -> None:
        """Forget what BFGS has learnt."""
        self.curvature = np.where(chosen[:, None, None], self.own_curvature, self.curvature)
        self.is_fresh = self.is_fresh | chosen
        self._begin_step(chosen)

    def move_to(self, chosen: Flags, x: Floats, there: Probe) -> None:
        moved: tuple[Floats, ...] = (x, *there, _updated(self.curvature, x - self.x, self.gradient - there.gradient))
        if np.count_nonzero(chosen) < len(chosen):
            stayed = (self.x, self.value, self.gradient, self.own_curvature, self.curvature)
            moved = tuple(np.where(chosen, new.T, old.T).T for new, old in zip(moved, stayed, strict=True))
        self.x, self.value, self.gradient, self.own_curvature, self.curvature = moved
        self.is_fresh[chosen] = False
        self._begin_step(chosen)

    def _begin_step(self, chosen: Flags) -> None:
        self.share[chosen], self.trials[chosen] = 1.0, 0
        self.iterations += chosen


@np.errstate(all="ignore")
def ascend(
    objective: Objective, start: Floats, space: SearchSpace, *, tolerance: float = 1e-10, max_iterations: int = 300
) -> Ascent:
    """Maximize from `start` (batch, parameters)."""
    size = len(start)
    result = Ascent(start.copy(), np.full(size, np.nan), np.zeros(size, bool), np.zeros(size, np.intp))
    search = _Search.starting_at(start, objective(start, np.arange(size)))
    if len(inside := np.flatnonzero(np.isfinite(search.value))) < size:
        search, space = search.keep(inside), space.take(inside)
    while len(search.members):
        step, decrement = bounded_step(search.curvature, -search.gradient, search.x, space.box)
        reach = (np.abs(step) / (np.abs(search.x) + space.units)).max(axis=1, initial=0.0)
        stuck = ~(decrement > 0) | (search.trials == _MOST_TRIALS)
        spent = search.iterations == max_iterations
        if np.count_nonzero((decrement < tolerance) | stuck | spent):
            settled = (reach <= 1e-3) & ~spent
            arrived = _confirmed(search, settled & (decrement < tolerance), space.box, tolerance)
            done = arrived | spent | (stuck & search.is_fresh)
            if np.count_nonzero(lost := stuck & ~done):
                search.restart(lost)
                continue
            if np.count_nonzero(done):
                theta = np.where(arrived[:, None], space.box.move(search.x, step), search.x)
                ends = Ascent(theta, search.value, arrived | (settled & (decrement < 1e-6)), search.iterations)
                for values, new_values in zip(result, ends, strict=True):
                    values[search.members[done]] = new_values[done]
                if not len(kept := np.flatnonzero(~done)):
                    break
                search, space, step, reach = search.keep(kept), space.take(kept), step[kept], reach[kept]
        _try(search, objective, (search.share / np.maximum(reach, 1.0))[:, None] * step, space.box)
    return result


def _confirmed(search: _Search, near: Flags, box: Box, tolerance: float) -> Flags:
    """BFGS can overstate the curvature, so the objective's own matrix must agree that the top is near."""
    if len(unsure := np.flatnonzero(near & ~search.is_fresh)):
        check = bounded_step(search.own_curvature[unsure], -search.gradient[unsure], search.x[unsure], box.take(unsure))
        near[unsure] = check.decrement < 1e3 * tolerance
    return near


def _try(search: _Search, objective: Objective, step: Floats, box: Box) -> None:
    """Advance where the step gains enough, and shorten it elsewhere."""
    trial = box.move(search.x, step)
    there = objective(trial, search.members)
    gain, promised = there.value - search.value, np.vecdot(step, search.gradient)
    accepted = gain >= 1e-4 * promised - _ROUNDING * (np.abs(search.value) + 1e3)
    # Near the top, rounding in an ill-conditioned objective can exceed the gain, which the slopes then measure better.
    gain_by_slopes = np.vecdot(trial - search.x, search.gradient + there.gradient) / 2
    accepted |= (np.abs(gain) < _TINY_GAIN) & (promised < _TINY_GAIN) & (gain_by_slopes >= 1e-4 * promised)
    n_accepted = np.count_nonzero(accepted)
    if n_accepted < len(accepted):
        peak = np.fmin(np.fmax(promised / (2 * (promised - gain)), 0.1), 0.5)  # of the interpolating parabola
        search.share *= np.where(np.isnan(gain), 0.3, peak)
        search.trials += 1
    if n_accepted:
        search.move_to(accepted, trial, there)


def _updated(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update with Powell's damping, which keeps the matrix positive definite."""
    predicted = (curvature @ step[..., None])[..., 0]
    expected, actual = np.vecdot(step, predicted)[:, None], np.vecdot(step, change)[:, None]
    if np.count_nonzero(is_damped := actual < 0.2 * expected):
        share = np.where(is_damped, 0.8 * expected / (expected - actual), 1.0)
        change, actual = share * change + (1 - share) * predicted, np.maximum(actual, 0.2 * expected)
    updated = curvature + change[..., None] * (change / actual)[:, None]
    updated -= predicted[..., None] * (predicted / expected)[:, None]
    moved = expected > 0
    return updated if np.count_nonzero(moved) == len(moved) else np.where(moved[..., None], updated, curvature)
