"""The fitted function at an estimate: a point, its curvature and the units' scores.

Standard errors of a likelihood ask nothing else of a kind of data.
"""

from functools import cached_property

import numpy as np

from lavpy.estimators.problem import Problem
from lavpy.inference.covariance import counted_share, inverse_information
from lavpy.numerics.arrowhead import ArrowheadInverse
from lavpy.numerics.casewise import first_order_information
from lavpy.numerics.likelihood import Evaluation
from lavpy.numerics.linalg import invert_within
from lavpy.numerics.newton import Point
from lavpy.numerics.rank import unidentified_parameters
from lavpy.support.arrays import Flags, Floats


class Evaluated:
    """The argument `kind` of these methods is a value of the option `information`."""

    def __init__(self, problem: Problem, theta: Floats) -> None:
        self.problem, self.theta = problem, theta

    @cached_property
    def row_values(self) -> Floats:
        return self.problem.model.row_values(self.theta[None])[0]

    @cached_property
    def likelihood(self) -> Evaluation:
        return self.problem.at_estimate(self.theta)

    @cached_property
    def _by_groups(self) -> Evaluation:
        """The likelihood, with its information matrices laid out as `problem.arrowhead`."""
        assert self.problem.arrowhead is not None
        return Evaluation(self.likelihood.blocks, self.problem.arrowhead)

    @cached_property
    def point(self) -> Point:
        """What the estimator maximized, at the estimate."""
        return self.likelihood if self.problem.discrepancy.is_likelihood else self.problem.surface.at(self.theta[None])

    @cached_property
    def likelihood_ratios(self) -> list[float]:
        """Each group's share of the likelihood-ratio statistic."""
        ratios = [2 * group.unrestricted_log_likelihood for group in self.problem.sample.groups]
        for block in self.likelihood.blocks:
            ratios[block.block.group] -= 2 * block.log_likelihood[0]
        return ratios

    @cached_property
    def score_products(self) -> Floats:
        return first_order_information(self.likelihood) * counted_share(self.likelihood)[0]

    @property
    def has_value(self) -> bool:
        """Whether the function is defined at the estimate. ML needs positive definite implied covariances."""
        return bool(np.isfinite(self.point.log_likelihood[0]))

    @cached_property
    def equality_basis(self) -> Floats | None:
        return self.problem.model.equality_basis(self.theta)

    @cached_property
    def unidentified(self) -> Flags:
        if not self.has_value or not len(self.theta):
            return np.zeros(len(self.theta), dtype=bool)
        units = self.problem.model.units
        if (layout := self.problem.arrowhead) is not None:
            return layout.unidentified(self._by_groups.expected_information[0], units)
        return unidentified_parameters(self.point.expected_information[0], units, self.equality_basis)

    def inverse(self, kind: str, basis: Floats | None) -> Floats:
        """The inverse information within the directions `basis`."""
        return inverse_information(
            self.score_products if kind == "first.order" else information_of(self.point, kind)[0], basis
        )

    def compact_inverse(self, kind: str) -> ArrowheadInverse | None:
        """The inverse information in a form whose size is linear in the number of groups, or None if there is none."""
        if (layout := self.problem.arrowhead) is None or kind == "first.order":
            return None
        return layout.inverse(information_of(self._by_groups, kind)[0])

    def is_concave(self, basis: Floats | None) -> bool:
        """Whether the observed information is positive definite among the directions `basis`."""
        return bool(np.isfinite(invert_within(self.point.observed_information[0], basis)[1]))


def information_of(point: Point, kind: str) -> Floats:
    return point.observed_information if kind == "observed" else point.expected_information
