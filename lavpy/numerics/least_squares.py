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


class Term(NamedTuple):
    """One group."""

    implied: Callable[[Floats], tuple[Floats, Floats]]  # σ, and Δ for `parameters`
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
        for member, vector in enumerate(theta):
            for term in self.terms:
                (implied, jacobian), own = term.implied(vector), term.parameters.indices
                weighted = term.weights @ (term.statistics - implied)
                total.log_likelihood[member] -= weighted @ (term.statistics - implied) / 2
                total.score[member, own] += weighted @ jacobian
                total.expected_information[member, own[:, None], own] += term.weights.between(jacobian)
        return total
