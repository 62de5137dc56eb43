"""One group's clustered cases."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from lavpy.data.clusters import ClusteredCases
from lavpy.data.dependence import check_independence
from lavpy.data.frequencies import Frequencies
from lavpy.data.outline import Design, Outline
from lavpy.data.patterns import find_patterns, pattern_moments
from lavpy.data.sample import Cases, Descriptives, Moments, mean_and_cov
from lavpy.errors import listing, warn
from lavpy.kinds.group import Group
from lavpy.kinds.tables import MomentTables
from lavpy.kinds.two_level.factor_scores import scores_of_cases, scores_of_clusters
from lavpy.kinds.two_level.reading import checked_spread, split_by_level
from lavpy.kinds.two_level.stack import TwoLevelStack
from lavpy.kinds.two_level.statistics import TwoLevelStatistics
from lavpy.kinds.two_level.structure import (
    TwoLevelLayout,
    moments_in,
    nesting_of,
)
from lavpy.kinds.two_level.tables import TwoLevelTables
from lavpy.kinds.two_level.unrestricted import Unrestricted, fit_unrestricted
from lavpy.model.compiled import Model
from lavpy.numerics.normal import normal_log_likelihood
from lavpy.numerics.two_level.levels import Levels
from lavpy.numerics.two_level.likelihood import TwoLevelLikelihood
from lavpy.partable.levels import split_variables
from lavpy.partable.table import Row, TableBlock
from lavpy.populations.clusters import TwoLevels
from lavpy.populations.subpopulation import Subpopulation
from lavpy.support.arrays import Floats, positions_by_key

_LEAST_SHARE = 0.05  # the least start of a between variance, as a share of its noise; also a floor for eigenvalues


@dataclass(frozen=True, eq=False)
class TwoLevelGroup(Group):
    """The cases keep their order, and hold NaN for missing values."""

    cases: Cases
    layout: TwoLevelLayout
    clustered: ClusteredCases
    unrestricted: Unrestricted
    noise: Floats  # the sampling variance of the cluster means, for each level-2 variable

    features: ClassVar[tuple[str, ...]] = ("two levels",)
    models_clusters: ClassVar[bool] = True

    @classmethod
    def of_cases(cls, outline: Outline, cases: Cases, design: Design) -> "TwoLevelGroup":
        return cls.of_each([(outline, cases)], design)[0]

    @classmethod
    def of_each(cls, samples: Sequence[tuple[Outline, Cases]], design: Design) -> list["TwoLevelGroup"]:
        """Samples whose clusters have one shape share the search for their unrestricted moments."""
        layout, whole = (TwoLevelLayout.of(samples[0][0], with_fixed) for with_fixed in (False, True))
        clustered = [split_by_level(outline, whole, cases) for outline, cases in samples]
        with np.errstate(over="ignore", invalid="ignore"):  # reported as an extreme variance
            spreads = [checked_spread(samples[0][0], sample.clusters) for sample in clustered]
        unrestricted: dict[int, Unrestricted] = {}
        for members in positions_by_key(sample.clusters.shape for sample in clustered):
            fitted = fit_unrestricted(whole, [clustered[i] for i in members], [spreads[i] for i in members])
            unrestricted.update(zip(members, fitted, strict=True))
        groups = [
            cls(outline, len(cases.values), cases, layout, clustered[i], unrestricted[i], spreads[i].noise.diagonal())
            for i, (outline, cases) in enumerate(samples)
        ]
        for group in groups:
            group._check_unrestricted()
        return groups

    def _check_unrestricted(self) -> None:
        where, within = self.outline.where, self.layout.levels[0].names
        if not self.unrestricted.converged:
            cov = self.unrestricted.moments[0].cov
            check_independence(tuple(within), self.cases.values[:, : len(within)], cov, has_maximum=False)
        levels = zip(self.layout.levels, self.clustered.clusters.shown_together, strict=True)
        if pairs := {
            f"{level.names[i]} with {level.names[j]}": None
            for level, shown in levels
            for i, j in np.argwhere(np.triu(~shown))
        }:
            warn(
                f"These pairs of variables are never observed together{where}: {listing(pairs)}. Their covariances "
                "are left out of the degrees of freedom and the residuals at that level."
            )
        if not self.unrestricted.converged:
            warn(f"The unrestricted two-level model did not converge{where}, so the model's test is unreliable.")

    @property
    def count(self) -> float:
        return float(self.n)

    @property
    def n_variables(self) -> int:
        return len(self.layout.levels[0].names)

    @cached_property
    def descriptives(self) -> tuple[Descriptives, ...]:
        """Both levels' moments, with the between matrix made positive definite for start values and bounds."""
        within, (mean, cov) = self.unrestricted.moments
        is_fixed = self.layout.levels[1].is_fixed  # fixed covariates keep their moments
        least = _LEAST_SHARE * self.noise
        added = np.maximum(least - cov.diagonal(), 0.0)
        scale = np.sqrt(cov.diagonal() + added)
        shrink = max(_LEAST_SHARE - np.linalg.eigvalsh((cov + np.diag(added)) / np.outer(scale, scale))[0], 0.0)
        regular = np.where(
            np.outer(is_fixed, is_fixed), cov, (1 - shrink) * (cov + np.diag(added)) + shrink * np.diag(scale**2)
        )
        return Descriptives(*within, self.n), Descriptives(mean, regular, self.cases.n_clusters)

    def shifted(self, offsets: Mapping[str, float]) -> "TwoLevelGroup":
        cases = replace(self.cases, values=self.cases.values + [offsets[name] for name in self.names])
        first, second = (np.array([offsets[name] for name in level.names]) for level in self.layout.levels)
        first[self.layout.split[0]] = 0.0
        within, between = self.unrestricted.moments
        moments = within._replace(mean=within.mean + first), between._replace(mean=between.mean + second)
        clustered = split_by_level(self.outline, self.layout, cases)
        return replace(self, cases=cases, clustered=clustered, unrestricted=self.unrestricted._replace(moments=moments))

    # Many samples

    @property
    def shape(self) -> Hashable:
        return self.clustered.clusters.shape

    @classmethod
    def stacked(cls, groups: Sequence[Group]) -> TwoLevelStack:
        samples = [group.clustered for group in groups if isinstance(group, TwoLevelGroup)]
        return TwoLevelStack(groups.__getitem__, np.array([float(group.n) for group in groups]), samples)

    def can_reweight(self, model: Model, number: int, needs: Collection[str]) -> bool:
        """Every resample would keep the sample's moments of the fixed covariates, so these must not matter."""
        blocks = model.table.groups[number]
        return "unit scores" not in needs and not any(self._depends_on_covariates(model, block) for block in blocks)

    def _depends_on_covariates(self, model: Model, block: TableBlock) -> bool:
        """Whether the fixed covariates' moments matter: one is split, has gaps, or covaries with a residual."""
        if not (fixed := {row.lhs for row in block.rows if row.exo}):
            return False
        is_split = not fixed.isdisjoint(split_variables(model.table, block.group - 1))
        has_gaps = np.isnan(self.cases.values[:, [name in fixed for name in self.names]]).any()
        return bool(is_split or has_gaps or not len(model.covariate_nodes(block.number)))

    def reweighted(self, frequencies: Frequencies, design: Design) -> TwoLevelStack:
        def member(position: int) -> Group:
            return self.resampled(frequencies.of_cases[position], design)

        return TwoLevelStack(member, frequencies.sizes, [self.clustered], frequencies.of_units)

    def _drawn(
        self, levels: Sequence[Subpopulation], covariates: Mapping[str, Floats], random: np.random.Generator
    ) -> Floats:
        assert self.cases.clusters is not None
        population = TwoLevels(levels[0], levels[1])
        drawn = population.draw_in(self.cases.clusters, random, covariates)
        return drawn[:, list(map(population.names.index, self.names))]

    # The likelihood and the unrestricted model

    @classmethod
    def likelihood_of(cls, groups: Sequence[Group], model: Model) -> TwoLevelLikelihood:
        by_group = (group.clustered for group in groups if isinstance(group, TwoLevelGroup))
        return TwoLevelLikelihood.of(
            [nesting_of(cases, model.templates_of(i), len(model.start), i) for i, cases in enumerate(by_group)]
        )

    @property
    def unrestricted_log_likelihood(self) -> float:
        return self.unrestricted.log_likelihood

    def reported_log_likelihood(self, moments: MomentTables | None = None) -> float:
        """As in lavaan, this conditions only on the fixed covariates that appear at a single level."""
        if moments is None:
            return self.unrestricted_log_likelihood - self._of_covariates
        whole = TwoLevelLayout.of(self.outline, with_fixed=True)
        likelihood = whole.saturated(self.clustered, self.unrestricted.moments)
        return float(likelihood.at(whole.vector(moments_in(moments))).log_likelihood[0]) - self._of_covariates

    @cached_property
    def _of_covariates(self) -> float:
        clusters, total = self.clustered.clusters, 0.0
        between = np.where(clusters.makeup_shown[clusters.makeup.index], clusters.between_values[0], np.nan)
        levels = self.layout.levels, self.layout.split, (self.cases.values, between), self.unrestricted.moments
        for level, split, values, (mean, cov) in zip(*levels, strict=True):
            if len(fixed := np.setdiff1d(np.flatnonzero(level.is_fixed), split)):
                total += _log_likelihood(values[:, fixed], mean[fixed], cov[np.ix_(fixed, fixed)])
        return total

    @cached_property
    def statistics(self) -> TwoLevelStatistics:
        return TwoLevelStatistics(self.layout, self.clustered, self.unrestricted.moments, self.noise)

    @cached_property
    def tables(self) -> TwoLevelTables:
        return TwoLevelTables(self.layout, self.unrestricted.moments, self.clustered.clusters.shown_together)

    # The baseline model and factor scores

    def baseline_rows(self, block: TableBlock) -> Iterator[Row]:
        """A mean is fixed or free as the unrestricted model's is."""
        level, outline = self.layout.levels[block.level - 1], self.outline.levels[block.level - 1]
        for row in super().baseline_rows(block):
            is_exo = row.lhs in (outline.fixed_means if row.op == "~1" else outline.fixed)
            is_zero = row.op == "~1" and not is_exo and not level.has_mean[level.names.index(row.lhs)]
            row = row._replace(free=int(not is_exo), exo=is_exo)
            yield row.fixed_at(0.0) if is_zero else row

    def factor_scores(
        self, model: Model, block: TableBlock, theta: Floats, cases: Cases, method: str
    ) -> tuple[Floats, Floats]:
        clustered = split_by_level(self.outline, self.layout, cases)
        nesting = nesting_of(clustered, model.templates_of(block.group - 1), len(theta), block.group - 1)
        levels = Levels(replace(nesting, clusters=clustered.clusters), theta[None])
        if block.level == 2:
            return scores_of_clusters(levels)
        return scores_of_cases(levels, cases.values[:, : self.n_variables], clustered.part)


def _log_likelihood(values: Floats, mean: Floats, cov: Floats) -> float:
    """The normal log-likelihood of independent rows, which may have missing values."""
    if (present := ~np.isnan(values)).all():
        sample_mean, sample_cov = mean_and_cov(values)
        moments = Moments(np.full((1, 1), float(len(values))), sample_mean[None, None], sample_cov[None, None])
    else:
        patterns = find_patterns(present)
        moments = pattern_moments(np.nan_to_num(values[patterns.order]), None, patterns)
    return normal_log_likelihood(moments, mean, cov)
