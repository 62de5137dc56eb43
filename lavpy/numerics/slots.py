"""Index algebra for the free cells ("slots") of one group's matrices.

The symmetric matrix M = [[−S, I − A], [(I − A)ᵀ, 0]] is linear in the parameters, and its inverse R holds
the total effects and the covariances of all nodes. Slot a sits at M[u, v], and ∂M/∂a = −Dₐ with
Dₐ = c (eᵤ eᵥᵀ + eᵥ eᵤᵀ), where c is ½ on the diagonal and 1 elsewhere. Products with Dₐ are therefore
gathers and scatters. Of the second half of M's rows only those that a slot touches are kept.
docs/derivatives.md derives every formula of this package.
"""

from functools import cached_property

import numpy as np

from lavpy.arrays import Floats, Indices, upper_triangle
from lavpy.model.template import Template

_CHUNK_ENTRIES = 2**13  # gathered at a time for each of a pair's four cells, which keeps them in the cache


class Slots:
    def __init__(self, template: Template, n_parameters: int) -> None:
        free, n_nodes = template.slots, len(template.nodes)
        is_path, source = template.is_path[free], template.source[free]
        self.sources = np.flatnonzero(np.bincount(source[is_path]))  # the nodes of the rows that are kept
        self.size = n_nodes + len(self.sources)
        self.n_parameters = n_parameters
        self.u = template.target[free]
        self.v = np.where(is_path, n_nodes + np.searchsorted(self.sources, source), source)
        self._c = np.where(self.u == self.v, 0.5, 1.0)
        self._selector: Floats | None = None  # (slots, parameters), with c folded in
        if not np.array_equal(template.parameter[free], np.arange(n_parameters)):
            self._selector = np.zeros((len(free), n_parameters))
            self._selector[np.arange(len(free)), template.parameter[free]] = self._c

    def to_parameters(self, values: Floats) -> Floats:
        """Σ c·value over the slots of each parameter, along the last axis."""
        return values * self._c if self._selector is None else values @ self._selector

    def to_slots(self, values: Floats) -> Floats:
        """c times the value of each slot's parameter, along the last axis."""
        return values * self._c if self._selector is None else values @ self._selector.T

    @cached_property
    def _pairs(self) -> tuple[Indices, Indices]:
        """The four cells that each unordered pair of slots meets, and each ordered pair's number."""
        a, b, numbers = upper_triangle(len(self.u))
        ua, va, ub, vb = self.u[a] * self.size, self.v[a] * self.size, self.u[b], self.v[b]
        return np.array([ua + ub, ua + vb, va + ub, va + vb]), numbers

    def phi(self, x: Floats, z: Floats) -> Floats:
        """Φ(X, Z)ₐᵦ = tr(Dₐ X Dᵦ Z), summed over patterns, as (batch, parameters, parameters).

        `x` and `z` are symmetric, (batch, patterns, size, size). One `x` can serve the whole batch.
        """
        cells, numbers = self._pairs
        many_patterns = len(z) == 1 and self.size <= 64 and x.shape[1] * cells.size > self.size**4 / 16
        pairs = self._pairs_by_product(x[0], z[0]) if many_patterns else self._pairs_by_gathering(x, z)
        by_slot = pairs.take(numbers, axis=0)
        if self._selector is None:
            return (by_slot * (self._c[:, None] * self._c)[..., None]).transpose(2, 0, 1)
        half = (self._selector.T @ by_slot).reshape(len(numbers), -1)
        return (self._selector.T @ half).reshape(self.n_parameters, self.n_parameters, -1).transpose(2, 0, 1)

    def _pairs_by_gathering(self, x: Floats, z: Floats) -> Floats:
        cells = self._pairs[0]
        # With the batch last, each gathered entry is one contiguous block.
        x, z = (matrix.reshape(*matrix.shape[:2], -1).T.copy() for matrix in (x, z))
        pairs = np.empty((cells.shape[1], z.shape[2]))
        length = max(_CHUNK_ENTRIES // z[0].size, 32)
        for first in range(0, len(pairs), length):
            chunk = cells[:, first : first + length]
            np.einsum(
                "cqpb,cqpb->qb", x.take(chunk, axis=0), z.take(chunk, axis=0)[::-1], out=pairs[first : first + length]
            )
        return pairs

    @cached_property
    def _products(self) -> tuple[Indices, Indices]:
        """The cells of an upper triangle, and where each pair of slots finds its four products among theirs."""
        i, j, packed = upper_triangle(self.size)
        cells = packed.ravel()[self._pairs[0]]
        return i * self.size + j, cells * len(i) + cells[::-1]

    def _pairs_by_product(self, x: Floats, z: Floats) -> Floats:
        """With many patterns it is quicker to sum the products of all cells over them first."""
        triangle, positions = self._products
        x, z = (matrix.reshape(len(matrix), -1).take(triangle, axis=1) for matrix in (x, z))
        return (x.T @ z).take(positions).sum(axis=0)[:, None]

    @cached_property
    def _placements(self) -> tuple[Floats, Floats]:
        identity = np.eye(self.size)
        return identity[self.u], identity[self.v]

    def psi(self, weights: Floats, z: Floats) -> Floats:
        """Ψ(Z) = Σₐᵦ Kₐᵦ Dₐ Z Dᵦ for symmetric `z` (..., size, size); `weights` is K, by parameters."""
        weights = self.to_slots(self.to_slots(weights).mT)
        at_u, at_v = self._placements
        z_u, z_v = z.take(self.u, axis=-2), z.take(self.v, axis=-2)
        half = at_u.T @ (
            (weights * z_v.take(self.v, axis=-1)) @ at_u / 2 + (weights * z_v.take(self.u, axis=-1)) @ at_v
        )
        half += at_v.T @ (weights * z_u.take(self.u, axis=-1)) @ at_v / 2
        return half + half.mT

    def combine(self, weights: Floats) -> Floats:
        """D(w) = Σₐ wₐ Dₐ, for `weights` (..., slots)."""
        at_u, at_v = self._placements
        half = at_u.T @ (weights[..., None] * at_v)
        return half + half.mT

    def apply(self, weights: Floats, x: Floats) -> Floats:
        """D(wᵢ) xᵢ for each row i of `weights` (cases, slots) and `x` (cases, size)."""
        at_u, at_v = self._placements
        return (weights * x.take(self.v, axis=1)) @ at_u + (weights * x.take(self.u, axis=1)) @ at_v

    def trace_gradient(self, gamma: Floats) -> Floats:
        """tr(Dₐ Γ) for each parameter."""
        return self.to_parameters(gamma[..., self.u, self.v] + gamma[..., self.v, self.u])
