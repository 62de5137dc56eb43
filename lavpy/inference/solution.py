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
from lavpy.inference.covariance import delta_method, inverse_information, outer_product_of_scores, square_roots
from lavpy.inference.function_bias import corrected_values, expansion_for, staged_values
from lavpy.inference.group_fits import GroupFit, bread_of, group_fits, score_variance
from lavpy.inference.mplus import mplus_score_variance, with_sample_weights
from lavpy.inference.ranges import kept_in_range
from lavpy.model.compiled import Model
from lavpy.model.constraints import free_directions
from lavpy.model.reporting import Scaling, report, reported_matrices, reported_values
from lavpy.model.signs import aligned
from lavpy.model.template import Implied
from lavpy.numerics.arrowhead import ArrowheadInverse
from lavpy.numerics.likelihood import Evaluation
from lavpy.numerics.linalg import invert_within
from lavpy.numerics.newton import Point
from lavpy.numerics.rank import unidentified_parameters
from lavpy.partable.table import ParameterTable
from lavpy.support.arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Solution:
    problem: Problem
    estimate: Estimate
    method: Method
    memory: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def theta(self) -> Floats:
        return self.estimate.theta

    def with_definitions(self, table: ParameterTable) -> "Solution":
        """`table` is the reported one, with further definitions."""
        problem = self.problem
        model = problem.model.with_definitions(table)
        return replace(self, problem=replace(problem, model=model, known_weights=problem.weights))

    @property
    def tested(self) -> "Solution":
        """The solution that the model's test and fit indices are about. Under least squares it is the minimum."""
        return self if self.method.discrepancy.is_likelihood or not self.estimate.converged else self.uncorrected

    @property
    def linearized_at(self) -> "Solution":
        """Where `vcov` was taken, and so where the delta method must be."""
        return self.tested if self.method.has_staged_errors else self

    @property
    def known_trace(self) -> float | None:
        """The mean of the test statistic, if Satorra and Bentler's formula does not give it."""
        return None

    @cached_property
    def likelihood(self) -> Evaluation:
        return self.problem.at_estimate(self.theta)

    @cached_property
    def _by_groups(self) -> Evaluation:
        """The same, with its information matrices laid out as `problem.arrowhead`."""
        assert self.problem.arrowhead is not None
        return Evaluation(self.likelihood.blocks, self.problem.arrowhead)

    @cached_property
    def point(self) -> Point:
        """What the estimator maximized, at the estimate."""
        return self.likelihood if self.problem.discrepancy.is_likelihood else self.problem.surface.at(self.theta[None])

    @cached_property
    def likelihood_ratios(self) -> list[float]:
        """Each group's share of the statistic."""
        ratios = [2 * group.unrestricted_log_likelihood for group in self.problem.sample.groups]
        for block in self.likelihood.blocks:
            ratios[block.block.group] -= 2 * block.log_likelihood[0]
        return ratios

    @cached_property
    def score_products(self) -> Floats:
        return outer_product_of_scores(self.likelihood)

    @cached_property
    def implied(self) -> list[Implied]:
        """For each block of the table, with any exploratory factors rotated."""
        return reported_matrices(self.model, self.theta[None])

    @cached_property
    def group_fits(self) -> list[GroupFit]:
        return group_fits(self.problem, self.theta)

    @property
    def has_likelihood(self) -> bool:
        """Whether the fitted function has a value. For ML, the implied covariances must be positive definite."""
        return bool(np.isfinite(self.point.log_likelihood[0]))

    @cached_property
    def on_bound(self) -> Flags:
        """The optimizers put a parameter exactly on its bound, so no tolerance is needed."""
        return (self.theta == self.model.lower) | (self.theta == self.model.upper)

    @property
    def held(self) -> Flags:
        return self.model.held_at(self.theta)

    @cached_property
    def active(self) -> Flags:
        """Which constraints bind: all equalities, and the inequalities that the estimate touches."""
        constraints = self.model.constraints
        if constraints is None:
            return np.zeros(0, dtype=bool)
        return ~constraints.is_inequality | (constraints.at(self.theta[None])[0][0] < 1e-7 * constraints.scales)

    @cached_property
    def restrictions(self) -> Floats:
        """The gradients of the binding constraints and written bounds."""
        held = 1.0 * (np.flatnonzero(self.held)[:, None] == np.arange(len(self.theta)))
        constraints = self.model.constraints
        return held if constraints is None else np.vstack([held, constraints.at(self.theta[None])[1][0, self.active]])

    @cached_property
    def basis(self) -> Floats | None:
        """The directions in which the estimate is free to vary; None if all."""
        return free_directions(self.restrictions, self.model.units)

    @cached_property
    def n_parameters(self) -> int:
        """The free parameters, less the independent equality constraints."""
        basis = self.model.equality_basis(self.theta)
        return len(self.theta) if basis is None else basis.shape[1]

    @property
    def n_unit_parameters(self) -> int:
        """Those that the number of cases or clusters must support: in a two-level model, the second level's."""
        table = self.model.table
        return len({row.free for row in table.rows if row.level == 2} - {0}) if table.has_levels else self.n_parameters

    @cached_property
    def unidentified(self) -> Flags:
        if not self.has_likelihood or not len(self.theta):
            return np.zeros(len(self.theta), dtype=bool)
        if (layout := self.problem.arrowhead) is not None:
            return layout.unidentified(self._by_groups.expected_information[0], self.model.units)
        information, basis = self.point.expected_information[0], self.model.equality_basis(self.theta)
        return unidentified_parameters(information, self.model.units, basis)

    @property
    def has_standard_errors(self) -> bool:
        method, estimate = self.method, self.estimate
        if method.se == "none" or not estimate.converged or self.unidentified.any() or not len(self.theta):
            return False
        return self.has_likelihood if self._refits is None else self._refits.is_usable

    @property
    def _refits(self) -> Refits | None:
        """The refits, if the standard errors come from them."""
        return self.estimate.refits if self.method.se in ("bootstrap", "jackknife") else None

    @property
    def compact_vcov(self) -> Floats | ArrowheadInverse:
        """`vcov`, in a form that grows no faster than the groups if there is one."""
        is_bread = self.has_standard_errors and self.method.se == "standard" and self.estimate.vcov is None
        return (is_bread and self._compact_bread) or self.vcov

    @cached_property
    def vcov(self) -> Floats:
        """NaN throughout where there are no standard errors."""
        method = self.method
        if not self.has_standard_errors:
            return np.broadcast_to(np.nan, (len(self.theta), len(self.theta)))
        if self._refits is not None:
            deviations = self._refits.deviations(self._refits.successes)
            return deviations.T @ deviations
        if self.estimate.vcov is not None and method.se == "standard":
            return self.estimate.vcov
        if self.stand_in is not None:
            return self.stand_in.vcov
        if method.has_staged_errors:
            return self._staged_vcov("raw")
        if method.se == "robust.huber.white":
            return self.bread @ self.score_products @ self.bread
        if method.se == "robust.sem" and method.mimic == "Mplus":
            fits, bread = self.moment_sandwich
            return bread @ mplus_score_variance(fits) @ bread
        if method.se.startswith("robust.sem"):
            return self.bread @ score_variance(self.group_fits, method.se == "robust.sem.nt") @ self.bread
        return self.bread

    def _staged_vcov(self, scaling: Scaling) -> Floats:
        expanded = expansion_for(self.problem, self.tested.theta, scaling, holds_all_bounds=False)
        return np.full_like(self.bread, np.nan) if expanded is None else expanded.influence @ expanded.influence.T

    def vcov_for(self, scaling: Scaling) -> Floats | ArrowheadInverse:
        """The covariance matrix from which the delta method gives the errors of these values."""
        is_staged = self.method.has_staged_errors and self.has_standard_errors
        return self._staged_vcov(scaling) if is_staged else self.compact_vcov

    @cached_property
    def moment_sandwich(self) -> tuple[list[GroupFit], Floats]:
        """The weights and the bread of Satorra and Bentler's corrections."""
        if self.method.mimic != "Mplus":
            return self.group_fits, self.bread
        fits = with_sample_weights(self.group_fits)
        return fits, bread_of(fits, self.basis)

    @cached_property
    def stand_in(self) -> "Solution | None":
        """Whose standard errors to use if these would come from a Hessian that is not positive definite.

        Such errors can be far too small. A correction's are replaced by those at the uncorrected estimate, and those
        of a maximum on a bound by ones from the expected information.
        """
        method = self.method
        if method.information != "observed" or not self.has_likelihood or self.unidentified.any():
            return None
        if self._compact_bread or np.isfinite(invert_within(self.point.observed_information[0], self.basis)[1]):
            return None
        if method.is_maximum:
            return Solution(self.problem, self.estimate, replace(method, information="expected"))
        return self.uncorrected

    @cached_property
    def _uncorrected(self) -> "Solution":
        theta = self.estimate.uncorrected
        first = best_fit(self.problem) if theta is None else Estimate(theta, 0, "Newton")
        first = replace(first, theta=aligned(self.model, first.theta, self.theta))
        se = "standard" if self._refits else self.method.se
        return Solution(self.problem, first, replace(self.method, correction=None, se=se))

    @property
    def uncorrected(self) -> "Solution":
        """The solution before any correction."""
        return self if self.method.correction is None else self._uncorrected

    @property
    def uses_stand_in(self) -> bool:
        has_own = self._refits is not None or (self.estimate.vcov is not None and self.method.se == "standard")
        return self.has_standard_errors and not has_own and self.stand_in is not None

    @cached_property
    def _compact_bread(self) -> ArrowheadInverse | None:
        layout, kind = self.problem.arrowhead, self.method.information
        if layout is None or self.basis is not None or kind == "first.order":
            return None
        point = self._by_groups
        return layout.inverse((point.observed_information if kind == "observed" else point.expected_information)[0])

    @cached_property
    def bread(self) -> Floats:
        """The inverse of the information that the method asks for."""
        if self._compact_bread:
            return self._compact_bread.among(np.arange(len(self.theta)))
        kind = self.method.information
        if kind == "first.order":
            return inverse_information(self.score_products, self.basis)
        point = self.point
        return inverse_information(
            (point.observed_information if kind == "observed" else point.expected_information)[0], self.basis
        )

    def values(self, scaling: Scaling = "raw") -> Floats:
        """The rows' estimates and then the defined parameters'; NaN where there is no variance to divide by."""
        if (key := ("values", scaling)) not in self.memory:
            values = self._corrected_values(scaling)
            self.memory[key] = np.where(np.isfinite(values), values, np.nan)
        return self.memory[key].copy()

    def _corrected_values(self, scaling: Scaling) -> Floats:
        """A function of corrected estimates is biased again, so it may get a correction of its own."""
        values, method = reported_values(self.model, self.theta[None], scaling)[0], self.method
        if method.correction is None or not self.estimate.converged:
            return values
        if not len(functions := self._functions_to_correct(values, scaling)):
            return values
        refits, is_least_squares = self.estimate.refits, not method.discrepancy.is_likelihood
        if refits and method.corrects_by_refits and (scaling == "raw" or method.corrects_functions):
            origin = reported_values(self.model, refits.origin[None], scaling)[0]
            found = refits.correct(origin, self.resampled_values(scaling))
            if method.corrects_functions:
                found = kept_in_range(self.model, self.theta, scaling, origin, found)
            values[functions] = found[functions]
        elif is_least_squares:
            values[functions] = staged_values(self.problem, self.tested.theta, self.theta, scaling)[functions]
        elif method.small_sample:
            # Whatever standard errors are asked for, the estimates stay the same.
            usual = replace(method, se="robust.huber.white", information="expected")
            vcov = (self if usual == method else Solution(self.problem, self.estimate, usual)).vcov
            if np.isfinite(vcov).all():
                values[functions] = corrected_values(self.model, self.theta, vcov, scaling)[functions]
        return values

    def _functions_to_correct(self, values: Floats, scaling: Scaling) -> Indices:
        """The positions of the `values` that are not parameters themselves."""
        rows = self.model.table.rows
        functions = np.arange(len(rows) if scaling == "raw" else 0, len(values))
        if self.model.rotation is not None:
            functions = np.union1d(functions, np.flatnonzero(self.model.rotation.is_rotated))
        if not self.method.discrepancy.is_likelihood:
            derived = np.flatnonzero([row.derived for row in rows])
            # A negative variance stays as its warning finds it.
            functions = np.union1d(functions, derived[values[derived] >= 0])
        return functions

    def resampled_values(self, scaling: Scaling) -> Floats:
        """`values` in each successful refit, NaN where they are not finite."""
        assert self.estimate.refits is not None
        parts = self.model.in_parts(self.estimate.refits.successes)
        draws = np.concatenate([reported_values(self.model, part, scaling) for part in parts if len(part)])
        return np.where(np.isfinite(draws), draws, np.nan)

    @np.errstate(invalid="ignore")
    def standard_errors(self, scaling: Scaling = "raw") -> Floats:
        """Of `values`, from the refits or by the delta method."""
        table = self.model.table
        if scaling == "raw" and not table.definitions and self.model.rotation is None:
            return np.append(0.0, square_roots(self.compact_vcov.diagonal()))[[row.free for row in table.rows]]
        if self._refits is not None and self.has_standard_errors:
            se = np.linalg.norm(self._refits.deviations(self.resampled_values(scaling)), axis=0)
            se[se <= 1e-13 * np.abs(self.values(scaling))] = 0.0
        else:
            reported = report(self.model, self.linearized_at.theta[None], scaling)
            vcov = self.vcov_for(scaling)
            se = delta_method(reported, vcov, self.model.units, scaling != "raw", self.basis is not None)
        if scaling == "raw":  # as in lavaan
            se[np.flatnonzero([row.derived for row in table.rows])] = 0.0
        return np.where(np.isnan(self.values(scaling)) | np.isinf(se), np.nan, se)


Result = TypeVar("Result")


def remembered(compute: Callable[[Solution], Result]) -> Callable[[Solution], Result]:
    """Make a costly function of a solution run once for each solution."""

    @wraps(compute)
    def recall(solution: Solution) -> Result:
        if compute not in solution.memory:
            solution.memory[compute] = compute(solution)
        return solution.memory[compute]

    return recall
