"""One model with many samples, which the estimators fit together. A single problem is a batch of one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.data.sample import Descriptives, Moments
from lavpy.estimators.problem import Problem
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.model.signs import oriented
from lavpy.model.template import Template
from lavpy.numerics.box import Box
from lavpy.numerics.least_squares import LeastSquares
from lavpy.numerics.likelihood import CaseBatch, Evaluation, Likelihood
from lavpy.numerics.newton import THOROUGH, Optimum, SearchSpace, Settings
from lavpy.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Problems:
    """The members share a table, constraints and a discrepancy, which `typical` stands for."""

    typical: Problem
    surface: Likelihood | LeastSquares
    space: SearchSpace
    starts: Floats  # (batch, parameters): the start values of each member's model
    sizes: Floats  # of the samples
    numbers: Indices  # what `build` calls each member
    build: Callable[[int], Problem]

    @classmethod
    def of_one(cls, problem: Problem) -> "Problems":
        start, size = problem.model.start[None], np.array([float(problem.sample.n)])
        return cls(problem, problem.surface, problem.space, start, size, np.zeros(1, np.intp), lambda _: problem)

    @classmethod
    def of(cls, members: Sequence[Problem]) -> "Problems":
        """Several must be likelihoods of one table without constraints, for complete samples of equal sizes."""
        if len(members) == 1:
            return cls.of_one(members[0])
        typical, numbers, moments, cases = members[0], np.arange(len(members)), [], []
        for groups in zip(*(member.sample.groups for member in members), strict=True):
            complete = [group for group in groups if isinstance(group, CompleteGroup)]
            moments.append(Moments.joined([group.moments for group in complete]))
            cases.append(CaseBatch(numbers, np.array([group.cases.values for group in complete if group.cases])))
        arrays = ((m.model.lower, m.model.upper, m.model.units, m.model.start) for m in members)
        lower, upper, units, starts = map(np.array, zip(*arrays, strict=True))
        space = typical.space._replace(box=Box.of(lower, upper), units=units)
        likelihood, sizes = typical.likelihood.with_samples(moments, cases), np.full(len(members), typical.sample.n)
        return cls(typical, likelihood, space, starts, 1.0 * sizes, numbers, members.__getitem__)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def likelihood(self) -> Likelihood:
        assert isinstance(self.surface, Likelihood)
        return self.surface

    @cached_property
    def templates(self) -> tuple[Template, ...]:
        """Each block's, with the fixed covariates of all members."""
        by_block = zip(*(member.model.templates for member in self._members), strict=True)
        return tuple(
            own[0] if all(t is own[0] for t in own) else replace(own[0], fixed=np.concatenate([t.fixed for t in own]))
            for own in by_block
        )

    @cached_property
    def descriptives(self) -> list[Descriptives]:
        """Each block's, stacked."""
        by_block = zip(*(member.sample.descriptives for member in self._members), strict=True)
        return list(map(Descriptives.stacked, by_block))

    @cached_property
    def _members(self) -> list[Problem]:
        return [self.member(position) for position in range(len(self))]

    def member(self, position: int) -> Problem:
        """One of them as a problem of its own, for the work that cannot be shared."""
        return self.build(int(self.numbers[position]))

    def take(self, members: Indices) -> "Problems":
        """A member may be taken several times, as for several starts."""
        surface, space, numbers = self.surface.take(members), self.space.take(members), self.numbers[members]
        return Problems(self.typical, surface, space, self.starts[members], self.sizes[members], numbers, self.build)

    def at_estimates(self, thetas: Floats) -> Evaluation:
        is_alone = self.surface is self.typical.surface and len(thetas) == 1
        return self.typical.at_estimate(thetas[0], keep=True) if is_alone else self.likelihood.at(thetas)

    def climb(self, starts: Floats, settings: Settings = THOROUGH) -> Optimum:
        return self.typical.climb(self.surface, starts, settings, self.space)

    def oriented(self, thetas: Floats) -> Floats:
        """With each member's factors turned as in its start values."""
        return oriented(self.typical.model, thetas, self.starts, self.space.units)
