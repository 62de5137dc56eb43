"""Bootstrap intervals (Davison and Hinkley 1997, chapter 5)."""

from dataclasses import replace

import numpy as np
import scipy

from lavpy.errors import warn
from lavpy.estimators.resampling.draws import Refits
from lavpy.estimators.resampling.plans import Plan
from lavpy.estimators.resampling.refits import refit, single_refits
from lavpy.inference.availability import check_available
from lavpy.inference.quantities import estimated_values, resampled_values, standard_errors
from lavpy.inference.results import Estimates
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling, reported_values
from lavpy.model.signs import aligned
from lavpy.support.arrays import Floats

BOOTSTRAP_INTERVALS = ("norm", "basic", "perc", "stud", "bca", "bca.simple")


def with_bootstrap_limits(
    solution: Solution, wald: Estimates, scaling: Scaling, level: float, kind: str | None
) -> Estimates:
    refits, kind = solution.estimate.refits, kind or ("norm" if solution.method.corrects_by_refits else "perc")
    if refits is None or not solution.has_standard_errors:
        return wald
    limits = _limits(solution, refits, scaling, np.array([[1 - level], [1 + level]]) / 2, kind, wald.se)
    return wald._replace(
        ci_lower=np.where(wald.se > 0, limits[0], wald.ci_lower),
        ci_upper=np.where(wald.se > 0, limits[1], wald.ci_upper),
    )


@np.errstate(all="ignore")
def _limits(solution: Solution, refits: Refits, scaling: Scaling, tails: Floats, kind: str, se: Floats) -> Floats:
    origin = reported_values(solution.model, refits.origin[None], scaling)[0]
    draws = resampled_values(solution, scaling)
    if kind == "norm":
        return refits.correct(origin, draws) + scipy.special.ndtri(tails) * se
    if kind == "perc":
        return _quantiles(draws, tails)
    if kind == "basic":
        return 2 * origin - _quantiles(draws, tails[::-1])
    if kind == "stud":
        sample_se, pivots = _pivots(solution, refits, scaling, origin)
        return origin - sample_se * _quantiles(pivots, tails[::-1])
    is_tied = np.abs(draws - origin) <= 1e-6 * se  # as a threshold often is, where rounding must not choose a side
    below = np.where(is_tied, 0.5, draws < origin).sum(axis=0) / np.isfinite(draws).sum(axis=0)
    bias = scipy.special.ndtri(np.clip(below, 0.5 / len(draws), 1 - 0.5 / len(draws)))
    acceleration = _acceleration(solution, refits, scaling) if kind == "bca" else 0.0
    shifted = bias + scipy.special.ndtri(tails)
    return _quantiles(draws, scipy.special.ndtr(bias + shifted / (1 - acceleration * shifted)))


def _quantiles(draws: Floats, probabilities: Floats) -> Floats:
    """The (R + 1)p-th smallest of each column's R finite values, for probabilities (2, 1) or (2, columns)."""
    limits = np.full((2, draws.shape[1]), np.nan)
    for i, (column, wanted) in enumerate(zip(draws.T, np.broadcast_to(probabilities, limits.shape).T, strict=True)):
        if np.isfinite(column).any() and np.isfinite(wanted).all():
            limits[:, i] = np.quantile(column[np.isfinite(column)], wanted, method="weibull")
    return limits


def _pivots(solution: Solution, refits: Refits, scaling: Scaling, origin: Floats) -> tuple[Floats, Floats]:
    """The sample's sandwich standard errors, and each resample's t statistics from its own sandwich errors."""
    check_available(solution, "studentized intervals")
    method = replace(solution.method, se="robust.huber.white", information="observed")
    method = method if method.discrepancy.is_likelihood else replace(method, se="robust.sem", information="expected")
    method = replace(method, correction=None) if method.corrects_by_refits else method
    plain = replace(solution.estimate, theta=refits.origin, refits=None)
    pivots = []
    for problem, estimate in single_refits(
        solution.problem, refits.origin, refits.plan, method.correction_in_resamples
    ):
        if estimate.converged:
            turned = replace(estimate, theta=aligned(solution.model, estimate.theta, refits.origin))
            resampled = Solution(problem, turned, method)
            pivots.append((estimated_values(resampled, scaling) - origin) / standard_errors(resampled, scaling))
    return standard_errors(Solution(solution.problem, plain, method), scaling), np.reshape(pivots, (-1, len(origin)))


def _acceleration(solution: Solution, refits: Refits, scaling: Scaling) -> Floats:
    """A sixth of the skewness of the jackknife's influence values."""
    jackknife = refit(
        solution.problem, refits.origin, Plan("jackknife"), refits.origin, solution.method.correction_in_resamples
    )
    if jackknife.n_failed:
        warn(f"{jackknife.describe_failures()} The BCa intervals' acceleration leaves them out.")
    values = reported_values(solution.model, jackknife.successes, scaling)
    influence = values.sum(axis=0) / len(values) - values
    return (influence**3).sum(axis=0) / (6 * (influence**2).sum(axis=0) ** 1.5)
