"""Local identification, judged from the expected information."""

import numpy as np
from scipy.linalg import lapack

from lavpy.arrays import Flags, Floats

# Rounding leaves an exact dependence near 1e-15; a mean 10,000 standard deviations from zero gives 1e-8.
_SINGULAR = 1e-12


def unidentified_parameters(information: Floats, units: Floats, basis: Floats | None) -> Flags:
    """The parameters that can change together, along `basis`, without changing the implied moments."""
    reduced = information * units * units[:, None] if basis is None else basis.T @ information @ basis
    diagonal = reduced.diagonal()
    if not len(diagonal):
        return np.zeros(len(units), dtype=bool)
    # A parameter without any effect has a diagonal entry of rounding error, which must not be scaled up.
    scale = np.sqrt(np.where(diagonal > 1e-20 * diagonal.max(), diagonal, np.inf))
    scaled = reduced / scale / scale[:, None]
    if not lapack.dpotrf(scaled - _SINGULAR * np.eye(len(scaled)))[1]:
        return np.zeros(len(units), dtype=bool)
    eigenvalues, eigenvectors = np.linalg.eigh(scaled)
    flat = eigenvectors[:, eigenvalues < 2 * _SINGULAR]
    if basis is not None:
        flat = (basis / units[:, None]) @ (flat / np.where(np.isinf(scale), 1.0, scale)[:, None])
        flat /= np.linalg.norm(flat, axis=0)
    return (flat**2).sum(axis=1) > 1e-6
