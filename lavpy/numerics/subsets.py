"""A block depends on few of a model's parameters. It computes with those alone, and the sums are formed here."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from lavpy.support.arrays import Floats, Indices
from lavpy.support.limits import check_size


class Subset:
    """Some of `total` parameters, in the order of `indices`."""

    def __init__(self, indices: Indices, total: int) -> None:
        self.indices, self.total = indices, total
        self.is_whole = len(indices) == total and bool((indices == np.arange(total)).all())

    @cached_property
    def places(self) -> Indices | None:
        """Each parameter's position in `indices`, or None if any is absent. Gathering is quicker than scattering."""
        return np.argsort(self.indices) if len(self.indices) == self.total else None

    def __len__(self) -> int:
        return len(self.indices)

    def of_vector(self, vector: Floats) -> Floats:
        """The subset's entries along the last axis."""
        return vector if self.is_whole else vector[..., self.indices]

    def of_matrix(self, matrix: Floats) -> Floats:
        if self.is_whole:
            return matrix
        if matrix.ndim == 2 and self.places is not None:
            return matrix.take(self.indices, 0).take(self.indices, 1)
        return matrix[..., self.indices[:, None], self.indices]

    def widened(self, vector: Floats) -> Floats:
        """The subset's `vector` with zeros for the other parameters along the last axis."""
        return sum_vectors([(self, vector)])


def sum_vectors(parts: Iterable[tuple[Subset, Floats]]) -> Floats:
    total, is_copy = None, False
    for subset, part in parts:
        if subset.is_whole:
            total = part if total is None else total + part
            continue
        if not is_copy:
            total, is_copy = np.zeros((*part.shape[:-1], subset.total)) if total is None else total.copy(), True
        assert total is not None
        total[..., subset.indices] += part
    assert total is not None
    return total


def sum_matrices(parts: Iterable[tuple[Subset, Floats]]) -> Floats:
    """The parts are taken one at a time, so that only one is held."""
    total, is_copy = None, False
    for subset, part in parts:
        if total is None and subset.is_whole:
            total = part
            continue
        if total is None and subset.places is not None and part.ndim == 2:
            total, is_copy = part.take(subset.places, 0).take(subset.places, 1), True
            continue
        if not is_copy:  # the batch stays the contiguous axis, as in the parts
            check_size("parameters in one matrix for this result", subset.total)
            total = np.zeros((subset.total, subset.total, *part.shape[:-2])).T if total is None else total.copy("K")
            is_copy = True
        assert total is not None
        total[..., subset.indices[:, None], subset.indices] += part
    assert total is not None
    return total
