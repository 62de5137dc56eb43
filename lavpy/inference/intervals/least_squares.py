"""The reference distribution of the signed root of a rise in the least-squares function (docs/ordinal-methods.md)."""

from dataclasses import dataclass

import numpy as np
import scipy

from lavpy.errors import ModelError
from lavpy.estimators.least_squares_bias import expanded_statistics
from lavpy.estimators.resampling.plans import cases_of
from lavpy.inference.function_bias import expanded_values, expansion_for
from lavpy.inference.intervals.references import LEAST_DF, NORMAL, Reference
from lavpy.inference.quantities import estimated_values
from lavpy.inference.sensitivity import Sensitivity
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling, report
from lavpy.support.arrays import Floats, Indices

_MOST_BEND = 0.25


@dataclass(frozen=True)
class BentReference:
    """root / `scale` − `shift` is t + `bend` t² for Student's t. The square counts only if t has the sign of `bend`."""

    scale: Floats
    shift: Floats
    bend: Floats
    df: Floats
    unit: Floats  # how far the quantity moves for a root of 1, near the estimate

    def cutoffs(self, level: float) -> Floats:
        t, sides = scipy.special.stdtrit(self.df, (1 + level) / 2), np.array([[1.0], [-1.0]])
        return self.scale * np.maximum(t + np.maximum(sides * self.bend, 0.0) * t**2 + sides * self.shift, 0.03)

    def tests(self, roots: Floats, n_restrictions: int = 1) -> tuple[Floats, Floats]:
        bent = roots / self.scale - self.shift
        t = 2 * bent / (1 + np.sqrt(1 + 4 * np.maximum(self.bend * bent, 0.0)))
        return Reference(0 * t, np.ones((1, len(t))), self.df[None]).tests(t, n_restrictions)


@np.errstate(all="ignore")
def least_squares_reference(sensitivity: Sensitivity, is_calibrated: bool) -> BentReference:
    """Each quantity's reference. Least squares are no likelihood, so the sandwich of all stages scales the root."""
    solution, gradients = sensitivity.solution, sensitivity.gradients
    expanded = expansion_for(solution.problem, solution.theta, sensitivity.scaling, holds_all_bounds=False)
    if expanded is None:
        raise ModelError("The data do not determine all parameters well enough for a profile. Pass intervals='wald'.")
    influence, directions = gradients @ expanded.influence, gradients @ expanded.inverse_hessian
    se, unit = np.linalg.norm(influence, axis=1), np.sqrt(np.vecdot(directions, gradients))
    if not is_calibrated:
        return BentReference(se / unit, 0 * se, 0 * se, np.full(len(se), NORMAL), unit)
    sizes = np.array([cases_of(group).n_units for group in solution.problem.sample.groups])
    by_group = np.split(influence, np.cumsum(sizes)[:-1], axis=1)
    shares = np.array([(in_group**2).sum(axis=1) for in_group in by_group]) / se**2
    spare_units = np.maximum(sizes - 2.0, LEAST_DF)
    # Satterthwaite's degrees of freedom for the sum of the squared influences
    df = 2 * se**4 / sum(in_group.shape[1] * (in_group**2).var(axis=1) for in_group in by_group)
    df = np.maximum(np.fmin(df, 1 / (1 / spare_units @ shares**2)), LEAST_DF)
    bias = expanded_values(solution.model, solution.theta, expanded, sensitivity.scaling)[1, sensitivity.quantities]
    bend = _fisher_bend(sensitivity, expanded.influence)
    bend = np.where(np.isnan(bend), _bend_of_statistics(sensitivity, directions, by_group) / se, bend)
    shift = np.clip(np.nan_to_num(bias / se), -1.0, 1.0)
    bend = np.clip(np.nan_to_num(bend), -_MOST_BEND, _MOST_BEND)
    return BentReference(se / unit * np.sqrt(sizes / spare_units @ shares), shift, bend, df, unit)


def threshold_limits(solution: Solution, scaling: Scaling, quantities: Indices, level: float) -> Floats:
    """z, p and both limits of thresholds. Each has its own sample statistic, so its root is taken to be linear."""
    first, is_calibrated = solution.uncorrected, solution.method.intervals == "calibrated"
    reference = least_squares_reference(Sensitivity(first, scaling, quantities), is_calibrated)
    values = estimated_values(first, scaling)[quantities]
    below, above = reference.cutoffs(level) * reference.unit
    reported = estimated_values(solution, scaling)[quantities]  # like all intervals, these must contain it
    limits = np.minimum(values - below, reported), np.maximum(values + above, reported)
    return np.array([*reference.tests(values / reference.unit), *limits])


def _bend_of_statistics(sensitivity: Sensitivity, directions: Floats, by_group: list[Floats]) -> Floats:
    """Minus a quantity's covariance with the statistics' log standard errors, weighted by their variance shares."""
    solution = sensitivity.solution
    total, total_weight = np.zeros(len(directions)), np.zeros(len(directions))
    groups = zip(solution.group_fits, expanded_statistics(solution.problem), by_group, strict=True)
    for fit, expanded, influence in groups:
        slopes = fit.parameters.of_vector(directions) @ fit.weighted_jacobian.T
        contributions = slopes**2 * (expanded.values.influence**2).sum(1)
        total -= np.vecdot(contributions, influence @ expanded.log_variances.influence.T) / 2
        total_weight += contributions.sum(axis=1)
    return total / total_weight


def _fisher_bend(sensitivity: Sensitivity, influence: Floats) -> Floats:
    """The bend of Fisher's z at the standardized value of a covariance or regression; NaN for other quantities."""
    model, quantities = sensitivity.solution.model, sensitivity.quantities
    rows, standardized = model.reported_table.rows, report(model, sensitivity.solution.theta[None], "std.all")
    is_link = np.array([i < len(rows) and rows[i].op in ("~", "~~") and not rows[i].is_variance for i in quantities])
    rho = standardized.values[0, quantities]
    se = np.linalg.norm(standardized.jacobian()[0, quantities] @ influence, axis=1)
    return np.where(is_link, rho * se / np.maximum(1 - rho**2, 1e-9), np.nan)
