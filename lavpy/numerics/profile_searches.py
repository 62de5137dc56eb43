"""Searches along profiles: for the point where a function has a given value, and for where the root has one."""

import numpy as np

from lavpy.numerics.profile import Profile, ProfilePoints, Request, Search
from lavpy.support.arrays import Flags, Floats, Indices

_WEIGHT = 10.0  # w, relative to the profile's mean curvature so far; it must outweigh any convexity
_CLOSE = 0.02  # a root this near its cutoff leaves an error of about 1e-4 after the last Newton step
_HOPELESS = 5.0
_ENDLESS = 1e3  # a limit so many standard errors away is taken not to exist
_FAR = 20.0  # and so is one that a search has failed to reach after so many
_SHORT_STRIDE = 0.4
_EDGES = np.array([-1.0, 0.0, 1.0])  # the ranges of shares and of standardized coefficients end at these


class RootSearch:
    """The `roots` where the functions have the values `goal`, by the method of multipliers."""

    def __init__(
        self, profile: Profile, which: Indices, goal: Floats, se: Floats, starts: Floats | None = None
    ) -> None:
        self.which, self.goal, self.live = which, goal, np.arange(len(which))
        self.theta = profile.starts(which) if starts is None else starts.copy()
        (self.roots, self.slope), self.rounds = np.zeros((2, len(which))), 0
        self.scale = np.clip(np.abs(goal - profile.at_top(which)), 1e-3 * se, se)
        self.stiffness = 2 * _WEIGHT

    def request(self) -> Request:
        live = self.live
        weight = self.stiffness / self.scale[live] ** 2
        return Request(self.which[live], self.theta[live], self.goal[live] + self.slope[live] / weight, weight)

    def update(self, points: ProfilePoints) -> None:
        live, self.stiffness = self.live, min(5 * self.stiffness, 200 * _WEIGHT)
        gap, last = self.goal[live] - points.value, self.roots[live]
        self.theta[live] = points.theta
        self.slope[live] = np.where(points.converged, points.slope, self.slope[live] / 2)
        roots = self.roots[live] = np.sqrt(np.maximum(points.root**2 + 2 * points.slope * gap, 0.0))
        # A goal that bounds put out of reach gives a root that grows without end.
        is_settled = (np.abs(roots - last) <= 2e-3 * np.maximum(last, 1.0)) | (roots > _HOPELESS * (1 + points.root))
        # Far out in the tail, a point at the goal is taken as it is, although its search may not have ended.
        is_there = (np.abs(gap) < 0.02 * self.scale[live]) & (points.converged | (points.root > _HOPELESS))
        self.rounds += 1
        self.live = live[~(is_settled | is_there | ((self.rounds >= 8) & (points.root > _HOPELESS)))]


def find_limits(profile: Profile, search: "LimitSearch", *others: Search) -> None:
    """Run the search, and again in short steps for the limits that it leaves in doubt. The further of the two counts.

    A long step is quick, but can end on a lower maximum of the likelihood, where the root is too large.
    """
    profile.run(search, *others)
    if len(doubtful := np.flatnonzero(search.is_doubtful)):
        which, starts = search.which[doubtful], search.first_theta[doubtful]
        side, cutoff, se = search.side[doubtful], search.cutoff[doubtful], search.se[doubtful]
        again = LimitSearch(profile, which, side, cutoff, se, starts, stride=_SHORT_STRIDE)
        profile.run(again, is_patient=True)
        is_further = again.distance > search.distance[doubtful]
        search.distance[doubtful[is_further]] = again.distance[is_further]
        search.inner_theta[doubtful[is_further]] = again.inner_theta[is_further]


class LimitSearch:
    """The `limits` where the root first reaches `cutoff` on the given `side` (±1).

    If bounds stop a function sooner, its limit is as far as it gets; if nothing does, it is infinite. Each member keeps
    a bracket, in distances from the top. `starts` are points known to be inside. A step is no longer than `stride`
    times the standard error or the distance so far.
    """

    @np.errstate(invalid="ignore")
    def __init__(
        self,
        profile: Profile,
        which: Indices,
        side: Floats,
        cutoff: Floats,
        se: Floats,
        starts: Floats | None = None,
        stride: float = np.inf,
    ) -> None:
        self.which, self.side, self.cutoff, self.se = which, side, cutoff, se
        # A function that has no value at the top, such as a correlation with a variance of 0, can have any nearby.
        values = profile.at_top(which)
        self.origin = np.where(np.isfinite(values), values, 0.0)
        self.live = np.flatnonzero(np.isfinite(values))
        self.start = profile.starts(which) if starts is None else starts.copy()
        self.first_theta, self.stride = self.start.copy(), stride
        self.inner_theta, self.outer = self.start.copy(), np.full(len(which), np.inf)
        self.inner = side * (profile.functions(self.start, which)[0] - self.origin)
        # A search that has not ended overstates the root, so its point may not really be outside.
        self.is_outer_sure = np.ones(len(which), dtype=bool)
        self.target = self.inner + np.minimum(cutoff, stride) * se * (1 + 1 / _WEIGHT)
        self.weight, self.stiffness = _WEIGHT / se**2, _WEIGHT
        self.distance = self.outer.copy()  # the answer so far
        self.is_doubtful, self.inner_root = np.isfinite(values), np.zeros(len(which))
        self.last = np.full((2, len(which)), np.nan)  # the latest point's distance and root

    @property
    def limits(self) -> Floats:
        return self.origin + self.side * self.distance

    def request(self) -> Request:
        live = self.live
        target = self.origin[live] + self.side[live] * self.target[live]
        return Request(self.which[live], self.start[live], target, self.weight[live])

    def update(self, points: ProfilePoints) -> None:
        live, side = self.live, self.side[self.live]
        here, cutoff, se = side * (points.value - self.origin[live]), self.cutoff[live], self.se[live]
        # A nonlinear function slows convergence, so a search that stayed at its last point counts as converged.
        is_still = (np.abs(here - self.last[0, live]) < 3e-3 * se) & (np.abs(points.root - self.last[1, live]) < 3e-3)
        self.last[:, live] = here, points.root
        is_exact = points.converged
        points = points._replace(value=here, slope=side * points.slope, converged=points.converged | is_still)
        theta, _, root, slope, converged = points
        is_stalled = (root <= cutoff) & (np.abs(here - self.inner[live]) < 1e-4 * se)
        inner, outer, is_narrow = self._narrow(live, points)
        steepness = np.where((slope > 0) & (root > 0), slope / root, np.nan)  # of the root
        newton = here + (cutoff - root) / steepness
        is_doubted = converged & (newton > outer) & ~self.is_outer_sure[live]
        outer = self.outer[live] = np.where(is_doubted, np.inf, outer)
        furthest = np.minimum(outer, 4 * np.maximum(inner, cutoff * se))
        furthest = np.minimum(furthest, inner + self.stride * np.maximum(inner, se))
        is_bracketed = (newton >= inner) & (newton <= furthest)
        wanted = np.where(is_bracketed, newton, np.minimum(furthest, (inner + outer) / 2))

        # A point misses its target by the profile's slope over the weight. That slope is a guess, so the weight grows.
        self.stiffness = min(2 * self.stiffness, 100 * _WEIGHT) if np.isinf(self.stride) else 3 * _WEIGHT
        local = np.where((np.abs(root - cutoff) < cutoff / 2) & (is_exact | np.isinf(self.stride)), steepness, np.nan)
        self.weight[live] = self.stiffness * np.fmax(cutoff / np.maximum(wanted, 1e-3 * se), local) ** 2
        expected_slope = np.where(is_stalled, 30 * slope, np.where(is_bracketed, cutoff * np.nan_to_num(local), 0.0))
        self.target[live] = wanted + expected_slope / self.weight[live]
        self.start[live] = np.where((root < 1.5 * cutoff)[:, None], theta, self.inner_theta[live])

        is_blocked, is_endless = is_stalled & (slope * se > 100), inner > _ENDLESS * se
        is_close = converged & (np.abs(root - cutoff) < _CLOSE) & (np.abs(newton - here) < 0.1 * np.maximum(here, se))
        is_close &= ~self._passes_an_edge(np.where(np.isinf(outer), here, outer), newton)
        answers = [np.full(len(live), np.inf), newton, wanted]
        self.distance[live] = np.select(
            [is_endless, is_close, is_narrow], answers, self._as_far_as_seen(is_blocked & is_exact)
        )
        # On the maximum that the search set out from, the slope accounts for much of the root's rise.
        is_smooth = is_close & (steepness * here > root / 2)
        self.is_doubtful[live] = ~(is_endless | is_smooth | (is_blocked & (is_exact | np.isfinite(self._next_edge))))
        self.live = live[~(is_blocked | is_endless | is_close | is_narrow)]

    @property
    def _edges(self) -> Floats:
        """(edges, live members): the distances to the values that a function may be unable to pass."""
        return self.side[self.live] * (_EDGES[:, None] - self.origin[self.live])

    def _passes_an_edge(self, reached: Floats, wanted: Floats) -> Flags:
        return np.count_nonzero((reached <= self._edges + 1e-9) & (self._edges < wanted), axis=0) > 0

    @property
    def _next_edge(self) -> Floats:
        """The edge that the inner point has all but reached, or else infinity. A search only creeps towards one."""
        inner, edges = self.inner[self.live], self._edges
        return np.where((edges > inner - 1e-9) & (edges < inner + 0.02 * self.se[self.live]), edges, np.inf).min(axis=0)

    def _as_far_as_seen(self, is_stopped: Flags) -> Floats:
        """The limit if the search ends now, although the root has not been seen at its cutoff."""
        live, edge = self.live, self._next_edge
        is_flat = (self.inner[live] > _FAR * self.se[live]) & (self.inner_root[live] < self.cutoff[live] - 0.1)
        return np.select([np.isfinite(edge), is_flat & ~is_stopped], [edge, np.inf], self.inner[live])

    def _narrow(self, live: Indices, points: ProfilePoints) -> tuple[Floats, Floats, Flags]:
        """Update the brackets with these points. Return their ends, and whether they have closed."""
        here = points.value
        is_inside = points.root <= self.cutoff[live]
        inner = self.inner[live]
        outer = self.outer[live]
        moves_in, moves_out = is_inside & (here >= inner), ~is_inside & (here <= outer)
        inner, outer = np.where(moves_in, here, inner), np.where(moves_out, here, outer)
        is_sure = self.is_outer_sure[live] = np.where(moves_out, points.converged, self.is_outer_sure[live])
        scale = np.minimum(np.maximum(inner, 1e-3 * self.se[live]), self.se[live] + inner / 10)
        is_narrow = outer - inner < 2e-3 * scale
        # An outer point that is no further than an inner one was a lower maximum.
        is_refuted = (outer <= inner) | (is_narrow & ~is_sure)
        self.inner[live], self.outer[live] = inner, np.where(is_refuted, np.inf, outer)
        self.inner_theta[live[moves_in]] = points.theta[moves_in]
        self.inner_root[live[moves_in]] = points.root[moves_in]
        return inner, self.outer[live], is_narrow & ~is_refuted
