"""The plug-in penalties of the option `penalty`. Each is divided by n, which leaves any bias reduction intact."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lavpy.errors import OptionError
from lavpy.numerics.newton import Point, SearchSpace
from lavpy.numerics.penalized import Cost
from lavpy.support.arrays import Floats, Indices

PenaltyChoice = str | Callable[[Floats], float]


class _Terms(NamedTuple):
    """A penalty before it is divided by n, for a batch. A value that is not finite marks a forbidden point."""

    value: Floats
    gradient: Floats
    curvature: Floats  # the Hessian's diagonal, or a stand-in for it


@dataclass(frozen=True)
class PlugIn:
    """A cost that any surface can be penalized by."""

    terms: Callable[[SearchSpace, Floats], _Terms]
    space: SearchSpace
    sizes: Floats  # each member's sample size

    def take(self, members: Indices) -> "PlugIn":
        sizes = self.sizes if len(self.sizes) == 1 else self.sizes[members]
        return PlugIn(self.terms, self.space.take(members), sizes)

    def at(self, theta: Floats, point: Point) -> Cost:
        """A user's function is not called where the surface itself has no value."""
        value, (gradient, curvature) = np.zeros(len(theta)), np.zeros((2, *theta.shape))
        if len(inside := np.flatnonzero(np.isfinite(point.log_likelihood))):
            value[inside], gradient[inside], curvature[inside] = self.terms(self.space.take(inside), theta[inside])
        n = self.sizes[:, None]
        value = np.where(np.isfinite(value), value, np.nan)
        return Cost(value / n[:, 0], gradient / n, (curvature / n)[..., None] * np.eye(theta.shape[1]))


def _ridge(space: SearchSpace, theta: Floats) -> _Terms:
    return _Terms(np.vecdot(theta, theta), 2 * theta, np.full(theta.shape, 2.0))


@np.errstate(all="ignore")
def _boundary(space: SearchSpace, theta: Floats) -> _Terms:
    """Σ log(1 + unit/distance) over the bounds: infinite on a bound, and fading away from it."""
    distances, units = np.array([theta - space.box.lower, space.box.upper - theta]), space.units
    slopes = 1 / (distances + units) - 1 / distances
    curvatures = 1 / distances**2 - 1 / (distances + units) ** 2
    return _Terms(np.log1p(units / distances).sum(axis=(0, 2)), slopes[0] - slopes[1], curvatures.sum(axis=0))


def _custom(function: Callable[[Floats], float], space: SearchSpace, theta: Floats) -> _Terms:
    pairs = map(partial(_with_gradient, function), theta, np.broadcast_to(space.units, theta.shape))
    values, gradients = zip(*pairs, strict=True)
    return _Terms(np.array(values), np.array(gradients), np.zeros(theta.shape))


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


def plug_in(choice: PenaltyChoice, space: SearchSpace, sizes: Floats) -> PlugIn:
    if choice == "boundary" and np.isinf([space.box.lower, space.box.upper]).all():
        raise OptionError("penalty='boundary' keeps estimates inside their bounds, but there are none. Set bounds=.")
    return PlugIn(PENALTIES[choice] if isinstance(choice, str) else partial(_custom, choice), space, sizes)
