"""Where a profile is searched for the p-value of each quantity."""

from typing import NamedTuple

import numpy as np

from lavpy.inference.sensitivity import Sensitivity
from lavpy.inference.solution import Solution
from lavpy.model.compiled import Model
from lavpy.model.reporting import Scaling, reported_values
from lavpy.support.arrays import Floats, Indices


class ZeroSearches(NamedTuple):
    parameters: Indices  # the one that is set to zero, or -1 if the quantity itself is
    se: Floats  # of what is set to zero
    most_roots: Floats  # upper limits of the roots at zero, which are finite only for a marker


def zero_searches(sensitivity: Sensitivity, parameters: Indices) -> ZeroSearches:
    """What to set to zero for each quantity. `parameters` gives the parameter that each quantity is, or -1."""
    solution, quantities, se = sensitivity.solution, sensitivity.quantities, sensitivity.errors
    if not sensitivity.scaling.startswith("std"):
        return ZeroSearches(parameters, se, np.full(len(quantities), np.inf))
    zeroed, raw = _parameters_at_zero(solution.model, quantities), Sensitivity(solution, "raw", quantities)
    return ZeroSearches(zeroed, np.where(zeroed < 0, se, raw.errors), _marker_roots(solution, quantities))


def _parameters_at_zero(model: Model, quantities: Indices) -> Indices:
    """The parameter that is zero exactly when a quantity is, or -1. It is quicker and surer to search for."""
    rows = model.table.rows if model.rotation is None else ()
    return np.array([rows[i].free - 1 if i < len(rows) and not rows[i].is_variance else -1 for i in quantities])


def _marker_roots(solution: Solution, quantities: Indices) -> Floats:
    """Upper limits of the root at zero: finite for a marker's standardized loading, and otherwise infinite.

    No finite parameters make that loading zero, and bounds keep it far from zero. So its root is limited to the z value
    that it would have with `std_lv=True`, and under the delta parameterization.
    """
    rows, model = solution.model.table.rows, solution.model
    is_marker = np.array([i < len(rows) and rows[i].op in ("=~", "<~") and not rows[i].free for i in quantities])
    z = _z_values(solution, "std.lv", quantities)
    if items := items_under_theta(model):
        is_item = [i < len(rows) and rows[i].rhs in items for i in quantities]
        z = np.where(is_item, _z_values(solution, "std.all", quantities), z)
    return np.where(is_marker, z, np.inf)


@np.errstate(all="ignore")
def _z_values(solution: Solution, scaling: Scaling, quantities: Indices) -> Floats:
    values = reported_values(solution.model, solution.theta[None], scaling)[0, quantities]
    return np.abs(values) / Sensitivity(solution, scaling, quantities).errors


def items_under_theta(model: Model) -> set[str]:
    return {row.lhs for row in model.table.rows if row.op == "~*~" and row.derived}
