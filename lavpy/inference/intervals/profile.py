"""Intervals and p-values from the likelihood ratio of each reported quantity."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lavpy.errors import note, warn
from lavpy.inference.intervals.cautions import better_fit, endless_markers, infinite_limits
from lavpy.inference.intervals.least_squares import BentReference, least_squares_reference, threshold_limits
from lavpy.inference.intervals.references import Reference, calibrated_reference, plain_reference
from lavpy.inference.intervals.zeros import zero_searches
from lavpy.inference.quantities import estimated_values
from lavpy.inference.ranges import proper_range
from lavpy.inference.results import Estimates
from lavpy.inference.sensitivity import Sensitivity
from lavpy.inference.solution import Solution
from lavpy.model.compiled import Model
from lavpy.model.reporting import Reported, Scaling, report, reported_values
from lavpy.numerics.profile import Profile
from lavpy.numerics.profile_searches import LimitSearch, RootSearch, find_limits
from lavpy.support.arrays import Flags, Floats, Indices
from lavpy.support.process import set_up_for_fitting
from lavpy.support.progress import progress

_USUAL_LEVEL = 0.95
# The limits at each level are kept between those at the nearest levels that come before it here.
_LEVELS = (_USUAL_LEVEL, 0.9, 0.99, 0.8, 0.5, 0.975, 0.999, 0.85, 0.7, 0.6, 0.75, 0.98, 0.995)


def with_profile_limits(solution: Solution, wald: Estimates, scaling: Scaling, level: float) -> Estimates:
    """`wald` with profile limits and p-values, and the matching z values. Constant quantities are left as they are."""
    columns, table = np.array([wald.z, wald.pvalue, wald.ci_lower, wald.ci_upper]), solution.model.reported_table
    is_threshold = np.array([row.op == "|" for row in table.rows] + [False] * (len(wald.se) - len(table.rows)))
    thresholds, varies = (np.flatnonzero((wald.se > 0) & kind) for kind in (is_threshold, ~is_threshold))
    with set_up_for_fitting():
        if len(thresholds):
            columns[:, thresholds] = threshold_limits(solution, scaling, thresholds, level)
        if len(varies):
            if (key := (_Profiled, scaling)) not in solution.memory:
                solution.memory[key] = _Profiled(solution, scaling, varies, wald.est)
            profiled: _Profiled = solution.memory[key]
            columns[:, varies] = np.array([*profiled.tests, *profiled.limits(level)])[:, profiled.places]
            profiled.tell_findings(level)
    return Estimates(wald.est, wald.se, *columns)


def zero_test(solution: Solution, scaling: Scaling, contrast: int, quantities: Indices, df: int) -> tuple[float, float]:
    """The p-value that all `quantities` are 0, and its normal deviate. `df` of them are independent.

    The reference distribution is that of `contrast`, a weighted sum of them. A single quantity gets the test that goes
    with its interval.
    """
    solution = replace(solution, method=replace(solution.method, intervals="calibrated"))
    with set_up_for_fitting():
        varies = np.unique([*quantities, contrast])
        profiled = _Profiled(solution, scaling, varies, estimated_values(solution, scaling))
        place = profiled.places[np.searchsorted(varies, contrast)]
        tested = profiled.places[varies != contrast]
        z, pvalue = profiled.tests if df == 1 else profiled.joint_tests(tested, df)
    return float(pvalue[place]), float(z[place])


class _Ends(NamedTuple):
    limits: Floats  # (2, quantities)
    points: Floats  # (2, quantities, parameters): the last that the searches found inside the limits

    def or_further(self, other: "_Ends", outwards: float) -> "_Ends":
        """For each limit, the outer of the two candidates if `outwards` is 1, and the inner if it is −1."""
        sides = outwards * np.array([[-1.0], [1.0]])
        is_taken = sides * other.limits > sides * self.limits
        return _Ends(
            np.where(is_taken, other.limits, self.limits), np.where(is_taken[..., None], other.points, self.points)
        )


def _neighbours(level: float) -> tuple[float | None, float | None]:
    """The nearest levels below and above it, among those that come before it in `_LEVELS`."""
    earlier = _LEVELS[: _LEVELS.index(level)] if level in _LEVELS else _LEVELS
    below = max((other for other in earlier if other < level), default=None)
    above = min((other for other in earlier if other > level), default=None)
    return below, above


class _Profiled:
    """The profiles of the distinct quantities that vary. Arrays over both limits have the lower one first."""

    def __init__(self, solution: Solution, scaling: Scaling, varies: Indices, estimates: Floats) -> None:
        quantities, self._parameters, self.places = _distinct(solution.model, scaling, varies)
        self._solution, self._estimates = solution, estimates[quantities]
        self._scaling, self._quantities = scaling, quantities
        self._has_moved = False  # to a higher maximum than the estimate
        self._searched, self._limits = dict[float, _Ends](), dict[float, _Ends]()  # by level
        first = solution.uncorrected
        at_maximum = solution if solution.method.is_maximum or not first.has_standard_errors else first
        self._sensitivity = Sensitivity(at_maximum, scaling, quantities)
        self._se = self._sensitivity.errors
        self._zeros = zero_searches(self._sensitivity, self._parameters)
        # After the quantities come the functions that are searched for their zeros.
        both = np.tile(quantities, 2), np.concatenate([self._parameters, self._zeros.parameters])
        self._functions = partial(_functions, solution.model, scaling, *both)
        self._profile = self._profile_from(first.theta if first.estimate.converged else solution.theta)

    def _profile_from(self, start: Floats) -> Profile:
        problem, first = self._solution.problem, self._solution.uncorrected
        is_top = first.estimate.converged and start is first.theta
        top = start if is_top else problem.climb(problem.surface, start[None]).theta[0]
        inwards = 1.0 * (top <= problem.model.lower) - (top >= problem.model.upper)
        return Profile(problem.surface, problem.climb, self._functions, top, top + 1e-3 * inwards * problem.model.units)

    @cached_property
    def _reference(self) -> Reference | BentReference:
        is_calibrated = self._solution.method.intervals == "calibrated"
        if not self._solution.method.discrepancy.is_likelihood:
            return least_squares_reference(self._sensitivity, is_calibrated)
        return (calibrated_reference if is_calibrated else plain_reference)(self._sensitivity)

    def _search(self, level: float, with_zeros: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """The limits (2, quantities) and the last parameters inside them; the roots at 0 and the parameters there."""
        everything, cutoffs, batches = np.arange(len(self._se)), self._reference.cutoffs(level), []
        batch_size = max(16 * self._solution.problem.surface.capacity, 4)
        with progress("Intervals", len(everything)) as advance:
            for which in np.array_split(everything, math.ceil(len(everything) / batch_size)):
                both, sides = np.tile(which, 2), np.repeat([-1.0, 1.0], len(which))
                tested = which if with_zeros else which[:0]
                ends = LimitSearch(self._profile, both, sides, cutoffs[:, which].ravel(), self._se[both])
                zeros = RootSearch(
                    self._profile, tested + len(everything), np.zeros(len(tested)), self._zeros.se[tested]
                )
                find_limits(self._profile, ends, zeros)
                inside = ends.inner_theta.reshape(2, len(which), -1)
                batches.append((ends.limits.reshape(2, -1), inside, zeros.roots, zeros.theta))
                advance(len(which))
        limits, insides, roots, thetas = zip(*batches, strict=True)
        return np.hstack(limits), np.hstack(insides), np.concatenate(roots), np.concatenate(thetas)

    @cached_property
    def _at_zero(self) -> tuple[Floats, Floats]:
        """The signed root where each quantity is 0, and the parameters there. The 95% limits serve as a check."""
        limits, inside, roots, thetas = self._search(_USUAL_LEVEL, with_zeros=True)
        for _ in range(2):
            if self._profile.higher is not None:
                self._profile, self._has_moved = self._profile_from(self._profile.higher), True
                limits, inside, roots, thetas = self._search(_USUAL_LEVEL, with_zeros=True)
        signs = np.sign(self._profile.at_top(np.arange(len(roots))))
        limits = self._on_bounds(limits)
        # The leap to zero may end on a lower maximum than the one that the search for the limit has followed.
        is_missed = _holds_zero(limits) & (self._reference.tests(signs * roots)[1] < 1 - _USUAL_LEVEL)
        redone = np.flatnonzero(is_missed | self._have_escaped(thetas))
        ends = (signs[redone] < 0).astype(np.intp)
        again = RootSearch(self._profile, redone, np.zeros(len(redone)), self._se[redone], inside[ends, redone])
        self._profile.run(again)
        cutoffs = self._reference.cutoffs(_USUAL_LEVEL)[ends, redone] * (1 - 1e-9)
        roots[redone] = np.minimum(again.roots, np.where(_holds_zero(limits)[redone], cutoffs, np.inf))
        self._searched[_USUAL_LEVEL] = _Ends(limits, inside)
        return signs * np.fmin(roots, self._zeros.most_roots), thetas

    @np.errstate(all="ignore")
    def _have_escaped(self, thetas: Floats) -> Flags:
        """Which quantities are not 0 although their raw parameter is, as when a variance grows without limit."""
        has_escaped = np.zeros(len(thetas), dtype=bool)
        if len(indirect := np.flatnonzero(self._zeros.parameters != self._parameters)):
            model, quantities = self._solution.model, self._quantities[indirect]
            values = np.concatenate(
                [reported_values(model, batch, self._scaling) for batch in model.in_parts(thetas[indirect])]
            )
            has_escaped[indirect] = np.abs(values[np.arange(len(indirect)), quantities]) > 0.1 * self._se[indirect]
        return has_escaped

    @cached_property
    def tests(self) -> tuple[Floats, Floats]:
        """z and p. If zero is in the 95% interval only because that extends to the corrected estimate, p is 0.05."""
        z, pvalue = self._reference.tests(self._at_zero[0])
        edge = self._reference.tests(self._reference.cutoffs(_USUAL_LEVEL)[0] * (1 - 1e-9))
        is_kept = _holds_zero(self.limits(_USUAL_LEVEL)) & (pvalue < 1 - _USUAL_LEVEL)
        return np.where(is_kept, np.sign(z) * edge[0], z), np.where(is_kept, edge[1], pvalue)

    def joint_tests(self, which: Indices, df: int) -> tuple[Floats, Floats]:
        """z and p for `df` independent quantities `which` being 0 together, under each quantity's reference."""
        root = self._profile.root_at_zeros(which, self._se[which])
        return self._reference.tests(np.full(len(self._se), root), df)

    def limits(self, level: float) -> Floats:
        """The limits, extended to the reported estimate, which a correction or a higher maximum may put outside."""
        lower, upper = self._nested(level).limits
        return np.array([np.minimum(lower, self._estimates), np.maximum(upper, self._estimates)])

    def tell_findings(self, level: float) -> None:
        limits, points = self._nested(level)
        if self._has_moved and self._solution.uncorrected.estimate.converged:
            warn(better_fit(self._solution, self._profile.top))
        if self._scaling == "std.all" and (message := endless_markers(self._solution, self._quantities, limits)):
            warn(message)
        ends, infinite = np.nonzero(np.isinf(limits))
        if len(infinite):
            note(infinite_limits(self._solution, self._scaling, self._quantities[infinite], points[ends, infinite]))

    def _nested(self, level: float) -> _Ends:
        """The limits, made to nest with those at other levels, whose searches may have followed another maximum."""
        if level not in self._limits:
            ends = self._in_range(self._past_zero(level))
            below, above = _neighbours(level)
            for other, outwards in ((below, 1.0), (above, -1.0)):
                if other is not None:
                    ends = ends.or_further(self._nested(other), outwards)
            self._limits[level] = ends
        return self._limits[level]

    def _in_range(self, ends: _Ends) -> _Ends:
        """Under `small_sample=True`, limits are clipped to the range of proper solutions, if the estimate is in it."""
        if not self._solution.method.small_sample:
            return ends
        least, most = proper_range(self._solution.model, self._scaling)[:, self._quantities]
        is_proper = (self._estimates >= least - 1e-9) & (self._estimates <= most + 1e-9)
        return ends._replace(limits=np.where(is_proper, np.clip(ends.limits, least, most), ends.limits))

    def _past_zero(self, level: float) -> _Ends:
        """The limits, extended past zero where zero is not rejected although the root reaches its cutoff earlier."""
        roots, thetas = self._at_zero
        searched, points = (
            self._searched[level] if level in self._searched else self._search(level, with_zeros=False)[:2]
        )
        limits, points = self._on_bounds(searched), points.copy()
        apart = np.flatnonzero(~_holds_zero(limits) & (self._reference.tests(roots)[1] >= 1 - level))
        ends = (limits[0] < 0).astype(np.intp)
        limits[ends[apart], apart] = 0.0
        if len(onward := apart[np.isinf(self._zeros.most_roots[apart])]):  # a marker keeps its sign
            signs, cutoffs = 2.0 * ends[onward] - 1, self._reference.cutoffs(level)[ends[onward], onward]
            further = LimitSearch(self._profile, onward, signs, cutoffs, self._se[onward], thetas[onward])
            find_limits(self._profile, further)
            limits[ends[onward], onward] = signs * np.maximum(signs * further.limits, 0.0)
            points[ends[onward], onward] = further.inner_theta
        return _Ends(self._on_bounds(limits), points)

    def _on_bounds(self, limits: Floats) -> Floats:
        """The limits, where one within rounding error of 0 or of its parameter's bound is set to exactly that."""
        model = self._solution.model
        lower = np.append(model.lower, -np.inf)[self._parameters]
        upper = np.append(model.upper, np.inf)[self._parameters]
        for exact in (lower, upper, 0.0):
            with np.errstate(invalid="ignore"):
                limits = np.where(np.abs(limits - exact) < 1e-9 * self._se, exact, limits)
        return np.clip(limits, lower, upper)


def _distinct(model: Model, scaling: Scaling, varies: Indices) -> tuple[Indices, Indices, Indices]:
    """The distinct quantities, each one's parameter (or -1), and the place of each of `varies` among them."""
    rows = model.table.rows
    # In raw form, the rows that share a label are one parameter.
    free = np.array([rows[i].free if scaling == "raw" and i < len(rows) else 0 for i in varies], dtype=np.intp)
    _, firsts, places = np.unique(np.where(free > 0, -free, varies), return_index=True, return_inverse=True)
    return varies[firsts], free[firsts] - 1, places


def _holds_zero(limits: Floats) -> Flags:
    return (limits[0] <= 0) & (limits[1] >= 0)


def _functions(
    model: Model, scaling: Scaling, quantities: Indices, parameters: Indices, theta: Floats, which: Indices
) -> tuple[Floats, Floats]:
    """Each member's quantity with its gradient. A raw parameter, for which `parameters` is not -1, takes no work."""
    members, parameter = np.arange(len(theta)), parameters[which]
    values, gradients = theta[members, parameter], 1.0 * (parameter[:, None] == np.arange(theta.shape[1]))
    if len(derived := np.flatnonzero(parameter < 0)):
        reported = report(model, theta[derived], scaling)
        values[derived], gradients[derived] = _pick_per_member(reported, quantities[which[derived]])
    return values, gradients


def _pick_per_member(reported: Reported, quantities: Indices) -> tuple[Floats, Floats]:
    members, gradients = np.arange(len(quantities)), np.zeros((len(quantities), reported.n_parameters))
    for band in reported.bands:
        in_band, rows = np.nonzero(quantities[:, None] == band.quantities)
        gradients[in_band[:, None], band.parameters] = band.gradients[in_band, rows]
    return reported.values[members, quantities], gradients
