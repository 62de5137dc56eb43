"""Intervals and p-values from the likelihood ratio of each reported quantity."""

import math
from functools import cached_property, partial

import numpy as np

from lavpy.inference.intervals.least_squares import BentReference, least_squares_reference, threshold_limits
from lavpy.inference.intervals.references import Reference, calibrated_reference, plain_reference
from lavpy.inference.intervals.zeros import zero_searches
from lavpy.inference.results import Estimates
from lavpy.inference.sensitivity import Sensitivity
from lavpy.inference.solution import Solution
from lavpy.model.compiled import Model
from lavpy.model.reporting import Reported, Scaling, report
from lavpy.numerics.profile import Profile
from lavpy.numerics.profile_searches import LimitSearch, RootSearch
from lavpy.support.arrays import Flags, Floats, Indices
from lavpy.support.process import set_up_for_fitting
from lavpy.support.progress import progress

_USUAL_LEVEL = 0.95


def with_profile_limits(solution: Solution, wald: Estimates, scaling: Scaling, level: float) -> Estimates:
    """The z value becomes the normal deviate of the new p-value. A quantity that cannot vary keeps what it has."""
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
    return Estimates(wald.est, wald.se, *columns)


class _Profiled:
    """The distinct quantities among those that vary. Arrays over both limits have the lower one first."""

    def __init__(self, solution: Solution, scaling: Scaling, varies: Indices, estimates: Floats) -> None:
        quantities, self._parameters, self.places = _distinct(solution.model, scaling, varies)
        self._solution, self._estimates = solution, estimates[quantities]
        self._searched, self._limits = dict[float, Floats](), dict[float, Floats]()  # by level
        first = solution.uncorrected
        at_maximum = solution if solution.method.is_maximum or not first.has_standard_errors else first
        self._sensitivity = Sensitivity(at_maximum, scaling, quantities)
        self._se, self._zeros = np.sqrt(self._sensitivity.variances), zero_searches(self._sensitivity, self._parameters)
        # After the quantities come the functions that are searched for their zeros.
        both = np.tile(quantities, 2), np.concatenate([self._parameters, self._zeros.parameters])
        self._functions = partial(_functions, solution.model, scaling, *both)
        self._profile = self._profile_from(first.theta if first.estimate.converged else solution.theta)

    def _profile_from(self, start: Floats) -> Profile:
        problem, first = self._solution.problem, self._solution.uncorrected
        is_top = first.estimate.converged and start is first.theta
        top = start if is_top else problem.climb(problem.surface, start[None]).theta[0]
        return Profile(problem.surface, problem.climb, self._functions, top)

    @cached_property
    def _reference(self) -> Reference | BentReference:
        is_calibrated = self._solution.method.intervals == "calibrated"
        if not self._solution.method.discrepancy.is_likelihood:
            return least_squares_reference(self._sensitivity, is_calibrated)
        return (calibrated_reference if is_calibrated else plain_reference)(self._sensitivity)

    def _search(self, level: float, with_zeros: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """The limits (2, quantities) and the last parameters inside them; the roots at 0 and the parameters there."""
        everything, cutoffs, parts = np.arange(len(self._se)), self._reference.cutoffs(level), []
        size = max(16 * self._solution.problem.surface.capacity, 4)
        with progress("Intervals", len(everything)) as advance:
            for which in np.array_split(everything, math.ceil(len(everything) / size)):
                both, sides = np.tile(which, 2), np.repeat([-1.0, 1.0], len(which))
                tested = which if with_zeros else which[:0]
                ends = LimitSearch(self._profile, both, sides, cutoffs[:, which].ravel(), self._se[both])
                zeros = RootSearch(
                    self._profile, tested + len(everything), np.zeros(len(tested)), self._zeros.se[tested]
                )
                self._profile.run(ends, zeros)
                inside = ends.inner_theta.reshape(2, len(which), -1)
                parts.append((ends.limits.reshape(2, -1), inside, zeros.roots, zeros.theta))
                advance(len(which))
        limits, insides, roots, thetas = zip(*parts, strict=True)
        return np.hstack(limits), np.hstack(insides), np.concatenate(roots), np.concatenate(thetas)

    @cached_property
    def _at_zero(self) -> tuple[Floats, Floats]:
        """The signed root where each quantity is 0, and the parameters there. The usual limits serve as a check."""
        limits, inside, roots, thetas = self._search(_USUAL_LEVEL, with_zeros=True)
        for _ in range(2):
            if self._profile.higher is not None:
                self._profile = self._profile_from(self._profile.higher)
                limits, inside, roots, thetas = self._search(_USUAL_LEVEL, with_zeros=True)
        signs, limits = np.sign(self._profile.at_top(np.arange(len(roots)))), self._on_bounds(limits)
        # The leap to zero may end on a lower maximum than the one that the search for the limit has followed.
        missed = np.flatnonzero(_holds_zero(limits) & (self._reference.tests(signs * roots)[1] < 1 - _USUAL_LEVEL))
        ends = (signs[missed] < 0).astype(np.intp)
        again = RootSearch(self._profile, missed, np.zeros(len(missed)), self._se[missed], inside[ends, missed])
        self._profile.run(again)
        roots[missed] = np.minimum(again.roots, self._reference.cutoffs(_USUAL_LEVEL)[ends, missed] * (1 - 1e-9))
        self._searched[_USUAL_LEVEL] = limits
        return signs * np.fmin(roots, self._zeros.most_roots), thetas

    @cached_property
    def tests(self) -> tuple[Floats, Floats]:
        """z and p. If only the corrected estimate brings zero into the usual interval, p is that interval's 0.05."""
        z, pvalue = self._reference.tests(self._at_zero[0])
        edge = self._reference.tests(self._reference.cutoffs(_USUAL_LEVEL)[0] * (1 - 1e-9))
        is_kept = _holds_zero(self.limits(_USUAL_LEVEL)) & (pvalue < 1 - _USUAL_LEVEL)
        return np.where(is_kept, np.sign(z) * edge[0], z), np.where(is_kept, edge[1], pvalue)

    def limits(self, level: float) -> Floats:
        if level not in self._limits:
            limits = self._on_bounds(self._past_zero(level))
            if self._solution.method.intervals == "calibrated":
                limits = np.array([np.minimum(limits[0], self._estimates), np.maximum(limits[1], self._estimates)])
            self._limits[level] = limits
        return self._limits[level]

    def _past_zero(self, level: float) -> Floats:
        """If zero is not rejected although the root passes its cutoff sooner, the interval goes on beyond it."""
        roots, thetas = self._at_zero
        found = self._searched[level] if level in self._searched else self._search(level, with_zeros=False)[0]
        limits = self._on_bounds(found)
        apart = np.flatnonzero(~_holds_zero(limits) & (self._reference.tests(roots)[1] >= 1 - level))
        ends = (limits[0] < 0).astype(np.intp)
        limits[ends[apart], apart] = 0.0
        if len(onward := apart[np.isinf(self._zeros.most_roots[apart])]):  # a marker keeps its sign
            signs, cutoffs = 2.0 * ends[onward] - 1, self._reference.cutoffs(level)[ends[onward], onward]
            further = LimitSearch(self._profile, onward, signs, cutoffs, self._se[onward], thetas[onward])
            self._profile.run(further)
            limits[ends[onward], onward] = signs * np.maximum(signs * further.limits, 0.0)
        return limits

    def _on_bounds(self, limits: Floats) -> Floats:
        """A limit that is a parameter's bound, or 0, but for rounding becomes exactly that."""
        model, own = self._solution.model, self._parameters
        lower, upper = (np.append(bound, side * np.inf)[own] for bound, side in ((model.lower, -1), (model.upper, 1)))
        for exact in (lower, upper, 0.0):
            with np.errstate(invalid="ignore"):
                limits = np.where(np.abs(limits - exact) < 1e-9 * self._se, exact, limits)
        return np.clip(limits, lower, upper)


def _distinct(model: Model, scaling: Scaling, varies: Indices) -> tuple[Indices, Indices, Indices]:
    """The quantities, the parameter that each is or else -1, and the place of each of `varies` among them."""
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
    members, own = np.arange(len(theta)), parameters[which]
    values, gradients = theta[members, own], 1.0 * (own[:, None] == np.arange(theta.shape[1]))
    if len(others := np.flatnonzero(own < 0)):
        values[others], gradients[others] = _of_each(report(model, theta[others], scaling), quantities[which[others]])
    return values, gradients


def _of_each(reported: Reported, quantities: Indices) -> tuple[Floats, Floats]:
    members, gradients = np.arange(len(quantities)), np.zeros((len(quantities), reported.n_parameters))
    for band in reported.bands:
        own, rows = np.nonzero(quantities[:, None] == band.quantities)
        gradients[own[:, None], band.parameters] = band.gradients[own, rows]
    return reported.values[members, quantities], gradients
