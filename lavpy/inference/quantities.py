"""The values that a solution reports, with their standard errors: the table's rows and then the defined parameters."""

from dataclasses import replace

import numpy as np

from lavpy.inference.covariance import delta_method, square_roots
from lavpy.inference.function_bias import corrected_values, staged_values
from lavpy.inference.ranges import kept_in_range
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling, report, reported_values
from lavpy.support.arrays import Floats, Indices


def estimated_values(solution: Solution, scaling: Scaling = "raw") -> Floats:
    """The rows' estimates and then the defined parameters'; NaN where there is no variance to divide by."""
    if (key := ("values", scaling)) not in solution.memory:
        values = _corrected_values(solution, scaling)
        solution.memory[key] = np.where(np.isfinite(values), values, np.nan)
    return solution.memory[key].copy()


def _corrected_values(solution: Solution, scaling: Scaling) -> Floats:
    """A function of corrected estimates is biased again, so it may get a correction of its own."""
    model, method = solution.model, solution.method
    are_rows = scaling == "raw" and not model.table.definitions and model.rotation is None
    values = (
        solution.evaluated.row_values.copy() if are_rows else reported_values(model, solution.theta[None], scaling)[0]
    )
    if method.correction is None or not solution.estimate.converged:
        return values
    if not len(functions := _functions_to_correct(solution, values, scaling)):
        return values
    refits, is_least_squares = solution.estimate.refits, not method.discrepancy.is_likelihood
    if refits and method.corrects_by_refits and (scaling == "raw" or method.corrects_functions):
        origin = reported_values(solution.model, refits.origin[None], scaling)[0]
        corrected = refits.correct(origin, resampled_values(solution, scaling))
        if method.corrects_functions:
            corrected = kept_in_range(solution.model, solution.theta, scaling, origin, corrected)
        values[functions] = corrected[functions]
    elif is_least_squares:
        values[functions] = staged_values(solution.problem, solution.minimum.theta, solution.theta, scaling)[functions]
    elif method.small_sample:
        # Whatever standard errors are asked for, the estimates stay the same.
        usual = replace(method, se="robust.huber.white", information="expected")
        vcov = (solution if usual == method else Solution(solution.problem, solution.estimate, usual)).vcov
        if np.isfinite(vcov).all():
            values[functions] = corrected_values(solution.model, solution.theta, vcov, scaling)[functions]
    return values


def _functions_to_correct(solution: Solution, values: Floats, scaling: Scaling) -> Indices:
    """The positions of the `values` that are not parameters themselves."""
    rows = solution.model.table.rows
    functions = np.arange(len(rows) if scaling == "raw" else 0, len(values))
    if solution.model.rotation is not None:
        functions = np.union1d(functions, np.flatnonzero(solution.model.rotation.is_rotated))
    if not solution.method.discrepancy.is_likelihood:
        derived = np.flatnonzero([row.derived for row in rows])
        # A negative variance is not corrected, so that it agrees with its warning.
        functions = np.union1d(functions, derived[values[derived] >= 0])
    return functions


def resampled_values(solution: Solution, scaling: Scaling) -> Floats:
    """The reported values in each successful refit, NaN where they are not finite."""
    assert solution.estimate.refits is not None
    batches = solution.model.in_parts(solution.estimate.refits.successes)
    draws = np.concatenate([reported_values(solution.model, batch, scaling) for batch in batches if len(batch)])
    return np.where(np.isfinite(draws), draws, np.nan)


@np.errstate(invalid="ignore")
def standard_errors(solution: Solution, scaling: Scaling = "raw") -> Floats:
    """The standard errors of `estimated_values`, from the refits or by the delta method."""
    table = solution.model.table
    if scaling == "raw" and not table.definitions and solution.model.rotation is None:
        return np.append(0.0, square_roots(solution.compact_vcov.diagonal()))[[row.free for row in table.rows]]
    if solution.error_refits is not None and solution.has_standard_errors:
        se = np.linalg.norm(solution.error_refits.deviations(resampled_values(solution, scaling)), axis=0)
        se[se <= 1e-13 * np.abs(estimated_values(solution, scaling))] = 0.0
    else:
        reported = report(solution.model, solution.linearized_at.theta[None], scaling)
        vcov = solution.vcov_for(scaling)
        se = delta_method(reported, vcov, solution.model.units, scaling != "raw", solution.basis is not None)
    if scaling == "raw":  # as in lavaan
        se[np.flatnonzero([row.derived for row in table.rows])] = 0.0
    return np.where(np.isnan(estimated_values(solution, scaling)) | np.isinf(se), np.nan, se)
