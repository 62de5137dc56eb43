"""Weighted least squares in the shape of a likelihood, so that the same optimizer and inference serve both.

The "log-likelihood" is −½ Σ (s − σ)ᵀ W (s − σ) over the groups, and the "information" Σ Δᵀ W Δ.
"""

from collections.abc import Callable
from dataclasses import dataclass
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
