"""The statistics of ordinal data as one vector, and how a model implies them.

Variable by variable the vector holds the thresholds or the intercept, the slopes on the fixed covariates, and a
continuous variable's residual variance; the residual covariances of all pairs follow. An ordinal variable's latent
response is scaled to have variance 1 given the covariates.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.kinds.tables import Labelled, MomentTables
from lavpy.model.template import Template
from lavpy.numerics.slots import Slots
from lavpy.numerics.subsets import Subset
from lavpy.support.arrays import Flags, Floats, Indices


class Places(NamedTuple):
    """Where each kind of statistic stands in the vector."""

    thresholds: Indices
    intercepts: Indices  # of the continuous variables
    slopes: Indices  # (variables, covariates)
    variances: Indices  # of the continuous variables
    pairs: Indices


@dataclass(frozen=True)
class OrdinalLayout:
    names: Sequence[str]  # without the covariates
    covariates: Sequence[str]
    n_thresholds: Indices

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        i, j = np.triu_indices(len(self.names), 1)
        return i, j

    @property
    def is_continuous(self) -> Flags:
        return self.n_thresholds == 0

    @cached_property
    def places(self) -> Places:
        counts, n_covariates = self.n_thresholds, len(self.covariates)
        leading = np.maximum(counts, 1)
        ends = np.cumsum(leading + n_covariates + (counts == 0))
        starts = np.append(0, ends[:-1])
        thresholds = np.concatenate([start + np.arange(count) for start, count in zip(starts, counts, strict=True)])
        slopes = (starts + leading)[:, None] + np.arange(n_covariates)
        pairs = ends[-1] + np.arange(len(self.pairs[0]))
        return Places(thresholds, starts[counts == 0], slopes, ends[counts == 0] - 1, pairs)

    @cached_property
    def size(self) -> int:
        return sum(place.size for place in self.places)

    @cached_property
    def threshold_names(self) -> list[str]:
        return [
            f"{name}|t{k + 1}" for name, count in zip(self.names, self.n_thresholds, strict=True) for k in range(count)
        ]

    def keys(self) -> list[tuple[str, ...]]:
        names, places = np.array(self.names), self.places
        keys: dict[int, tuple[str, ...]] = {}
        for positions, op, labels in (
            (places.thresholds, "|", self.threshold_names),
            (places.intercepts, "1", names[self.is_continuous].tolist()),
            (places.variances, "~~", names[self.is_continuous].tolist()),
        ):
            keys |= {place: (name, op) for place, name in zip(positions.tolist(), labels, strict=True)}
        keys |= {int(place): (names[a], "~", self.covariates[b]) for (a, b), place in np.ndenumerate(places.slopes)}
        keys |= {
            int(place): ("", *sorted(names[[i, j]])) for place, i, j in zip(places.pairs, *self.pairs, strict=True)
        }
        return [keys[place] for place in range(self.size)]

    def tables(self, vector: Floats, of_ordinal: float = 1.0) -> MomentTables:
        """The moments given the covariates, as tables. `of_ordinal` is shown as an ordinal variable's variance."""
        names, places = self.names, self.places
        cov = np.zeros((len(names), len(names)))
        mean = np.zeros(len(names))
        variances = np.full(len(names), of_ordinal)
        cov[self.pairs] = vector[places.pairs]
        mean[self.is_continuous], variances[self.is_continuous] = vector[places.intercepts], vector[places.variances]
        tables = {
            "cov": Labelled(cov + cov.T + np.diag(variances), names, names),
            "mean": Labelled(mean, names),
            "th": Labelled(vector[places.thresholds], self.threshold_names),
        }
        if self.covariates:
            tables["slopes"] = Labelled(vector[places.slopes], names, self.covariates)
        return tables


class OrdinalStructure:
    def __init__(self, layout: OrdinalLayout, template: Template, n_parameters: int) -> None:
        self._layout, self._template, self._slots = layout, template, Slots(template, n_parameters)
        self._variables = np.setdiff1d(np.arange(template.n_observed), template.covariates)
        self.parameters = Subset(template.parameters, n_parameters)
        assert template.responses is not None
        self._d_thresholds = template.responses.thresholds.gradients(template.parameters)
        self._d_scales = template.responses.scales.gradients(template.parameters)

    def take(self, members: Indices) -> "OrdinalStructure":
        taken = copy.copy(self)
        taken._template = self._template.take(members)
        return taken

    def tables(self, theta: Floats) -> MomentTables:
        return self._layout.tables(self.at(theta)[0])

    def _by_parameter(self, by_slot: Floats) -> Floats:
        """Gradients by slot as gradients by parameter. Thresholds and scale factors come last, and get zeros."""
        gradients = np.zeros((*by_slot.shape[:-1], len(self.parameters)))
        gradients[..., : len(self._slots.parameters)] = self._slots.to_parameters(by_slot)
        return gradients

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        vector, jacobian = self._at_batch(np.atleast_2d(theta))
        return (vector, jacobian) if theta.ndim == 2 else (vector[0], jacobian[0])

    def _at_batch(self, theta: Floats) -> tuple[Floats, Floats]:
        template, slots, layout, y = self._template, self._slots, self._layout, self._variables
        n_parameters = len(self.parameters)
        responses, covariates, (i, j), places = template.responses, template.covariates, layout.pairs, layout.places
        assert responses is not None
        implied, is_ordinal = template.implied(theta), layout.n_thresholds > 0
        total, cov = implied.total_effects, template.given_covariates(implied)
        # Each node's intercept and slopes: its mean when the covariates are zero, and their effects on it.
        effects = total[..., covariates]
        regression = np.concatenate([total[..., -1:] - effects @ implied.paths[:, covariates, -1:], effects], axis=2)
        n = np.concatenate([total[:, y], cov[:, y[:, None], slots.sources]], axis=2)
        at_u, at_v = n[..., slots.u], n[..., slots.v]
        of_sources = np.hstack([np.zeros_like(regression), regression[:, slots.sources]])[:, slots.v]
        d_regression = self._by_parameter(at_u[:, :, None] * of_sources.mT[:, None])
        variances, d_variances = cov[:, y, y], self._by_parameter(2 * at_u * at_v)
        vector = np.empty((len(theta), layout.size))
        jacobian = np.zeros((len(theta), layout.size, n_parameters))
        d_pairs, in_cells = jacobian[:, layout.size - len(i) :], slice(len(slots.parameters))
        at_u, at_v, out = (values.swapaxes(0, 1) for values in (at_u, at_v, d_pairs[..., in_cells]))
        slots.pair_gradients(at_u, at_v, layout.pairs, out=out)
        if responses.is_delta:  # the residual variances move so as to keep each variance at 1/scale²
            d_wanted = -2 * responses.scales.at(theta)[..., None] ** -3 * self._d_scales
            if template.responses_predict:
                effects = total[:, y[:, None], responses.nodes]
                d_residual = np.linalg.solve(effects[:, is_ordinal] ** 2, d_wanted - d_variances[:, is_ordinal])
                d_pairs += effects[:, i] * effects[:, j] @ d_residual
                d_variances += effects**2 @ d_residual
            d_variances[:, is_ordinal] = d_wanted
        scale = np.where(is_ordinal, variances, 1.0) ** -0.5
        d_log_scale = d_variances * np.where(is_ordinal, -0.5 * scale**2, 0.0)[..., None]
        is_scaled = not responses.is_delta or (responses.scales.parameter >= 0).any()

        def put(places: Indices, values: Floats, gradients: Floats, *scaled_by: Indices) -> None:
            factor = np.prod([scale[:, k] for k in scaled_by], axis=0) if scaled_by else np.ones(values.shape)
            if is_scaled and scaled_by:
                gradients = gradients + values[..., None] * sum(d_log_scale[:, k] for k in scaled_by)
            vector[:, places], jacobian[:, places] = factor * values, factor[..., None] * gradients

        owners = np.arange(len(y)).repeat(layout.n_thresholds)
        shifted = responses.thresholds.at(theta) - regression[:, y[owners], 0]
        d_shifted = self._d_thresholds - d_regression[:, owners, 0] if d_regression.any() else self._d_thresholds
        if is_scaled or (responses.scales.fixed != 1).any():
            put(places.thresholds, shifted, d_shifted, owners)
            put(places.pairs, cov[:, y[i], y[j]], d_pairs, i, j)
        else:
            vector[:, places.thresholds], jacobian[:, places.thresholds] = shifted, d_shifted
            vector[:, places.pairs] = cov[:, y[i], y[j]]
        if len(covariates):
            slopes = regression[:, y, 1:].reshape(len(theta), -1)
            d_slopes = d_regression[:, :, 1:].reshape(*slopes.shape, n_parameters)
            put(places.slopes.ravel(), slopes, d_slopes, np.arange(len(y)).repeat(len(covariates)))
        if not is_ordinal.all():
            put(places.intercepts, regression[:, y[~is_ordinal], 0], d_regression[:, ~is_ordinal, 0])
            put(places.variances, variances[:, ~is_ordinal], d_variances[:, ~is_ordinal])
        return vector, jacobian
