"""Plug-in penalties for iRBM. Each is divided by n, which leaves the bias reduction intact."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lavpy.errors import OptionError
from lavpy.model.compiled import Model
from lavpy.numerics.newton import SearchSpace
from lavpy.support.arrays import Floats

PenaltyChoice = str | Callable[[Floats], float]


class Cost(NamedTuple):
    """What is subtracted from the objective, for a batch. A value that is not finite marks a forbidden point."""

    value: Floats
    gradient: Floats
    curvature: Floats  # the Hessian's diagonal, or a stand-in for it


PlugIn = Callable[[SearchSpace, Floats], Cost]


def _ridge(space: SearchSpace, theta: Floats) -> Cost:
    return Cost(np.vecdot(theta, theta), 2 * theta, np.full(theta.shape, 2.0))


@np.errstate(all="ignore")
def _boundary(space: SearchSpace, theta: Floats) -> Cost:
    """Σ log(1 + unit/distance) over the bounds: infinite on a bound, and fading away from it."""
    distances, units = np.array([theta - space.box.lower, space.box.upper - theta]), space.units
    slopes = 1 / (distances + units) - 1 / distances
    curvatures = 1 / distances**2 - 1 / (distances + units) ** 2
    return Cost(np.log1p(units / distances).sum(axis=(0, 2)), slopes[0] - slopes[1], curvatures.sum(axis=0))


def _custom(function: Callable[[Floats], float], space: SearchSpace, theta: Floats) -> Cost:
    found = map(partial(_with_gradient, function), theta, np.broadcast_to(space.units, theta.shape))
    values, gradients = zip(*found, strict=True)
    return Cost(np.array(values), np.array(gradients), np.zeros(theta.shape))


def _with_gradient(function: Callable[[Floats], float], theta: Floats, units: Floats) -> tuple[float, Floats]:
    import numdifftools  # slow to import, and rarely needed

    def value(at: Floats) -> float:
        result = function(at.copy())
        try:
            return float(result)
        except (TypeError, ValueError):
            raise OptionError(f"The penalty function must return one number, not {result!r}.") from None

    here = value(theta)
    gradient = np.full(len(theta), np.nan)
    # Next to the edge of the function's domain, only shorter steps stay inside it.
    for step in (1e-5, 1e-8):
        if np.isfinite(here) and not np.isfinite(gradient).all():
            slopes = numdifftools.Gradient(lambda shift: value(theta + shift * units), step=step)
            gradient = np.atleast_1d(slopes(np.zeros(len(theta)))) / units
    return here if np.isfinite(gradient).all() else np.inf, gradient


PENALTIES = {"ridge": _ridge, "boundary": _boundary}


def plug_in(choice: PenaltyChoice, model: Model) -> PlugIn:
    if choice == "boundary" and np.isinf([model.lower, model.upper]).all():
        raise OptionError("penalty='boundary' keeps estimates inside their bounds, but there are none. Set bounds=.")
    return PENALTIES[choice] if isinstance(choice, str) else partial(_custom, choice)
