"""Symmetric matrices with a row for each sample moment, held by their structure.

With 120 variables one of them has 50 million entries, but only products, diagonals and traces are ever needed.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lavpy.numerics.rank import principal_axes
from lavpy.numerics.sparse_columns import SparseColumns
from lavpy.support.arrays import Floats, Indices

_CHUNK_ENTRIES = 2**17


class Weights(Protocol):
    """The weights of least squares, for a batch. They are one matrix for all members, or one for each."""

    def times_each(self, vectors: Floats) -> Floats: ...

    def between_each(self, batch: Floats) -> Floats:
        """Xᵀ M X for each member's X."""

    def take(self, members: Indices) -> "Weights": ...


class Symmetric(ABC):
    @abstractmethod
    def __matmul__(self, values: Floats) -> Floats:
        """The product with a vector or matrix."""

    @abstractmethod
    def diagonal(self) -> Floats: ...

    def dense(self) -> Floats:
        return self @ np.eye(len(self.diagonal()))

    def between(self, values: Floats) -> Floats:
        """Xᵀ M X"""
        return values.T @ (self @ values)

    def between_each(self, batch: Floats) -> Floats:
        return np.array([self.between(values) for values in batch])

    def times_each(self, vectors: Floats) -> Floats:
        return (self @ vectors.T).T

    def take(self, members: Indices) -> "Symmetric":
        return self

    def factor(self) -> Floats:
        """R with Rᵀ R equal to this matrix, which must be positive semi-definite."""
        return principal_axes(self.dense()).root().T

    def transformed(self, matrix: Floats) -> "Symmetric":
        return Dense(self.between(matrix))

    def times_similar(self, weights: "Symmetric") -> Floats:
        """A square matrix with the nonzero eigenvalues of `weights` times this one."""
        return weights @ self.dense()

    def trace_with(self, weights: "Symmetric") -> float:
        return float(self.times_similar(weights).trace())


@dataclass(frozen=True)
class Dense(Symmetric):
    matrix: Floats

    def __matmul__(self, values: Floats) -> Floats:
        if values.ndim == 1:
            return self.matrix @ values
        columns = SparseColumns(values)
        return np.hstack([self.matrix @ columns.full, self.matrix[columns.rows].T * columns.entries])

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def dense(self) -> Floats:
        return self.matrix

    def trace_with(self, weights: Symmetric) -> float:
        if self.matrix.size <= 4 * _CHUNK_ENTRIES:
            return float(np.vdot(weights.dense(), self.matrix))
        length = max(_CHUNK_ENTRIES // len(self.matrix), 1)
        firsts = range(0, len(self.matrix), length)
        return float(sum((weights @ self.matrix[first : first + length].T).trace(-first) for first in firsts))


@dataclass(frozen=True)
class Diagonal(Symmetric):
    entries: Floats  # not negative

    def __matmul__(self, values: Floats) -> Floats:
        return (self.entries * values.T).T

    def diagonal(self) -> Floats:
        return self.entries

    def between(self, values: Floats) -> Floats:
        return self.between_each(values[None])[0] if values.ndim == 2 else self.entries @ values**2

    def between_each(self, batch: Floats) -> Floats:
        return Diagonals(self.entries[None]).between_each(batch)


@dataclass(frozen=True)
class Diagonals:
    """A diagonal matrix for each member of a batch."""

    entries: Floats  # (batch, size)

    def times_each(self, vectors: Floats) -> Floats:
        return self.entries * vectors

    def between_each(self, batch: Floats) -> Floats:
        columns = SparseColumns(batch)
        scaled, first = np.sqrt(self.entries)[..., None] * columns.full, columns.full.shape[2]
        products = np.empty((len(batch), batch.shape[2], batch.shape[2]))
        products[:, :first, :first] = scaled.mT @ scaled  # BLAS multiplies a matrix by its transpose in half the time
        products[:, first:] = (self.entries[:, columns.rows] * columns.entries)[..., None] * batch[:, columns.rows]
        products[:, :first, first:] = products[:, first:, :first].mT
        return products

    def take(self, members: Indices) -> "Diagonals":
        return Diagonals(self.entries[members])


@dataclass(frozen=True)
class OneForEach:
    """A symmetric matrix of any form for each member of a batch."""

    matrices: Sequence[Symmetric]

    @classmethod
    def of(cls, matrices: Sequence[Symmetric]) -> Weights:
        """A single matrix serves any number of members."""
        return matrices[0] if len(matrices) == 1 else cls(matrices)

    def times_each(self, vectors: Floats) -> Floats:
        return np.array([matrix @ vector for matrix, vector in zip(self.matrices, vectors, strict=True)])

    def between_each(self, batch: Floats) -> Floats:
        return np.array([matrix.between(values) for matrix, values in zip(self.matrices, batch, strict=True)])

    def take(self, members: Indices) -> Weights:
        return self.of([self.matrices[member] for member in members])


@dataclass(frozen=True)
class LowRank(Symmetric):
    """Rᵀ R"""

    root: Floats  # (rank, size)

    def __matmul__(self, values: Floats) -> Floats:
        return self.root.T @ (self.root @ values)

    def diagonal(self) -> Floats:
        return np.einsum("ij,ij->j", self.root, self.root)

    def dense(self) -> Floats:
        return self.root.T @ self.root

    def between(self, values: Floats) -> Floats:
        projected = self.root @ values
        return projected.T @ projected

    def factor(self) -> Floats:
        return self.root

    def transformed(self, matrix: Floats) -> Symmetric:
        return LowRank(self.root @ matrix)

    def times_similar(self, weights: Symmetric) -> Floats:
        return weights.between(self.root.T)

    def trace_with(self, weights: Symmetric) -> float:
        return float(np.einsum("ij,ji->", self.root, weights @ self.root.T))


def sum_of_products(chunks: Iterable[Floats], n_rows: int, size: int) -> Symmetric:
    """Σ r rᵀ over `n_rows` rows that come in chunks, in whichever form is smaller."""
    if n_rows < size:
        root, first = np.empty((n_rows, size)), 0
        for chunk in chunks:
            root[first : first + len(chunk)], first = chunk, first + len(chunk)
        return LowRank(root)
    total, waiting = np.zeros((size, size)), list[Floats]()
    for chunk in chunks:  # each product touches the whole sum, so small chunks are joined first
        waiting.append(chunk)
        if (n_rows := n_rows - len(chunk)) == 0 or sum(map(len, waiting)) >= 512:
            rows, waiting = np.concatenate(waiting) if len(waiting) > 1 else chunk, []
            total += rows.T @ rows
    return Dense(total)


@dataclass(frozen=True)
class PairProducts(Symmetric):
    """The form of normal-theory weights and variances: `leading` for the first entries, then a block for the pairs.

    Its entry for the pairs (i, j) and (k, l) is sᵢⱼ sₖₗ Σ c (Bᵢₖ Bⱼₗ + Bᵢₗ Bⱼₖ), over the `terms` (c, B).
    """

    leading: Symmetric
    pairs: tuple[Indices, Indices]
    terms: tuple[tuple[float, Floats], ...]
    on_diagonal: float  # sᵢᵢ; elsewhere s is 1

    @property
    def _scales(self) -> Floats:
        return np.where(self.pairs[0] == self.pairs[1], self.on_diagonal, 1.0)

    def __matmul__(self, values: Floats) -> Floats:
        (i, j), p, scales = self.pairs, len(self.terms[0][1]), self._scales
        columns, split = values.reshape(len(values), values[:1].size), len(values) - len(i)
        product, length = np.empty(columns.shape, order="F"), max(_CHUNK_ENTRIES // p**2, 1)
        product[:split] = self.leading @ columns[:split]
        product[split:], used = 0.0, np.flatnonzero(columns[split:].any(axis=0))  # means and thresholds move no pair
        for chunk in (used[first : first + length] for first in range(0, len(used), length)):
            vectors = columns[split:, chunk].T
            half = np.zeros((len(vectors), p, p))
            half[:, i, j] = vectors * scales
            full = np.sum([(c * b) @ (half.reshape(-1, p) @ b).reshape(half.shape) for c, b in self.terms], axis=0)
            product[split:, chunk] = ((full[:, i, j] + full[:, j, i]) * scales).T
        return product.reshape(values.shape)

    def dense(self) -> Floats:
        (i, j), leading, scales = self.pairs, self.leading.dense(), self._scales
        matrix = np.zeros((len(leading) + len(i),) * 2)
        matrix[: len(leading), : len(leading)], of_pairs = leading, matrix[len(leading) :, len(leading) :]
        length = max(_CHUNK_ENTRIES // max(len(i), 1), 1)
        for rows in (slice(first, first + length) for first in range(0, len(i), length)):
            for c, b in self.terms:
                left, right = c * scales[rows, None] * b[i[rows]], b[j[rows]]
                of_pairs[rows] += (left.take(i, 1) * right.take(j, 1) + left.take(j, 1) * right.take(i, 1)) * scales
        return matrix

    def diagonal(self) -> Floats:
        i, j = self.pairs
        of_pairs = np.sum([c * (b[i, i] * b[j, j] + b[i, j] ** 2) for c, b in self.terms], axis=0)
        return np.concatenate([self.leading.diagonal(), of_pairs * self._scales**2])
