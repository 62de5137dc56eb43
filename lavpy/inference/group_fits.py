"""A fitted model seen as a vector of moments for each group, with its Jacobian and weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from lavpy.estimators.problem import Problem
from lavpy.inference.covariance import inverse_information
from lavpy.kinds.group import Group
from lavpy.kinds.statistics import Statistics, Structure
from lavpy.kinds.tables import MomentTables
from lavpy.numerics.operators import Symmetric
from lavpy.numerics.sparse_columns import SparseColumns
from lavpy.numerics.subsets import Subset, sum_matrices
from lavpy.support.arrays import Floats


@dataclass(frozen=True)
class GroupFit:
    """One group at the estimate. Its matrices cover only the `parameters` that the group depends on."""

    group: Group
    structure: Structure
    theta: Floats
    given_weights: Symmetric | None  # such as those of least squares; None for the implied information

    @property
    def statistics(self) -> Statistics:
        return self.group.statistics

    @property
    def parameters(self) -> Subset:
        return self.structure.parameters

    @cached_property
    def tables(self) -> MomentTables:
        return self.structure.tables(self.theta)

    @cached_property
    def _implied_and_jacobian(self) -> tuple[Floats, Floats]:
        return self.structure.at(self.theta)

    @property
    def implied(self) -> Floats:
        return self._implied_and_jacobian[0]

    @property
    def jacobian(self) -> Floats:
        """Δ"""
        return self._implied_and_jacobian[1]

    @property
    def residual(self) -> Floats:
        return self.statistics.vector - self.implied

    @cached_property
    def implied_information(self) -> Symmetric:
        """The expected information of the unrestricted model at the implied moments."""
        return self.statistics.information_at(self.implied)

    @property
    def weights(self) -> Symmetric:
        """W"""
        return self.given_weights or self.implied_information

    @cached_property
    def weighted_jacobian(self) -> Floats:
        return self.weights @ self.jacobian

    @cached_property
    def varied_jacobian(self) -> Floats:
        """ΓWΔ"""
        return self.statistics.robust_variance @ self.weighted_jacobian

    @cached_property
    def score_variance(self) -> Floats:
        """ΔᵀWΓWΔ"""
        return SparseColumns(self.weighted_jacobian).transposed_times(self.varied_jacobian)


def group_fits(problem: Problem, theta: Floats) -> list[GroupFit]:
    all_weights = problem.weights or [None] * len(problem.structures)
    parts = zip(problem.sample.groups, problem.structures, all_weights, strict=True)
    return [GroupFit(group, structure, theta, weights) for group, structure, weights in parts]


def sum_over(fits: Sequence[GroupFit], of_group: Callable[[GroupFit], Floats]) -> Floats:
    """The sum of the groups' matrices, for all parameters."""
    return sum_matrices((fit.parameters, of_group(fit)) for fit in fits)


def bread_of(fits: Sequence[GroupFit], basis: Floats | None) -> Floats:
    """(Σ ΔᵀWΔ)⁻¹"""
    return inverse_information(sum_over(fits, lambda fit: fit.weights.between(fit.jacobian)), basis)


def score_variance(fits: Sequence[GroupFit], normal_theory: bool = False) -> Floats:
    """Σ ΔᵀW Γ WΔ: the variance of the estimating equations."""
    if not normal_theory:
        return sum_over(fits, lambda fit: fit.score_variance)
    return sum_over(fits, lambda fit: fit.statistics.variance(normal_theory).between(fit.weighted_jacobian))
