"""The bias that a function of unbiased estimates owes to its curvature: ½ tr(∇²g V)."""

import numpy as np

from lavpy.model.compiled import Model
from lavpy.model.reporting import Scaling, reported_values
from lavpy.numerics.rank import principal_axes
from lavpy.support.arrays import Floats

_STEP = 1e-2  # standard errors
_LARGEST = 0.5  # of a correction, in the quantity's standard errors: beyond it, the expansion cannot be trusted


@np.errstate(all="ignore")
def corrected_values(model: Model, theta: Floats, vcov: Floats, scaling: Scaling) -> Floats:
    """The reported values less that bias. The trace is a sum of second differences along the principal axes of V."""
    values, steps = reported_values(model, theta[None], scaling)[0], _STEP * principal_axes(vcov).root().T
    bias, variance = np.zeros((2, len(values)))
    for part in np.array_split(steps, len(steps) * len(model.templates[0].nodes) ** 2 // 2**20 + 1):
        above, below = np.split(reported_values(model, np.concatenate([theta + part, theta - part]), scaling), 2)
        bias += (above + below - 2 * values).sum(axis=0) / (2 * _STEP**2)
        variance += (((above - below) / (2 * _STEP)) ** 2).sum(axis=0)
    se = np.sqrt(variance)
    # What is constant, or linear in the parameters, keeps differences of rounding error.
    bias = np.where(np.abs(bias) > 1e-7 * se + 1e-9 * np.abs(values), np.clip(bias, -_LARGEST * se, _LARGEST * se), 0.0)
    return _kept_in_range(model, scaling, values, values - bias)


def _kept_in_range(model: Model, scaling: Scaling, plain: Floats, corrected: Floats) -> Floats:
    """No correction makes a variance negative, or takes a standardized coefficient beyond ±1."""
    least, most = np.full(len(plain), -np.inf), np.full(len(plain), np.inf)
    for block in model.table.blocks:
        for position, row in zip(block.positions, block.rows, strict=True):
            if row.op != "~1" and (scaling == "std.all" or {row.lhs, row.rhs} <= set(block.roles.latent)):
                least[position], most[position] = -1.0, 1.0
            least[position] = 0.0 if row.is_variance else least[position]
    return np.clip(corrected, np.where(plain >= least, least, -np.inf), np.where(plain <= most, most, np.inf))
