"""A fitted model seen as a vector of moments for each group, with its Jacobian, weights and sampling variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.arrays import Flags, Floats
from lavpy.data.patterns import coverage
from lavpy.data.sample import Group
from lavpy.estimators.estimate import Problem
from lavpy.numerics.casewise import first_order_information
from lavpy.numerics.least_squares import weigh
from lavpy.numerics.likelihood import Evaluation
from lavpy.numerics.linalg import invert
from lavpy.numerics.moment_vectors import MomentLayout


@dataclass(frozen=True)
class GroupMoments:
    """Weights and information are those of the whole group, and variances those of its sample moments."""

    layout: MomentLayout
    group: Group
    theta: Floats
    own_weights: Floats | None  # of least squares

    @cached_property
    def _implied_and_jacobian(self) -> tuple[Floats, Floats]:
        return self.layout.implied(self.theta)

    @property
    def implied(self) -> Floats:
        return self._implied_and_jacobian[0]

    @property
    def jacobian(self) -> Floats:
        return self._implied_and_jacobian[1]

    @property
    def residual(self) -> Floats:
        return self.layout.statistics(self.group) - self.implied

    @cached_property
    def weights(self) -> Floats:
        """W"""
        return self.implied_information if self.own_weights is None else self.own_weights

    @cached_property
    def implied_information(self) -> Floats:
        """The expected information of the unrestricted model at the implied moments."""
        if self.group.moments.observed is None:
            return self.group.count * self.layout.normal_weights(self.layout.unpack(self.implied, self.group)[1])
        return self.at_implied.expected_information[0]

    @cached_property
    def at_implied(self) -> Evaluation:
        """The unrestricted model at the implied moments."""
        return self.layout.unrestricted(self.group).at(self.implied)

    @cached_property
    def weighted_jacobian(self) -> Floats:
        return weigh(self.weights, self.jacobian)

    @cached_property
    def at_sample(self) -> Evaluation:
        """The unrestricted model at its own estimates."""
        return self.layout.unrestricted(self.group).at(self.layout.statistics(self.group))

    @cached_property
    def normal_information(self) -> Floats:
        if self.group.moments.observed is None:
            return self.group.count * self.layout.normal_weights(self.group.cov)
        return self.at_sample.observed_information[0]

    @cached_property
    def is_observed(self) -> Flags:
        """False for the covariance of a pair that no case shows together."""
        if self.group.moments.observed is None:
            return np.ones(self.layout.size, dtype=bool)
        shares = coverage(self.group.moments)
        return self.layout.vector(shares.diagonal(), shares) > 0

    @cached_property
    def normal_variance(self) -> Floats:
        variance, known = np.zeros_like(self.normal_information), np.ix_(self.is_observed, self.is_observed)
        variance[known] = invert(self.normal_information[known])[0]
        return variance

    @cached_property
    def robust_variance(self) -> Floats:
        cases = self.group.cases
        if self.group.moments.observed is None and cases is not None and cases.weights is None:
            return self.layout.gamma(self.group) / self.group.count
        return self.normal_variance @ first_order_information(self.at_sample) @ self.normal_variance


def group_moments(problem: Problem, theta: Floats) -> list[GroupMoments]:
    own = problem.weights or [None] * len(problem.layouts)
    parts = zip(problem.layouts, problem.sample.groups, own, strict=True)
    return [GroupMoments(layout, group, theta, weights) for layout, group, weights in parts]


def score_variance(groups: list[GroupMoments], normal_theory: bool = False) -> Floats:
    """Σ ΔᵀW Γ WΔ: the variance of the estimating equations."""
    variances = (g.normal_variance if normal_theory else g.robust_variance for g in groups)
    return np.sum(
        [g.weighted_jacobian.T @ v @ g.weighted_jacobian for g, v in zip(groups, variances, strict=True)], axis=0
    )
