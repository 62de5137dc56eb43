"""Index algebra for the free cells ("slots") of one group's matrices.

The symmetric matrix M = [[−S, I − A], [(I − A)ᵀ, 0]] is linear in the parameters, and its inverse R holds
the total effects and the covariances of all nodes. Slot a sits at M[u, v], and ∂M/∂a = −Dₐ with
Dₐ = c (eᵤ eᵥᵀ + eᵥ eᵤᵀ), where c is ½ on the diagonal and 1 elsewhere. Products with Dₐ are therefore
gathers and scatters. Of the second half of M's rows only those that a slot touches are kept.
docs/derivatives.md derives every formula of this package.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from lavpy.model.template import Template
from lavpy.numerics.subsets import Subset
from lavpy.support.arrays import Floats, Indices, upper_triangle

_CHUNK_ENTRIES = 2**13  # gathered at a time for each of a pair's four cells, which keeps them in the cache
_FEW_SLOTS = 400  # beyond this, index tables for all pairs and dense placements cost more than they save
_MOST_PRODUCTS = 2**26
_MANY_ENTRIES = 2**13  # members × pairs of slots, from which it pays to skip the repeated cells


class Slots:
    """The free cells of one block. Arrays by parameter cover only `parameters`, which fill these cells."""

    def __init__(self, template: Template, n_parameters: int) -> None:
        free, n_nodes = template.slots, len(template.nodes)
        is_path, source = template.is_path[free], template.source[free]
        self.sources = np.flatnonzero(np.bincount(source[is_path]))  # the nodes of the rows that are kept
        self.size = n_nodes + len(self.sources)
        self.u = template.target[free]
        self.v = np.where(is_path, n_nodes + np.searchsorted(self.sources, source), source)
        self._flat_cells = self.u * self.size + self.v
        self._c = np.where(self.u == self.v, 0.5, 1.0)
        numbers: dict[int, int] = {}
        owners = [numbers.setdefault(number, len(numbers)) for number in template.parameter[free].tolist()]
        self._owner = np.array(owners, dtype=np.intp)
        self.parameters = Subset(np.array(list(numbers), dtype=np.intp), n_parameters)
        # (slots, parameters) with c folded in, if some slots share a parameter
        self._selector = None if len(numbers) == len(free) else _placement(self._owner, len(numbers), self._c)

    def at(self, template: Template, theta: Floats) -> "Slots":
        """The slots for these parameter vectors. Cells that are parameters themselves do not depend on them."""
        return self

    def curvature(self, misfit: Floats) -> Floats | float:
        """What the cells' second derivatives add to the Hessian."""
        return 0.0

    def entries(self, matrices: Floats) -> Floats:
        """Each slot's entry [u, v] of `matrices`, along a last axis."""
        return matrices.reshape(*matrices.shape[:-2], -1).take(self._flat_cells, axis=-1)

    def to_parameters(self, values: Floats) -> Floats:
        """Σ c·value over the slots of each parameter, along the last axis."""
        return values * self._c if self._selector is None else _times(values, self._selector)

    def to_slots(self, values: Floats) -> Floats:
        """c times the value of each slot's parameter, along the last axis."""
        return (values if self._selector is None else values.take(self._owner, axis=-1)) * self._c

    def pair_gradients(self, at_u: Floats, at_v: Floats, pairs: tuple[Indices, Indices], out: Floats) -> None:
        """Write the gradients of the pairs' covariances, from the slots' columns u and v of N."""
        length = max(2**18 // max(len(self.u), 1), 1)
        for first in range(0, len(out), length):
            i, j = (side[first : first + length] for side in pairs)
            out[first : first + length] = self.to_parameters(at_u[i] * at_v[j] + at_u[j] * at_v[i])

    def phi(self, x: Floats, z: Floats) -> Floats:
        """Φ(X, Z)ₐᵦ = tr(Dₐ X Dᵦ Z), summed over patterns, as (batch, parameters, parameters).

        `x` and `z` are symmetric, (batch, patterns, size, size). One `x` can serve the whole batch.
        """
        n_products, n_cells = (self.size * (self.size + 1) // 2) ** 2, 2 * len(self.u) ** 2
        # A matrix product handles about 40 entries in the time that it takes to gather one.
        many_patterns = len(z) == 1 and n_products < min(_MOST_PRODUCTS, min(4 * (x.shape[1] - 4), 40) * n_cells)
        of_cells = self._by_product(x[0], z[0]) if many_patterns else _by_gathering(x, z)
        by_slot = self._all_pairs(of_cells, len(z))
        if self._selector is None:
            return by_slot.transpose(2, 0, 1)
        (n_slots, n_own), owners = self._selector.shape, self._owners
        half = (owners @ by_slot.reshape(n_slots, -1)).reshape(n_own, n_slots, -1).transpose(1, 0, 2)
        return (owners @ half.reshape(n_slots, -1)).reshape(n_own, n_own, -1).transpose(2, 0, 1)

    @cached_property
    def _owners(self) -> Any:
        return _placement(self._owner, self._owner.max() + 1, np.ones(len(self.u))).T

    def _cells(self, a: Indices, b: Indices) -> Indices:
        """The four cells of X that each pair of slots meets. In reverse order they are those of Z."""
        ua, va, ub, vb = self.u[a] * self.size, self.v[a] * self.size, self.u[b], self.v[b]
        return np.array([ua + ub, ua + vb, va + ub, va + vb]).reshape(4, -1)

    @cached_property
    def _triangle(self) -> tuple[Indices, Floats, Indices]:
        a, b, numbers = upper_triangle(len(self.u))
        return self._cells(a, b), (self._c[a] * self._c[b])[:, None], numbers

    @cached_property
    def _distinct_cells(self) -> tuple[list[Indices], Indices]:
        """The pairs by how many of their four cells differ, with their places. c cancels the repeated ones."""
        a, b, numbers = upper_triangle(len(self.u))
        cells, on_a, on_b = self._cells(a, b), self._c[a] < 1, self._c[b] < 1
        cells[1, on_b] = cells[2, on_b]
        sorts = [np.flatnonzero(chosen) for chosen in (on_a & on_b, on_a ^ on_b, ~(on_a | on_b))]
        return [cells[: 2**i, pairs] for i, pairs in enumerate(sorts)], np.argsort(np.concatenate(sorts))[numbers]

    def _all_pairs(self, of_cells: Callable[[Indices], Floats], batch: int) -> Floats:
        """Φ as (slots, slots, batch), from the pairs on and above the diagonal."""
        count = len(self.u)
        if count <= _FEW_SLOTS and batch > 1 and batch * count**2 >= _MANY_ENTRIES:
            sorts, places = self._distinct_cells
            return np.concatenate(list(map(of_cells, sorts))).take(places, axis=0)
        if count <= _FEW_SLOTS:
            cells, scales, places = self._triangle
            return (of_cells(cells) * scales).take(places, axis=0)
        pairs, length = np.empty((count, count, batch)), max(2**15 // count, 4)
        for first in range(0, count, length):
            rows, columns = np.arange(first, min(first + length, count)), np.arange(first, count)
            band = of_cells(self._cells(rows[:, None], columns)).reshape(len(rows), -1, batch)
            pairs[first : first + length, first:], pairs[first:, first : first + length] = band, band.transpose(1, 0, 2)
        pairs *= self._c[:, None, None]
        pairs *= self._c[:, None]
        return pairs

    def _by_product(self, x: Floats, z: Floats) -> Callable[[Indices], Floats]:
        """With many patterns it is quicker to sum the products of all cells over them first."""
        i, j, packed = upper_triangle(self.size)
        x, z = (matrix.reshape(len(matrix), -1).take(i * self.size + j, axis=1) for matrix in (x, z))
        products = x.T @ z

        def of_cells(cells: Indices) -> Floats:
            places = packed.take(cells)
            return products.take(places * len(i) + places[::-1]).sum(axis=0)[:, None]

        return of_cells

    @cached_property
    def _placements(self) -> tuple[Any, Any]:
        ones = np.ones(len(self.u))
        return _placement(self.u, self.size, ones), _placement(self.v, self.size, ones)

    def psi(self, weights: Floats, z: Floats) -> Floats:
        """Ψ(Z) = Σₐᵦ Kₐᵦ Dₐ Z Dᵦ for symmetric `z` (..., size, size); `weights` is K, by parameters."""
        weights = self.to_slots(self.to_slots(weights).mT)
        at_u, at_v = self._placements
        z_u, z_v = z.take(self.u, axis=-2), z.take(self.v, axis=-2)
        left = _times(weights * z_v.take(self.v, axis=-1), at_u) / 2 + _times(weights * z_v.take(self.u, axis=-1), at_v)
        half = _times(left.mT, at_u) + _times(_times(weights * z_u.take(self.u, axis=-1), at_v).mT, at_v) / 2
        return half + half.mT

    def combine(self, weights: Floats) -> Floats:
        """D(w) = Σₐ wₐ Dₐ, for `weights` (..., slots)."""
        half = np.zeros((*weights.shape[:-1], self.size, self.size))
        half[..., self.u, self.v] = weights  # no two slots share a cell
        return half + half.mT

    def place(self, at_u: Floats, at_v: Floats) -> Floats:
        """Add each slot's two values, along the last axis, into the places u and v of a vector."""
        to_u, to_v = self._placements
        return _times(at_u, to_u) + _times(at_v, to_v)

    def trace_gradient(self, gamma: Floats) -> Floats:
        """tr(Dₐ Γ) for each parameter."""
        return self.to_parameters(gamma[..., self.u, self.v] + gamma[..., self.v, self.u])


def _by_gathering(x: Floats, z: Floats) -> Callable[[Indices], Floats]:
    # With the batch last, each gathered entry is one contiguous block.
    x, z = (matrix.reshape(*matrix.shape[:2], -1).T.copy() for matrix in (x, z))

    def of_cells(cells: Indices) -> Floats:
        pairs, length = np.empty((cells.shape[1], z.shape[2])), max(_CHUNK_ENTRIES // z[0].size, 32) * 4 // len(cells)
        for first in range(0, len(pairs), length):
            chunk = cells[:, first : first + length]
            at_x, at_z = x.take(chunk, axis=0), z.take(chunk, axis=0)
            np.einsum("cqpb,cqpb->qb", at_x, at_z[::-1], out=pairs[first : first + length])
        return pairs

    return of_cells


def _placement(columns: Indices, width: int, values: Floats) -> Any:
    """A matrix with one entry in each row, which is sparse if it is large."""
    rows = np.arange(len(columns))
    if len(columns) > _FEW_SLOTS:
        return scipy.sparse.csr_array((values, (rows, columns)), shape=(len(columns), width))
    matrix = np.zeros((len(columns), width))
    matrix[rows, columns] = values
    return matrix


def _times(values: Floats, placement: Any) -> Floats:
    if isinstance(placement, np.ndarray):
        return values @ placement
    return (values.reshape(-1, values.shape[-1]) @ placement).reshape(*values.shape[:-1], placement.shape[1])
