"""An estimate together with what follows from it. Each result is computed when first asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from lavpy.estimators.estimate import Estimate
from lavpy.estimators.method import Method
from lavpy.estimators.problem import Problem
from lavpy.estimators.resampling.draws import Refits
from lavpy.estimators.search import best_fit
from lavpy.estimators.specification import Specification
from lavpy.inference.covariance import sandwich
from lavpy.inference.evaluated import Evaluated
from lavpy.inference.function_bias import expansion_for
from lavpy.inference.group_fits import GroupFit, bread_of, group_fits, score_variance
from lavpy.inference.mplus import mplus_score_variance, with_sample_weights
from lavpy.inference.restrictions import Restrictions
from lavpy.model.compiled import Model
from lavpy.model.constraints import free_directions
from lavpy.model.reporting import Scaling, reported_matrices
from lavpy.model.signs import aligned
from lavpy.model.template import Implied
from lavpy.numerics.arrowhead import ArrowheadInverse
from lavpy.partable.table import ParameterTable
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True)
class Solution:
    problem: Problem
    estimate: Estimate
    method: Method
    # A fit's own solution knows how it was specified, so that further samples can be fitted in the same way.
    specification: Specification | None = field(default=None, kw_only=True, repr=False)
    memory: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def theta(self) -> Floats:
        return self.estimate.theta

    def with_definitions(self, table: ParameterTable) -> "Solution":
        """The solution with more definitions. `table` is the reported table with these added."""
        problem = self.problem
        model = problem.model.with_definitions(table)
        return replace(self, problem=replace(problem, model=model, known_weights=problem.weights))

    @cached_property
    def _uncorrected(self) -> "Solution":
        theta = self.estimate.uncorrected
        first = best_fit(self.problem) if theta is None else Estimate(theta, 0, "Newton")
        first = replace(first, theta=aligned(self.model, first.theta, self.theta))
        se = "standard" if self.error_refits else self.method.se
        return Solution(self.problem, first, replace(self.method, correction=None, se=se))

    @property
    def uncorrected(self) -> "Solution":
        """The solution before any correction."""
        return self if self.method.correction is None else self._uncorrected

    @property
    def minimum(self) -> "Solution":
        """Under least squares, the solution before any correction, where its theory holds. Otherwise this one."""
        return self if self.method.discrepancy.is_likelihood or not self.estimate.converged else self.uncorrected

    @property
    def tested(self) -> "Solution":
        """The solution that the model's test and fit indices are about."""
        return self.minimum

    @property
    def linearized_at(self) -> "Solution":
        """The solution at which `vcov` was computed, and at which the delta method must therefore be applied."""
        return self.minimum if self.method.has_staged_errors else self

    @property
    def known_trace(self) -> float | None:
        """The mean of the test statistic, if Satorra and Bentler's formula does not give it."""
        return None

    @property
    def evaluated(self) -> Evaluated:
        """The function at the estimate. A batch of solutions may have left a shared evaluation in `memory`."""
        if Evaluated not in self.memory:
            self.memory[Evaluated] = Evaluated(self.problem, self.theta)
        return self.memory[Evaluated]

    @cached_property
    def restrictions(self) -> Restrictions:
        return Restrictions(self.model, self.theta)

    @cached_property
    def implied(self) -> list[Implied]:
        """The implied matrices of each block of the table, with any exploratory factors rotated."""
        return reported_matrices(self.model, self.theta[None])

    @cached_property
    def group_fits(self) -> list[GroupFit]:
        return group_fits(self.problem, self.theta)

    @cached_property
    def basis(self) -> Floats | None:
        """The directions in which the estimate is free to vary; None if all."""
        if self.restrictions.are_equalities:
            return self.evaluated.equality_basis
        return free_directions(self.restrictions.gradients, self.model.units)

    @cached_property
    def n_parameters(self) -> int:
        """The free parameters, less the independent equality constraints."""
        basis = self.evaluated.equality_basis
        return len(self.theta) if basis is None else basis.shape[1]

    @property
    def unidentified(self) -> Flags:
        return self.evaluated.unidentified

    # The sampling variance

    @cached_property
    def has_standard_errors(self) -> bool:
        method, estimate = self.method, self.estimate
        if method.se == "none" or not estimate.converged or self.unidentified.any() or not len(self.theta):
            return False
        return self.evaluated.has_value if self.error_refits is None else self.error_refits.is_usable

    @property
    def error_refits(self) -> Refits | None:
        """The refits, if the standard errors come from them."""
        return self.estimate.refits if self.method.se in ("bootstrap", "jackknife") else None

    @property
    def compact_vcov(self) -> Floats | ArrowheadInverse:
        """`vcov`, if possible in a form whose size is linear in the number of groups."""
        is_bread = self.has_standard_errors and self.method.se == "standard" and self.estimate.vcov is None
        return (is_bread and self._compact_bread) or self.vcov

    @cached_property
    def vcov(self) -> Floats:
        """The covariance matrix of the estimates; NaN throughout if there are no standard errors."""
        method = self.method
        if not self.has_standard_errors:
            return np.broadcast_to(np.nan, (len(self.theta), len(self.theta)))
        if self.error_refits is not None:
            deviations = self.error_refits.deviations(self.error_refits.successes)
            return deviations.T @ deviations
        if self.estimate.vcov is not None and method.se == "standard":
            return self.estimate.vcov
        if self.stand_in is not None:
            return self.stand_in.vcov
        if method.has_staged_errors:
            return self._staged_vcov("raw")
        if method.se == "robust.huber.white":
            return self._sandwich(self.bread, self.evaluated.score_products)
        if method.se == "robust.sem" and method.mimic == "Mplus":
            fits = with_sample_weights(self.group_fits)
            return self._sandwich(bread_of(fits, self.basis), mplus_score_variance(fits))
        if method.se.startswith("robust.sem"):
            return self._sandwich(self.bread, score_variance(self.group_fits, method.se == "robust.sem.nt"))
        return self.bread

    def _sandwich(self, bread: Floats, meat: Floats) -> Floats:
        return sandwich(bread, meat, self.model.units**2 / self.problem.sample.n)

    def _staged_vcov(self, scaling: Scaling) -> Floats:
        expanded = expansion_for(self.problem, self.minimum.theta, scaling, holds_all_bounds=False)
        return np.full_like(self.bread, np.nan) if expanded is None else expanded.influence @ expanded.influence.T

    def vcov_for(self, scaling: Scaling) -> Floats | ArrowheadInverse:
        """The covariance matrix from which the delta method gives the errors of these values."""
        is_staged = self.method.has_staged_errors and self.has_standard_errors
        return self._staged_vcov(scaling) if is_staged else self.compact_vcov

    @cached_property
    def stand_in(self) -> "Solution | None":
        """The solution whose standard errors are used instead, if this one's Hessian is not positive definite.

        Such errors can be far too small. A correction's are replaced by those at the uncorrected estimate, and those
        of a maximum on a bound by ones from the expected information.
        """
        method = self.method
        if method.information != "observed" or not self.evaluated.has_value or self.unidentified.any():
            return None
        if self._compact_bread or self.evaluated.is_concave(self.basis):
            return None
        if method.is_maximum:
            return Solution(self.problem, self.estimate, replace(method, information="expected"))
        return self.uncorrected

    @property
    def uses_stand_in(self) -> bool:
        if self.error_refits is not None or (self.estimate.vcov is not None and self.method.se == "standard"):
            return False
        return self.has_standard_errors and self.stand_in is not None

    @cached_property
    def _compact_bread(self) -> ArrowheadInverse | None:
        has_layout = self.problem.arrowhead is not None and self.basis is None
        return self.evaluated.compact_inverse(self.method.information) if has_layout else None

    @cached_property
    def bread(self) -> Floats:
        """The inverse of the information that the method asks for."""
        if self._compact_bread:
            return self._compact_bread.among(np.arange(len(self.theta)))
        return self.evaluated.inverse(self.method.information, self.basis)


Result = TypeVar("Result")


def remembered(compute: Callable[[Solution], Result]) -> Callable[[Solution], Result]:
    """Make a costly function of a solution run once for each solution."""

    @wraps(compute)
    def recall(solution: Solution) -> Result:
        if compute not in solution.memory:
            solution.memory[compute] = compute(solution)
        return solution.memory[compute]

    return recall
