"""Weighted least squares in the shape of a likelihood, so that the same optimizer and inference serve both.

The "log-likelihood" is −½ Σ (s − σ)ᵀ W (s − σ) over the groups, and the "information" Σ Δᵀ W Δ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from lavpy.numerics.operators import Symmetric
from lavpy.numerics.subsets import Subset
from lavpy.support.arrays import Floats, Indices

_CHUNK_ENTRIES = 2**16  # of a batch of Jacobians


class Term(NamedTuple):
    """One group."""

    implied: Callable[[Floats], tuple[Floats, Floats]]  # σ, and Δ for `parameters`, of a batch
    parameters: Subset
    statistics: Floats
    weights: Symmetric  # include the group's size


class SumOfSquares(NamedTuple):
    log_likelihood: Floats
    score: Floats
    expected_information: Floats

    @property
    def observed_information(self) -> Floats:
        """Leaving out the curvature of σ makes the optimizer's steps those of Gauss and Newton."""
        return self.expected_information


@dataclass(frozen=True)
class LeastSquares:
    terms: tuple[Term, ...]

    @property
    def capacity(self) -> int:
        return max(2**17 // max(self.terms[0].parameters.total, 1) ** 2, 1)

    def take(self, members: Indices) -> "LeastSquares":
        return self

    @np.errstate(all="ignore")
    def at(self, theta: Floats) -> SumOfSquares:
        theta = np.atleast_2d(theta)
        total = SumOfSquares(np.zeros(len(theta)), np.zeros(theta.shape), np.zeros((*theta.shape, theta.shape[1])))
        for term in self.terms:
            own = term.parameters.indices
            length = max(_CHUNK_ENTRIES // max(len(term.statistics) * len(own), 1), 1)
            for members in (slice(first, first + length) for first in range(0, len(theta), length)):
                implied, jacobians = term.implied(theta[members])
                residuals = term.statistics - implied
                weighted = (term.weights @ residuals.T).T
                total.log_likelihood[members] -= np.vecdot(weighted, residuals) / 2
                total.score[members, own] += (weighted[:, None] @ jacobians)[:, 0]
                information, places = term.weights.between_each(jacobians), term.parameters.places
                if places is None:
                    total.expected_information[members, own[:, None], own] += information
                else:
                    total.expected_information[members] += information.take(places, 1).take(places, 2)
        return total


@dataclass(frozen=True)
class WithCurvature:
    """The same function with its whole Hessian. Where residuals are large, Gauss and Newton's steps only creep."""

    plain: LeastSquares
    units: Floats

    def take(self, members: Indices) -> "WithCurvature":
        return self

    def at(self, theta: Floats) -> "_CurvedPoint":
        return _CurvedPoint(self, theta)


class _CurvedPoint:
    def __init__(self, surface: WithCurvature, theta: Floats) -> None:
        self._surface, self._theta = surface, theta
        self.log_likelihood, self.score, self.expected_information = surface.plain.at(theta)

    @cached_property
    def observed_information(self) -> Floats:
        found = self.expected_information.copy()
        for term, (member, theta) in product(self._surface.plain.terms, enumerate(self._theta)):
            own = np.ix_(term.parameters.indices, term.parameters.indices)
            found[member][own] -= weighted_curvature(term, theta, self._surface.units)
        return found


def weighted_curvature(term: Term, theta: Floats, units: Floats) -> Floats:
    """The second derivatives of σ, weighted by W (s − σ), from differences of Δ."""
    implied, jacobian = term.implied(theta)
    weighted = term.weights @ (term.statistics - implied)
    steps = 1e-7 * term.parameters.of_vector(units + np.abs(theta))
    curvature = np.empty((len(steps), len(steps)))
    for chunk, change in jacobian_changes(term, theta, jacobian, np.diag(steps)):
        curvature[chunk] = weighted @ change / steps[chunk, None]
    return (curvature + curvature.T) / 2


def jacobian_changes(term: Term, theta: Floats, jacobian: Floats, steps: Floats) -> Iterator[tuple[slice, Floats]]:
    """Δ after each of some steps in the group's parameters, less the `jacobian` at `theta`."""
    length = max(_CHUNK_ENTRIES // max(jacobian.size, 1), 1)
    for chunk in (slice(first, first + length) for first in range(0, len(steps), length)):
        yield chunk, term.implied(theta + term.parameters.widened(steps[chunk]))[1] - jacobian
