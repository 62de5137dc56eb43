"""Tests and intervals from an estimate and its standard error."""

import math
from statistics import NormalDist

import numpy as np
import scipy

from lavpy.inference.results import Estimates
from lavpy.support.arrays import Floats


def normal_quantile(level: float) -> float:
    """The two-sided critical value. The standard library spares a first fit the slow import of scipy.special."""
    return -NormalDist().inv_cdf((1 - level) / 2)


def wald_estimates(est: Floats, se: Floats, level: float, df: Floats | None = None) -> Estimates:
    """Wald tests and intervals from the normal distribution or, with `df`, from Student's."""
    z = np.divide(est, se, out=np.full_like(est, np.nan), where=se > 0)
    if df is None:
        half_width = normal_quantile(level) * se
        pvalue = np.array([math.erfc(abs(value) / math.sqrt(2)) for value in z.ravel().tolist()]).reshape(z.shape)
    else:
        half_width, pvalue = scipy.special.stdtrit(df, (1 + level) / 2) * se, 2 * scipy.special.stdtr(df, -np.abs(z))
    return Estimates(est, se, z, pvalue, est - half_width, est + half_width)
