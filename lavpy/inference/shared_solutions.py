"""The solutions of a batch of samples, which take their costly parts from one evaluation of the likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.estimators.estimate import Estimate
from lavpy.estimators.method import Method
from lavpy.estimators.problems import Problems
from lavpy.inference.rotated import solved
from lavpy.inference.solution import Solution
from lavpy.numerics.casewise import score_products
from lavpy.numerics.linalg import invert
from lavpy.numerics.newton import Point
from lavpy.numerics.rank import unidentified_parameters
from lavpy.support.arrays import Flags, Floats


def solutions_of(problems: Problems, estimates: Sequence[Estimate], methods: Sequence[Method]) -> list[Solution]:
    """The samples are those that `Problems.of` can join, and the methods differ at most in their seeds."""
    if len(problems) == 1:
        return [solved(problems.member(0), estimates[0], methods[0])]
    shared = _Shared(problems, np.array([estimate.theta for estimate in estimates]), methods[0].information)
    pairs = enumerate(zip(estimates, methods, strict=True))
    return [_Member(problems.member(i), estimate, method, shared, i) for i, (estimate, method) in pairs]


class _Shared:
    """Each result is computed for all members when the first asks for it."""

    def __init__(self, problems: Problems, thetas: Floats, information: str) -> None:
        self._problems, self._information = problems, information
        with np.errstate(all="ignore"):  # some members may have failed
            self.evaluation = problems.likelihood.at(thetas)
        self.log_likelihoods = np.column_stack([block.log_likelihood for block in self.evaluation.blocks]).tolist()

    @cached_property
    @np.errstate(all="ignore")
    def unidentified(self) -> Flags:
        flags = unidentified_parameters(self.evaluation.expected_information, self._problems.space.units, None)
        return flags & np.isfinite(self.evaluation.log_likelihood)[:, None]

    @cached_property
    @np.errstate(all="ignore")
    def score_products(self) -> Floats:
        # The Wishart likelihood counts one case less than there are.
        counted = self._problems.likelihood.counts / self._problems.sizes
        return self.evaluation.matrix_sum(score_products) * counted[:, None, None]

    @cached_property
    @np.errstate(all="ignore")
    def breads(self) -> list[Floats | None]:
        """None where the information is not positive definite."""
        if self._information == "first.order":
            information = self.score_products
        else:
            is_observed, point = self._information == "observed", self.evaluation
            information = point.observed_information if is_observed else point.expected_information
        return [inverse if np.isfinite(size) else None for inverse, size in zip(*invert(information), strict=True)]


class _Row(NamedTuple):
    """One member of a point."""

    point: Point
    member: slice

    @property
    def log_likelihood(self) -> Floats:
        return self.point.log_likelihood[self.member]

    @property
    def score(self) -> Floats:
        return self.point.score[self.member]

    @property
    def observed_information(self) -> Floats:
        return self.point.observed_information[self.member]

    @property
    def expected_information(self) -> Floats:
        return self.point.expected_information[self.member]


@dataclass(frozen=True)
class _Member(Solution):
    """Whatever is unusual about it, it works out alone."""

    shared: _Shared
    number: int

    @cached_property
    def point(self) -> Point:
        return _Row(self.shared.evaluation, slice(self.number, self.number + 1))

    @cached_property
    def log_likelihoods(self) -> list[float]:
        return self.shared.log_likelihoods[self.number]

    @cached_property
    def unidentified(self) -> Flags:
        return self.shared.unidentified[self.number]

    @cached_property
    def score_products(self) -> Floats:
        return self.shared.score_products[self.number]

    @cached_property
    def _usual_bread(self) -> Floats | None:
        return None if np.count_nonzero(self.held) else self.shared.breads[self.number]

    @cached_property
    def stand_in(self) -> Solution | None:
        return super().stand_in if self._usual_bread is None else None

    @cached_property
    def bread(self) -> Floats:
        return super().bread if self._usual_bread is None else self._usual_bread
