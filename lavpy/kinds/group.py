"""What a kind of data must provide, and the sample as a tuple of such groups."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from lavpy.data.outline import Design, Outline
from lavpy.data.patterns import find_patterns
from lavpy.data.sample import Cases, Descriptives
from lavpy.errors import NotSupportedError
from lavpy.model.compiled import Model
from lavpy.model.template import Template
from lavpy.numerics.expansion import ExpandedStatistics
from lavpy.numerics.likelihood import Block, Likelihood
from lavpy.numerics.linalg import invert
from lavpy.numerics.operators import Symmetric
from lavpy.numerics.subsets import Subset
from lavpy.partable.auxiliary import auxiliary_rows
from lavpy.partable.table import Row, TableBlock
from lavpy.support.arrays import Flags, Floats


class Labelled(NamedTuple):
    """A vector or, with `columns`, a matrix."""

    values: Floats
    rows: Sequence[str]
    columns: Sequence[str] | None = None


MomentTables = dict[str, Labelled]  # under lavaan's names, such as "cov" and "mean"


class Structure(Protocol):
    """How a model implies a group's moments."""

    @property
    def parameters(self) -> Subset:
        """Those that it depends on."""

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        """The implied vector σ, and its Jacobian Δ for `parameters`. Under least squares `theta` may be a batch."""

    def tables(self, theta: Floats) -> MomentTables: ...


class NormalMisfit(NamedTuple):
    """The likelihood ratio that complete normal data with a group's moments would give, and its curvature."""

    stat: float
    weights: Symmetric


class Linearized(NamedTuple):
    residual: Floats
    weights: Symmetric
    variance: Symmetric  # of the residual, were the model's parameters known


@dataclass(frozen=True, eq=False)
class Group(ABC):
    """One group's data. Information and weights are those of the whole group, variances those of its statistics."""

    outline: Outline
    n: int
    cases: Cases | None

    has_normal_theory: ClassVar[bool] = True  # the variables themselves can be taken to be normal
    has_residual_test: ClassVar[bool] = False  # Browne's statistic, not the likelihood ratio, is behind the GFI
    srmr_counts_means: ClassVar[bool] = True
    least_gamma: ClassVar[float] = 0.0  # n times a statistic's variance is raised to this before it gives a weight

    @classmethod
    @abstractmethod
    def of_cases(cls, outline: Outline, cases: Cases, design: Design) -> "Group":
        """`cases` hold NaN for missing values."""

    def resampled(self, cases: Cases, design: Design) -> "Group":
        """The group that a resample of its cases makes."""
        return self.of_cases(self.outline, cases, design)

    @property
    def label(self) -> str:
        return self.outline.label

    @property
    def names(self) -> tuple[str, ...]:
        return self.outline.names

    @property
    def n_variables(self) -> int:
        """Those whose moments are compared with a model's."""
        return len(self.names) - len(self.outline.auxiliary)

    @cached_property
    def is_fixed(self) -> Flags:
        return np.array([name in self.outline.fixed for name in self.names])

    @property
    @abstractmethod
    def count(self) -> float:
        """What the group counts for: its cases or their weights, less any lost degree of freedom."""

    @property
    @abstractmethod
    def descriptives(self) -> tuple[Descriptives, ...]:
        """For each of the group's blocks."""

    def with_missing_values(self) -> Floats:
        """The cases' values, with NaN where they are missing."""
        assert self.cases is not None
        return self.cases.values

    def shifted(self, offsets: Mapping[str, float]) -> "Group":
        """With these added to its variables."""
        raise self._lacks("variables with an origin")

    def missing_patterns(self) -> tuple[list[int], Flags]:
        """The number of cases in each pattern, and which variables it shows."""
        if self.cases is None:
            return [self.n], np.ones((1, len(self.names)), dtype=bool)
        patterns = find_patterns(~np.isnan(self.with_missing_values()))
        return [rows.stop - rows.start for rows in patterns.rows], patterns.observed

    # The layout of the moments

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of `statistics`."""

    @property
    @abstractmethod
    def statistics(self) -> Floats:
        """The unrestricted model's estimates, as the vector that a model is fitted to."""

    @property
    def is_informed(self) -> Flags:
        """False for a statistic that the data say nothing about."""
        return np.ones(self.size, dtype=bool)

    @property
    def n_informed(self) -> int:
        return self.size

    def _inverse(self, information: Floats) -> Floats:
        """Among the statistics that the data inform about, with zeros for the rest."""
        if self.is_informed.all():
            return invert(information)[0]
        inverse, known = np.zeros((self.size, self.size)), np.ix_(self.is_informed, self.is_informed)
        inverse[known] = invert(information[known])[0]
        return inverse

    @abstractmethod
    def statistic_keys(self) -> list[tuple[str, ...]]:
        """A key for each statistic that does not depend on the order of the variables."""

    @abstractmethod
    def structure(self, templates: Sequence[Template], n_parameters: int) -> Structure: ...

    @abstractmethod
    def tabulate(self, vector: Floats) -> MomentTables:
        """A value for each statistic, with zeros for the moments that are none."""

    def of_level(self, tables: MomentTables, level: int) -> MomentTables:
        """The tables of one of the group's blocks."""
        return tables

    # The likelihood and the unrestricted model

    @classmethod
    def likelihood_of(cls, groups: Sequence["Group"], model: Model) -> Likelihood:
        parts = (group.likelihood_blocks(model.templates_of(i), len(model.start), i) for i, group in enumerate(groups))
        return Likelihood(tuple(block for blocks in parts for block in blocks))

    def likelihood_blocks(self, templates: Sequence[Template], n_parameters: int, number: int) -> list[Block]:
        """The parts of the likelihood of this group, which is the sample's `number`-th."""
        raise self._lacks("a likelihood")

    @property
    def unrestricted_log_likelihood(self) -> float:
        raise self._lacks("a likelihood")

    def reported_log_likelihood(self, moments: MomentTables) -> float:
        """The log-likelihood at any moments, given the fixed covariates and counting every case."""
        raise self._lacks("a likelihood")

    @property
    def has_regular_statistics(self) -> bool:
        """False if the unrestricted model's estimates lie on a bound."""
        return True

    @property
    def unrestricted_trace(self) -> float:
        """tr(j⁻¹ e) of the unrestricted model."""
        return self.robust_variance.trace_with(self.normal_information)

    @property
    def normal_information(self) -> Symmetric:
        """The unrestricted model's, at its own estimates."""
        raise self._lacks("normal-theory weights")

    @property
    def normal_variance(self) -> Symmetric:
        raise self._lacks("normal-theory weights")

    def information_at(self, vector: Floats, observed: bool = False) -> Symmetric:
        """The unrestricted model's expected or observed information at other moments."""
        raise self._lacks("normal-theory weights")

    @property
    @abstractmethod
    def robust_variance(self) -> Symmetric:
        """Γ/n, from each case's or cluster's contribution to the statistics."""

    @property
    def weighting_variance(self) -> Symmetric:
        """The version of `robust_variance` whose diagonal weighs the statistics under DWLS."""
        return self.robust_variance

    @property
    def unbiased_variance(self) -> Symmetric:
        """Browne's (1984) unbiased version of `robust_variance`."""
        raise self._lacks("an unbiased Γ")

    def unbiased_variance_at(self, implied: Floats) -> Symmetric:
        """The same for the residuals from a model's statistics, which matter only with fixed covariates."""
        return self.unbiased_variance

    def expanded(self, normal_theory: bool) -> ExpandedStatistics:
        """The statistics' influence and bias, with those of the diagonal of their weighting or normal variance."""
        raise self._lacks("the bias of its statistics")

    def linearized(self, implied: Floats) -> Linearized:
        """What a normal-theory test of the residuals from `implied` rests on."""
        return Linearized(self.statistics - implied, self.information_at(implied), self.robust_variance)

    def _lacks(self, what: str) -> NotSupportedError:
        return NotSupportedError(f"This needs {what}, which is not available for this kind of data.")

    # The baseline, and the indices that compare with it

    def baseline_rows(self, block: TableBlock) -> Iterator[Row]:
        """The independence model, in which only exogenous covariates covary."""
        roles, fixed = block.roles, self.outline.fixed
        own = [name for name in roles.observed if name not in roles.auxiliary]
        cells = [(name, "~~", name) for name in own if name not in roles.covariates]
        cells += [(lhs, "~~", rhs) for lhs, rhs in combinations_with_replacement(roles.covariates, 2)]
        cells += [(name, "~1", "") for name in own if self.outline.has_means]
        for cell in cells:
            yield Row(*cell, block.group, free=int(cell[0] not in fixed), exo=cell[0] in fixed, level=block.level)
        yield from auxiliary_rows(block)

    @property
    def baseline_descriptives(self) -> tuple[Descriptives, ...]:
        return self.descriptives

    def has_robust_indices(self, is_scaled: bool) -> bool:
        return is_scaled

    def normal_misfit(self, fitted: MomentTables) -> NormalMisfit | None:
        """None if the model's own test is that statistic."""
        return None

    # Residuals and single cases

    @property
    @abstractmethod
    def observed_tables(self) -> MomentTables: ...

    @abstractmethod
    def residuals(self, fitted: MomentTables, scaling: str) -> MomentTables:
        """Observed less fitted moments.

        `scaling` is "raw", "cor.bentler" (divided by the sample's standard deviations) or "cor.bollen" (correlations).
        """

    @abstractmethod
    def counted_residuals(self, residuals: MomentTables, variances: bool, means: bool) -> Floats:
        """The distinct residuals that a root mean square is taken over."""

    def hides_misfit(self, fitted: MomentTables) -> bool:
        """Whether the model misses statistics that indices built on the correlations do not see."""
        return False

    @abstractmethod
    def factor_scores(
        self, model: Model, block: int, theta: Floats, values: Floats, method: str
    ) -> tuple[Floats, Floats]:
        """Scores and their standard errors (cases, latent variables), each case's from the `values` that it shows."""


@dataclass(frozen=True)
class Sample:
    groups: tuple[Group, ...]  # all of one kind
    design: Design = field(default_factory=Design)
    codings: dict[str, tuple[str, str]] = field(default_factory=dict)  # the levels coded 1 and 2

    @property
    def kind(self) -> type[Group]:
        return type(self.groups[0])

    @cached_property
    def n(self) -> int:
        return sum(group.n for group in self.groups)

    @property
    def count(self) -> float:
        return sum(group.count for group in self.groups)

    @cached_property
    def descriptives(self) -> tuple[Descriptives, ...]:
        """For each block of the table."""
        return tuple(block for group in self.groups for block in group.descriptives)


def covariance_residuals(observed: Floats, fitted: Floats, scaling: str) -> tuple[Floats, Floats]:
    """The residuals, and what each variable's other residuals are to be divided by."""
    of_sample = np.ones(len(observed)) if scaling == "raw" else np.sqrt(observed.diagonal())
    of_model = np.sqrt(fitted.diagonal()) if scaling == "cor.bollen" else of_sample
    return observed / np.outer(of_sample, of_sample) - fitted / np.outer(of_model, of_model), of_sample
