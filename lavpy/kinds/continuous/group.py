"""What complete and incomplete continuous data have in common."""

from abc import abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lavpy.data.frequencies import Frequencies, repeated_cases
from lavpy.data.outline import Design
from lavpy.data.sample import Cases, Descriptives, Moments
from lavpy.kinds.continuous.factor_scores import factor_scores
from lavpy.kinds.continuous.stack import ContinuousStack, resampled_moments
from lavpy.kinds.continuous.statistics import ContinuousStatistics, block_of
from lavpy.kinds.continuous.structure import ContinuousLayout
from lavpy.kinds.continuous.tables import ContinuousTables, mean_and_cov_in
from lavpy.kinds.group import Group
from lavpy.kinds.tables import MomentTables
from lavpy.model.compiled import Model
from lavpy.numerics.completion import log_likelihood_of
from lavpy.numerics.likelihood import Likelihood
from lavpy.numerics.normal import normal_log_likelihood
from lavpy.partable.table import TableBlock
from lavpy.support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class ContinuousGroup(Group):
    mean: Floats  # of the unrestricted model
    cov: Floats
    moments: Moments
    lost_degrees: int = 0  # 1 under the Wishart likelihood, whose moments count n - 1 cases

    @cached_property
    def count(self) -> float:
        return float(self.moments.counts.sum())

    @property
    def descriptives(self) -> tuple[Descriptives, ...]:
        return (Descriptives(self.mean, self.cov, self.n),)

    def shifted(self, offsets: Mapping[str, float]) -> "ContinuousGroup":
        shift, cases = np.array([offsets[name] for name in self.names]), self.cases
        by_pattern = shift[None] if self.moments.observed is None else shift * self.moments.observed
        if cases is not None:
            lengths = [rows.stop - rows.start for rows in cases.patterns]
            cases = replace(cases, values=cases.values + np.repeat(by_pattern, lengths, axis=0))
        moments = replace(self.moments, means=self.moments.means + by_pattern)
        return replace(self, mean=self.mean + shift, moments=moments, cases=cases)

    @cached_property
    def layout(self) -> ContinuousLayout:
        return ContinuousLayout(self.names, self.outline.is_fixed, self.outline.has_means)

    @cached_property
    def shown_together(self) -> Flags:
        """For each pair of variables, whether any case shows both."""
        return np.ones(self.cov.shape, dtype=bool)

    @property
    def scored_cases(self) -> Cases | None:
        """The cases, if the likelihood is a sum over them."""
        return self.cases

    @property
    def shape(self) -> Hashable:
        """The members of a batch of cases share their patterns, clusters and weights."""
        cases, observed = self.scored_cases, self.moments.observed
        if cases is None:
            return None
        arrays = observed, np.array([rows.stop for rows in cases.patterns]), cases.clusters, cases.weights
        return tuple(None if array is None else array.tobytes() for array in arrays)

    @classmethod
    def stacked(cls, groups: Sequence[Group]) -> ContinuousStack:
        members = [group for group in groups if isinstance(group, ContinuousGroup)]
        moments = Moments.joined([group.moments for group in members])
        sizes = np.array([float(group.n) for group in members])
        cases = [group.scored_cases.values for group in members if group.scored_cases]
        return ContinuousStack(members.__getitem__, sizes, moments, values=np.array(cases) if cases else None)

    def can_reweight(self, model: Model, number: int, needs: Collection[str]) -> bool:
        """The moments of a composite's components would need the EM algorithm in each incomplete resample."""
        return "likelihood" in needs and (self.moments.observed is None or not model.table.n_sampled)

    def reweighted(self, frequencies: Frequencies, design: Design) -> ContinuousStack:
        moments = resampled_moments(frequencies, self.moments, self.cov.diagonal(), self.lost_degrees)
        member = partial(self._with_frequencies, frequencies, moments)
        return ContinuousStack(member, frequencies.sizes, moments, frequencies=frequencies)

    def _with_frequencies(self, frequencies: Frequencies, batch: Moments, member: int) -> "ContinuousGroup":
        """One resample as a group. If incomplete, it keeps the sample's EM moments, which serve only as starts."""
        moments = batch.take(np.array([member]))
        cases = repeated_cases(frequencies.cases, frequencies.of_cases[member])
        mean, cov = (moments.means[0, 0], moments.covs[0, 0]) if moments.observed is None else (self.mean, self.cov)
        return replace(self, n=len(cases.values), mean=mean, cov=cov, moments=moments, cases=cases)

    @classmethod
    def likelihood_of(cls, groups: Sequence[Group], model: Model) -> Likelihood:
        continuous = (group for group in groups if isinstance(group, ContinuousGroup))
        parts = enumerate(zip(model.templates, continuous, strict=True))
        return Likelihood(tuple(block_of(t, len(model.start), g.moments, g.scored_cases, i) for i, (t, g) in parts))

    @cached_property
    def unrestricted_log_likelihood(self) -> float:
        return log_likelihood_of(self.moments, self.mean, self.cov)

    def reported_log_likelihood(self, moments: MomentTables | None = None) -> float:
        sample, fixed = self.moments, self.outline.is_fixed
        if self.lost_degrees:
            sample = replace(sample, counts=sample.counts + self.lost_degrees)
        joint = log_likelihood_of(sample, *mean_and_cov_in(moments or self.tables.observed))
        if not fixed.any():
            return joint
        covariates = sample.of_variables(fixed)
        return joint - normal_log_likelihood(covariates, self.mean[fixed], self.cov[np.ix_(fixed, fixed)])

    @property
    @abstractmethod
    def statistics(self) -> ContinuousStatistics: ...

    @cached_property
    def tables(self) -> ContinuousTables:
        return ContinuousTables(self.layout, self.mean, self.cov, self.shown_together, self.n_variables)

    def factor_scores(
        self, model: Model, block: TableBlock, theta: Floats, cases: Cases, method: str
    ) -> tuple[Floats, Floats]:
        return factor_scores(model, block.number, theta, self.mean, cases.values, method)
