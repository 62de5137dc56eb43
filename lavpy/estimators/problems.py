"""One model with many samples, which the estimators fit together. A single problem is a batch of one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.data.sample import Descriptives
from lavpy.estimators.problem import Problem, Procedure
from lavpy.kinds.sample import Samples
from lavpy.model.signs import oriented
from lavpy.model.template import Template
from lavpy.numerics.box import Box
from lavpy.numerics.least_squares import LeastSquares, Term
from lavpy.numerics.likelihood import Evaluation, Likelihood
from lavpy.numerics.newton import THOROUGH, Optimum, SearchSpace, Settings
from lavpy.numerics.penalized import CostFunction
from lavpy.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Problems:
    """The members share a table, constraints and a discrepancy, which `representative` stands for."""

    representative: Problem
    surface: Likelihood | LeastSquares
    space: SearchSpace
    starts: Floats  # (batch, parameters): the start values of each member's model
    sizes: Floats  # each member's sample size
    numbers: Indices  # each member's argument to `build`
    build: Callable[[int], Problem]
    samples: Samples | None = None  # the samples that `numbers` index; None for a single problem
    cost: CostFunction | None = None  # a penalty, which every search subtracts from the surface

    @classmethod
    def of_one(cls, problem: Problem) -> "Problems":
        start, size = problem.model.start[None], np.array([float(problem.sample.n)])
        return cls(problem, problem.surface, problem.space, start, size, np.zeros(1, np.intp), lambda _: problem)

    @classmethod
    def of(cls, members: Sequence[Problem]) -> "Problems":
        """A batch of problems whose samples have one shape. Each keeps its bounds, units and start values."""
        if len(members) == 1:
            return cls.of_one(members[0])
        representative, samples = members[0], Samples.of([member.sample for member in members])
        arrays = ((m.model.least_values, m.model.upper, m.model.units, m.model.start) for m in members)
        lower, upper, units, starts = map(np.array, zip(*arrays, strict=True))
        space = representative.space._replace(box=Box.of(lower, upper), units=units)
        surface, numbers = _surface(representative, samples, _templates(members)), np.arange(len(members))
        return cls(representative, surface, space, starts, samples.sizes, numbers, members.__getitem__, samples)

    @classmethod
    def of_resamples(cls, problem: Problem, samples: Samples) -> "Problems":
        """A batch of resamples. As in lavaan, they keep the bounds and start values of the original problem."""
        model, sizes = problem.model, samples.sizes
        templates = [t for i, stack in enumerate(samples.stacks) for t in stack.with_covariates(model.templates_of(i))]

        def build(member: int) -> Problem:
            member_templates = tuple(template.take(np.array([member])) for template in templates)
            return Problem(replace(model, templates=member_templates), samples.member(member), problem.discrepancy)

        surface, starts = _surface(problem, samples, templates), np.tile(model.start, (len(sizes), 1))
        return cls(problem, surface, problem.space, starts, sizes, np.arange(len(sizes)), build, samples)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def likelihood(self) -> Likelihood:
        assert isinstance(self.surface, Likelihood)
        return self.surface

    @cached_property
    def templates(self) -> tuple[Template, ...]:
        """Each block's template, with the fixed covariates' moments of all members."""
        return _templates(self._members)

    @cached_property
    def descriptives(self) -> list[Descriptives]:
        """Each block's sample moments, stacked over the members."""
        by_block = zip(*(member.sample.descriptives for member in self._members), strict=True)
        return list(map(Descriptives.stacked, by_block))

    @cached_property
    def _members(self) -> list[Problem]:
        return [self.member(position) for position in range(len(self))]

    @property
    def unrestricted_log_likelihoods(self) -> Floats:
        """The unrestricted model's log-likelihoods, (groups, members)."""
        samples = self.samples or Samples.of([self.representative.sample])
        return np.array([stack.unrestricted_log_likelihoods[self.numbers] for stack in samples.stacks])

    @property
    def procedures(self) -> list[Procedure]:
        """Each member's procedure, or an empty list if the model is fitted by the usual search."""
        if self.representative.procedure is None:
            return []
        return [member.procedure for member in self._members if member.procedure is not None]

    def member(self, position: int) -> Problem:
        """One member as a single problem, for work that the batch cannot share."""
        return self.build(int(self.numbers[position]))

    def take(self, members: Indices) -> "Problems":
        """The batch of these members. One may be repeated, as for several starts."""
        surface = self.surface.take(members)
        space = self.space.take(members)
        numbers = self.numbers[members]
        starts, sizes = self.starts[members], self.sizes[members]
        cost = self.cost and self.cost.take(members)
        return Problems(self.representative, surface, space, starts, sizes, numbers, self.build, self.samples, cost)

    def at_estimates(self, thetas: Floats) -> Evaluation:
        is_alone = self.surface is self.representative.surface and len(thetas) == 1
        return self.representative.at_estimate(thetas[0], keep=True) if is_alone else self.likelihood.at(thetas)

    def search(self, starts: Floats, settings: Settings = THOROUGH) -> Optimum:
        return self.representative.search(self.surface, starts, settings, self.space, self.cost)

    def finished(self, optimum: Optimum) -> Optimum:
        return self.representative.finished(optimum, self.surface, self.space, self.starts, cost=self.cost)

    def oriented(self, thetas: Floats) -> Floats:
        """`thetas` with each member's factors pointing in the direction of its start values."""
        return oriented(self.representative.model, thetas, self.starts, self.space.units)


def _templates(members: Sequence[Problem]) -> tuple[Template, ...]:
    by_block = zip(*(member.model.templates for member in members), strict=True)
    return tuple(Template.joined(parts, [1] * len(members)) for parts in by_block)


def _surface(representative: Problem, samples: Samples, templates: Sequence[Template]) -> Likelihood | LeastSquares:
    if representative.discrepancy.is_likelihood:
        return samples.stacks[0].likelihood_of(samples.stacks, representative.likelihood, templates)
    model, terms = replace(representative.model, templates=tuple(templates)), []
    for i, (group, stack) in enumerate(zip(representative.sample.groups, samples.stacks, strict=True)):
        structure = group.statistics.structure(model.templates_of(i), len(model.start))
        terms.append(Term(structure, stack.statistics, representative.discrepancy.weights_of_each(stack)))
    return LeastSquares(tuple(terms))
