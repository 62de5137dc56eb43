"""Composites as factors whose cells follow from their weights.

A composite c = wᵀx of components with covariances T and means τ has variance v = wᵀTw. The components are then
x = λc + ε with λ = Tw/v and cov(ε) = T − vλλᵀ, and c's residual variance and intercept are what gives it the
variance v and the mean wᵀτ. "Written" matrices hold the table's rows: w as paths into c, and T in S.

Every step is analytic and takes complex numbers, so that a complex step gives its derivatives to rounding error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lavpy.support.arrays import Flags, Floats, Indices

_STEP = 1e-100


class _Parts(NamedTuple):
    weights: Floats  # (batch, composites, components)
    cov: Floats  # (batch, components, components)
    means: Floats  # (batch, components, 1)
    variances: Floats  # (batch, 1, composites)
    loadings: Floats  # (batch, components, composites)


@dataclass(frozen=True)
class Composites:
    """Matrices are A and S together, (batch, 2, nodes, nodes)."""

    nodes: Indices
    components: Indices
    has_means: bool
    is_sampled: Flags  # for each row of the template: a covariance of components, fixed at the sample's

    def _parts(self, written: Floats) -> _Parts:
        c, x = self.nodes, self.components
        weights, cov = written[:, 0, c[:, None], x], written[:, 1, x[:, None], x]
        variances = np.einsum("bcx,bxy,bcy->bc", weights, cov, weights)[:, None]
        with np.errstate(all="ignore"):
            loadings = cov @ weights.mT / variances
        return _Parts(weights, cov, written[:, 0, x, -1:] * self.has_means, variances, loadings)

    def complete(self, written: Floats, total_effects: Callable[[Floats], Floats]) -> None:
        """Fill in the composites' residual variances and intercepts, which are zero so far."""
        c, parts, paths = self.nodes, self._parts(written), written[:, 0].copy()
        paths[:, c[:, None], self.components] = 0
        effects = total_effects(paths)[:, c]
        among, explained = effects[:, :, c], ((effects @ written[:, 1]) * effects).sum(axis=2)
        written[:, 1, c, c] = np.linalg.solve(among**2, (parts.variances[:, 0] - explained)[..., None])[..., 0]
        if self.has_means:
            written[:, 0, c, -1:] = np.linalg.solve(among, parts.weights @ parts.means - effects[:, :, -1:])

    def as_factors(self, written: Floats) -> Floats:
        c, x, parts, matrices = self.nodes, self.components, self._parts(written), written.copy()
        matrices[:, 0, c[:, None], x] = 0
        matrices[:, 0, x[:, None], c] = parts.loadings
        matrices[:, 1, x[:, None], x] -= (parts.loadings * parts.variances) @ parts.loadings.mT
        if self.has_means:
            matrices[:, 0, x, -1:] -= parts.loadings @ (parts.weights @ parts.means)
        return matrices

    def pull_back(self, written: Floats, total: Floats, cov: Floats, by_factor: Floats) -> Floats:
        """Turn a gradient by the cells of `as_factors` into one by the written cells, by the chain rule.

        Each gradient for S is symmetric, and counts the two cells of a covariance apart.
        """
        c, x, (weights, of_components, means, variances, loadings) = self.nodes, self.components, self._parts(written)
        by_cell, effects = by_factor.astype(written.dtype), total[:, c]
        among = effects[:, :, c].mT
        by_variances = np.linalg.solve(among**2, by_factor[:, 1, c, c, None])
        by_means = np.linalg.solve(among, by_factor[:, 0, c, -1:] * self.has_means)
        by_cell[:, 1] -= effects.mT @ (by_variances * effects)
        by_cell[:, 0] -= 2 * effects.mT @ (by_variances * cov[:, c]) + effects.mT @ by_means @ total[:, None, :, -1]
        by_intercepts, by_errors = by_factor[:, 0, x, -1:] * self.has_means, by_factor[:, 1, x[:, None], x]
        by_loadings = by_factor[:, 0, x[:, None], c] - by_intercepts @ (weights @ means).mT
        by_means = by_means - loadings.mT @ by_intercepts
        by_products = by_loadings / variances - 2 * by_errors @ loadings  # of Tw
        by_variances = (
            by_variances + ((by_errors @ loadings - by_loadings / variances) * loadings).sum(axis=1)[..., None]
        )
        by_cell[:, 0, c[:, None], x] = (
            2 * by_variances * weights + by_products.mT
        ) @ of_components + by_means @ means.mT
        by_cov = (by_products + weights.mT * by_variances.mT) @ weights
        by_cell[:, 1, x[:, None], x] += (by_cov + by_cov.mT) / 2
        if self.has_means:
            by_cell[:, 0, x, -1:] += weights.mT @ by_means
        return by_cell


def complex_step(function: Callable[[Floats, Indices], Floats], theta: Floats, parameters: Indices) -> Floats:
    """The Jacobian (batch, values, parameters) of `function`, which takes vectors and their members' numbers."""
    members = np.repeat(np.arange(len(theta)), len(parameters))
    moved = theta[members].astype(complex)
    moved[np.arange(len(members)), np.tile(parameters, len(theta))] += _STEP * 1j
    with np.errstate(all="ignore"):
        values = function(moved, members)
    return values.imag.reshape(len(theta), len(parameters), values.shape[1]).mT / _STEP
