"""Local identification, judged from the expected information."""

import numpy as np
from scipy.linalg import lapack

from lavpy.arrays import Flags, Floats

# Rounding leaves an exact dependence near 1e-15; a mean 10,000 standard deviations from zero gives 1e-8.
_SINGULAR = 1e-12


def unidentified_parameters(information: Floats, units: Floats) -> Flags:
    """The parameters that can change together without changing the implied moments."""
    diagonal = information.diagonal()
    effective = diagonal * units**2
    inert = ~(effective > 1e-16 * np.median(effective))
    scale = np.sqrt(np.where(inert, np.inf, diagonal))
    scaled = information / scale / scale[:, None]
    if not lapack.dpotrf(scaled - _SINGULAR * np.eye(len(scaled)))[1]:
        return inert
    eigenvalues, eigenvectors = np.linalg.eigh(scaled)
    return (eigenvectors[:, eigenvalues < 2 * _SINGULAR] ** 2).sum(axis=1) > 1e-6
