"""One model with many samples, which the estimators fit together. A single problem is a batch of one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lavpy.estimators.problem import Problem
from lavpy.model.signs import orient_factors
from lavpy.numerics.least_squares import LeastSquares
from lavpy.numerics.likelihood import Likelihood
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

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def likelihood(self) -> Likelihood:
        assert isinstance(self.surface, Likelihood)
        return self.surface

    def member(self, position: int) -> Problem:
        """One of them as a problem of its own, for the work that cannot be shared."""
        return self.build(int(self.numbers[position]))

    def take(self, members: Indices) -> "Problems":
        """A member may be taken several times, as for several starts."""
        surface, space, numbers = self.surface.take(members), self.space.take(members), self.numbers[members]
        return Problems(self.typical, surface, space, self.starts[members], self.sizes[members], numbers, self.build)

    def climb(self, starts: Floats, settings: Settings = THOROUGH) -> Optimum:
        return self.typical.climb(self.surface, starts, settings, self.space)

    def oriented(self, thetas: Floats) -> Floats:
        """With each member's factors turned as in its start values."""
        return orient_factors(self.typical.model, thetas, self.starts)
