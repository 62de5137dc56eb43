"""Data in which some variables are ordinal."""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from lavpy.data.frequencies import Frequencies
from lavpy.data.outline import Design, Outline
from lavpy.data.sample import Cases, Descriptives, check_positive_definite, mean_and_cov
from lavpy.kinds.group import Group
from lavpy.kinds.ordinal.factor_scores import factor_scores
from lavpy.kinds.ordinal.stack import OrdinalStack, resampled_items
from lavpy.kinds.ordinal.stages import covariances, fit_univariate
from lavpy.kinds.ordinal.statistics import OrdinalStatistics
from lavpy.kinds.ordinal.structure import OrdinalLayout
from lavpy.kinds.ordinal.tables import OrdinalTables
from lavpy.model.compiled import Model
from lavpy.numerics.casewise import variance_of_sum
from lavpy.numerics.operators import Symmetric
from lavpy.partable.table import Row, TableBlock
from lavpy.populations.subpopulation import Subpopulation
from lavpy.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class OrdinalGroup(Group):
    cases: Cases
    layout: OrdinalLayout
    estimates: Floats
    variance: Symmetric
    unclustered_variance: Symmetric

    features: ClassVar[tuple[str, ...]] = ("ordinal data",)
    default_estimator: ClassVar[str] = "WLSMV"
    has_normal_theory: ClassVar[bool] = False

    @classmethod
    def of_cases(cls, outline: Outline, cases: Cases, design: Design) -> "OrdinalGroup":
        """`cases` hold the ordinal variables' categories, numbered from 0, and NaN for missing values."""
        n, columns = len(cases.values), dict(zip(outline.names, cases.values.T, strict=True))
        covariates = tuple(name for name in outline.names if name in outline.fixed)
        names = [name for name in outline.names if name not in outline.fixed]
        x = cases.values[:, outline.is_fixed]
        if covariates:
            check_positive_definite(covariates, mean_and_cov(x)[1], n, from_cases=True)
        layout = OrdinalLayout(
            names, covariates, np.array([len(design.categories.get(name, [0])) - 1 for name in names])
        )
        fitted = [
            fit_univariate(
                name, columns[name], design.categories.get(name), x, cases.weights, design.may_lack_categories
            )
            for name in names
        ]
        variables = [variable for variable, _ in fitted]
        cov, of_pairs = covariances(variables, bool(covariates), cases.weights)
        estimates = np.concatenate([*(gaps.estimates(variable) for variable, gaps in fitted), cov[layout.pairs]])
        parts = [*(gaps.influence(variable) for variable, gaps in fitted), of_pairs]
        length = max(2**20 // layout.size, 1024)
        factors = (np.ones(n) if cases.weights is None else cases.weights)[:, None] * math.sqrt(n / (n - 1))

        def variance_among(units: Cases) -> Symmetric:
            chunks = (slice(first, first + length) for first in range(0, n, length))
            # Stacked as columns of cases, the large part is copied in the order in which it is stored.
            joined = ((np.vstack([part[rows].T for part in parts]), factors[rows].T) for rows in chunks)
            influence = (np.multiply(values, weights, out=values).T for values, weights in joined)
            return variance_of_sum(units, influence, layout.size)

        variance = variance_among(cases)
        unclustered = variance if cases.clusters is None else variance_among(replace(cases, clusters=None))
        return cls(outline, n, cases, layout, estimates, variance, unclustered)

    @property
    def count(self) -> float:
        return self.n - 1.0

    @property
    def n_variables(self) -> int:
        return len(self.layout.names)

    @cached_property
    def _covariate_moments(self) -> tuple[Floats, Floats]:
        mean, cov = mean_and_cov(self.cases.values[:, self.outline.is_fixed], self.cases.weights)
        divisor = self.count if self.cases.weights is None else self.n  # as in lavaan
        return mean, cov * self.n / divisor

    @cached_property
    def descriptives(self) -> tuple[Descriptives, ...]:
        """The joint moments of the latent responses and the covariates."""
        tables, fixed, p = self.tables.observed, self.outline.is_fixed, len(self.names)
        x_mean, x_cov = self._covariate_moments
        effects, mean, cov = np.zeros((p, len(x_mean))), np.zeros(p), np.zeros((p, p))
        effects[fixed], effects[~fixed] = np.eye(len(x_mean)), self.estimates[self.layout.places.slopes]
        mean[~fixed], cov[np.ix_(~fixed, ~fixed)] = tables["mean"].values, tables["cov"].values
        cov += effects @ x_cov @ effects.T
        return (Descriptives(mean + effects @ x_mean, cov, self.n, tables["th"].values),)

    @property
    def shape(self) -> Hashable:
        return self.layout.n_thresholds.tobytes()

    def can_reweight(self, model: Model, number: int, needs: Collection[str]) -> bool:
        """With covariates or continuous variables, the statistics are no function of the items' tables."""
        layout = self.layout
        has_tables = len(layout.names) > 1 and not layout.covariates and not layout.is_continuous.any()
        return has_tables and "diagonal weights" in needs

    def reweighted(self, frequencies: Frequencies, design: Design) -> OrdinalStack:
        return resampled_items(self.layout, frequencies, lambda i: self.resampled(frequencies.of_cases[i], design))

    def _drawn(
        self, levels: Sequence[Subpopulation], covariates: Mapping[str, Floats], random: np.random.Generator
    ) -> Floats:
        is_item = np.array([name in levels[0].thresholds for name in self.names])
        return super()._drawn(levels, covariates, random) - is_item  # a population numbers the categories from 1

    @cached_property
    def statistics(self) -> OrdinalStatistics:
        variances = self.variance, self.unclustered_variance
        return OrdinalStatistics(self.layout, self.estimates, *variances, self.cases, self.outline.is_fixed)

    @cached_property
    def tables(self) -> OrdinalTables:
        return OrdinalTables(self.layout, self.estimates, self._covariate_moments[1].diagonal())

    def baseline_rows(self, block: TableBlock) -> Iterator[Row]:
        """The statistics are conditional on the covariates, so their slopes stay free."""
        ordinal = {row.lhs for row in block.rows if row.op == "|"}
        yield from (row._replace(free=1, ustart=math.nan, label="") for row in block.rows if row.op == "|")
        for name in sorted(ordinal):
            yield from (
                Row(name, op, name, block.group, free=0, ustart=1.0, derived=op == "~~") for op in ("~~", "~*~")
            )
        yield from (row for row in super().baseline_rows(block) if row.lhs not in ordinal)
        yield from (Row(lhs, "~", rhs, block.group) for lhs in self.layout.names for rhs in self.layout.covariates)

    def factor_scores(
        self, model: Model, block: TableBlock, theta: Floats, cases: Cases, method: str
    ) -> tuple[Floats, Floats]:
        return factor_scores(model.templates[block.number], theta, cases.values, method)
