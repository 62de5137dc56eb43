"""A group's moments as one vector, with its sampling variance. Least squares and most tests of fit rest on it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from lavpy.errors import NotSupportedError
from lavpy.kinds.tables import MomentTables
from lavpy.model.template import Template
from lavpy.numerics.expansion import ExpandedStatistics
from lavpy.numerics.least_squares import ImpliedMoments
from lavpy.numerics.linalg import invert
from lavpy.numerics.operators import Dense, Symmetric
from lavpy.support.arrays import Flags, Floats


class Structure(ImpliedMoments, Protocol):
    """How a model implies a group's moments."""

    def tables(self, theta: Floats) -> MomentTables: ...


class NormalMisfit(NamedTuple):
    """The likelihood ratio that complete normal data with a group's moments would give, and its curvature."""

    stat: float
    weights: Symmetric


class Linearized(NamedTuple):
    residual: Floats
    weights: Symmetric
    variance: Symmetric  # of the residual, were the model's parameters known


def lacking(what: str) -> NotSupportedError:
    """The error for asking a kind of data for something that it does not have."""
    return NotSupportedError(f"This needs {what}, which is not available for this kind of data.")


class Statistics(ABC):
    """Information and weights are those of the whole group, and variances those of its vector."""

    @property
    @abstractmethod
    def vector(self) -> Floats:
        """The unrestricted model's estimates, which a model is fitted to."""

    @property
    def size(self) -> int:
        return len(self.vector)

    @property
    def is_informed(self) -> Flags:
        """False for a statistic that the data say nothing about."""
        return np.ones(self.size, dtype=bool)

    @cached_property
    def n_informed(self) -> int:
        return int(np.count_nonzero(self.is_informed))

    @property
    def is_regular(self) -> bool:
        """False if the unrestricted model's estimates lie on a bound."""
        return True

    @abstractmethod
    def statistic_keys(self) -> list[tuple[str, ...]]:
        """A key for each statistic that does not depend on the order of the variables."""

    @abstractmethod
    def structure(self, templates: Sequence[Template], n_parameters: int) -> Structure: ...

    # Normal theory

    def information_at(self, vector: Floats, observed: bool = False) -> Symmetric:
        """The unrestricted model's expected or observed information at any moments."""
        raise lacking("normal-theory weights")

    @property
    def normal_information(self) -> Symmetric:
        """The unrestricted model's information at its own estimates."""
        raise lacking("normal-theory weights")

    @cached_property
    def normal_variance(self) -> Symmetric:
        return Dense(self._inverse(self.normal_information.dense()))

    def _inverse(self, information: Floats) -> Floats:
        """The inverse information among the statistics that the data inform about, with zeros for the rest."""
        if self.is_informed.all():
            return invert(information)[0]
        inverse, known = np.zeros((self.size, self.size)), np.ix_(self.is_informed, self.is_informed)
        inverse[known] = invert(information[known])[0]
        return inverse

    def linearized(self, implied: Floats) -> Linearized:
        """The residuals from `implied`, with the normal-theory weights and the variance that a test needs."""
        return Linearized(self.vector - implied, self.information_at(implied), self.robust_variance)

    # Any distribution

    @property
    @abstractmethod
    def robust_variance(self) -> Symmetric:
        """Γ/n, from each case's or cluster's contribution to the statistics."""

    def variance(self, normal_theory: bool) -> Symmetric:
        """The robust variance, or that of normal theory if it is asked for and the kind has one."""
        return self.normal_variance if normal_theory else self.robust_variance

    @property
    def weighting_variances(self) -> Floats:
        """The variances whose inverses weigh the statistics under DWLS."""
        return self.robust_variance.diagonal()

    @property
    def unbiased_variance(self) -> Symmetric:
        """Browne's (1984) unbiased version of `robust_variance`."""
        raise lacking("an unbiased Γ")

    def unbiased_variance_at(self, implied: Floats) -> Symmetric:
        """`unbiased_variance` for the residuals from `implied`. The two differ only with fixed covariates."""
        return self.unbiased_variance

    @property
    def unrestricted_trace(self) -> float:
        """tr(j⁻¹ e) of the unrestricted model."""
        return self.robust_variance.trace_with(self.normal_information)

    def expanded(self, normal_theory: bool) -> ExpandedStatistics:
        """The statistics' influence and bias, with those of their weighting or normal variances."""
        raise lacking("the bias of its statistics")

    # The "robust" fit indices

    def has_robust_indices(self, is_scaled: bool) -> bool:
        return is_scaled

    def normal_misfit(self, fitted: MomentTables) -> NormalMisfit | None:
        """The likelihood ratio for complete normal data, or None if the model's test is that statistic already."""
        return None
