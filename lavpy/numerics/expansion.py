"""The influence and bias of the roots of estimating equations (Kosmidis and Lunardon 2024).

If Σᵢ ψᵢ(η) = 0 has the Jacobian J, unit i has the influence aᵢ = −J⁻¹ψᵢ, and to order 1/n the root has the bias
−J⁻¹ Σᵢ (ψᵢ′[aᵢ] + ½ Ψ″[aᵢ, aᵢ]), where Ψ = Σψ. Both sums are taken along the rows of R in the decomposition QR of the
influences, which are no more than the unknowns.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lavpy.numerics.differences import partial_derivatives
from lavpy.support.arrays import Floats

STEP = 1e-3  # of second differences, in standard errors
_FIRST_STEP = 1e-7


class Expansion(NamedTuple):
    influence: Floats  # (..., estimates, units): each case's or cluster's share of the error
    bias: Floats  # (..., estimates)


class ExpandedStatistics(NamedTuple):
    """A group's statistics, and the logarithms of the variances whose inverses weigh them."""

    values: Expansion
    log_variances: Expansion


@np.errstate(all="ignore")
def expand_roots(equations: Callable[[Floats], Floats], size: int, counts: Floats) -> Expansion:
    """Expand the roots of many small systems, at 0 in unknowns of typical size 1. The bias is NaN if singular.

    `equations` takes (systems, size) and gives (systems, size, rows). A row stands for `counts` (systems, rows) units.
    """
    origin, identity, roots = np.zeros((len(counts), size)), np.eye(size), np.sqrt(counts)
    terms = equations(origin)

    def sums(points: Floats) -> Floats:
        return np.array([(equations(point) if point.any() else terms) @ counts[..., None] for point in points])[..., 0]

    jacobian = np.moveaxis(partial_derivatives(sums, origin, np.full(size, _FIRST_STEP)), 0, 2)
    is_regular = np.isfinite(np.linalg.slogdet(jacobian).logabsdet)[:, None, None]
    inverse = -np.linalg.inv(np.where(is_regular, jacobian, identity))
    influence = np.where(is_regular, inverse @ terms, 0.0)
    shares, axes = np.linalg.qr((influence * roots[:, None]).mT)
    total = np.zeros((len(counts), size, 1))
    for share, axis in zip(shares.transpose(2, 0, 1), axes.transpose(1, 0, 2), strict=True):
        above, below = equations(STEP * axis), equations(-STEP * axis)
        total += (above - below) @ (share * roots)[..., None] / (2 * STEP)
        total += (above + below - 2 * terms) @ counts[..., None] / (2 * STEP**2)
    return Expansion(influence, np.where(is_regular, inverse @ total, np.nan)[..., 0])
