"""What a kind of data must provide: `Group` for one group of one sample, and `Stack` for the same in many samples."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import ClassVar

import numpy as np

from lavpy.data.frequencies import Frequencies, repeated_cases
from lavpy.data.outline import Design, Outline
from lavpy.data.patterns import find_patterns
from lavpy.data.sample import Cases, Descriptives
from lavpy.kinds.statistics import Statistics, lacking
from lavpy.kinds.tables import MomentTables, Tables
from lavpy.model.compiled import Model
from lavpy.model.template import Template
from lavpy.numerics.likelihood import Likelihood
from lavpy.partable.auxiliary import auxiliary_rows
from lavpy.partable.table import Row, TableBlock
from lavpy.populations.subpopulation import Subpopulation
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Group(ABC):
    """One group's data. A kind has a likelihood, or `statistics` for least squares, or both."""

    outline: Outline
    n: int
    cases: Cases | None

    features: ClassVar[tuple[str, ...]] = ()  # its names in the table of clashes
    default_estimator: ClassVar[str] = "ML"
    has_moments: ClassVar[bool] = True  # it has `statistics`, `tables` and an unrestricted model to test against
    has_normal_theory: ClassVar[bool] = True  # the variables themselves can be taken to be normal
    has_residual_test: ClassVar[bool] = False  # Browne's statistic, not the likelihood ratio, is behind the GFI
    models_clusters: ClassVar[bool] = False  # its likelihood models the clustering, so standard errors need not

    @classmethod
    @abstractmethod
    def of_cases(cls, outline: Outline, cases: Cases, design: Design) -> "Group":
        """`cases` hold NaN for missing values."""

    @property
    def label(self) -> str:
        return self.outline.label

    @property
    def names(self) -> tuple[str, ...]:
        return self.outline.names

    @property
    def n_variables(self) -> int:
        """The number of variables whose moments are compared with the model's."""
        return len(self.names) - len(self.outline.auxiliary)

    @property
    @abstractmethod
    def count(self) -> float:
        """The effective sample size: the number of cases or the sum of their weights, less 1 if n − 1 is used."""

    @property
    @abstractmethod
    def descriptives(self) -> tuple[Descriptives, ...]:
        """The sample moments of each of the group's blocks."""

    def with_missing_values(self) -> Floats:
        """The cases' values, with NaN where they are missing."""
        assert self.cases is not None
        return self.cases.values

    def missing_patterns(self) -> tuple[list[int], Flags]:
        """The number of cases in each pattern, and which variables it shows."""
        if self.cases is None:
            return [self.n], np.ones((1, len(self.names)), dtype=bool)
        patterns = find_patterns(~np.isnan(self.with_missing_values()))
        return [rows.stop - rows.start for rows in patterns.rows], patterns.observed

    def shifted(self, offsets: Mapping[str, float]) -> "Group":
        """The group with `offsets` added to its variables."""
        raise lacking("variables with an origin")

    # Many samples

    @classmethod
    def of_each(cls, samples: Sequence[tuple[Outline, Cases]], design: Design) -> Sequence["Group"]:
        """`of_cases` for the same group in several samples, which may share some work."""
        return [cls.of_cases(outline, cases, design) for outline, cases in samples]

    @property
    @abstractmethod
    def shape(self) -> Hashable:
        """Groups with the same variables and equal shapes can be stacked."""

    @classmethod
    def stacked(cls, groups: Sequence["Group"]) -> "Stack":
        return Stack.of(groups)

    def reweighted(self, frequencies: Frequencies, design: Design) -> "Stack":
        """A batch of resamples, computed from case frequencies. It works only where `can_reweight` is true."""
        raise lacking("resamples by their frequencies")

    def can_reweight(self, model: Model, number: int, needs: Collection[str]) -> bool:
        """Whether `reweighted` gives group `number` its `needs`: "likelihood", "unit scores", "diagonal weights"."""
        return False

    def resampled(self, counts: Floats, design: Design) -> "Group":
        """The resample in which each case occurs `counts` times, read like a new sample."""
        assert self.cases is not None
        cases = replace(self.cases, values=self.with_missing_values(), patterns=(slice(0, self.n),))
        return self.of_cases(self.outline, repeated_cases(cases, counts), replace(design, may_lack_categories=True))

    def simulated(self, levels: Sequence[Subpopulation], kept: Collection[str], random: np.random.Generator) -> Cases:
        """Cases from a population, with this group's size, gaps, clusters, weights and the covariates to be `kept`."""
        if self.cases is None:
            return Cases.of(self._drawn(levels, {}, random))
        observed = self.with_missing_values()
        covariates = {name: observed[:, self.names.index(name)] for name in kept}
        is_kept = np.isnan(observed) | [name in kept for name in self.names]
        values = np.where(is_kept, observed, self._drawn(levels, covariates, random))
        return replace(self.cases, values=values, patterns=(slice(0, self.n),))

    def _drawn(
        self, levels: Sequence[Subpopulation], covariates: Mapping[str, Floats], random: np.random.Generator
    ) -> Floats:
        """Complete simulated values of the group's variables, coded like its data."""
        (population,) = levels
        return population.draw(self.n, random, covariates)[:, list(map(population.names.index, self.names))]

    # What a kind may lack

    @classmethod
    def likelihood_of(cls, groups: Sequence["Group"], model: Model) -> Likelihood:
        raise lacking("a likelihood")

    @property
    def unrestricted_log_likelihood(self) -> float:
        raise lacking("an unrestricted likelihood")

    def reported_log_likelihood(self, moments: MomentTables | None = None) -> float:
        """The log-likelihood given the fixed covariates and counting every case; by default the unrestricted one."""
        raise lacking("an unrestricted likelihood")

    @property
    def statistics(self) -> Statistics:
        raise lacking("a vector of sample moments")

    @property
    def tables(self) -> Tables:
        raise lacking("sample moments")

    # The baseline model and factor scores

    def baseline_rows(self, block: TableBlock) -> Iterator[Row]:
        """The independence model, in which only exogenous covariates covary."""
        roles, fixed = block.roles, self.outline.fixed
        names = [name for name in roles.observed if name not in roles.auxiliary]
        cells = [(name, "~~", name) for name in names if name not in roles.covariates]
        cells += [(lhs, "~~", rhs) for lhs, rhs in combinations_with_replacement(roles.covariates, 2)]
        cells += [(name, "~1", "") for name in names if self.outline.has_means]
        for cell in cells:
            yield Row(*cell, block.group, free=int(cell[0] not in fixed), exo=cell[0] in fixed, level=block.level)
        yield from auxiliary_rows(block)

    @property
    def baseline_descriptives(self) -> tuple[Descriptives, ...]:
        return self.descriptives

    @abstractmethod
    def factor_scores(
        self, model: Model, block: TableBlock, theta: Floats, cases: Cases, method: str
    ) -> tuple[Floats, Floats]:
        """Scores and their standard errors (the block's cases or clusters, latent variables), for any `cases`."""


@dataclass(frozen=True, eq=False)
class Stack:
    """One group in each of a batch of samples. A kind's subclass holds their data as arrays with a batch axis."""

    member: Callable[[int], Group]  # builds one as a group of its own, which may be slow
    sizes: Floats  # the members' numbers of cases

    @classmethod
    def of(cls, groups: Sequence[Group]) -> "Stack":
        return cls(groups.__getitem__, np.array([float(group.n) for group in groups]))

    @cached_property
    def members(self) -> list[Group]:
        return list(map(self.member, range(len(self.sizes))))

    @property
    def is_usable(self) -> Flags:
        """False for a resample in which the statistics do not exist. Its data are then placeholders."""
        return np.ones(len(self.sizes), dtype=bool)

    def with_covariates(self, templates: Sequence[Template]) -> Sequence[Template]:
        """The group's templates, with the fixed covariates' moments of resamples wherever the estimates need them."""
        return templates

    @classmethod
    def likelihood_of(cls, stacks: Sequence["Stack"], like: Likelihood, templates: Sequence[Template]) -> Likelihood:
        """The likelihood `like` with each group's data from `stacks`, and each block's model from `templates`."""
        raise lacking("a likelihood")

    @property
    def unrestricted_log_likelihoods(self) -> Floats:
        return np.array([group.unrestricted_log_likelihood for group in self.members])

    @property
    def statistics(self) -> Floats:
        return np.array([group.statistics.vector for group in self.members])

    @property
    def weighting_variances(self) -> Floats:
        return np.array([group.statistics.weighting_variances for group in self.members])

    @property
    def counts(self) -> Floats:
        return np.array([group.count for group in self.members])
