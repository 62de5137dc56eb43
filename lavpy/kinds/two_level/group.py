"""One group's clustered cases."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavpy.data.clusters import ClusteredCases
from lavpy.data.dependence import check_independence
from lavpy.data.outline import Design, Outline
from lavpy.data.patterns import find_patterns, pattern_moments
from lavpy.data.sample import Cases, Descriptives, Moments, mean_and_cov
from lavpy.errors import listing, warn
from lavpy.kinds.group import Group, Linearized, MomentTables, covariance_residuals
from lavpy.kinds.two_level.factor_scores import scores_of_cases, scores_of_clusters
from lavpy.kinds.two_level.reading import checked_spread, split_by_level
from lavpy.kinds.two_level.structure import (
    LevelMoments,
    TwoLevelLayout,
    TwoLevelStructure,
    moments_in,
    nesting_of,
    tables_of_level,
)
from lavpy.kinds.two_level.unrestricted import Unrestricted, fit_unrestricted
from lavpy.model.compiled import Model
from lavpy.model.template import Template
from lavpy.numerics.normal import normal_log_likelihood
from lavpy.numerics.operators import Dense, Symmetric, sum_of_products
from lavpy.numerics.two_level.levels import Levels
from lavpy.numerics.two_level.likelihood import TwoLevelEvaluation, TwoLevelLikelihood
from lavpy.partable.table import Row, TableBlock
from lavpy.support.arrays import Flags, Floats

_LEAST_SHARE = 0.05  # of its noise that a between variance starts with; also a floor for eigenvalues


@dataclass(frozen=True, eq=False)
class TwoLevelGroup(Group):
    """The cases keep their order, and their NaN."""

    cases: Cases
    layout: TwoLevelLayout
    clustered: ClusteredCases
    unrestricted: Unrestricted
    noise: Floats  # the variances that sampling the cases gives the second level's variables

    @classmethod
    def of_cases(cls, outline: Outline, cases: Cases, design: Design) -> "TwoLevelGroup":
        assert cases.clusters is not None
        whole = TwoLevelLayout.of(outline, with_fixed=True)
        own = split_by_level(outline, whole, cases.values, cases.clusters)
        with np.errstate(over="ignore", invalid="ignore"):  # reported as an extreme variance
            spread = checked_spread(outline, own.clusters)
        unrestricted, within = fit_unrestricted(whole, own, spread), outline.levels[0].names
        if not unrestricted.converged:
            check_independence(within, cases.values[:, : len(within)], unrestricted.moments[0].cov, has_maximum=False)
        group = cls(
            outline, len(cases.values), cases, TwoLevelLayout.of(outline), own, unrestricted, spread.noise.diagonal()
        )
        group._warn_of_gaps()
        return group

    def _warn_of_gaps(self) -> None:
        where = self.outline.where
        levels = zip(self.layout.levels, self._shown_together, strict=True)
        if pairs := {
            f"{own.names[i]} with {own.names[j]}": None
            for own, shown in levels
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
        """Start values and bounds need a between matrix that is not singular. Fixed covariates keep their moments."""
        within, (mean, cov), is_fixed = *self.unrestricted.moments, self.layout.levels[1].is_fixed
        least = _LEAST_SHARE * self.noise
        added = np.maximum(least - cov.diagonal(), 0.0)
        scale = np.sqrt(cov.diagonal() + added)
        shrink = max(_LEAST_SHARE - np.linalg.eigvalsh((cov + np.diag(added)) / np.outer(scale, scale))[0], 0.0)
        regular = np.where(
            np.outer(is_fixed, is_fixed), cov, (1 - shrink) * (cov + np.diag(added)) + shrink * np.diag(scale**2)
        )
        return Descriptives(*within, self.n), Descriptives(mean, regular, self.cases.n_clusters)

    def shifted(self, offsets: Mapping[str, float]) -> "TwoLevelGroup":
        assert self.cases.clusters is not None
        cases = replace(self.cases, values=self.cases.values + [offsets[name] for name in self.names])
        first, second = (np.array([offsets[name] for name in level.names]) for level in self.layout.levels)
        first[self.layout.split[0]] = 0.0
        within, between = self.unrestricted.moments
        moments = within._replace(mean=within.mean + first), between._replace(mean=between.mean + second)
        own = split_by_level(self.outline, self.layout, cases.values, self.cases.clusters)
        return replace(self, cases=cases, clustered=own, unrestricted=self.unrestricted._replace(moments=moments))

    # The layout of the moments

    @property
    def size(self) -> int:
        return self.layout.size

    @cached_property
    def statistics(self) -> Floats:
        return self.layout.vector(self.unrestricted.moments)

    @cached_property
    def _shown_together(self) -> list[Flags]:
        return [shown.T @ shown for shown in (self.clustered.clusters.observed, self.clustered.clusters.makeup_shown)]

    @cached_property
    def is_informed(self) -> Flags:
        levels = zip(self.layout.levels, self._shown_together, strict=True)
        return np.concatenate([np.append(shown.diagonal()[own.means], shown[own.pairs]) for own, shown in levels])

    @property
    def n_informed(self) -> int:
        return int(self.is_informed.sum())

    def statistic_keys(self) -> list[tuple[str, ...]]:
        keys: list[tuple[str, ...]] = []
        for number, level in enumerate(self.layout.levels, start=1):
            keys += [(level.names[i],) for i in level.means]
            keys += [
                (*sorted((level.names[i], level.names[j])), str(number)) for i, j in zip(*level.pairs, strict=True)
            ]
        return keys

    def structure(self, templates: Sequence[Template], n_parameters: int) -> TwoLevelStructure:
        return TwoLevelStructure(self.layout, templates, n_parameters)

    def tabulate(self, vector: Floats) -> MomentTables:
        first, second = (LevelMoments(0 * mean, 0 * cov) for mean, cov in self.unrestricted.moments)
        return self.layout.tables(self.layout.unpack(vector, (first, second)))

    def of_level(self, tables: MomentTables, level: int) -> MomentTables:
        return tables_of_level(tables, level)

    # The likelihood and the unrestricted model

    @classmethod
    def likelihood_of(cls, groups: Sequence[Group], model: Model) -> TwoLevelLikelihood:
        own = (group.clustered for group in groups if isinstance(group, TwoLevelGroup))
        return TwoLevelLikelihood.of(
            [nesting_of(cases, model.templates_of(i), len(model.start), i) for i, cases in enumerate(own)]
        )

    @property
    def unrestricted_log_likelihood(self) -> float:
        return self.unrestricted.log_likelihood

    @cached_property
    def has_regular_statistics(self) -> bool:
        between = self.unrestricted.moments[1].cov
        scale = np.sqrt(between.diagonal() + self.noise)
        return bool(np.linalg.eigvalsh(between / np.outer(scale, scale))[0] > 1e-8)

    @cached_property
    def _saturated(self) -> TwoLevelLikelihood:
        return self.layout.saturated(self.clustered, self.unrestricted.moments)

    def reported_log_likelihood(self, moments: MomentTables) -> float:
        """As in lavaan, it is given only those fixed covariates that stand at one level."""
        if moments is self.observed_tables:
            return self.unrestricted_log_likelihood - self._of_covariates
        whole = TwoLevelLayout.of(self.outline, with_fixed=True)
        likelihood = whole.saturated(self.clustered, self.unrestricted.moments)
        return float(likelihood.at(whole.vector(moments_in(moments))).log_likelihood[0]) - self._of_covariates

    @cached_property
    def _of_covariates(self) -> float:
        clusters, total = self.clustered.clusters, 0.0
        between = np.where(clusters.makeup_shown[clusters.makeup.index], clusters.between_values, np.nan)
        levels = self.layout.levels, self.layout.split, (self.cases.values, between), self.unrestricted.moments
        for level, split, values, (mean, cov) in zip(*levels, strict=True):
            if len(own := np.setdiff1d(np.flatnonzero(level.is_fixed), split)):
                total += _log_likelihood(values[:, own], mean[own], cov[np.ix_(own, own)])
        return total

    def information_at(self, vector: Floats, observed: bool = False) -> Symmetric:
        point = self._saturated.at(vector)
        return Dense((point.observed_information if observed else point.expected_information)[0])

    @cached_property
    def _at_statistics(self) -> TwoLevelEvaluation:
        return self._saturated.at(self.statistics)

    @cached_property
    def normal_information(self) -> Symmetric:
        """Where the between matrix is singular, the likelihood need not curve downwards."""
        observed = self._at_statistics.observed_information[0]
        is_definite = np.isfinite(self._inverse(observed)).all()
        return Dense(observed if is_definite else self._at_statistics.expected_information[0])

    @cached_property
    def normal_variance(self) -> Symmetric:
        return Dense(self._inverse(self.normal_information.dense()))

    @cached_property
    def robust_variance(self) -> Symmetric:
        scores = self._at_statistics.by_cluster[0].scores[0]
        return sum_of_products([scores @ self.normal_variance.dense()], len(scores), self.size)

    def linearized(self, implied: Floats) -> Linearized:
        """One scoring step stands in for the residual, since few clusters put the unrestricted model on its bound."""
        point = self._saturated.at(implied)
        weights, scores = point.expected_information[0], point.by_cluster[0].scores[0]
        inverse, count = self._inverse(weights), len(scores)
        centred = (scores - scores.mean(axis=0)) * np.sqrt(count / (count - 1))
        return Linearized(
            inverse @ point.score[0], Dense(weights), sum_of_products([centred @ inverse], count, self.size)
        )

    # The baseline, residuals and single cases

    def baseline_rows(self, block: TableBlock) -> Iterator[Row]:
        """A mean is fixed or free as the unrestricted model's is."""
        level, outline = self.layout.levels[block.level - 1], self.outline.levels[block.level - 1]
        for row in super().baseline_rows(block):
            is_exo = row.lhs in (outline.fixed_means if row.op == "~1" else outline.fixed)
            is_zero = row.op == "~1" and not is_exo and not level.has_mean[level.names.index(row.lhs)]
            row = row._replace(free=int(not is_exo), exo=is_exo)
            yield row.fixed_at(0.0) if is_zero else row

    @cached_property
    def observed_tables(self) -> MomentTables:
        return self.layout.tables(self.unrestricted.moments)

    @np.errstate(divide="ignore", invalid="ignore")
    def residuals(self, fitted: MomentTables, scaling: str) -> MomentTables:
        found, implied = [], self.layout.with_means_between(moments_in(fitted))
        for own, of_model, shown in zip(self.unrestricted.moments, implied, self._shown_together, strict=True):
            of_cov, scale = covariance_residuals(own.cov, of_model.cov, scaling)
            found.append(LevelMoments((own.mean - of_model.mean) / scale, np.where(shown, of_cov, np.nan)))
        return self.layout.tables((found[0], found[1]))

    def counted_residuals(self, residuals: MomentTables, variances: bool, means: bool) -> Floats:
        return np.concatenate(self.counted_by_level(residuals, variances, means))

    def counted_by_level(self, residuals: MomentTables, variances: bool, means: bool) -> list[Floats]:
        return [
            np.append(cov[np.triu(shown, k=int(not variances))], mean if means else [])
            for (mean, cov), shown in zip(moments_in(residuals), self._shown_together, strict=True)
        ]

    def factor_scores(
        self, model: Model, block: int, theta: Floats, values: Floats, method: str
    ) -> tuple[Floats, Floats]:
        raise self._lacks("cases that are independent")

    def nested_scores(self, model: Model, block: TableBlock, theta: Floats, cases: Cases) -> tuple[Floats, Floats]:
        """Scores and their standard errors, for the cases or for their clusters."""
        assert cases.clusters is not None
        own = split_by_level(self.outline, self.layout, cases.values, cases.clusters)
        nesting = nesting_of(own, model.templates_of(block.group - 1), len(theta), block.group - 1)
        levels = Levels(replace(nesting, clusters=own.clusters), theta[None])
        if block.level == 2:
            return scores_of_clusters(levels)
        return scores_of_cases(levels, cases.values[:, : self.n_variables])


def _log_likelihood(values: Floats, mean: Floats, cov: Floats) -> float:
    """Of independent rows, which may have gaps."""
    if (present := ~np.isnan(values)).all():
        own_mean, own_cov = mean_and_cov(values)
        moments = Moments(np.full((1, 1), float(len(values))), own_mean[None, None], own_cov[None, None])
    else:
        patterns = find_patterns(present)
        moments = pattern_moments(np.nan_to_num(values[patterns.order]), None, patterns)
    return normal_log_likelihood(moments, mean, cov)
