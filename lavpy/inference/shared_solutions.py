"""The solutions of a batch of samples, which take their costly parts from one evaluation of the fitted function."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.estimators.estimate import Estimate
from lavpy.estimators.method import Method, estimate_each
from lavpy.estimators.problems import Problems
from lavpy.inference.covariance import counted_share
from lavpy.inference.evaluated import Evaluated, information_of
from lavpy.inference.rotated import solved
from lavpy.inference.sam.solution import SamSolution, share_derivatives
from lavpy.inference.solution import Solution
from lavpy.numerics.casewise import all_score_products
from lavpy.numerics.likelihood import Evaluation
from lavpy.numerics.linalg import invert_within
from lavpy.numerics.newton import Point
from lavpy.numerics.rank import unidentified_parameters
from lavpy.support.arrays import Flags, Floats


def solve_each(problems: Problems, firsts: list[Estimate], method: Method, seeds: Sequence[int]) -> list[Solution]:
    """The members' solutions, from their uncorrected estimates. Each resamples, if at all, with its own seed."""
    estimates = estimate_each(problems, replace(method, tuning=method.tuning._replace(seeds=tuple(seeds))), firsts)
    solutions = [
        solved(problems.member(i), estimate, replace(method, tuning=method.tuning._replace(seed=seed)))
        for i, (estimate, seed) in enumerate(zip(estimates, seeds, strict=True))
    ]
    _share(solutions, problems)
    by_sam = [solution for solution in solutions if isinstance(solution, SamSolution)]
    _share([solution.first for solution in by_sam])
    by_sam = [solution for solution in by_sam if solution.reached_second]
    _share([solution.second for solution in by_sam])
    share_derivatives(by_sam)
    return solutions


def _share(solutions: Sequence[Solution], problems: Problems | None = None) -> None:
    if len(solutions) > 1:
        problems = problems or Problems.of([solution.problem for solution in solutions])
        batch = _Batch(problems, np.array([solution.theta for solution in solutions]))
        for number, solution in enumerate(solutions):
            solution.memory[Evaluated] = _Member(batch, number)


class _Batch:
    """Each result is computed for all members when one first needs it. Some members may have failed."""

    @np.errstate(all="ignore")
    def __init__(self, problems: Problems, thetas: Floats) -> None:
        self.problems, self.thetas, model = problems, thetas, problems.representative.model
        self.point: Point = problems.surface.at(thetas)
        self.has_value = np.isfinite(self.point.log_likelihood)
        # Linear equalities leave all members the same directions to move in.
        self.shares_basis = model.constraints is None or model.constraints.is_linear.all()
        self.basis = model.equality_basis(thetas[0]) if self.shares_basis else None
        self._inverses: dict[str, tuple[Floats, Flags]] = {}

    @property
    def _likelihood(self) -> Evaluation:
        assert isinstance(self.point, Evaluation)
        return self.point

    @cached_property
    @np.errstate(all="ignore")
    def row_values(self) -> Floats:
        return replace(self.problems.representative.model, templates=self.problems.templates).row_values(self.thetas)

    @cached_property
    def likelihood_ratios(self) -> list[list[float]]:
        ratios = 2 * self.problems.unrestricted_log_likelihoods
        for block in self._likelihood.blocks:
            ratios[block.block.group] -= 2 * block.log_likelihood
        return ratios.T.tolist()

    @cached_property
    @np.errstate(all="ignore")
    def unidentified(self) -> Flags:
        flags = unidentified_parameters(self.point.expected_information, self.problems.space.units, self.basis)
        return flags & self.has_value[:, None]

    @cached_property
    @np.errstate(all="ignore")
    def score_products(self) -> Floats:
        return all_score_products(self._likelihood) * counted_share(self._likelihood)[:, None, None]

    def inverses(self, kind: str) -> tuple[Floats, Flags]:
        """The inverse informations within the directions `basis`, and whether each is positive definite there."""
        if kind not in self._inverses:
            with np.errstate(all="ignore"):
                information = self.score_products if kind == "first.order" else information_of(self.point, kind)
                inverses, log_determinants = invert_within(information, self.basis)
            self._inverses[kind] = inverses, np.isfinite(log_determinants)
        return self._inverses[kind]


@dataclass(frozen=True)
class _MemberPoint:
    """One member of a batch's point, as a batch of one."""

    whole: Point
    member: slice

    @property
    def log_likelihood(self) -> Floats:
        return self.whole.log_likelihood[self.member]

    @property
    @np.errstate(all="ignore")
    def score(self) -> Floats:
        return self.whole.score[self.member]

    @property
    @np.errstate(all="ignore")
    def expected_information(self) -> Floats:
        return self.whole.expected_information[self.member]

    @property
    @np.errstate(all="ignore")
    def observed_information(self) -> Floats:
        return self.whole.observed_information[self.member]


class _Member(Evaluated):
    """One member's view of a batch. It computes alone what the batch cannot share, such as a singular inverse."""

    def __init__(self, batch: _Batch, number: int) -> None:
        super().__init__(batch.problems.member(number), batch.thetas[number])
        self._batch, self._number = batch, number

    @cached_property
    def row_values(self) -> Floats:
        return self._batch.row_values[self._number]

    @cached_property
    def point(self) -> Point:
        return _MemberPoint(self._batch.point, slice(self._number, self._number + 1))

    @property
    def has_value(self) -> bool:
        return bool(self._batch.has_value[self._number])

    @cached_property
    def likelihood_ratios(self) -> list[float]:
        return self._batch.likelihood_ratios[self._number]

    @cached_property
    def score_products(self) -> Floats:
        return self._batch.score_products[self._number]

    @cached_property
    def equality_basis(self) -> Floats | None:
        return self._batch.basis if self._batch.shares_basis else super().equality_basis

    @cached_property
    def unidentified(self) -> Flags:
        return self._batch.unidentified[self._number] if self._batch.shares_basis else super().unidentified

    def inverse(self, kind: str, basis: Floats | None) -> Floats:
        if self._has_shared_inverse(kind, basis):
            return self._batch.inverses(kind)[0][self._number]
        return super().inverse(kind, basis)

    def is_concave(self, basis: Floats | None) -> bool:
        return self._has_shared_inverse("observed", basis) or super().is_concave(basis)

    def _has_shared_inverse(self, kind: str, basis: Floats | None) -> bool:
        batch = self._batch
        return bool(batch.shares_basis and basis is batch.basis and batch.inverses(kind)[1][self._number])
