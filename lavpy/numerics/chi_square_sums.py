"""The distribution of a sum of χ²₁ variables with positive weights.

Its tail is an integral of M(s) e^(−sx)/s along any contour that crosses the real axis between 0 and the first
singularity of the moment generating function M. A hyperbola through the saddle point makes the integrand fall quickly
without cancelling, so that the trapezoidal rule is exact to about ten digits, also far in the tail.
"""

import numpy as np

from lavpy.support.arrays import Floats

_STEP = 0.05
_NODES = _STEP * np.arange(800)


@np.errstate(under="ignore")
def upper_tail(x: float, weights: Floats) -> float:
    """P(Σ wᵢ χ²₁ > x)"""
    if np.isnan(x) or not np.isfinite(weights).all() or not (weights > 0).any():
        return np.nan
    if x <= 0:
        return 1.0
    x = x / weights.max()
    weights, counts = np.unique(weights[weights > 0] / weights.max(), return_counts=True)
    is_upper = x > counts @ weights  # the smaller tail is integrated; a contour to the left of 0 gives the lower one
    low, high = (0.0, 0.5) if is_upper else (-(counts.sum() / 2 + 1) / x, 0.0)
    for _ in range(60):
        saddle = (low + high) / 2
        rises = counts @ (weights / (1 - 2 * weights * saddle)) - x - 1 / saddle > 0
        low, high = (low, saddle) if rises else (saddle, high)
    width = (2 * counts @ (weights / (1 - 2 * weights * saddle)) ** 2 + saddle**-2) ** -0.5
    s = saddle + width * (1j * np.sinh(_NODES) + (np.cosh(_NODES) - 1) / 2)
    slope = width * (1j * np.cosh(_NODES) + np.sinh(_NODES) / 2)
    terms = (np.exp(-np.log(1 - 2 * s[:, None] * weights) @ counts / 2 - s * x) * slope / s).imag
    integral = _STEP * (terms.sum() - terms[0] / 2) / np.pi
    return float(integral if is_upper else 1 + integral)
