"""What complete and incomplete continuous data have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.data.sample import Descriptives, Moments
from lavpy.kinds.continuous.factor_scores import factor_scores
from lavpy.kinds.continuous.structure import ContinuousStructure, Layout
from lavpy.kinds.group import Group, MomentTables, covariance_residuals
from lavpy.model.compiled import Model
from lavpy.model.template import Template
from lavpy.numerics.completion import log_likelihood_of
from lavpy.numerics.composite_slots import slots_of
from lavpy.numerics.incomplete_block import IncompleteBlock
from lavpy.numerics.likelihood import Block, Evaluation, Likelihood
from lavpy.numerics.normal import normal_log_likelihood
from lavpy.numerics.operators import Dense, Symmetric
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
    def layout(self) -> Layout:
        return Layout(self.names, self.is_fixed, self.outline.has_means)

    @property
    def size(self) -> int:
        return self.outline.n_moments

    @cached_property
    def statistics(self) -> Floats:
        return self.layout.vector(self.mean, self.cov)

    @cached_property
    def shown_together(self) -> Flags:
        """For each pair of variables, whether any case shows both."""
        return np.ones(self.cov.shape, dtype=bool)

    def statistic_keys(self) -> list[tuple[str, ...]]:
        names, layout = self.names, self.layout
        pairs = (tuple(sorted((names[i], names[j]))) for i, j in zip(*layout.pairs, strict=True))
        return [*((names[i],) for i in layout.means), *pairs]

    def structure(self, templates: Sequence[Template], n_parameters: int) -> ContinuousStructure:
        return ContinuousStructure(self.layout, templates[0], n_parameters)

    def tabulate(self, vector: Floats) -> MomentTables:
        return self.layout.tables(*self.layout.unpack(vector, np.zeros_like(self.mean), np.zeros_like(self.cov)))

    def likelihood_blocks(self, templates: Sequence[Template], n_parameters: int, number: int) -> list[Block]:
        kind = Block if self.moments.observed is None else IncompleteBlock
        return [kind(templates[0], slots_of(templates[0], n_parameters), self.moments, self.cases, number)]

    @cached_property
    def unrestricted_log_likelihood(self) -> float:
        return log_likelihood_of(self.moments, self.mean, self.cov)

    def reported_log_likelihood(self, moments: MomentTables) -> float:
        own, fixed = self.moments, self.is_fixed
        if self.lost_degrees:
            own = replace(own, counts=own.counts + self.lost_degrees)
        joint = log_likelihood_of(own, *mean_and_cov_in(moments))
        if not fixed.any():
            return joint
        return joint - normal_log_likelihood(own.of_variables(fixed), self.mean[fixed], self.cov[np.ix_(fixed, fixed)])

    def unrestricted_at(self, vector: Floats) -> Evaluation:
        """The likelihood with the statistics themselves as its parameters."""
        return self._unrestricted.at(vector)

    @cached_property
    def _unrestricted(self) -> Likelihood:
        return Likelihood(tuple(self.likelihood_blocks([self.layout.saturated(self.mean, self.cov)], self.size, 0)))

    def information_at(self, vector: Floats, observed: bool = False) -> Symmetric:
        if not observed and self.moments.observed is None:
            return self.layout.normal_information(self.layout.unpack(vector, self.mean, self.cov)[1], self.count)
        (block,) = self.unrestricted_at(vector).blocks
        return Dense((block.observed_information() if observed else block.expected_information())[0])

    @property
    def observed_tables(self) -> MomentTables:
        return self.layout.tables(self.mean, self.cov)

    def residuals(self, fitted: MomentTables, scaling: str) -> MomentTables:
        mean, cov = mean_and_cov_in(fitted)
        of_cov, scale = covariance_residuals(self.cov, cov, scaling)
        of_cov[~self.shown_together] = np.nan
        return self.layout.tables(self.mean if mean is None else (self.mean - mean) / scale, of_cov)

    def counted_residuals(self, residuals: MomentTables, variances: bool, means: bool) -> Floats:
        mean, cov = mean_and_cov_in(residuals)
        entries = cov[self._counted_cells[variances]]
        return np.append(entries, mean[: self.n_variables]) if means and mean is not None else entries

    @cached_property
    def _counted_cells(self) -> tuple[Flags, Flags]:
        """Without the variances, and with them."""
        numbers = np.arange(len(self.names))
        is_counted = self.shown_together & (numbers < self.n_variables)
        return is_counted & (numbers[:, None] < numbers), is_counted & (numbers[:, None] <= numbers)

    def factor_scores(
        self, model: Model, block: int, theta: Floats, values: Floats, method: str
    ) -> tuple[Floats, Floats]:
        return factor_scores(model, block, theta, self.mean, values, method)


def mean_and_cov_in(tables: MomentTables) -> tuple[Floats | None, Floats]:
    return tables["mean"].values if "mean" in tables else None, tables["cov"].values
