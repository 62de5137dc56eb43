"""A surface less a cost. Constraints, profiles, bias reduction and plug-in penalties are all such costs.

The result is a surface again, so costs can be nested, and any optimizer can climb it for a batch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

from lavpy.numerics.newton import Point, Surface
from lavpy.support.arrays import Floats, Indices


class Cost(NamedTuple):
    """What is subtracted from a surface, for a batch. A value of NaN marks a forbidden point."""

    value: Floats
    gradient: Floats
    curvature: Floats | None = None  # a positive semi-definite part of the Hessian; it only steers the search
    rest_of_hessian: Callable[[], Floats] | None = None  # computed only if the observed information is asked for


class CostFunction(Protocol):
    def at(self, theta: Floats, point: Point) -> Cost:
        """`point` is the wrapped surface at `theta`, whose matrices a cost may reuse."""

    def take(self, members: Indices) -> "CostFunction": ...


@dataclass(frozen=True)
class Penalized:
    surface: Surface
    cost: CostFunction

    def take(self, members: Indices) -> "Penalized":
        return Penalized(self.surface.take(members), self.cost.take(members))

    def at(self, theta: Floats) -> "PenalizedPoint":
        point = self.surface.at(theta)
        return PenalizedPoint(point, self.cost.at(theta, point))


class PenalizedPoint:
    def __init__(self, point: Point, cost: Cost) -> None:
        self._point, self._cost = point, cost
        self.log_likelihood = point.log_likelihood - cost.value
        self.score = point.score - cost.gradient

    @cached_property
    def expected_information(self) -> Floats:
        return self._with_curvature(self._point.expected_information)

    @cached_property
    def observed_information(self) -> Floats:
        information, rest = self._with_curvature(self._point.observed_information), self._cost.rest_of_hessian
        return information if rest is None else information + rest()

    def _with_curvature(self, information: Floats) -> Floats:
        return information if self._cost.curvature is None else information + self._cost.curvature
