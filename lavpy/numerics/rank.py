"""The rank of a positive semi-definite matrix, whatever the units of its rows, and what follows for identification."""

from typing import NamedTuple

import numpy as np

from lavpy.numerics.linalg import are_definite
from lavpy.support.arrays import Flags, Floats

# Rounding leaves an exact dependence near 1e-15; a mean 10,000 standard deviations from zero gives 1e-8.
SINGULAR = 2e-12
SINGULAR_AFTER_INVERSION = 1e-10  # an inverse magnifies the rounding


class Axes(NamedTuple):
    """The eigenvalues and eigenvectors of a matrix that was divided by `scale` on both sides."""

    scale: Floats
    spreads: Floats
    axes: Floats
    is_informative: Flags

    @property
    def rank(self) -> int:
        return int(self.is_informative.sum())

    def coordinates(self, vector: Floats) -> Floats:
        return (vector / self.scale) @ self.axes

    def quadratic_form(self, vector: Floats) -> float:
        """vᵀ M⁻ v"""
        return float(np.sum(self.coordinates(vector)[self.is_informative] ** 2 / self.spreads[self.is_informative]))

    def inverse(self) -> Floats:
        """A generalized inverse of the matrix."""
        kept = self.axes[:, self.is_informative] / self.scale[:, None]
        return kept / self.spreads[self.is_informative] @ kept.T

    def root(self) -> Floats:
        """R with R Rᵀ = M."""
        return self.scale[:, None] * self.axes * np.sqrt(np.maximum(self.spreads, 0.0))

    def unique_root(self) -> Floats:
        """A root that seeded draws can reproduce: it does not depend on which eigenvectors LAPACK returns."""
        kept = self.axes[:, self.is_informative]
        return self.scale[:, None] * (kept * np.sqrt(self.spreads[self.is_informative]) @ kept.T)


def _scaled(matrix: Floats, is_empty: Flags) -> tuple[Floats, Floats]:
    scale = np.sqrt(np.where(is_empty, 1.0, matrix.diagonal(0, -2, -1)))
    scaled = matrix / scale[..., None, :]
    scaled /= scale[..., None]
    scaled[is_empty] = scaled.mT[is_empty] = 0.0
    return scale, scaled


def principal_axes(matrix: Floats, tolerance: float = SINGULAR) -> Axes:
    scale, scaled = _scaled(matrix, ~(matrix.diagonal() > 0))
    spreads, axes = np.linalg.eigh(scaled)
    return Axes(scale, spreads, axes, spreads > tolerance)


def unidentified_parameters(information: Floats, units: Floats, basis: Floats | None) -> Flags:
    """The parameters that can change together, along `basis`, without changing the implied moments.

    `information` is one matrix or a batch of them, and then the `units` may be too.
    """
    flags = np.zeros(information.shape[:-1], dtype=bool)
    reduced = information * units[..., None, :] * units[..., None] if basis is None else basis.T @ information @ basis
    if not reduced.size:
        return flags
    reduced = reduced.reshape(-1, *reduced.shape[-2:])
    # A parameter without any effect has a diagonal entry of rounding error, which must not be scaled up.
    diagonal = reduced.diagonal(0, 1, 2)
    scale, scaled = _scaled(reduced, ~(diagonal > 1e-20 * diagonal.max(axis=1, keepdims=True)))
    for i in np.flatnonzero(~are_definite(scaled - SINGULAR / 2 * np.eye(scale.shape[1]))):  # quicker than the axes
        axes = principal_axes(scaled[i])
        flat = axes.axes[:, ~axes.is_informative]
        if basis is not None:
            flat = (basis / (units if units.ndim == 1 else units[i])[:, None]) @ (flat / scale[i, :, None])
            flat /= np.linalg.norm(flat, axis=0)
        np.atleast_2d(flags)[i] = (flat**2).sum(axis=1) > 1e-6
    return flags
