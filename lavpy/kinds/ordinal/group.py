"""Data in which some variables are ordinal."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from lavpy.data.outline import Design, Outline
from lavpy.data.sample import Cases, Descriptives, Moments, check_positive_definite, mean_and_cov
from lavpy.errors import quietly
from lavpy.kinds.group import Group, MomentTables, NormalMisfit, covariance_residuals
from lavpy.kinds.ordinal.absent import with_gaps
from lavpy.kinds.ordinal.expansion import expand_statistics
from lavpy.kinds.ordinal.factor_scores import factor_scores
from lavpy.kinds.ordinal.statistics import covariances, fit_univariate
from lavpy.kinds.ordinal.structure import Layout, OrdinalStructure
from lavpy.model.compiled import Model
from lavpy.model.template import Template
from lavpy.numerics.casewise import variance_of_sum
from lavpy.numerics.expansion import ExpandedStatistics
from lavpy.numerics.normal import normal_terms
from lavpy.numerics.operators import Diagonal, PairProducts, Symmetric
from lavpy.partable.table import Row, TableBlock
from lavpy.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class OrdinalGroup(Group):
    layout: Layout
    estimates: Floats
    variance: Symmetric
    unclustered_variance: Symmetric

    has_normal_theory: ClassVar[bool] = False
    srmr_counts_means: ClassVar[bool] = False  # lavaan's leaves out the thresholds and slopes
    least_gamma: ClassVar[float] = 1e-12  # a correlation at ±1 does not vary

    @classmethod
    def of_cases(cls, outline: Outline, cases: Cases, design: Design, is_resample: bool = False) -> "OrdinalGroup":
        """`cases` hold the ordinal variables' categories, numbered from 0, and NaN for missing values."""
        n, columns = len(cases.values), dict(zip(outline.names, cases.values.T, strict=True))
        covariates = tuple(name for name in outline.names if name in outline.fixed)
        names = [name for name in outline.names if name not in outline.fixed]
        x = cases.values[:, [name in outline.fixed for name in outline.names]]
        if covariates:
            check_positive_definite(covariates, mean_and_cov(x)[1], n, from_cases=True)
        layout = Layout(names, covariates, np.array([len(design.categories.get(name, [0])) - 1 for name in names]))
        fitted = [
            fit_univariate(name, columns[name], design.categories.get(name), x, cases.weights, is_resample)
            for name in names
        ]
        variables = [variable for variable, _ in fitted]
        cov, of_pairs = covariances(variables, bool(covariates), cases.weights)
        estimates = np.concatenate([*(gaps.estimates(variable) for variable, gaps in fitted), cov[layout.pairs]])
        parts, length = (
            [*(gaps.influence(variable) for variable, gaps in fitted), of_pairs],
            max(2**20 // layout.size, 1024),
        )
        factors = (np.ones(n) if cases.weights is None else cases.weights)[:, None] * math.sqrt(n / (n - 1))

        def variance_among(units: Cases) -> Symmetric:
            chunks = (slice(first, first + length) for first in range(0, n, length))
            # Stacked as columns of cases, the large part is copied in the order in which it is stored.
            joined = ((np.vstack([part[rows].T for part in parts]), factors[rows].T) for rows in chunks)
            influence = (np.multiply(values, own, out=values).T for values, own in joined)
            return variance_of_sum(units, influence, layout.size)

        variance = variance_among(cases)
        unclustered = variance if cases.clusters is None else variance_among(replace(cases, clusters=None))
        return cls(outline, n, cases, layout, estimates, variance, unclustered)

    def resampled(self, cases: Cases, design: Design) -> "OrdinalGroup":
        return self.of_cases(self.outline, cases, design, is_resample=True)

    @property
    def count(self) -> float:
        return self.n - 1.0

    @property
    def n_variables(self) -> int:
        return len(self.layout.names)

    @cached_property
    def descriptives(self) -> tuple[Descriptives, ...]:
        """The joint moments of the latent responses and the covariates."""
        assert self.cases is not None
        tables, fixed, p = self.observed_tables, self.is_fixed, len(self.names)
        x_mean, x_cov = mean_and_cov(self.cases.values[:, fixed], self.cases.weights)
        effects, mean, cov = np.zeros((p, len(x_mean))), np.zeros(p), np.zeros((p, p))
        effects[fixed], effects[~fixed] = np.eye(len(x_mean)), self.estimates[self.layout.places.slopes]
        mean[~fixed], cov[np.ix_(~fixed, ~fixed)] = tables["mean"].values, tables["cov"].values
        divisor = self.count if self.cases.weights is None else self.n  # as in lavaan
        cov += effects @ (x_cov * self.n / divisor) @ effects.T
        return (Descriptives(mean + effects @ x_mean, cov, self.n, tables["th"].values),)

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def statistics(self) -> Floats:
        return self.estimates

    @property
    def robust_variance(self) -> Symmetric:
        return self.variance

    @property
    def weighting_variance(self) -> Symmetric:
        """As in lavaan, clusters leave the estimates as they are."""
        return self.unclustered_variance

    def expanded(self, normal_theory: bool) -> ExpandedStatistics:
        return self._expanded

    @cached_property
    def _expanded(self) -> ExpandedStatistics:
        """Fitting the variables again is cheaper than holding their casewise arrays in every fit."""
        assert self.cases is not None
        layout, values, x = self.layout, self.cases.values, self.cases.values[:, self.is_fixed]
        with quietly():
            fitted = [
                fit_univariate(name, column, range(count + 1) if count else None, x, self.cases.weights, may_lack=True)
                for name, column, count in zip(layout.names, values.T[~self.is_fixed], layout.n_thresholds, strict=True)
            ]
        variables = [variable for variable, _ in fitted]
        found = expand_statistics(variables, bool(layout.covariates), self.estimates[layout.places.pairs], self.cases)
        return with_gaps(found, fitted)

    def statistic_keys(self) -> list[tuple[str, ...]]:
        return self.layout.keys()

    def structure(self, templates: Sequence[Template], n_parameters: int) -> OrdinalStructure:
        return OrdinalStructure(self.layout, templates[0], n_parameters)

    def tabulate(self, vector: Floats) -> MomentTables:
        return self.layout.tables(vector, 0.0)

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

    def has_robust_indices(self, is_scaled: bool) -> bool:
        return is_scaled and not self.layout.covariates and not self.layout.is_continuous.any()

    def normal_misfit(self, fitted: MomentTables) -> NormalMisfit:
        """That of the polychoric correlations (Savalei 2021, Multivariate Behavioral Research 56, 390-407).

        It is NaN unless both correlation matrices are positive definite.
        """
        observed, layout = self.observed_tables["cov"].values, self.layout
        moments = Moments(np.array([[float(self.n)]]), np.zeros((1, 1, len(observed))), observed[None, None])
        terms = normal_terms(moments, None, np.array([observed, fitted["cov"].values]))
        of_thresholds = Diagonal(np.zeros(len(layout.places.thresholds)))
        weights = PairProducts(of_thresholds, layout.pairs, ((self.count, terms.precision[1, 0]),), 1.0)
        return NormalMisfit(2 * float(terms.log_likelihood[0] - terms.log_likelihood[1]), weights)

    @cached_property
    def observed_tables(self) -> MomentTables:
        return self.layout.tables(self.estimates)

    def residuals(self, fitted: MomentTables, scaling: str) -> MomentTables:
        observed = self.observed_tables
        cov, scale = covariance_residuals(observed["cov"].values, fitted["cov"].values, scaling)
        gaps = {name: table.values - fitted[name].values for name, table in observed.items()}
        gaps |= {"cov": cov, "mean": gaps["mean"] / scale}
        if "slopes" in gaps and scaling != "raw":
            gaps["slopes"] *= np.sqrt(self.descriptives[0].cov.diagonal()[self.is_fixed]) / scale[:, None]
        return {name: table._replace(values=gaps[name]) for name, table in observed.items()}

    def counted_residuals(self, residuals: MomentTables, variances: bool, means: bool) -> Floats:
        cov, others = residuals["cov"].values, [residuals["mean"].values[self.layout.is_continuous]]
        others += [residuals[name].values.ravel() for name in ("th", "slopes") if name in residuals]
        return np.concatenate([cov[np.triu_indices(len(cov), int(not variances))], *others * means])

    def hides_misfit(self, fitted: MomentTables) -> bool:
        """Thresholds, means and slopes that the model leaves free are met exactly."""
        gaps = self.residuals(fitted, "cor.bentler")
        return any(np.abs(table.values).max(initial=0.0) > 1e-5 for name, table in gaps.items() if name != "cov")

    def factor_scores(
        self, model: Model, block: int, theta: Floats, values: Floats, method: str
    ) -> tuple[Floats, Floats]:
        return factor_scores(model.templates[block], theta, values, method)
