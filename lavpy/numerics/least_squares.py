"""Weighted least squares in the shape of a likelihood, so that the same optimizer and inference serve both.

The "log-likelihood" is −½ Σ (s − σ)ᵀ W (s − σ) over the groups, and the "information" Σ Δᵀ W Δ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lavpy.arrays import Floats, Indices


def weigh(weights: Floats, values: Floats) -> Floats:
    """W times a vector or matrix; a diagonal W is stored as a vector."""
    return weights @ values if weights.ndim == 2 else (weights * values.T).T


def _weighted_square(weights: Floats, jacobian: Floats) -> Floats:
    """Δᵀ W Δ. BLAS multiplies a matrix by its own transpose in half the time."""
    if weights.ndim == 2:
        return jacobian.T @ weights @ jacobian
    scaled = jacobian * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


class Term(NamedTuple):
    """One group."""

    implied: Callable[[Floats], tuple[Floats, Floats]]  # σ and Δ
    statistics: Floats
    weights: Floats  # include the group's size


class Discrepancy(NamedTuple):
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

    def take(self, members: Indices) -> "LeastSquares":
        return self

    @np.errstate(all="ignore")
    def at(self, theta: Floats) -> Discrepancy:
        theta = np.atleast_2d(theta)
        total = Discrepancy(np.zeros(len(theta)), np.zeros(theta.shape), np.zeros((*theta.shape, theta.shape[1])))
        for member, vector in enumerate(theta):
            for term in self.terms:
                implied, jacobian = term.implied(vector)
                pull = weigh(term.weights, term.statistics - implied)
                total.log_likelihood[member] -= pull @ (term.statistics - implied) / 2
                total.score[member] += pull @ jacobian
                total.expected_information[member] += _weighted_square(term.weights, jacobian)
        return total
