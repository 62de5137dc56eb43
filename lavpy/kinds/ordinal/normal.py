"""The standard normal distribution in one and two dimensions. Limits of ±FAR stand for infinity."""

import math
from functools import cache

import numpy as np
import scipy

from lavpy.support.arrays import Floats

FAR = 40.0
_STRONG = 0.9  # beyond this correlation the density is too steep for quadrature
_NODES = ((1e-3, 2), (0.25, 6), (0.5, 9), (0.75, 13), (_STRONG, 20))  # for correlations up to these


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
    """P(X < h, Y < k) at correlation rho."""
    below_h, below_k, is_strong = scipy.special.ndtr(h), scipy.special.ndtr(k), ~(np.abs(rho) < _STRONG)
    is_infinite = (np.abs(h) >= FAR) | (np.abs(k) >= FAR)
    h, k = (np.where(np.abs(limit) >= FAR, 0.0, limit) for limit in (h, k))  # underflow is slow
    cdf = below_h * below_k + _gain_from_correlation(h, k, np.where(is_strong, 0.0, rho))
    if is_strong.any():
        *arguments, is_strong = np.broadcast_arrays(h, k, rho, is_strong)
        cdf[is_strong] = _by_owens_t(*(values[is_strong] for values in arguments))
    return np.where(is_infinite, np.minimum(below_h, below_k), cdf)


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _gain_from_correlation(h: Floats, k: Floats, rho: Floats) -> Floats:
    """The density's integral from 0 to rho, by Gauss-Legendre quadrature over arcsin(rho), exact to rounding."""
    largest, angle = np.abs(rho).max(initial=0.0), np.arcsin(rho)
    count = next(count for bound, count in _NODES if largest < bound)
    product, squares, total = h * k, (h * h + k * k) / 2, np.zeros(np.broadcast(h, k, rho).shape)
    for node, weight in zip(*_legendre(count), strict=True):
        sine = np.sin(node * angle)
        total += weight * np.exp((sine * product - squares) / (1 - sine * sine))
    return total * angle / (2 * math.pi)


def _by_owens_t(h: Floats, k: Floats, rho: Floats) -> Floats:
    """Owen's (1956) formula is continuous at zero, but divides by the limits."""
    h, k = (np.where(np.abs(limit) < 1e-100, 1e-100, limit) for limit in (h, k))
    root = np.sqrt(1 - rho * rho)
    halves = scipy.special.owens_t(h, (k / h - rho) / root) + scipy.special.owens_t(k, (h / k - rho) / root)
    return (scipy.special.ndtr(h) + scipy.special.ndtr(k) - (h * k < 0)) / 2 - halves
