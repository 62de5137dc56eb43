"""Intervals for defined parameters from the normal approximation to the free ones."""

import numpy as np

from lavpy.errors import warn
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling, reported_values
from lavpy.numerics.rank import principal_axes
from lavpy.support.arrays import Floats


def monte_carlo_limits(solution: Solution, scaling: Scaling, level: float, draws: int, seed: int | None) -> Floats:
    """Quantiles (2, definitions) of the defined parameters under normal draws (Preacher and Selig 2012)."""
    table, vcov = solution.model.table, solution.vcov
    if not np.isfinite(vcov).all():
        return np.full((2, len(table.definitions)), np.nan)
    root, random = principal_axes(vcov).unique_root(), np.random.default_rng(seed)
    batch_size = max(2**20 // len(solution.model.templates[0].nodes) ** 2, 1)
    thetas = (
        solution.theta + random.standard_normal((min(batch_size, draws - first), len(root))) @ root.T
        for first in range(0, draws, batch_size)
    )
    values = np.concatenate([reported_values(solution.model, batch, scaling)[:, len(table.rows) :] for batch in thetas])
    limits = np.full((2, len(table.definitions)), np.nan)
    for i, definition in enumerate(table.definitions):
        finite = values[np.isfinite(values[:, i]), i]
        if len(finite) < draws:
            warn(
                f"'{definition.lhs}' has no finite value in {draws - len(finite)} of the {draws} draws, "
                "which are left out."
            )
        if len(finite):
            limits[:, i] = np.quantile(finite, [(1 - level) / 2, (1 + level) / 2])
    return limits
