"""The formulas that combine estimates and tests over imputations, which lie along the first axis of each array."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lavpy.inference.results import ChiSquare, PooledTest
from lavpy.numerics.rank import SINGULAR_AFTER_INVERSION, principal_axes
from lavpy.support.arrays import Floats


class Combined(NamedTuple):
    est: Floats
    se: Floats
    df: Floats  # of Student's t
    fmi: Floats  # the fraction of missing information
    riv: Floats  # the relative increase in variance


def average(values: Floats) -> Floats:
    """The mean over imputations. It is exact where all agree, as on a fixed value or a bound."""
    return values[0] + (values - values[0]).mean(axis=0)


@np.errstate(all="ignore")
def rubins_rules(estimates: Floats, errors: Floats) -> Combined:
    """Rubin's (1987) rules. The standard error is 0 if it is 0 in every imputation, as for a fixed covariate."""
    m, within = len(estimates), np.mean(errors**2, axis=0)
    added = (1 + 1 / m) * (estimates - estimates[0]).var(axis=0, ddof=1)
    riv = np.where(within > 0, added / within, np.nan)
    se = np.where(within == 0, 0.0, np.sqrt(within + added))
    return Combined(average(estimates), se, (m - 1) * (1 + 1 / riv) ** 2, riv / (1 + riv), riv)


def total_covariance(estimates: Floats, covariances: Floats) -> Floats:
    m, deviations = len(estimates), estimates - average(estimates)
    return covariances.mean(axis=0) + (1 + 1 / m) * deviations.T @ deviations / (m - 1)


@np.errstate(all="ignore")
def d1(values: Floats, covariances: Floats) -> PooledTest:
    """The Wald test that all `values` are zero (Li, Raghunathan and Rubin 1991)."""
    if not np.isfinite(covariances).all():
        return PooledTest(math.nan, values.shape[1])
    m, mean = len(values), average(values)
    axes = principal_axes(covariances.mean(axis=0), SINGULAR_AFTER_INVERSION)
    k, t = axes.rank, axes.rank * (m - 1)
    ariv = (1 + 1 / m) * np.sum([axes.quadratic_form(row - mean) for row in values]) / t
    df2 = 4 + (t - 4) * (1 + (1 - 2 / t) / ariv) ** 2 if t > 4 else t * (1 + 1 / k) * (1 + 1 / ariv) ** 2 / 2
    return _test(axes.quadratic_form(mean) / (1 + ariv), k, df2, ariv)


@np.errstate(all="ignore")
def d2(tests: Sequence[ChiSquare]) -> PooledTest:
    """The pooled test from the χ² statistics alone (Li, Meng, Raghunathan and Rubin 1991)."""
    m, k = len(tests), float(np.mean([test.df for test in tests]))
    stats = np.maximum([test.stat for test in tests], 0.0)
    if not k > 0:
        return PooledTest(float(stats.mean()), k)
    ariv = (1 + 1 / m) * np.sqrt(stats).var(ddof=1)
    stat = (stats.mean() - k * ariv * (m + 1) / (m - 1)) / (1 + ariv)
    return _test(stat, k, k ** (-3 / m) * (m - 1) * (1 + 1 / ariv) ** 2, ariv)


@np.errstate(all="ignore")
def d4(tests: Sequence[ChiSquare], stacked: float) -> PooledTest:
    """Chan and Meng's (2022) test. `stacked` is the likelihood ratio of all imputations as one sample, divided by m."""
    m, k = len(tests), tests[0].df
    if not k > 0:
        return PooledTest(stacked, k)
    ariv = np.maximum((m + 1) / (k * (m - 1)) * (np.mean([test.stat for test in tests]) - stacked), 0.0)
    return _test(stacked / (1 + ariv), k, k * (m - 1) * (1 + 1 / ariv) ** 2, ariv)


def _test(stat: float, df: float, df2: float, ariv: float) -> PooledTest:
    return PooledTest(float(np.maximum(stat, 0.0)), df, df2=float(df2), ariv=float(ariv))
