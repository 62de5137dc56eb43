"""How a batch of symmetric matrices over the parameters is held in an array, and what a search does with them.

In any layout, the members are the first axis, and a linear combination of the arrays is that of the matrices.
"""

from collections.abc import Iterable

import numpy as np

from lavpy.numerics.linalg import solve
from lavpy.numerics.subsets import Subset, sum_matrices
from lavpy.support.arrays import Flags, Floats


class Layout:
    """The usual layout: full squares, (batch, parameters, parameters)."""

    def sum(self, parts: Iterable[tuple[Subset, Floats]]) -> Floats:
        """The sum of the blocks' matrices, each of which covers only that block's parameters."""
        return sum_matrices(parts)

    def diagonal(self, matrices: Floats) -> Floats:
        return matrices.diagonal(0, -2, -1)

    def plus_diagonal(self, matrices: Floats, entries: Floats) -> Floats:
        matrices, diagonal = matrices.copy(order="K"), np.arange(matrices.shape[-1])
        matrices[..., diagonal, diagonal] += entries
        return matrices

    def times(self, matrices: Floats, vectors: Floats) -> Floats:
        return (matrices @ vectors[..., None])[..., 0]

    def solve(self, matrices: Floats, vectors: Floats, pinned: Flags) -> Floats:
        """Solve for the unpinned parameters, with zeros for the rest; NaN unless positive definite among them."""
        if np.count_nonzero(pinned):
            members, parameters = np.nonzero(pinned)
            matrices, vectors = matrices.copy(order="K"), np.where(pinned, 0.0, vectors)
            matrices[members, parameters] = matrices[members, :, parameters] = 0.0
            matrices[members, parameters, parameters] = 1.0
        return solve(matrices, vectors)


SQUARE = Layout()
