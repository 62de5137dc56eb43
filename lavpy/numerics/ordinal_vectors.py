"""The statistics of ordinal data as one vector, and how a model implies them.

Variable by variable the vector holds the thresholds or the intercept, the slopes on the fixed covariates, and a
continuous variable's residual variance; the residual covariances of all pairs follow. An ordinal variable's latent
response is scaled to have variance 1 given the covariates.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.arrays import Flags, Floats, Indices
from lavpy.data.sample import Group
from lavpy.model.responses import Responses
from lavpy.numerics.moment_vectors import MomentLayout


class Places(NamedTuple):
    """Where each kind of statistic stands in the vector. Variables are counted without the covariates."""

    thresholds: Indices
    intercepts: Indices  # of the continuous variables
    slopes: Indices  # (variables, covariates)
    variances: Indices  # of the continuous variables
    pairs: Indices


@dataclass(frozen=True)
class OrdinalLayout(MomentLayout):
    @property
    def _responses(self) -> Responses:
        assert self.template.responses is not None
        return self.template.responses

    @cached_property
    def variables(self) -> Indices:
        return np.flatnonzero(~self.is_fixed)

    @cached_property
    def _n_thresholds(self) -> Indices:
        return np.bincount(self._responses.threshold_nodes, minlength=self.template.n_observed)[self.variables]

    @cached_property
    def _pairs(self) -> tuple[Indices, ...]:
        return np.triu_indices(len(self.variables), 1)

    @property
    def is_continuous(self) -> Flags:
        return self._n_thresholds == 0

    @cached_property
    def places(self) -> Places:
        counts, n_covariates, p = self._n_thresholds, int(self.is_fixed.sum()), len(self.variables)
        leading = np.maximum(counts, 1)
        ends = np.cumsum(leading + n_covariates + (counts == 0))
        starts = np.append(0, ends[:-1])
        thresholds = np.concatenate([start + np.arange(count) for start, count in zip(starts, counts, strict=True)])
        slopes = (starts + leading)[:, None] + np.arange(n_covariates)
        return Places(
            thresholds, starts[counts == 0], slopes, ends[counts == 0] - 1, ends[-1] + np.arange(p * (p - 1) // 2)
        )

    @property
    def size(self) -> int:
        return sum(place.size for place in self.places)

    def statistics(self, group: Group) -> Floats:
        assert group.ordinal is not None
        return group.ordinal.statistics

    def gamma(self, group: Group) -> Floats:
        assert group.ordinal is not None
        return group.ordinal.gamma

    def canonical_order(self) -> list[int]:
        names, covariates = (
            np.array(self.template.nodes)[self.variables],
            np.array(self.template.nodes)[: len(self.is_fixed)][self.is_fixed],
        )
        keys: dict[int, tuple[str, ...]] = {}
        continuous, (i, j) = names[self.is_continuous], self._pairs
        keys |= {
            place: (name, "|", f"{place:09}")
            for place, name in zip(self.places.thresholds, names.repeat(self._n_thresholds), strict=True)
        }
        keys |= {place: (name, "1") for place, name in zip(self.places.intercepts, continuous, strict=True)}
        keys |= {place: (name, "~~") for place, name in zip(self.places.variances, continuous, strict=True)}
        keys |= {
            int(self.places.slopes[a, b]): (names[a], "~", covariates[b])
            for a, b in np.ndindex(self.places.slopes.shape)
        }
        keys |= {place: ("", *sorted(pair)) for place, *pair in zip(self.places.pairs, names[i], names[j], strict=True)}
        return sorted(keys, key=keys.__getitem__)

    def residual_cov(self, vector: Floats, of_ordinal: float = 1.0) -> Floats:
        """The covariance matrix given the covariates that a vector holds; `of_ordinal` fills its fixed diagonal."""
        cov = np.zeros((len(self.variables), len(self.variables)))
        cov[self._pairs] = vector[self.places.pairs]
        variances = np.full(len(cov), of_ordinal)
        variances[self.is_continuous] = vector[self.places.variances]
        return cov + cov.T + np.diag(variances)

    def implied(self, theta: Floats) -> tuple[Floats, Floats]:
        template, slots, responses, y = self.template, self.slots, self._responses, self.variables
        implied = template.implied(theta[None])
        total, cov = implied.total_effects[0], template.given_covariates(implied)[0]
        # Each node's intercept and slopes: its mean when the covariates are zero, and their effects on it.
        covariates = np.flatnonzero(self.is_fixed)
        regression = np.column_stack(
            [total[:, -1] - total[:, covariates] @ implied.paths[0, covariates, -1], total[:, covariates]]
        )

        def by_parameter(values: Floats) -> Floats:
            return slots.parameters.widened(slots.to_parameters(values))

        n = np.hstack([total[y], cov[y[:, None], slots.sources]])
        at_u, at_v = n[:, slots.u], n[:, slots.v]
        of_sources = np.vstack([np.zeros_like(regression), regression[slots.sources]])[slots.v]
        d_regression = by_parameter(at_u[:, None] * of_sources.T)
        i, j = self._pairs
        d_pairs, d_variances = (
            by_parameter(at_u[i] * at_v[j] + at_u[j] * at_v[i]),
            by_parameter(2 * at_u * at_v),
        )
        is_ordinal, variances = self._n_thresholds > 0, cov.diagonal()[y]
        if responses.is_delta:  # the residual variances move so as to keep each variance at 1/scale²
            effects = total[y[:, None], responses.nodes]
            d_wanted = -2 * responses.scales.at(theta[None])[0, :, None] ** -3 * responses.scales.gradients(len(theta))
            d_residual = np.linalg.solve(effects[is_ordinal] ** 2, d_wanted - d_variances[is_ordinal])
            d_pairs, d_variances = d_pairs + effects[i] * effects[j] @ d_residual, d_variances + effects**2 @ d_residual
        scale = np.where(is_ordinal, variances, 1.0) ** -0.5
        d_log_scale = d_variances * np.where(is_ordinal, -0.5 * scale**2, 0.0)[:, None]

        vector, jacobian = np.empty(self.size), np.empty((self.size, len(theta)))

        def put(places: Indices, values: Floats, gradients: Floats, *scaled_by: Indices) -> None:
            if not len(places):
                return
            factor = np.prod([scale[k] for k in scaled_by], axis=0) if scaled_by else np.ones(len(places))
            vector[places] = factor * values
            jacobian[places] = factor[:, None] * (gradients + values[:, None] * sum(d_log_scale[k] for k in scaled_by))

        owners, places = np.arange(len(y)).repeat(self._n_thresholds), self.places
        shifted = responses.thresholds.at(theta[None])[0] - regression[y[owners], 0]
        put(places.thresholds, shifted, responses.thresholds.gradients(len(theta)) - d_regression[owners, 0], owners)
        put(places.intercepts, regression[y[~is_ordinal], 0], d_regression[~is_ordinal, 0])
        d_slopes = d_regression[:, 1:].reshape(places.slopes.size, len(theta))
        put(places.slopes.ravel(), regression[y, 1:].ravel(), d_slopes, np.arange(len(y)).repeat(len(covariates)))
        put(places.variances, variances[~is_ordinal], d_variances[~is_ordinal])
        put(places.pairs, cov[y[i], y[j]], d_pairs, i, j)
        return vector, jacobian
