"""The solutions of a batch of samples, which take their costly parts from one evaluation of the likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.estimators.estimate import Estimate
from lavpy.estimators.method import Method
from lavpy.estimators.problems import Problems
from lavpy.inference.rotated import solved
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling
from lavpy.numerics.casewise import score_products
from lavpy.numerics.linalg import invert
from lavpy.numerics.normal import normal_terms
from lavpy.numerics.rank import unidentified_parameters
from lavpy.support.arrays import Flags, Floats


def shared_solutions(problems: Problems, estimates: Sequence[Estimate], methods: Sequence[Method]) -> list[Solution]:
    """The samples are those that `Problems.of` can join, and the methods differ at most in their seeds."""
    if len(problems) == 1:
        return [solved(problems.member(0), estimates[0], methods[0])]
    shared = _Shared(problems, np.array([estimate.theta for estimate in estimates]), methods[0].information)
    pairs = enumerate(zip(estimates, methods, strict=True))
    return [_Member(problems.member(i), estimate, method, shared, i) for i, (estimate, method) in pairs]


class _Shared:
    """Each result is computed for all members when the first asks for it. Some of them may have failed."""

    @np.errstate(all="ignore")
    def __init__(self, problems: Problems, thetas: Floats, information: str) -> None:
        self._problems, self._thetas, self._information = problems, thetas, information
        self._point = problems.likelihood.at(thetas)
        self.has_likelihood = np.isfinite(self._point.log_likelihood)

    @cached_property
    @np.errstate(all="ignore")
    def row_values(self) -> Floats:
        templates = tuple(block.template for block in self._problems.likelihood.blocks)
        return replace(self._problems.typical.model, templates=templates).row_values(self._thetas)

    @cached_property
    def likelihood_ratios(self) -> list[list[float]]:
        pairs = ((block.block.moments, block.log_likelihood) for block in self._point.blocks)
        ratios = [2 * (normal_terms(moments, None, moments.covs[:, 0]).log_likelihood - own) for moments, own in pairs]
        return np.column_stack(ratios).tolist()

    @cached_property
    @np.errstate(all="ignore")
    def unidentified(self) -> Flags:
        flags = unidentified_parameters(self._point.expected_information, self._problems.space.units, None)
        return flags & self.has_likelihood[:, None]

    @cached_property
    @np.errstate(all="ignore")
    def score_products(self) -> Floats:
        # The Wishart likelihood counts one case less than there are.
        counted = self._problems.likelihood.counts / self._problems.sizes
        return self._point.matrix_sum(score_products) * counted[:, None, None]

    @cached_property
    @np.errstate(all="ignore")
    def breads(self) -> list[Floats | None]:
        """None where the information is not positive definite, or a bound holds a parameter."""
        if self._information == "first.order":
            information = self.score_products
        else:
            is_observed = self._information == "observed"
            information = self._point.observed_information if is_observed else self._point.expected_information
        inverses, log_determinants = invert(information)
        is_usual = np.isfinite(log_determinants) & ~self._problems.typical.model.held_at(self._thetas).any(axis=1)
        return [inverse if is_usual[i] else None for i, inverse in enumerate(inverses)]


@dataclass(frozen=True)
class _Member(Solution):
    """Whatever is unusual about it, it works out alone."""

    shared: _Shared
    number: int

    @property
    def has_likelihood(self) -> bool:
        return bool(self.shared.has_likelihood[self.number])

    @cached_property
    def likelihood_ratios(self) -> list[float]:
        return self.shared.likelihood_ratios[self.number]

    @cached_property
    def unidentified(self) -> Flags:
        return self.shared.unidentified[self.number]

    @cached_property
    def score_products(self) -> Floats:
        return self.shared.score_products[self.number]

    @cached_property
    def stand_in(self) -> Solution | None:
        return super().stand_in if self.shared.breads[self.number] is None else None

    @cached_property
    def bread(self) -> Floats:
        bread = self.shared.breads[self.number]
        return super().bread if bread is None else bread

    def _corrected_values(self, scaling: Scaling) -> Floats:
        are_rows = scaling == "raw" and not self.model.table.definitions
        return self.shared.row_values[self.number] if are_rows else super()._corrected_values(scaling)
