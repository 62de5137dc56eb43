"""Random numbers with mean 0, variance 1 and a given skewness and kurtosis, from Pearson's family.

The family's density satisfies f′/f = −(c₁ + x) / (c₀ + c₁x + c₂x²), whose coefficients follow from the four
moments, and the roots of the denominator decide the type (Johnson, Kotz and Balakrishnan 1994, chapter 12).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lavpy.support.arrays import Floats

_TOLERANCE = 1e-7  # this close to the border between two types, use the border's own type


def is_attainable(skewness: float, kurtosis: float) -> bool:
    """Whether a continuous distribution can have this skewness and excess kurtosis."""
    return kurtosis > skewness**2 - 2 + _TOLERANCE


def draw(random: np.random.Generator, n: int, skewness: float, kurtosis: float) -> Floats:
    if skewness < -_TOLERANCE:
        return -draw(random, n, -skewness, kurtosis)
    b1, b2 = skewness**2, kurtosis + 3
    c0, c1, c2 = 4 * b2 - 3 * b1, skewness * (b2 + 3), 2 * b2 - 3 * b1 - 6  # each times `common`
    common, discriminant = 10 * b2 - 12 * b1 - 18, c1**2 - 4 * c0 * c2
    if abs(c2) < _TOLERANCE:
        if skewness < math.sqrt(_TOLERANCE):
            return random.standard_normal(n)
        return (random.standard_gamma(4 / b1, n) - 4 / b1) * skewness / 2  # type III
    if c2 < 0:  # types I and II: a beta distribution
        total = -6 * (b2 - b1 - 1) / c2
        imbalance = (total + 2) * skewness / math.sqrt((total + 2) ** 2 * b1 + 16 * (total + 1))
        a, b = total * (1 - imbalance) / 2, total * (1 + imbalance) / 2
        return (random.beta(a, b, n) - a / total) * total * math.sqrt((total + 1) / (a * b))
    tail, centre = common / c2 - 1, -c1 / (2 * c2)  # the density falls like x^-(tail + 1)
    if abs(discriminant) < _TOLERANCE * c1**2:  # type V: an inverse gamma distribution
        return centre - centre * (tail - 1) / random.standard_gamma(tail, n)
    half_width = math.sqrt(abs(discriminant)) / (2 * c2)
    if discriminant > 0:  # type VI: a beta prime distribution above the larger root
        edge = centre + half_width
        shape = -edge * (tail - 1) / (2 * half_width)
        return edge + 2 * half_width * random.standard_gamma(shape, n) / random.standard_gamma(tail, n)
    angles = _angle_quantiles(tail - 1, -centre * (tail - 1) / half_width)(random.random(n))
    return centre + half_width * np.tan(angles)  # types IV and VII


@dataclass(frozen=True)
class _AngleDensity:
    """cos(y)^power × exp(tilt × y), scaled to 1 at its mode."""

    power: float
    tilt: float

    @property
    def mode(self) -> float:
        return math.atan(self.tilt / self.power)

    def logpdf(self, y: float) -> float:
        return self.power * math.log(math.cos(y) / math.cos(self.mode)) + self.tilt * (y - self.mode)


@lru_cache(maxsize=64)
def _angle_quantiles(power: float, tilt: float) -> Callable[[Floats], Floats]:
    from scipy.stats.sampling import NumericalInversePolynomial  # scipy.stats is slow to import

    density = _AngleDensity(power, tilt)
    reach = 40 * math.cos(density.mode) / math.sqrt(power)
    domain = (max(density.mode - reach, -math.pi / 2), min(density.mode + reach, math.pi / 2))
    return NumericalInversePolynomial(density, center=density.mode, domain=domain, u_resolution=1e-12).ppf
