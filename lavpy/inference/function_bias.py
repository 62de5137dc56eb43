"""Corrections of functions of the estimates, whose curvature gives them a bias of their own: ½ tr(∇²g V)."""

import numpy as np

from lavpy.estimators.least_squares_bias import ExpandedEstimate, expand_estimate
from lavpy.estimators.problem import Problem
from lavpy.model.compiled import Model
from lavpy.model.reporting import Scaling, reported_values
from lavpy.numerics.rank import principal_axes
from lavpy.support.arrays import Floats

_STEP = 1e-2  # standard errors
_LARGEST = 0.5  # of a correction, in the quantity's standard errors: beyond it, the expansion cannot be trusted


@np.errstate(all="ignore")
def corrected_values(model: Model, theta: Floats, vcov: Floats, scaling: Scaling) -> Floats:
    """The reported values less that bias. The trace is a sum of second differences along the principal axes of V."""
    values, bias, se = _curvature(model, theta, principal_axes(vcov).root().T, scaling)
    bias = np.clip(_without_rounding(bias, se, values), -_LARGEST * se, _LARGEST * se)
    return kept_in_range(model, scaling, values, values - bias)


@np.errstate(all="ignore")
def staged_values(problem: Problem, first: Floats, theta: Floats, scaling: Scaling) -> Floats:
    """Each quantity's own eRBM estimate under least squares, where `theta` is that of the parameters.

    It is the value at the uncorrected estimate `first` less its bias, and so is the same in any parameterization.
    """
    model = problem.model
    plain = reported_values(model, theta[None], scaling)[0]
    if not len(theta) or (expanded := expand_estimate(problem, first, holds_all_bounds=True)) is None:
        return plain
    values, bias, se = expanded_values(model, first, expanded, scaling)
    most = np.fmax(se, np.abs(values - plain))  # never less than the step to `theta`, which linear functions take
    corrected = values - np.clip(expanded.share * bias, -most, most)
    return kept_in_range(model, scaling, plain, plain + _without_rounding(corrected - plain, se, plain))


@np.errstate(all="ignore")
def expanded_values(model: Model, theta: Floats, expanded: ExpandedEstimate, scaling: Scaling) -> Floats:
    """The quantities at a least-squares estimate, their biases ∇g b + ½ tr(∇²g V), and their standard errors."""
    values, curvature, se = _curvature(model, theta, np.linalg.qr(expanded.influence.T).R, scaling)
    above, below = reported_values(model, theta + np.outer([_STEP, -_STEP], expanded.bias), scaling)
    return np.array([values, (above - below) / (2 * _STEP) + curvature, se])


def _curvature(model: Model, theta: Floats, axes: Floats, scaling: Scaling) -> tuple[Floats, Floats, Floats]:
    """The values, ½ tr(∇²g V) and the standard errors, for V = axesᵀ axes."""
    values, steps = reported_values(model, theta[None], scaling)[0], _STEP * axes
    bias, variance = np.zeros((2, len(values)))
    for part in model.in_parts(steps):
        above, below = np.split(reported_values(model, np.concatenate([theta + part, theta - part]), scaling), 2)
        bias += (above + below - 2 * values).sum(axis=0) / (2 * _STEP**2)
        variance += (((above - below) / (2 * _STEP)) ** 2).sum(axis=0)
    return values, bias, np.sqrt(variance)


def _without_rounding(change: Floats, se: Floats, values: Floats) -> Floats:
    """What is constant, or linear in the parameters, keeps differences of rounding error. They and NaN become 0."""
    return np.where(np.abs(change) > 1e-7 * se + 1e-9 * np.abs(values), change, 0.0)


def kept_in_range(model: Model, scaling: Scaling, plain: Floats, corrected: Floats) -> Floats:
    """No correction makes a variance negative, or takes a standardized coefficient beyond ±1."""
    least, most = np.full(len(plain), -np.inf), np.full(len(plain), np.inf)
    for block in model.table.blocks:
        for position, row in zip(block.positions, block.rows, strict=True):
            if row.op != "~1" and (scaling == "std.all" or {row.lhs, row.rhs} <= set(block.roles.latent)):
                least[position], most[position] = -1.0, 1.0
            least[position] = 0.0 if row.is_variance else least[position]
    return np.clip(corrected, np.where(plain >= least, least, -np.inf), np.where(plain <= most, most, np.inf))
