"""What the search for profile intervals finds out that the user must be told."""

import numpy as np

from lavpy.errors import listing
from lavpy.inference.intervals.zeros import items_under_theta
from lavpy.inference.solution import Solution
from lavpy.support.arrays import Floats, Indices

_VANISHED, _EXPLODED = 0.02, 10.0  # a parameter's size at the end of a search, relative to its estimate


def better_fit(solution: Solution, theta: Floats) -> str:
    """The warning that `theta` fits better than the estimate from which the search began."""
    model, first = solution.model, solution.uncorrected.theta
    moved = np.abs(theta - first) / model.units * ~model.is_intercept
    furthest = np.argsort(-moved)[: min(np.count_nonzero(moved > moved.max() / 3), 3)]
    where = ", ".join(f"'{model.free_rows[i]}' is {theta[i]:.3g}" for i in furthest)
    return (
        f"The search for the intervals found a better fit than the estimates', in which {where}. So the estimates are "
        "only a local optimum. The intervals and p-values are those of the better fit, with each interval extended to "
        "its estimate. Refit from these values with start() or, if they are absurd, simplify the model."
    )


def infinite_limits(solution: Solution, scaling: str, quantities: Indices, last_points: Floats) -> str:
    """The note on infinite limits. Each has its quantity and the furthest parameters that its search did not reject."""
    model = solution.model
    names = [*map(str, model.reported_table.rows), *(str(definition.lhs) for definition in model.table.definitions)]
    kind = "standardized interval" if scaling.startswith("std") else "interval"
    affected = listing(dict.fromkeys(names[quantity] for quantity in quantities))
    return f"The {kind} of {affected} has an infinite limit. {_cause(solution, last_points)}"


def _cause(solution: Solution, points: Floats) -> str:
    model, sizes = solution.model, np.abs(solution.theta)
    is_latent = [row.lhs in model.table.block_of(row).roles.latent or row.level > 1 for row in model.free_rows]
    vanishes = (np.abs(points) <= _VANISHED * np.maximum(sizes, 0.1 * model.units)).any(axis=0)
    if names := solution.problem.names(vanishes & model.is_variance & is_latent):
        return (
            f"The data do not rule out a variance of 0 for {listing(names)}. A coefficient that is measured against "
            "such a variable can then have any size."
        )
    growth = (np.abs(points) / (sizes + model.units)).max(axis=0) * ~model.is_intercept
    if growth.max() > _EXPLODED:
        names = solution.problem.names(growth > growth.max() / 3)
        return f"The model fits the data nearly as well however large {listing(names)} becomes."
    return "The data do not rule out parameter values at which it is undefined, such as a denominator of 0."


def endless_markers(solution: Solution, quantities: Indices, limits: Floats) -> str:
    """A warning, if a marker's standardized loading may be 1. Under theta, that needs an infinite factor variance."""
    rows, items = solution.model.table.rows, items_under_theta(solution.model)
    at_edge = [rows[i] for i in quantities[np.abs(limits).max(axis=0) > 0.999] if i < len(rows)]
    if not (markers := [row.rhs for row in at_edge if row.op == "=~" and not row.free and row.rhs in items]):
        return ""
    return (
        f"The standardized loading of the marker {listing(markers)} may be 1, which the theta parameterization cannot "
        "reach. So the standardized intervals that involve its factor may be too short. Pass std_lv=True, use delta, "
        "or list a weaker item first."
    )
