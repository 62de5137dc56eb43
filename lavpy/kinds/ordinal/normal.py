"""The standard normal distribution in one and two dimensions. Limits of ±FAR stand for infinity."""

import math

import numpy as np
import scipy

from lavpy.support.arrays import Floats

FAR = 40.0


def density(x: Floats) -> Floats:
    return np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def between(lower: Floats, upper: Floats) -> Floats:
    """P(lower < X < upper), taken in the left tail, where it does not cancel."""
    sign = np.where(lower > 0, -1.0, 1.0)
    return np.maximum(sign * (scipy.special.ndtr(sign * upper) - scipy.special.ndtr(sign * lower)), 1e-300)


def bivariate_density(h: Floats, k: Floats, rho: Floats) -> Floats:
    spread = 1 - rho * rho
    return np.exp((2 * rho * h * k - h * h - k * k) / (2 * spread)) / (2 * math.pi * np.sqrt(spread))


def bivariate_cdf(h: Floats, k: Floats, rho: Floats) -> Floats:
    """P(X < h, Y < k) at correlation rho, from Owen's (1956) T function."""
    below_h, below_k, finite = scipy.special.ndtr(h), scipy.special.ndtr(k), (np.abs(h) < FAR) & (np.abs(k) < FAR)
    # The formula is continuous at zero, but divides by the limits.
    h, k = (np.where(np.abs(limit) < 1e-100, 1e-100, limit) for limit in (h, k))
    h, k, rho, below_h, below_k, finite = np.broadcast_arrays(h, k, rho, below_h, below_k, finite)
    cdf = np.minimum(below_h, below_k)  # exact where a limit is infinite
    h, k, rho = h[finite], k[finite], rho[finite]
    root = np.sqrt(1 - rho * rho)
    halves = scipy.special.owens_t(h, (k / h - rho) / root) + scipy.special.owens_t(k, (h / k - rho) / root)
    cdf[finite] = (below_h[finite] + below_k[finite] - (h * k < 0)) / 2 - halves
    return cdf
