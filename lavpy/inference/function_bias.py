"""Corrections of functions of the estimates, whose curvature gives them a bias of their own: ½ tr(∇²g V)."""

import numpy as np

from lavpy.estimators.least_squares_bias import ExpandedEstimate, Expansions, expand_estimate, expansions_of, step_sizes
from lavpy.estimators.problem import Problem
from lavpy.inference.ranges import kept_in_range
from lavpy.model.compiled import Model
from lavpy.model.reporting import Scaling, report, reported_values
from lavpy.numerics.rank import principal_axes
from lavpy.support.arrays import Floats

_STEP = 1e-2  # standard errors
_LARGEST = 0.5  # of a correction, in the quantity's standard errors: beyond it, the expansion cannot be trusted
_SCALE_FREE = ("std.all", "std.nox")  # these do not depend on how latent responses are scaled


@np.errstate(all="ignore")
def corrected_values(model: Model, theta: Floats, vcov: Floats, scaling: Scaling) -> Floats:
    """The reported values less ½ tr(∇²g V). The trace is a sum of second differences along the principal axes of V."""
    values, bias, se = _curvature(model, theta, principal_axes(vcov).root().T, scaling)
    bias = np.clip(_without_rounding(bias, se, values), -_LARGEST * se, _LARGEST * se)
    return kept_in_range(model, theta, scaling, values, values - bias)


@np.errstate(all="ignore")
def staged_values(problem: Problem, first: Floats, theta: Floats, scaling: Scaling) -> Floats:
    """The eRBM estimate of each quantity under least squares. `theta` is the eRBM estimate of the parameters.

    It is the value at the uncorrected estimate `first` less its bias, and so is the same in any parameterization.
    """
    model = problem.model
    plain = reported_values(model, theta[None], scaling)[0]
    if not len(theta) or (expanded := expansion_for(problem, first, scaling, holds_all_bounds=True)) is None:
        return plain
    values, bias, se = expanded_values(model, first, expanded, scaling)
    if scaling in _SCALE_FREE:
        limit = np.fmax(se, _usual_errors(model, first, expansions_of(problem, first, holds_all_bounds=True), scaling))
    else:  # the limit must allow the step to `theta`, which is the correction of a linear function
        limit = np.fmax(se, np.abs(values - plain))
    corrected = values - np.clip(expanded.share * bias, -limit, limit)
    kept = kept_in_range(model, theta, scaling, values, plain + _without_rounding(corrected - plain, se, plain))
    if scaling != "std.lv":
        return kept
    # Among factors, std.lv and std.all are one quantity, which must have one estimate.
    is_shared = values == reported_values(model, first[None], "std.all")[0]
    return np.where(is_shared, staged_values(problem, first, theta, "std.all"), kept)


@np.errstate(all="ignore")
def expansion_for(problem: Problem, theta: Floats, scaling: Scaling, holds_all_bounds: bool) -> ExpandedEstimate | None:
    """Like `expand_estimate`, but the expansion's size is judged under the scaling of the reported quantities.

    Under the theta parameterization, a strong item's loading has a huge bias although its standardized one has little.
    """
    if scaling not in _SCALE_FREE:
        return expand_estimate(problem, theta, holds_all_bounds)
    model, expansions = problem.model, expansions_of(problem, theta, holds_all_bounds)
    if not expansions.is_identified:
        return None
    if (expanded := expansions.with_residuals) is not None:
        bias = expanded_values(model, theta, expanded, "std.all")[1]
        se = _usual_errors(model, theta, expansions, "std.all")
        if not (np.abs(bias) > se + 1e-4)[: len(model.table.rows)].any():
            return expanded
    return expansions.without_residuals


def _usual_errors(model: Model, theta: Floats, expansions: Expansions, scaling: Scaling) -> Floats:
    return np.linalg.norm(report(model, theta[None], scaling).jacobian()[0] @ expansions.usual_influence, axis=1)


@np.errstate(all="ignore")
def expanded_values(model: Model, theta: Floats, expanded: ExpandedEstimate, scaling: Scaling) -> Floats:
    """The quantities at a least-squares estimate, their biases ∇g b + ½ tr(∇²g V), and their standard errors."""
    values, curvature, se = _curvature(model, theta, np.linalg.qr(expanded.influence.T).R, scaling)
    return np.array([values, report(model, theta[None], scaling).jacobian()[0] @ expanded.bias + curvature, se])


def _curvature(model: Model, theta: Floats, axes: Floats, scaling: Scaling) -> tuple[Floats, Floats, Floats]:
    """The values, ½ tr(∇²g V) and the standard errors, for V = axesᵀ axes."""
    values = reported_values(model, theta[None], scaling)[0]
    bias, variance = np.zeros((2, len(values)))
    for directions in model.in_parts(axes):
        sizes = step_sizes(directions, theta, model.units, _STEP)[:, None]
        points = np.concatenate([theta + sizes * directions, theta - sizes * directions])
        above, below = np.split(reported_values(model, points, scaling), 2)
        bias += ((above + below - 2 * values) / (2 * sizes**2)).sum(axis=0)
        variance += (((above - below) / (2 * sizes)) ** 2).sum(axis=0)
    return values, bias, np.sqrt(variance)


def _without_rounding(change: Floats, se: Floats, values: Floats) -> Floats:
    """The change, with 0 for NaN and for the rounding error that constant or linear functions leave."""
    return np.where(np.abs(change) > 1e-7 * se + 1e-9 * np.abs(values), change, 0.0)
