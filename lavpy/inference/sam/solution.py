"""A SAM estimate as a solution of the whole model, with the errors and the test that allow for its two steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from lavpy.estimators.method import Method
from lavpy.estimators.problem import Problem
from lavpy.estimators.sam.measurement import continuous_groups
from lavpy.estimators.sam.steps import SamStep, SamSteps
from lavpy.inference.covariance import inverse_information
from lavpy.inference.evaluated import Evaluated, information_of
from lavpy.inference.sam.derivatives import DIFFERENCE_STEP, StepDerivatives
from lavpy.inference.sam.influence import (
    GlobalError,
    Member,
    global_error,
    latent_variance,
    local_influence,
    moment_variance,
)
from lavpy.inference.solution import Solution
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.model.constraints import free_directions
from lavpy.numerics.differences import partial_derivatives
from lavpy.numerics.operators import Dense, Symmetric
from lavpy.support.arrays import Flags, Floats, Indices


@dataclass(frozen=True, kw_only=True)
class _Tested(Solution):
    """The solution from which SAM's test and fit indices are computed."""

    trace: float | None
    n_determined: int = 0  # parameters that the others determine

    @property
    def known_trace(self) -> float | None:
        return self.trace

    @cached_property
    def n_parameters(self) -> int:
        return super().n_parameters - self.n_determined


@dataclass(frozen=True)
class SamSolution(Solution):
    @property
    def steps(self) -> SamSteps:
        assert isinstance(self.problem.procedure, SamSteps)
        return self.problem.procedure

    @property
    def is_local(self) -> bool:
        return self.steps.settings.method == "local"

    @cached_property
    def first(self) -> Solution:
        """The solution of the first step, which fits all measurement blocks."""
        _, problem, estimate = self.steps.first
        return Solution(problem, estimate, Method(information=self.method.information))

    @property
    def _second_step(self) -> SamStep:
        assert isinstance(self.steps.second, SamStep)
        return self.steps.second

    @cached_property
    def second(self) -> Solution:
        """The solution of the second step, with the first step's results taken as known."""
        return Solution(self._second_step.problem, self._second_step.estimate, Method())

    @property
    def reached_second(self) -> bool:
        return isinstance(self.steps.second, SamStep)

    @property
    def _member(self) -> Member:
        if Member not in self.memory:
            share_derivatives([self])
        return self.memory[Member]

    @cached_property
    def determined(self) -> Indices:
        """The intercepts and residual variances that keep the origins and scales of the first step."""
        rows = (self.model.table.rows[position] for position in self.steps.metric)
        return np.array([row.free - 1 for row in rows if row.free], dtype=np.intp)

    @cached_property
    def n_parameters(self) -> int:
        """The free parameters, less the determined ones and the products' moments, which follow from higher moments."""
        products = {name for roles in self.model.table.roles for name in roles.products}
        of_products = sum(row.op != "~" and not products.isdisjoint(row[:3]) for row in self.model.free_rows)
        return super().n_parameters - len(self.determined) - of_products

    @cached_property
    def unidentified(self) -> Flags:
        flags, part = np.zeros(len(self.theta), dtype=bool), self.steps.first.part
        flags[part.whole] = self.first.unidentified[part.own]
        if self.reached_second and not flags.any():
            part = self._second_step.part
            flags[part.whole] = self.second.unidentified[part.own]
        return flags

    @cached_property
    def stand_in(self) -> None:
        return None

    @property
    def error_kind(self) -> str:
        """The value of `se`. With latent products, the whole model has no information matrix for "twostep"."""
        return "local" if self.steps.has_products and self.method.se == "twostep" else self.method.se

    @property
    def compact_vcov(self) -> Floats:
        return self.vcov

    @cached_property
    def vcov(self) -> Floats:
        if not self.has_standard_errors or self.error_refits is not None:
            return super().vcov
        if (recentring := self.steps.recentring) is None:
            return self._vcov_of_steps()
        jacobian = recentring.jacobian(self.steps.of_whole.theta)
        return jacobian @ self._vcov_of_steps() @ jacobian.T

    def _vcov_of_steps(self) -> Floats:
        kind = self.error_kind
        if kind == "local" and self.steps.has_products:  # independent errors would move the fixed scales and origins
            return self._completed(self._local_vcov)
        if kind in ("twostep.robust", "local", "local.nt"):
            return self._local_vcov if self.is_local else self._global_error.vcov
        if kind == "naive" and self.is_local:
            return self._completed(self._naive_vcov)
        vcov = self._from_information(counts_first=kind == "twostep")
        if kind == "twostep" and self.is_local and (share := self.steps.settings.alpha_share(self.problem.sample.n)):
            vcov = share * self._naive_vcov + (1 - share) * vcov
        return self._completed(vcov)

    def _completed(self, vcov: Floats) -> Floats:
        """`vcov` with the errors of the `determined` parameters derived from those of the others."""
        return self._completion @ vcov @ self._completion.T if len(self.determined) else vcov

    def _placed(self, vcov: Floats) -> Floats:
        """The whole model's part of a covariance matrix of both steps' parameters."""
        first, second = self.steps.first.part, self._second_step.part
        places = np.empty(len(self.theta), dtype=np.intp)
        places[first.whole], places[second.whole] = first.own, len(self.first.theta) + second.own
        return vcov[np.ix_(places, places)]

    @property
    def _naive_vcov(self) -> Floats:
        return self._placed(block_diag(self.first.vcov, self.second.vcov))

    @cached_property
    def _latent_variance(self) -> Floats:
        design = self.problem.sample.design
        is_complex = design.cluster is not None or design.sampling_weights is not None
        return latent_variance(self._member, "twostep.robust" if is_complex else self.error_kind)

    @cached_property
    def _local_vcov(self) -> Floats:
        influence = block_diag(np.eye(len(self.first.theta)), local_influence(self._member, self.second))
        return self._placed(influence @ self._latent_variance @ influence.T)

    def _basis_of(self, parameters: Indices) -> Floats | None:
        return free_directions(self.restrictions.gradients[:, parameters], self.model.units[parameters])

    def _from_information(self, counts_first: bool) -> Floats:
        """I₂₂⁻¹ + I₂₂⁻¹ I₂₁ V₁ I₁₂ I₂₂⁻¹, with the whole model's information I and the first step's variance V₁."""
        measured, second = self.steps.first.part, np.setdiff1d(self._second_step.part.whole, self.determined)
        information = information_of(self.evaluated.point, self.method.information)[0]
        if len(self.determined):
            information = self._completion.T @ information @ self._completion
        bread = inverse_information(information[np.ix_(second, second)], self._basis_of(second))
        by_first = np.eye(len(self.theta))[:, measured.whole]
        by_first[second] = -bread @ information[np.ix_(second, measured.whole)] * counts_first
        vcov = by_first @ self.first.vcov[np.ix_(measured.own, measured.own)] @ by_first.T
        vcov[np.ix_(second, second)] += bread
        return vcov

    @cached_property
    def _completion(self) -> Floats:
        """How all parameters change with those that do not follow from others."""
        model, table, determined = self.steps.whole.model, self.model.table, self.determined
        rows = [model.free_rows[i] for i in determined]
        places = [(table.block_of(row).number, row) for row in rows]

        def kept_moments(thetas: Floats) -> Floats:
            implied, columns = {block: model.templates[block].implied(thetas) for block, _ in places}, []
            for block, row in places:
                matrices, node = implied[block], model.templates[block].nodes.index(row.lhs)
                columns.append(matrices.cov[:, node, node] if row.is_variance else matrices.total_effects[:, node, -1])
            return np.column_stack(columns)

        size = max(2**18 // len(model.templates[0].nodes) ** 2, 1)
        theta, moved = self.steps.of_whole.theta, self._second_step.part.whole
        jacobian = partial_derivatives(kept_moments, theta, DIFFERENCE_STEP * model.units, moved, at_once=size).T
        completion = np.eye(len(self.theta))
        completion[determined] -= np.linalg.solve(jacobian[:, determined], jacobian)
        return completion

    @cached_property
    def _global_error(self) -> GlobalError:
        fits = Solution(self.steps.whole, self.steps.estimate(), Method()).group_fits
        if self.problem.sample.design.is_fiml:  # the expected information holds only if values are missing by chance
            fits = [replace(fit, given_weights=fit.statistics.normal_information) for fit in fits]
        second = self._second_step.part.whole
        return global_error(self._member, fits, second, self._basis_of(second))

    @cached_property
    def tested(self) -> Solution:
        """The structural model under local SAM, and the whole one under global; each before any correction."""
        is_valid = self.reached_second and self._second_step.estimate.converged and not self.unidentified.any()
        method = Method(test="satorra.bentler" if is_valid and self.method.test == "twostep" else "standard")
        if self.is_local and self.reached_second:
            return self._tested_structure(method) if method.is_scaled else self.second
        problem, trace = self.steps.whole, None
        if method.is_scaled:
            trace = self._global_error.trace
            if issubclass(problem.sample.kind, CompleteGroup):
                problem = _with_variances(problem, list(map(moment_variance, problem.sample.groups)))
        return _Tested(problem, self.steps.estimate(), method, trace=trace, n_determined=len(self.determined))

    def _tested_structure(self, method: Method) -> Solution:
        second, n_first = self.second, len(self.first.theta)
        variance, groups = self._latent_variance[n_first:, n_first:], continuous_groups(second.problem.sample)
        ends = np.cumsum([0, *(group.layout.size for group in groups)])
        by_group = [Dense(variance[start:stop, start:stop]) for start, stop in pairwise(ends)]
        # Measurement parameters that groups share make their moments covary, which no group's own variance shows.
        influence = local_influence(self._member, second)
        weights = (
            group.layout.normal_information(implied.cov[0, : len(group.names), : len(group.names)], group.count)
            for group, implied in zip(groups, second.implied, strict=True)
        )
        trace = sum(map(Dense.trace_with, by_group, weights))
        trace -= float(np.vdot(second.evaluated.point.expected_information[0], influence @ variance @ influence.T))
        tested = _Tested(_with_variances(second.problem, by_group), second.estimate, method, trace=trace)
        tested.memory[Evaluated] = second.evaluated  # the evaluation does not depend on the variances
        return tested


def share_derivatives(solutions: Sequence[SamSolution]) -> None:
    """Let solutions that have reached the second step compute the derivatives of their steps together."""
    derivatives = StepDerivatives([solution.steps for solution in solutions])
    for number, solution in enumerate(solutions):
        solution.memory[Member] = Member(solution.steps, solution.first, derivatives, number)


def _with_variances(problem: Problem, variances: list[Symmetric] | list[Dense]) -> Problem:
    complete = (group for group in problem.sample.groups if isinstance(group, CompleteGroup))
    groups = tuple(replace(group, known_variance=variance) for group, variance in zip(complete, variances, strict=True))
    return Problem(problem.model, replace(problem.sample, groups=groups))
