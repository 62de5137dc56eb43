"""Information matrices of many groups, held and inverted at a cost that grows no faster than the groups.

Two parameters that belong to different blocks alone have no information in common. So only each block's own square,
its border with the shared parameters, and the corner among those are not zero.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lavpy.numerics.layouts import Layout
from lavpy.numerics.linalg import LARGE, LEAST_PIVOT, inverse_roots, invert
from lavpy.numerics.rank import SINGULAR
from lavpy.numerics.subsets import Subset
from lavpy.support.arrays import Flags, Floats, Indices
from lavpy.support.limits import check_size


class Arrowhead(Layout):
    """A parameter's row holds its entries for its block's own parameters, and then those for the shared ones.

    The row of a shared parameter has nothing in the first part. A last row of zeros pads blocks to one size.
    """

    def __init__(self, subsets: Sequence[Subset]) -> None:
        total = subsets[0].total
        is_own = np.bincount(np.concatenate([subset.indices for subset in subsets]), minlength=total) == 1
        by_block = [subset.indices[is_own[subset.indices]] for subset in subsets]
        self.shared, self.n_own = np.flatnonzero(~is_own), max(map(len, by_block))
        self.own = np.full((len(subsets), self.n_own), total)
        self.block, self.column = np.full(total, -1), np.empty(total, dtype=np.intp)
        self.column[self.shared] = self.n_own + np.arange(len(self.shared))
        for number, own in enumerate(by_block):
            self.own[number, : len(own)], self.block[own], self.column[own] = own, number, np.arange(len(own))
        self.shape = total + 1, self.n_own + len(self.shared)

    @classmethod
    def if_smaller(cls, subsets: Sequence[Subset]) -> "Arrowhead | None":
        """The layout for these blocks, or None unless it saves most of a large matrix."""
        total = subsets[0].total
        if total <= LARGE or len(subsets) < 3:
            return None
        layout = cls(subsets)
        return layout if (layout.own.size + len(layout.shared)) * layout.shape[1] < total**2 / 2 else None

    def sum(self, parts: Iterable[tuple[Subset, Floats]]) -> Floats:
        total = None
        for subset, part in parts:
            total = np.zeros((*part.shape[:-2], *self.shape)) if total is None else total
            total[..., subset.indices[:, None], self.column[subset.indices]] += part
        assert total is not None
        total[..., self.shared, : self.n_own] = 0.0
        return total

    def diagonal(self, matrices: Floats) -> Floats:
        return matrices[..., np.arange(len(self.column)), self.column]

    def plus_diagonal(self, matrices: Floats, entries: Floats) -> Floats:
        matrices = matrices.copy()
        matrices[..., np.arange(len(self.column)), self.column] += entries
        return matrices

    def times(self, matrices: Floats, vectors: Floats) -> Floats:
        padded, of_own, of_shared = _padded(vectors), matrices[..., : self.n_own], matrices[..., self.n_own :]
        product = (of_shared @ vectors[:, self.shared, None])[..., 0]
        product[:, self.own] += (of_own[:, self.own] @ padded[:, self.own, None])[..., 0]
        padded[:, self.shared] = 0.0
        product[:, self.shared] += (padded[:, None] @ of_shared)[:, 0]
        return product[:, :-1]

    def solve(self, matrices: Floats, vectors: Floats, pinned: Flags) -> Floats:
        solutions = np.full(vectors.shape, np.nan)
        for member, (matrix, held) in enumerate(zip(matrices, pinned, strict=True)):
            if inverse := self.inverse(matrix, held):
                solutions[member] = inverse.times(np.where(held, 0.0, vectors[member]))
        return solutions

    def inverse(self, matrix: Floats, pinned: Flags | None = None) -> "ArrowheadInverse | None":
        """One matrix's inverse, with identity rows for pinned parameters; None unless it is positive definite."""
        is_kept = np.append(np.ones(len(self.column), dtype=bool) if pinned is None else ~pinned, False)
        kept_own, kept_shared = is_kept[self.own][..., None], is_kept[self.shared]
        squares = np.where(kept_own & kept_own.mT, matrix[self.own, : self.n_own], np.eye(self.n_own))
        borders = np.where(kept_own & kept_shared, matrix[self.own, self.n_own :], 0.0)
        identity = np.eye(len(kept_shared))
        corner = np.where(kept_shared & kept_shared[:, None], matrix[self.shared, self.n_own :], identity)
        roots = inverse_roots(squares)
        reduced = roots @ borders
        v = invert(corner - np.tensordot(reduced, reduced, ((0, 1), (0, 1))))[0]
        own_rows, f = np.zeros((len(matrix), self.n_own)), np.zeros((len(matrix), len(kept_shared)))
        own_rows[self.own] = roots.mT @ roots
        f[self.own], f[self.shared] = -roots.mT @ reduced, identity
        inverse = ArrowheadInverse(self, own_rows, f, v)
        return inverse if (inverse.diagonal() * self.diagonal(matrix) < 1 / LEAST_PIVOT)[is_kept[:-1]].all() else None

    def unidentified(self, information: Floats, units: Floats) -> Flags:
        """What `unidentified_parameters` finds, but without the eigenvectors."""
        diagonal = self.diagonal(information)
        is_empty = ~(diagonal * units**2 > 1e-20 * (diagonal * units**2).max())

        def variances(shift: float) -> Floats:
            """Σ v²/(λ + shift) over the eigenvalues and eigenvectors of the scaled matrix."""
            inverse = self.inverse(self.plus_diagonal(information, shift * diagonal), is_empty)
            return diagonal * (inverse.diagonal() if inverse else np.nan)

        if np.isfinite(variances(-SINGULAR / 2)).all():
            return is_empty
        # The weight of v² in this difference is 1 where λ = 0, and falls with the square of λ.
        return is_empty | ~(2 * SINGULAR * (variances(SINGULAR) - variances(2 * SINGULAR)) <= 1e-6)


class ArrowheadInverse(NamedTuple):
    """The inverses of the blocks' own squares, plus F V Fᵀ. V is the shared parameters' part, which F passes on."""

    layout: Arrowhead
    own: Floats  # by row, as in the layout
    f: Floats
    v: Floats

    def times(self, vector: Floats) -> Floats:
        padded, own = _padded(vector), self.layout.own
        product = self.f @ (self.v @ (padded @ self.f))
        product[own] += (self.own[own] @ padded[own, None])[..., 0]
        return product[:-1]

    def diagonal(self) -> Floats:
        layout, diagonal = self.layout, np.vecdot(self.f @ self.v, self.f)
        diagonal[layout.own] += self.own[layout.own, np.arange(layout.n_own)]
        return diagonal[:-1]

    def among(self, parameters: Indices) -> Floats:
        check_size("parameters in one matrix for this result", len(parameters))
        f, block = self.f[parameters], self.layout.block[parameters]
        matrix = f @ self.v @ f.T
        i, j = np.nonzero((block[:, None] == block) & (block >= 0))
        matrix[i, j] += self.own[parameters[i], self.layout.column[parameters[j]]]
        return matrix


def _padded(vectors: Floats) -> Floats:
    return np.concatenate([vectors, np.zeros((*vectors.shape[:-1], 1))], axis=-1)
