"""Positive definite systems in batches. A matrix that is not positive definite gives NaN, not an error.

NumPy's batched routines raise for the whole batch when one member fails. So a few matrices go through
LAPACK one by one, and many small ones are eliminated together with the batch as the contiguous axis.
"""

import numpy as np
from scipy.linalg import lapack

from lavpy.support.arrays import Flags, Floats

# A pivot this small beside its diagonal entry is rounding error, so the matrix counts as singular.
LEAST_PIVOT = 1e-14
LARGE = 200  # from this size on, copies of a matrix matter more than the number of calls


def _eliminate_together(matrices: Floats) -> bool:
    return len(matrices) >= 24 and matrices.shape[-1] <= 24


def invert(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses and log determinants of matrices (..., p, p)."""
    if not matrices.size:
        return matrices.copy(), np.zeros(matrices.shape[:-2])
    stack = matrices.reshape(-1, *matrices.shape[-2:])
    inverses, pivots = _sweep(stack) if _eliminate_together(stack) else _invert_each(stack)
    if (singular := _singular(stack, pivots)) is not None:
        inverses[singular] = pivots[singular] = np.nan
    return inverses.reshape(matrices.shape), np.log(pivots).sum(axis=1).reshape(matrices.shape[:-2])


def invert_within(matrix: Floats, basis: Floats | None) -> tuple[Floats, Floats]:
    """Z (Zᵀ M Z)⁻¹ Zᵀ and log|Zᵀ M Z|: the inverse among the directions `basis`, or among all if that is None."""
    if basis is None:
        return invert(matrix)
    inverse, log_determinant = invert(basis.mT @ matrix @ basis)
    return basis @ inverse @ basis.mT, log_determinant


def inverse_roots(matrices: Floats) -> Floats:
    """L⁻¹ for the Cholesky factor L of each of `matrices` (batch, m, m)."""
    roots = np.empty(matrices.shape)
    for root, matrix in zip(roots, matrices, strict=True):
        factor, failed = lapack.dpotrf(matrix, lower=True)
        root[:] = np.nan if failed else lapack.dtrtri(factor, lower=True)[0]
    return roots


def solve(matrices: Floats, vectors: Floats) -> Floats:
    """Solutions of systems with matrices (batch, m, m) and right-hand sides (batch, m)."""
    if not vectors.size:
        return vectors.copy()
    solutions, pivots = (_eliminate if _eliminate_together(matrices) else _solve_each)(matrices, vectors)
    if (singular := _singular(matrices, pivots)) is not None:
        solutions[singular] = np.nan
    return solutions


def are_definite(matrices: Floats) -> Flags:
    """Which of the matrices (batch, m, m) are positive definite."""
    return np.isfinite(solve(matrices, np.zeros(matrices.shape[:2])).sum(axis=1))


def _singular(stack: Floats, pivots: Floats) -> Flags | None:
    """Which matrices are not positive definite, if any."""
    is_positive = pivots > LEAST_PIVOT * stack.diagonal(0, 1, 2)
    return None if np.count_nonzero(is_positive) == is_positive.size else np.count_nonzero(~is_positive, axis=1) > 0


def _invert_each(stack: Floats) -> tuple[Floats, Floats]:
    inverses, pivots = np.empty(stack.shape), np.empty(stack.shape[:2])
    for i, matrix in enumerate(stack):
        if len(matrix) > LARGE:
            pivots[i] = _invert_in_place(matrix, inverses[i])
            continue
        factor, failed = lapack.dpotrf(matrix, lower=True)
        if failed:
            pivots[i] = np.nan
        else:
            root = lapack.dtrtri(factor, lower=True)[0]
            np.dot(root.T, root, out=inverses[i])
            np.square(factor.diagonal(), out=pivots[i])
    return inverses, pivots


def _invert_in_place(matrix: Floats, inverse: Floats) -> Floats:
    """Write the inverse without any further copy, and return the pivots."""
    inverse[:] = matrix
    factor, failed = lapack.dpotrf(inverse.T, overwrite_a=True, clean=False)
    pivots = factor.diagonal() ** 2
    if failed or lapack.dpotri(factor, overwrite_c=True)[1]:
        return pivots + np.nan
    for i in range(len(inverse)):
        inverse[i, i + 1 :] = inverse[i + 1 :, i]
    return pivots


def _solve_each(matrices: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    solutions, pivots = np.empty(vectors.shape), np.empty(vectors.shape)
    for i in range(len(matrices)):
        factor, solutions[i], failed = lapack.dposv(matrices[i], vectors[i])
        pivots[i] = np.nan if failed else factor.diagonal() ** 2
    return solutions, pivots


@np.errstate(all="ignore")
def _sweep(stack: Floats) -> tuple[Floats, Floats]:
    """Sweeping a symmetric matrix on every pivot leaves minus its inverse."""
    work = stack.transpose(1, 2, 0).copy()
    pivots = np.empty(work.shape[1:])
    for k in range(len(work)):
        pivots[k] = work[k, k]
        row = work[k] / pivots[k]
        work -= work[k][:, None] * row
        work[k] = work[:, k] = row
        work[k, k] = -1 / pivots[k]
    return np.negative(work.transpose(2, 0, 1), order="C"), pivots.T


@np.errstate(all="ignore")
def _eliminate(matrices: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """LDLᵀ elimination on the upper triangle, with the right-hand side as a last column."""
    size = vectors.shape[1]
    work, scaled = np.empty((2, size, size + 1, len(vectors)))
    work[:, :size], work[:, size] = matrices.transpose(1, 2, 0), vectors.T
    for k in range(size):
        work[k, k:] -= np.einsum("ib,ijb->jb", scaled[:k, k], work[:k, k:])
        np.divide(work[k, k:], work[k, k], out=scaled[k, k:])
    solutions = scaled[:, size]
    for k in range(size - 1, 0, -1):
        solutions[:k] -= scaled[:k, k] * solutions[k]
    return solutions.T.copy(), work[:, :size].diagonal()
