"""Performance measures of an estimator, each with its Monte Carlo standard error ("_mcse")."""

from collections.abc import Mapping

import numpy as np

from lavpy.inference.intervals.wald import wald_estimates
from lavpy.support.arrays import Floats

RELATIVE = ("mean_bias", "median_bias", "rmse")
METRICS = (*RELATIVE, *(f"rel_{name}" for name in RELATIVE), "underestimation", "coverage")


def performance(
    estimates: Floats, standard_errors: Floats, truth: float, trim: float, level: float
) -> dict[str, float]:
    """The measures for one parameter. `trim` is cut from each tail for bias and RMSE, but not for the shares."""
    measures = dict.fromkeys(METRICS, (np.nan, np.nan))
    if len(estimates) > 1 and np.isfinite(truth) and np.isfinite(estimates).all():
        errors = np.sort(estimates - truth)
        mean_square, its_mcse = _trimmed_mean(errors**2, trim)
        rmse = np.sqrt(mean_square)
        measures |= {"mean_bias": _trimmed_mean(errors, trim), "median_bias": _median(errors)}
        measures["rmse"] = (rmse, its_mcse / (2 * rmse) if rmse else 0.0)
        if truth:
            measures |= {
                f"rel_{name}": (measures[name][0] / truth, measures[name][1] / abs(truth)) for name in RELATIVE
            }
            measures["rel_rmse"] = (abs(measures["rel_rmse"][0]), measures["rel_rmse"][1])
        measures["underestimation"] = share(errors < 0)
        if np.isfinite(standard_errors).all():
            limits = wald_estimates(estimates, standard_errors, level)
            measures["coverage"] = share((limits.ci_lower <= truth) & (truth <= limits.ci_upper))
    return with_errors(measures)


def interval_performance(lower: Floats, upper: Floats, pvalues: Floats, truth: float, level: float) -> dict[str, float]:
    """A missing interval counts against the method: it does not cover, is infinitely wide and finds no effect."""
    measures = dict.fromkeys(("coverage", "width", "power", "no_interval"), (np.nan, np.nan))
    if len(lower) > 1:
        is_missing, is_finite = np.isnan(lower) | np.isnan(upper), np.isfinite(lower) & np.isfinite(upper)
        widths = np.subtract(upper, lower, out=np.full(len(lower), np.inf), where=is_finite)
        measures |= {
            "width": _median_width(widths),
            "power": share(pvalues < 1 - level),
            "no_interval": share(is_missing),
        }
        if np.isfinite(truth):
            measures["coverage"] = share((lower <= truth) & (truth <= upper))
    return with_errors(measures)


def rejection_rate(pvalues: Floats, level: float) -> dict[str, float]:
    """The rejection rate among the fits whose test has a p-value, and the number of those fits."""
    known = pvalues[~np.isnan(pvalues)]
    rate = share(known < 1 - level) if len(known) > 1 else (np.nan, np.nan)
    return with_errors({"rejection": rate}) | {"tested": len(known)}


def with_errors(pairs: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    """A column for each figure, and one for its Monte Carlo error."""
    return {
        name + suffix: float(v) for name, pair in pairs.items() for suffix, v in zip(("", "_mcse"), pair, strict=True)
    }


def share(flags: object) -> tuple[float, float]:
    p = float(np.mean(np.asarray(flags)))
    return p, float(np.sqrt(p * (1 - p) / np.size(np.asarray(flags))))


def _trimmed_mean(ordered: Floats, trim: float) -> tuple[float, float]:
    """The mean without the ends. Its standard error comes from the winsorized values (Tukey and McLaughlin 1963)."""
    cut = int(trim * len(ordered))
    kept = ordered[cut : len(ordered) - cut]
    return float(kept.mean()), float(np.pad(kept, cut, mode="edge").std(ddof=1) * np.sqrt(len(ordered)) / len(kept))


def _median(ordered: Floats) -> tuple[float, float]:
    """The median and its standard error, which is a quarter of the distribution-free interval of ±2 such errors."""
    reach = min(1 / np.sqrt(len(ordered)), 0.5)
    lower, median, upper = np.quantile(ordered, [0.5 - reach, 0.5, 0.5 + reach])
    return float(median), float(upper - lower) / 4


def _median_width(widths: Floats) -> tuple[float, float]:
    """The median width and its error, which is infinite if the median's interval reaches an infinite width."""
    finite = widths[np.isfinite(widths)]
    if len(finite) < len(widths) and len(finite) - 1 <= (0.5 + len(widths) ** -0.5) * (len(widths) - 1):
        return float(np.median(widths)), np.inf
    return _median(np.minimum(widths, finite.max()))
