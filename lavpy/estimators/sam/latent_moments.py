"""The moments of the structural variables, from the measurement parameters and a batch of samples.

With y = ν + Λη + ε and any M for which MΛ = I, the scores M(y − ν) are η plus an error of covariance MΘMᵀ. Taking that
from the scores' covariance matrix leaves η's. Fuller (1987) takes away less where the difference would not be positive
definite.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lavpy.estimators.sam.products import ProductScores, product_moments, product_scores
from lavpy.estimators.sam.settings import SamSettings
from lavpy.kinds.continuous.group import ContinuousGroup
from lavpy.model.template import Template
from lavpy.numerics.linalg import invert
from lavpy.support.arrays import Flags, Floats, Indices


class Observed(NamedTuple):
    """A batch of samples of one group."""

    mean: Floats
    cov: Floats
    n: Floats
    counts: Floats | None = None  # (batch, cases): each case's frequency in a resample

    @classmethod
    def of(cls, groups: Sequence[ContinuousGroup]) -> "Observed":
        return cls(
            *(np.array([getattr(group, name) for group in groups], dtype=float) for name in ("mean", "cov", "n"))
        )

    def take(self, members: Indices) -> "Observed":
        counts = None if self.counts is None else self.counts[members]
        return Observed(self.mean[members], self.cov[members], self.n[members], counts)


class Multipliers(NamedTuple):
    """Data-dependent corrections of the latent moments. Standard errors treat them as fixed."""

    error: Floats  # (batch,): the share of the scores' error that is taken away
    scales: Floats  # (batch, variables): restore the variances that set the factors' scales
    product_error: Floats | None = None  # replaces `error` in the covariances, if there are products

    @classmethod
    def joined(cls, parts: Sequence["Multipliers"]) -> "Multipliers":
        errors, scales, of_products = zip(*parts, strict=True)
        of_all = None if of_products[0] is None else np.concatenate(of_products)
        return cls(np.concatenate(errors), np.concatenate(scales), of_all)

    def take(self, members: Indices | slice) -> "Multipliers":
        of_products = None if self.product_error is None else self.product_error[members]
        return Multipliers(self.error[members], self.scales[members], of_products)


class LatentMoments(NamedTuple):
    mean: Floats
    cov: Floats
    mapping: Floats  # M
    reliabilities: Floats  # of the scores, products aside
    multipliers: Multipliers
    scores: ProductScores | None = None

    def of_member(self, member: int) -> "LatentMoments":
        """One member's moments as a batch of one. There must be no products."""
        rows = slice(member, member + 1)
        multipliers = self.multipliers.take(rows)
        return LatentMoments(self.mean[rows], self.cov[rows], self.mapping[rows], self.reliabilities[rows], multipliers)


class _Measurement(NamedTuple):
    loadings: Floats
    errors: Floats
    intercepts: Floats
    metric: Floats  # its inverse weighs the indicators


@dataclass(frozen=True)
class Mapping:
    """The map from one group's observed variables to its structural variables."""

    template: Template  # of the measurement model
    group: ContinuousGroup
    nodes: Indices  # the structural variables in the template, products aside
    parts: Indices  # (products, 2): positions in `nodes`
    fixed_variances: Floats  # for each of `nodes`; NaN unless it sets the scale
    settings: SamSettings

    @property
    def sample(self) -> Observed:
        return Observed.of([self.group])

    @np.errstate(all="ignore")
    def moments(self, theta: Floats, sample: Observed, given: Multipliers | None = None) -> LatentMoments:
        """The latent moments, NaN if the loadings are collinear. One `theta` or `sample` may serve the batch."""
        measurement = self._measurement(theta, sample.cov)
        mapping = self._matrices(measurement, np.ones((1, self.template.n_observed), dtype=bool))[:, 0]
        total, error = mapping @ sample.cov @ mapping.mT, mapping @ measurement.errors @ mapping.mT
        share = self._first_share(total, error, sample.n) if given is None else given.error
        cov = total - share[:, None, None] * error
        variances = cov.diagonal(0, 1, 2)
        scales = np.where(self.fixed_variances > 0, np.sqrt(self.fixed_variances / variances), 1.0)
        multipliers = given or Multipliers(share, scales)
        scales = multipliers.scales[..., None]
        mapping, reliabilities = mapping * scales, variances / total.diagonal(0, 1, 2)
        mean = (mapping @ (sample.mean - measurement.intercepts)[..., None])[..., 0]
        latent = LatentMoments(mean, cov * scales * scales.mT, mapping, reliabilities, multipliers)
        return self._with_products(latent, measurement, sample) if len(self.parts) else latent

    def _measurement(self, theta: Floats, sample_cov: Floats) -> _Measurement:
        implied, p = self.template.implied(theta), self.template.n_observed
        effects = implied.total_effects[:, :p].copy()
        loadings, effects[:, :, self.nodes] = effects[:, :, self.nodes], 0.0
        intercepts = (effects @ implied.paths[:, :, -1:])[..., 0] * self.template.has_means
        # Σ gives the same M as Θ, and can be inverted even if an indicator has no error.
        metrics = {"ML": implied.cov[:, :p, :p], "GLS": sample_cov, "ULS": np.eye(p)[None]}
        errors = effects @ implied.residual_cov @ effects.mT
        return _Measurement(loadings, errors, intercepts, metrics[self.settings.m_method])

    def _matrices(self, measurement: _Measurement, seen: Flags) -> Floats:
        """M (batch, patterns, structural, observed) from the variables that each pattern has `seen`."""
        both, identity = seen[:, :, None] & seen[:, None, :], np.eye(seen.shape[1])
        loadings = measurement.loadings[:, None]
        weighted = loadings.mT @ (invert(np.where(both, measurement.metric[:, None], identity))[0] * both)
        mapping = invert(weighted @ loadings)[0] @ weighted
        is_observed = self.nodes < len(identity)  # these are their own scores
        mapping[..., is_observed, :] = 0 * mapping[..., is_observed, :] + identity[self.nodes[is_observed]]
        return mapping

    def _first_share(self, total: Floats, error: Floats, n: Floats) -> Floats:
        share, root = self._share_and_root(total, error, n)
        return share * np.minimum(root - 1 / (n - 1), 1.0)

    def _share_and_root(self, total: Floats, error: Floats, n: Floats) -> tuple[Floats, Floats]:
        """The share of the error that is removed after the alpha correction, and `_least_root` for that share."""
        share = 1 - np.array([self.settings.alpha_share(size) for size in n.tolist()])
        return share, self._least_root(total, share[:, None, None] * error)

    def _least_root(self, total: Floats, error: Floats) -> Floats:
        """The λ at which `total` − λ `error` becomes singular."""
        if not self.settings.lambda_correction:
            return np.full(len(total), np.inf)
        spread = np.sqrt(total.diagonal(0, 1, 2))[..., None]
        ratio = invert(total / spread / spread.mT)[0] @ (error / spread / spread.mT)
        return 1 / np.linalg.eigvals(np.where(np.isfinite(ratio), ratio, 0.0)).real.max(axis=1, initial=1e-300)

    def _with_products(self, first: LatentMoments, measurement: _Measurement, sample: Observed) -> LatentMoments:
        group, multipliers = self.group, first.multipliers
        assert group.cases is not None
        seen = np.ones((1, len(group.names)), dtype=bool) if group.moments.observed is None else group.moments.observed
        mappings = self._matrices(measurement, seen) * multipliers.scales[:, None, :, None]
        scores = product_scores(
            group.cases, sample.counts, mappings, measurement.errors, measurement.intercepts, self.parts
        )
        mean, total, error = product_moments(scores, first.mean, first.cov)
        if (share := multipliers.product_error) is None:
            n = np.maximum(scores.n_cases, 2.0)
            share, root = self._share_and_root(total, error, n)
            # Products have long tails, so lavaan keeps a wider margin for them.
            share = share * np.where(root < 1 + 2 / n, np.maximum(root - total.shape[1] / (n - 1), 0.0), 1.0)
        cov = total - share[:, None, None] * error
        return first._replace(mean=mean, cov=cov, multipliers=multipliers._replace(product_error=share), scores=scores)
