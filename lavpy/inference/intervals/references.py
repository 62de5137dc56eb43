"""The distributions that the root of a likelihood ratio is referred to. docs/intervals-and-tests.md derives them."""

from typing import NamedTuple

import numpy as np
import scipy

from lavpy.inference.sensitivity import Sensitivity
from lavpy.support.arrays import Floats


class Reference(NamedTuple):
    """The root, signed like the ML estimate less the true value, is `shift` plus `scales` times Student's t.

    The arrays have a column for each quantity. Of several rows, the one with the longest tail counts.
    """

    shift: Floats
    scales: Floats
    df: Floats

    def cutoffs(self, level: float) -> Floats:
        """(2, quantities): how far the root may rise towards the lower and the upper limit."""
        reach = (self.scales * scipy.special.stdtrit(self.df, (1 + level) / 2)).max(axis=0)
        return np.maximum([reach + self.shift, reach - self.shift], 0.03)

    def tests(self, roots: Floats) -> tuple[Floats, Floats]:
        """The normal deviates that are as extreme, and the two-sided p-values."""
        distance = np.abs(roots - self.shift) / self.scales
        tail = scipy.special.stdtr(self.df, -distance).max(axis=0)
        deviates = np.where(tail > 0, -scipy.special.ndtri(tail), distance.min(axis=0))
        return np.sign(roots - self.shift) * deviates, 2 * tail


_NORMAL = 1e12  # degrees of freedom


def plain_reference(sensitivity: Sensitivity) -> Reference:
    """The standard normal. With clusters or weights the function is no true likelihood, so the sandwich scales it."""
    design, ratio = sensitivity.solution.problem.sample.design, np.ones(len(sensitivity.quantities))
    if design.cluster is not None or design.sampling_weights is not None:
        ratio = (
            sum((own**2).sum(axis=0) * len(own) / (len(own) - 1) for own in sensitivity.influence())
            / sensitivity.variances
        )
    return Reference(0 * ratio, np.sqrt(ratio)[None], np.full((1, len(ratio)), _NORMAL))


def calibrated_reference(sensitivity: Sensitivity) -> Reference:
    squares = np.concatenate(sensitivity.influence()) ** 2
    n, ratio = len(squares), squares.sum(axis=0) / sensitivity.variances
    df = np.maximum(2, 2 * squares.sum(axis=0) ** 2 / (n * squares.var(axis=0)))
    return Reference(0 * ratio, np.array([ratio**0, np.sqrt(ratio * n / (n - 3))]), np.array([0 * df + n - 2, df]))
