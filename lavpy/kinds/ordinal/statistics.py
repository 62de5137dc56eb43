"""The thresholds, slopes and correlations of ordinal data, with their sampling variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavpy.data.sample import Cases, Moments
from lavpy.errors import quietly
from lavpy.kinds.ordinal.absent import with_gaps
from lavpy.kinds.ordinal.expansion import expand_statistics
from lavpy.kinds.ordinal.stages import fit_univariate
from lavpy.kinds.ordinal.structure import OrdinalLayout, OrdinalStructure
from lavpy.kinds.statistics import NormalMisfit, Statistics
from lavpy.kinds.tables import MomentTables
from lavpy.model.template import Template
from lavpy.numerics.expansion import ExpandedStatistics
from lavpy.numerics.normal import normal_terms
from lavpy.numerics.operators import Diagonal, PairProducts, Symmetric
from lavpy.support.arrays import Flags, Floats

# A correlation at ±1 does not vary, so n times a statistic's variance is raised to this before it gives a weight.
LEAST_GAMMA = 1e-12


@dataclass(frozen=True, eq=False)
class OrdinalStatistics(Statistics):
    layout: OrdinalLayout
    estimates: Floats
    sampling_variance: Symmetric
    unclustered_variance: Symmetric
    cases: Cases
    is_covariate: Flags  # for each column of the cases

    @property
    def vector(self) -> Floats:
        return self.estimates

    def statistic_keys(self) -> list[tuple[str, ...]]:
        return self.layout.keys()

    def structure(self, templates: Sequence[Template], n_parameters: int) -> OrdinalStructure:
        return OrdinalStructure(self.layout, templates[0], n_parameters)

    @property
    def robust_variance(self) -> Symmetric:
        return self.sampling_variance

    def variance(self, normal_theory: bool) -> Symmetric:
        return self.sampling_variance

    @property
    def weighting_variances(self) -> Floats:
        """As in lavaan, the weights ignore clusters, so clustering does not change the estimates."""
        return np.maximum(self.unclustered_variance.diagonal(), LEAST_GAMMA / (len(self.cases.values) - 1))

    def expanded(self, normal_theory: bool) -> ExpandedStatistics:
        return self._expanded

    @cached_property
    def _expanded(self) -> ExpandedStatistics:
        """Fitting the variables again is cheaper than holding their casewise arrays in every fit."""
        layout, values, x = self.layout, self.cases.values, self.cases.values[:, self.is_covariate]
        with quietly():
            fitted = [
                fit_univariate(name, column, range(count + 1) if count else None, x, self.cases.weights, may_lack=True)
                for name, column, count in zip(
                    layout.names, values.T[~self.is_covariate], layout.n_thresholds, strict=True
                )
            ]
        variables = [variable for variable, _ in fitted]
        covariances = self.estimates[layout.places.pairs]
        return with_gaps(expand_statistics(variables, bool(layout.covariates), covariances, self.cases), fitted)

    def has_robust_indices(self, is_scaled: bool) -> bool:
        return is_scaled and not self.layout.covariates and not self.layout.is_continuous.any()

    def normal_misfit(self, fitted: MomentTables) -> NormalMisfit:
        """The ML misfit of the polychoric correlations (Savalei 2021, Multivariate Behavioral Research 56, 390-407).

        It is NaN unless both correlation matrices are positive definite.
        """
        layout, n = self.layout, len(self.cases.values)
        observed = layout.tables(self.estimates)["cov"].values
        moments = Moments(np.array([[float(n)]]), np.zeros((1, 1, len(observed))), observed[None, None])
        terms = normal_terms(moments, None, np.array([observed, fitted["cov"].values]))
        of_thresholds = Diagonal(np.zeros(len(layout.places.thresholds)))
        weights = PairProducts(of_thresholds, layout.pairs, ((n - 1.0, terms.precision[1, 0]),), 1.0)
        return NormalMisfit(2 * float(terms.log_likelihood[0] - terms.log_likelihood[1]), weights)
