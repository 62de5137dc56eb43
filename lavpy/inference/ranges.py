"""The values that standardized estimates can take, which limit their corrections and their intervals."""

import numpy as np
import scipy

from lavpy.model.compiled import Model
from lavpy.model.reporting import Scaling, reported_values
from lavpy.model.standardizing import scaled_nodes
from lavpy.support.arrays import Flags, Floats

_REACH = 0.9  # how far a correction may go towards an edge of the range, as a share of the distance
_ROUNDING = 1e-9


def kept_in_range(model: Model, theta: Floats, scaling: Scaling, origin: Floats, corrected: Floats) -> Floats:
    """The corrected values, held to the sign that they have at `theta` and, for standardized coefficients, inside ±1.

    `origin` are the values that were corrected. A value stays as it is at `theta` if it is not inside that range
    there, or depends on a parameter on its bound.
    """
    plain = reported_values(model, theta[None], scaling)[0]
    sign, size = np.sign(plain), np.abs(plain)
    edge = np.where(_are_coefficients(model, scaling), 1.0, np.inf)
    start = np.where((sign * origin > 0) & (sign * origin < edge), sign * origin, size)
    kept = sign * np.clip(sign * corrected, (1 - _REACH) * start, start + _REACH * (edge - start))
    is_variance = _padded(model, [row.is_variance for row in model.table.rows])
    is_outside = (size >= edge - _ROUNDING) | (is_variance & (plain < 0))
    return np.where(is_outside | _depend_on_bounds(model, theta, scaling, plain), plain, kept)


def _padded(model: Model, of_rows: list[bool]) -> Flags:
    return np.pad(of_rows, (0, len(model.table.definitions)))


def _are_coefficients(model: Model, scaling: Scaling) -> Flags:
    """The paths, variances and covariances among variables that have a variance of 1 under this scaling."""
    is_coefficient = _padded(model, [False] * len(model.table.rows))
    for template, cells in zip(model.templates, model.cells, strict=True):
        is_scaled = scaled_nodes(template, scaling)
        has_scaled_ends = is_scaled[cells.target] & is_scaled[cells.source]
        is_coefficient[cells.positions] = has_scaled_ends & (cells.is_path | cells.is_covariance)
    return is_coefficient


def _depend_on_bounds(model: Model, theta: Floats, scaling: Scaling, plain: Floats) -> Flags:
    """Which values depend on a parameter on its bound. An expansion of them would reach across the bound."""
    inwards = 1.0 * (theta <= model.lower) - (theta >= model.upper)
    if not inwards.any():
        return np.zeros(len(plain), dtype=bool)
    thetas = theta + np.diag(1e-3 * inwards * model.units)[inwards != 0]
    moved = np.concatenate([reported_values(model, batch, scaling) for batch in model.in_parts(thetas) if len(batch)])
    return np.count_nonzero(~(np.abs(moved - plain) <= _ROUNDING * np.abs(plain)), axis=0) > 0


def proper_range(model: Model, scaling: Scaling) -> Floats:
    """(2, quantities): the least and the greatest value in any proper solution, or infinity where none is known.

    A correlation lies within ±1. So do a variable's unexplained share and the path from its only predictor, if its
    residual is unrelated to what predicts it.
    """
    is_coefficient, rows = _are_coefficients(model, scaling), model.reported_table.rows
    limits = np.outer([-np.inf, np.inf], np.ones(len(is_coefficient)))
    for template, cells in zip(model.templates, model.cells, strict=True):
        is_present = np.array([rows[i].free > 0 or rows[i].ustart != 0 for i in cells.positions], dtype=bool)
        paths, covariances = np.zeros((2, len(template.nodes), len(template.nodes)), dtype=bool)
        for matrix, kind in ((paths, cells.is_path), (covariances, cells.is_covariance)):
            matrix[cells.target[kind & is_present], cells.source[kind & is_present]] = True
        paths[:, template.n_variables :] = False  # the intercepts
        is_ancestor = np.isfinite(scipy.sparse.csgraph.shortest_path(paths, unweighted=True)) @ paths
        is_plain = ~(is_ancestor & (covariances | covariances.T | np.eye(len(paths), dtype=bool))).any(axis=1)
        is_sole = cells.is_path & (paths.sum(axis=1)[cells.target] == 1)
        is_limited = np.where(cells.is_variance | is_sole, is_plain[cells.target], cells.is_covariance)
        limits[:, cells.positions[is_limited & is_coefficient[cells.positions]]] = [[-1.0], [1.0]]
        limits[0, cells.positions[cells.is_variance & is_coefficient[cells.positions]]] = 0.0
    return limits
