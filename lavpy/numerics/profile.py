"""The profile log-likelihood of functions of the parameters, for a batch of functions at once.

The maximum of ℓ(θ) − ½ w (g(θ) − t)² is a point of the profile of g, whatever w and t are, and the penalty's slope
there is the profile's own. So each ordinary search gives one exact point with its derivative, and Newton's method on
the root r = √(2 (ℓ̂ − ℓ)) chooses the next t.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.numerics.newton import Optimum, Point, Settings, Surface
from lavpy.support.arrays import Flags, Floats, Indices

# Values (batch,) and gradients (batch, parameters), from each member's parameters and the number of its function.
Functions = Callable[[Floats, Indices], tuple[Floats, Floats]]

_SEARCH = Settings(tolerance=1e-4, max_evaluations=12, near=True)
_WEIGHT = 10.0  # w, relative to the profile's mean curvature so far; it must exceed any curvature upwards
_ROUNDS = 30
_CLOSE = 0.02  # a root this near its cutoff leaves an error of about 1e-4 after the last Newton step
_ENDLESS = 1e3  # a limit so many standard errors away is taken not to exist


@dataclass(frozen=True)
class _Penalized:
    surface: Surface
    functions: Functions
    which: Indices
    target: Floats
    weight: Floats

    def take(self, members: Indices) -> "_Penalized":
        return replace(self, which=self.which[members], target=self.target[members], weight=self.weight[members])

    def at(self, theta: Floats) -> "_PenalizedPoint":
        return _PenalizedPoint(self, theta)


class _PenalizedPoint:
    """The functions' own curvature is left out, which changes the steps and not where they end."""

    def __init__(self, penalized: _Penalized, theta: Floats) -> None:
        self._point: Point = penalized.surface.at(theta)
        values, gradients = penalized.functions(theta, penalized.which)
        gap = values - penalized.target
        self.log_likelihood = self._point.log_likelihood - penalized.weight * gap**2 / 2
        self.score = self._point.score - (penalized.weight * gap)[:, None] * gradients
        self._curvature = (penalized.weight[:, None] * gradients)[:, :, None] * gradients[:, None]

    @cached_property
    def expected_information(self) -> Floats:
        return self._point.expected_information + self._curvature

    @cached_property
    def observed_information(self) -> Floats:
        return self._point.observed_information + self._curvature


class ProfilePoints(NamedTuple):
    theta: Floats
    value: Floats  # of the function
    root: Floats
    slope: Floats  # of ℓ̂ − ℓ in the function's value
    converged: Flags


class Profile:
    """`climb` maximizes a surface inside the model's bounds and constraints."""

    def __init__(
        self, surface: Surface, climb: Callable[[Surface, Floats, Settings], Optimum], functions: Functions, top: Floats
    ) -> None:
        self._surface, self._climb, self._functions = surface, climb, functions
        self.top, self._maximum = top, surface.at(top[None]).log_likelihood[0]
        self.higher: Floats | None = None  # a point above `top`, if a search has met one

    def at_top(self, which: Indices) -> Floats:
        return self._functions(np.tile(self.top, (len(which), 1)), which)[0]

    def _points(self, which: Indices, starts: Floats, target: Floats, weight: Floats) -> ProfilePoints:
        found = self._climb(_Penalized(self._surface, self._functions, which, target, weight), starts, _SEARCH)
        value = self._functions(found.theta, which)[0]
        fall = np.nan_to_num(self._maximum - self._surface.at(found.theta).log_likelihood, nan=np.inf)
        if fall.min() < -1e-2:
            self.higher = found.theta[fall.argmin()]
        return ProfilePoints(
            found.theta, value, np.sqrt(2 * np.maximum(fall, 0)), weight * (target - value), found.converged
        )

    @np.errstate(all="ignore")
    def roots_at(self, which: Indices, goal: Floats, se: Floats, starts: Floats | None = None) -> tuple[Floats, Floats]:
        """The root where each function has the value `goal`, with the parameters there."""
        theta = np.tile(self.top, (len(which), 1)) if starts is None else starts.copy()
        roots, slope, live = np.zeros(len(which)), np.zeros(len(which)), np.arange(len(which))
        scale = np.clip(np.abs(goal - self.at_top(which)), 1e-3 * se, se)
        for factor in (2, 20, 200, 200, 200):  # the method of multipliers
            weight = factor * _WEIGHT / scale[live] ** 2
            found = self._points(which[live], theta[live], goal[live] + slope[live] / weight, weight)
            gap, last = goal[live] - found.value, roots[live]
            theta[live], slope[live] = found.theta, np.where(found.converged, found.slope, 0.0)
            roots[live] = np.sqrt(np.maximum(found.root**2 + 2 * found.slope * gap, 0.0))
            arrived = (found.converged & (np.abs(gap) < 0.02 * scale[live])) | (
                np.abs(roots[live] - last) < 2e-3 * last
            )
            if not len(live := live[~arrived]):
                break
        return roots, theta

    @np.errstate(all="ignore")
    def limits(
        self, which: Indices, side: Floats, cutoff: Floats, se: Floats, starts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Where the root first reaches `cutoff` on the given `side` (±1), with the last parameters inside.

        If bounds stop the function sooner, the limit is as far as it gets; if nothing does, it is infinite.
        """
        origin = self.at_top(which)
        search = _LimitSearch(np.tile(self.top, (len(which), 1)) if starts is None else starts.copy(), cutoff, se)
        if starts is not None:
            search.resume_from(side * (self._functions(starts, which)[0] - origin))
        live = np.arange(len(which))
        for _ in range(_ROUNDS):
            target = origin[live] + side[live] * search.target[live]
            found = self._points(which[live], search.start[live], target, search.weight[live])
            outwards = found._replace(value=side[live] * (found.value - origin[live]), slope=side[live] * found.slope)
            if not len(live := search.update(live, outwards)):
                break
        return origin + side * search.distance, search.inner_theta


class _LimitSearch:
    """Each member's bracket around its limit, in distances from the top."""

    def __init__(self, starts: Floats, cutoff: Floats, se: Floats) -> None:
        self.cutoff, self.se, self.start, self.inner_theta = cutoff, se, starts, starts.copy()
        self.inner, self.outer, self.failures = np.zeros(len(se)), np.full(len(se), np.inf), np.zeros(len(se))
        self.target, self.weight = cutoff * se * (1 + 1 / _WEIGHT), _WEIGHT / se**2
        self.distance = self.outer.copy()  # the answer so far

    def resume_from(self, distance: Floats) -> None:
        self.inner = distance
        self.target = distance + self.se

    def update(self, live: Indices, found: ProfilePoints) -> Indices:
        """Take in a point for each live member, choose the next targets, and return the members that go on."""
        (theta, here, root, slope, converged), cutoff, se = found, self.cutoff[live], self.se[live]
        is_inside = root <= cutoff
        # A search that has not ended overstates the root, so it goes on for a while before its point counts as outside.
        self.failures[live] = np.where(converged | is_inside, 0, self.failures[live] + 1)
        is_known = converged | (self.failures[live] > 2)
        is_stalled = is_inside & converged & (here < self.inner[live] + 1e-4 * se)
        inner = self.inner[live] = np.where(is_inside, np.maximum(here, self.inner[live]), self.inner[live])
        outer = np.where(~is_inside & is_known, np.minimum(here, self.outer[live]), self.outer[live])
        outer = self.outer[live] = np.where(is_inside & (here >= outer), np.inf, outer)  # that was a local maximum
        self.inner_theta[live[is_inside]] = theta[is_inside]

        steepness = np.where(converged & (slope > 0) & (root > 0), slope / root, np.nan)  # of the root
        newton, furthest = here + (cutoff - root) / steepness, np.minimum(outer, 4 * np.maximum(inner, cutoff * se))
        is_bracketed = (newton >= inner) & (newton <= furthest)
        wanted = np.where(is_bracketed, newton, np.where(np.isinf(outer), furthest, (inner + outer) / 2))
        weight = _WEIGHT * (cutoff / np.maximum(wanted, 1e-3 * se)) ** 2
        force = np.where(is_stalled, 30 * slope, np.where(is_bracketed, cutoff * steepness, 0.0))
        goes_on = ~is_inside & ~is_known
        self.target[live] = np.where(goes_on, self.target[live], wanted + force / weight)
        self.weight[live] = np.where(goes_on, self.weight[live], weight)
        self.start[live] = np.where((goes_on | (root < 2 * cutoff))[:, None], theta, self.inner_theta[live])

        is_blocked = is_stalled & (slope * se > 100)
        is_endless = inner > _ENDLESS * se
        is_found = (is_bracketed & (np.abs(root - cutoff) < _CLOSE)) | (outer - inner < 1e-3 * np.maximum(inner, se))
        self.distance[live] = np.select([is_endless, is_blocked, is_found], [np.inf, inner, wanted], outer)
        return live[~(is_blocked | is_endless | is_found)]
