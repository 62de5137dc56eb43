"""The profile log-likelihood of functions of the parameters, for a batch of functions at once.

The maximum of ℓ(θ) − ½ w (g(θ) − t)² is a point of the profile of g, whatever w and t are, and the penalty's slope
there is the profile's own. So each ordinary search gives one exact point with its derivative, and Newton's method on
the root r = √(2 (ℓ̂ − ℓ)) chooses the next t.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from lavpy.numerics.newton import Optimum, Point, Settings, Surface
from lavpy.numerics.penalized import Cost, Penalized
from lavpy.support.arrays import Flags, Floats, Indices

# Values (batch,) and gradients (batch, parameters), from each member's parameters and the number of its function.
Functions = Callable[[Floats, Indices], tuple[Floats, Floats]]

_SEARCH = Settings(tolerance=1e-4, max_evaluations=8, near=True)
_PATIENT_SEARCH = _SEARCH._replace(max_evaluations=25)
_ROUNDS = 40
_MOST_ENTRIES = 2**23  # in the Hessians of all searches that are evaluated at once


@dataclass(frozen=True)
class _DistanceFromTargets:
    """The cost ½ w (g(θ) − t)². The functions' own curvature is left out, which changes only the steps."""

    functions: Functions
    which: Indices  # (batch, the functions that each member holds near its targets)
    target: Floats
    weight: Floats

    def take(self, members: Indices) -> "_DistanceFromTargets":
        return replace(self, which=self.which[members], target=self.target[members], weight=self.weight[members])

    def at(self, theta: Floats, point: Point) -> Cost:
        which, weight = self.which, self.weight
        values, gradients = self.functions(np.repeat(theta, which.shape[1], axis=0), which.ravel())
        gap, gradients = values.reshape(which.shape) - self.target, gradients.reshape(*which.shape, -1)
        return Cost(
            np.vecdot(weight, gap**2) / 2,
            ((weight * gap)[..., None] * gradients).sum(axis=1),
            np.einsum("bki,bkj->bij", weight[..., None] * gradients, gradients),
        )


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
    def update(self, points: ProfilePoints) -> None: ...


class Profile:
    """The profiles around the maximum `top`.

    `beside` is `top` moved off its bounds. `climb` maximizes a surface inside the model's bounds and constraints.
    """

    def __init__(
        self,
        surface: Surface,
        climb: Callable[[Surface, Floats, Settings], Optimum],
        functions: Functions,
        top: Floats,
        beside: Floats,
    ) -> None:
        self._surface, self._climb, self.functions, self._beside = surface, climb, functions, beside
        self.top, self._maximum = top, surface.at(top[None]).log_likelihood[0]
        self._capacity = max(_MOST_ENTRIES // len(top) ** 2, 1)
        self.higher: Floats | None = None  # a point above `top`, if a search has met one

    def at_top(self, which: Indices) -> Floats:
        return self.functions(np.tile(self.top, (len(which), 1)), which)[0]

    def starts(self, which: Indices) -> Floats:
        """Start values: `top`, or `beside` where a function has no gradient there, like √variance at 0."""
        tops = np.tile(self.top, (len(which), 1))
        return np.where(np.isfinite(self.functions(tops, which)[1]).all(axis=1, keepdims=True), tops, self._beside)

    @np.errstate(all="ignore")
    def root_at_zeros(self, which: Indices, se: Floats) -> float:
        """The root r where all these functions are 0. The penalty grows in steps, to stay on the same maximum."""
        theta, fall = self.top[None], np.nan
        for stiffness in 10.0 ** np.arange(7):
            weight = stiffness / se[None] ** 2
            penalized = Penalized(self._surface, _DistanceFromTargets(self.functions, which[None], 0 * weight, weight))
            theta = self._climb(penalized, theta, _SEARCH._replace(max_evaluations=50)).theta
            fall = self._maximum - penalized.at(theta).log_likelihood[0]
        return float(np.sqrt(2 * np.maximum(fall, 0.0)))

    def _points(self, request: Request, settings: Settings) -> ProfilePoints:
        which, starts, target, weight = request
        cost = _DistanceFromTargets(self.functions, which[:, None], target[:, None], weight[:, None])
        optimum = self._climb(Penalized(self._surface, cost), starts, settings)
        value = self.functions(optimum.theta, which)[0]
        fall = np.nan_to_num(self._maximum - self._surface.at(optimum.theta).log_likelihood, nan=np.inf)
        if fall.min() < -1e-2:
            self.higher = optimum.theta[fall.argmin()]
        return ProfilePoints(
            optimum.theta, value, np.sqrt(2 * np.maximum(fall, 0)), weight * (target - value), optimum.converged
        )

    @np.errstate(all="ignore")
    def run(self, *searches: Search, is_patient: bool = False) -> None:
        """Take all searches to their ends. They share each evaluation."""
        going = [search for search in searches if len(search.live)]
        settings = (_PATIENT_SEARCH if is_patient else _SEARCH)._replace(capacity=self._capacity)
        for _ in range(_ROUNDS):
            if not going:
                break
            requests = [search.request() for search in going]
            points = self._points(Request._make(map(np.concatenate, zip(*requests, strict=True))), settings)
            for search, end in zip(going, np.cumsum([len(search.live) for search in going]), strict=True):
                search.update(points.take(slice(end - len(search.live), end)))
            going = [search for search in going if len(search.live)]
