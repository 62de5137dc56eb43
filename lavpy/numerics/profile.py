"""The profile log-likelihood of functions of the parameters, for a batch of functions at once.

The maximum of ℓ(θ) − ½ w (g(θ) − t)² is a point of the profile of g, whatever w and t are, and the penalty's slope
there is the profile's own. So each ordinary search gives one exact point with its derivative, and Newton's method on
the root r = √(2 (ℓ̂ − ℓ)) chooses the next t.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from lavpy.numerics.newton import Optimum, Point, Settings, Surface
from lavpy.support.arrays import Flags, Floats, Indices

# Values (batch,) and gradients (batch, parameters), from each member's parameters and the number of its function.
Functions = Callable[[Floats, Indices], tuple[Floats, Floats]]

_SEARCH = Settings(tolerance=1e-4, max_evaluations=8, near=True)
_ROUNDS = 40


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

    def take(self, members: slice) -> "ProfilePoints":
        return ProfilePoints._make(values[members] for values in self)


class Request(NamedTuple):
    which: Indices
    starts: Floats
    target: Floats
    weight: Floats


class Search(Protocol):
    """Each of its `live` members asks for one point of a profile at a time."""

    live: Indices

    def request(self) -> Request: ...
    def update(self, found: ProfilePoints) -> None: ...


class Profile:
    """`climb` maximizes a surface inside the model's bounds and constraints."""

    def __init__(
        self, surface: Surface, climb: Callable[[Surface, Floats, Settings], Optimum], functions: Functions, top: Floats
    ) -> None:
        self._surface, self._climb, self.functions = surface, climb, functions
        self.top, self._maximum = top, surface.at(top[None]).log_likelihood[0]
        self.higher: Floats | None = None  # a point above `top`, if a search has met one

    def at_top(self, which: Indices) -> Floats:
        return self.functions(np.tile(self.top, (len(which), 1)), which)[0]

    def _points(self, which: Indices, starts: Floats, target: Floats, weight: Floats) -> ProfilePoints:
        found = self._climb(_Penalized(self._surface, self.functions, which, target, weight), starts, _SEARCH)
        value = self.functions(found.theta, which)[0]
        fall = np.nan_to_num(self._maximum - self._surface.at(found.theta).log_likelihood, nan=np.inf)
        if fall.min() < -1e-2:
            self.higher = found.theta[fall.argmin()]
        return ProfilePoints(
            found.theta, value, np.sqrt(2 * np.maximum(fall, 0)), weight * (target - value), found.converged
        )

    @np.errstate(all="ignore")
    def run(self, *searches: Search) -> None:
        """Take all searches to their ends. They share each evaluation."""
        going = [search for search in searches if len(search.live)]
        for _ in range(_ROUNDS):
            if not going:
                break
            requests = [search.request() for search in going]
            found = self._points(*map(np.concatenate, zip(*requests, strict=True)))
            for search, end in zip(going, np.cumsum([len(search.live) for search in going]), strict=True):
                search.update(found.take(slice(end - len(search.live), end)))
            going = [search for search in going if len(search.live)]
