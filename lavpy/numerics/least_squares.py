"""Weighted least squares in the shape of a likelihood, so that the same optimizer and inference serve both.

The "log-likelihood" is −½ Σ (s − σ)ᵀ W (s − σ) over the groups, and the "information" Σ Δᵀ W Δ.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from lavpy.numerics.differences import partial_derivatives
from lavpy.numerics.operators import Weights
from lavpy.numerics.subsets import Subset
from lavpy.support.arrays import Floats, Indices

_CHUNK_ENTRIES = 2**16  # of a batch of Jacobians


class ImpliedMoments(Protocol):
    @property
    def parameters(self) -> Subset:
        """The parameters that the implied moments depend on."""

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        """The implied vector σ, and its Jacobian Δ for `parameters`, at one vector or a batch."""

    def take(self, members: Indices) -> "ImpliedMoments":
        """The implied moments of some members of a batch, which may differ in their fixed values."""


class Term(NamedTuple):
    """One group, in one sample or in each of a batch."""

    implied: ImpliedMoments
    statistics: Floats  # (samples, statistics)
    weights: Weights  # include the group's size

    @property
    def parameters(self) -> Subset:
        return self.implied.parameters

    def take(self, members: Indices) -> "Term":
        """The term for some members. A single sample serves any number of members."""
        if len(self.statistics) == 1:
            return self
        return Term(self.implied.take(members), self.statistics[members], self.weights.take(members))


class SumOfSquares(NamedTuple):
    log_likelihood: Floats
    score: Floats
    expected_information: Floats

    @property
    def observed_information(self) -> Floats:
        """This leaves out the curvature of σ, so the optimizer takes Gauss-Newton steps."""
        return self.expected_information


@dataclass(frozen=True)
class LeastSquares:
    terms: tuple[Term, ...]

    @property
    def capacity(self) -> int:
        return max(2**17 // max(self.terms[0].parameters.total, 1) ** 2, 1)

    def take(self, members: Indices) -> "LeastSquares":
        return LeastSquares(tuple(term.take(members) for term in self.terms))

    @np.errstate(all="ignore")
    def at(self, theta: Floats) -> SumOfSquares:
        theta = np.atleast_2d(theta)
        total = SumOfSquares(np.zeros(len(theta)), np.zeros(theta.shape), np.zeros((*theta.shape, theta.shape[1])))
        for whole in self.terms:
            indices = whole.parameters.indices
            length = max(_CHUNK_ENTRIES // max(whole.statistics.shape[1] * len(indices), 1), 1)
            for members in (slice(first, first + length) for first in range(0, len(theta), length)):
                term = whole if len(theta) <= length else whole.take(np.arange(len(theta))[members])
                implied, jacobians = term.implied.at(theta[members])
                residuals = term.statistics - implied
                weighted = term.weights.times_each(residuals)
                total.log_likelihood[members] -= np.vecdot(weighted, residuals) / 2
                total.score[members, indices] += (weighted[:, None] @ jacobians)[:, 0]
                information, places = term.weights.between_each(jacobians), term.parameters.places
                if places is None:
                    total.expected_information[members, indices[:, None], indices] += information
                else:
                    total.expected_information[members] += information.take(places, 1).take(places, 2)
        return total


@dataclass(frozen=True)
class WithCurvature:
    """Least squares with the full Hessian. Gauss-Newton steps converge slowly where residuals are large."""

    plain: LeastSquares
    units: Floats  # one vector, or one for each member

    def take(self, members: Indices) -> "WithCurvature":
        return WithCurvature(self.plain.take(members), self.units if self.units.ndim == 1 else self.units[members])

    def at(self, theta: Floats) -> "_CurvedPoint":
        return _CurvedPoint(self, theta)


class _CurvedPoint:
    def __init__(self, surface: WithCurvature, theta: Floats) -> None:
        self._surface, self._theta = surface, theta
        self.log_likelihood, self.score, self.expected_information = surface.plain.at(theta)

    @cached_property
    def observed_information(self) -> Floats:
        information = self.expected_information.copy()
        units = np.broadcast_to(self._surface.units, self._theta.shape)
        for term, (member, theta) in product(self._surface.plain.terms, enumerate(self._theta)):
            cells = np.ix_(term.parameters.indices, term.parameters.indices)
            information[member][cells] -= weighted_curvature(term.take(np.array([member])), theta, units[member])
        return information


def weighted_curvature(term: Term, theta: Floats, units: Floats) -> Floats:
    """The second derivatives of σ in one sample, weighted by W (s − σ), from differences of Δ."""
    implied, jacobian = term.implied.at(theta)
    weighted, indices = term.weights.times_each(term.statistics - implied)[0], term.parameters.indices
    steps, at_once = 1e-7 * (units + np.abs(theta)), max(_CHUNK_ENTRIES // max(jacobian.size, 1), 1)
    of_all = partial_derivatives(lambda at: weighted @ term.implied.at(at)[1], theta, steps, indices, at_once=at_once)
    curvature = of_all[indices]
    return (curvature + curvature.T) / 2


def jacobian_changes(term: Term, theta: Floats, jacobian: Floats, steps: Floats) -> Iterator[tuple[slice, Floats]]:
    """Δ after each of some steps in the group's parameters, less the `jacobian` at `theta`."""
    length = max(_CHUNK_ENTRIES // max(jacobian.size, 1), 1)
    for chunk in (slice(first, first + length) for first in range(0, len(steps), length)):
        yield chunk, term.implied.at(theta + term.parameters.widened(steps[chunk]))[1] - jacobian
