"""The formulas of the fit indices that are built on a test statistic."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from lavpy.inference.results import Measures


class Misfit(NamedTuple):
    """A statistic whose expected value is `scaling` × `df` when the model holds."""

    stat: float
    df: float
    scaling: float = 1.0
    shifted: tuple[float, float] | None = None  # the scaling and shift of a test that does more than divide

    @property
    def excess(self) -> float:
        return self.stat - (self.scaling * self.df if self.df else 0.0)

    @property
    def pivot(self) -> float:
        """The value that intervals and tests compare with the noncentral χ² distribution."""
        return self.stat / self.pivot_scaling + (self.shifted[1] if self.shifted else 0.0)

    @property
    def pivot_scaling(self) -> float:
        """The divisor of the statistic in `pivot`, or NaN if it is not positive."""
        scaling = self.shifted[0] if self.shifted else self.scaling
        return scaling if scaling > 0 else math.nan


def comparative(model: Misfit, baseline: Misfit) -> Measures:
    excess, base_excess = np.float64(model.excess), np.float64(baseline.excess)
    worst = np.max([excess, base_excess, 0.0])
    tli = 1.0 if model.df == 0 and not math.isnan(excess) else 1 - excess * baseline.df / (base_excess * model.df)
    cfi = 1.0 if worst < 1e-8 else 1 - np.maximum(excess, 0.0) / worst
    return {"cfi": cfi, "tli": tli, "nnfi": tli, "rni": 1 - excess / base_excess}


def normed(model: Misfit, baseline: Misfit) -> Measures:
    stat, df, base_stat, base_df = np.array([*model[:2], *baseline[:2]], dtype=float)
    nfi = 1.0 if df == 0 else 1 - stat / base_stat
    rfi = 1.0 if df == 0 else 1 - stat * base_df / (base_stat * df)
    return {"rfi": rfi, "nfi": nfi, "pnfi": nfi * df / base_df, "ifi": (base_stat - stat) / (base_stat - df)}


def _noncentrality(misfit: Misfit) -> tuple[float, float, float]:
    """The estimate of the noncentrality parameter, and its 90% confidence limits."""
    if not misfit.df > 0 or math.isnan(misfit.excess):
        return (0.0, 0.0, 0.0) if misfit.df == 0 else (math.nan, math.nan, math.nan)
    if math.isnan(misfit.pivot):
        return max(misfit.excess, 0.0), math.nan, math.nan
    central = scipy.special.chdtr(misfit.df, misfit.pivot)
    lower, upper = (scipy.special.chndtrinc(misfit.pivot, misfit.df, p) if central > p else 0.0 for p in (0.95, 0.05))
    return max(misfit.excess, 0.0), misfit.pivot_scaling * lower, misfit.pivot_scaling * upper


def rmsea(misfit: Misfit, n: float, n_groups: int) -> Measures:
    per_unit = n * misfit.df / n_groups  # the noncentrality at an RMSEA of 1
    estimate, lower, upper = (np.sqrt(value / per_unit) if value else 0.0 for value in _noncentrality(misfit))
    close, not_close = (
        scipy.special.chndtr(misfit.pivot, misfit.df, per_unit * limit**2 / misfit.pivot_scaling)
        if misfit.df > 0
        else math.nan
        for limit in (0.05, 0.08)
    )
    return {
        "rmsea": estimate,
        "rmsea_ci_lower": lower,
        "rmsea_ci_upper": upper,
        "rmsea_pvalue": 1 - close,
        "rmsea_notclose_pvalue": not_close,
    }


def goodness_of_fit(misfit: Misfit, n_values: float) -> Measures:
    """The GFI of Maydeu-Olivares, Ximénez and Revuelta (2024), which lavaan reports from version 0.7."""
    estimate, upper, lower = (n_values / (n_values + 2 * value) for value in _noncentrality(misfit))
    return {"gfi": estimate, "gfi_ci_lower": lower, "gfi_ci_upper": upper}


def critical_n(misfit: Misfit, n: float, alpha: float) -> float:
    """Hoelter's sample size at which the misfit would be just significant."""
    return scipy.special.chdtri(misfit.df, alpha) * n / np.float64(misfit.stat) + 1 if misfit.df > 0 else math.nan


def suffixed(measures: Measures, suffix: str) -> Measures:
    return {f"{name}_{suffix}": value for name, value in measures.items()}
