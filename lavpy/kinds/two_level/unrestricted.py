"""The unrestricted two-level model, which has no closed form unless all clusters are alike.

The between covariance matrix is held positive semi-definite, as in lavaan. Without that, the likelihood of a few
clusters rises without end as the largest one's covariance matrix turns singular.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from lavpy.data.clusters import ClusteredCases
from lavpy.kinds.two_level.reading import Spread
from lavpy.kinds.two_level.structure import LevelMoments, Pair, TwoLevelLayout
from lavpy.numerics.box import Box
from lavpy.numerics.newton import SearchSpace, Settings, maximize
from lavpy.numerics.two_level.likelihood import TwoLevelLikelihood, entries_of
from lavpy.support.arrays import Floats, Indices
from lavpy.support.limits import check_size

_LEAST_SHARE = 0.05  # of the cluster means' variance, in any direction, that the search starts with


class Unrestricted(NamedTuple):
    moments: Pair
    log_likelihood: float
    converged: bool


def fit_unrestricted(layout: TwoLevelLayout, cases: ClusteredCases, spread: Spread) -> Unrestricted:
    """`layout` has all moments."""
    total = spread.of_clusters.cov + _LEAST_SHARE * spread.noise
    shares, directions = eigh(spread.noise, total)
    axes = total @ directions * np.sqrt(np.maximum(1 - shares, _LEAST_SHARE))
    rough = spread.within, spread.of_clusters._replace(cov=axes @ axes.T)
    surface = _Factored(layout.saturated(cases, rough), axes)
    check_size("entries in an array of this two-level model", entries_of(surface.likelihood.nestings[0]))
    first, second = (np.sqrt(cov.diagonal()) for cov in (spread.within.cov, total))
    units = layout.vector((LevelMoments(first, np.outer(first, first)), LevelMoments(second, np.outer(second, second))))
    start, (i, j) = layout.vector(rough), surface.cells
    start[-len(i) :], units[-len(i) :] = i == j, 1.0
    is_mean = np.concatenate([np.arange(level.size) < len(level.means) for level in layout.levels])
    space = SearchSpace(Box.of(-np.inf * units, np.inf * units), units, is_mean)
    found = maximize(surface, start[None], space, Settings(near=True), n_cases=len(cases.part))
    moments = layout.unpack(_FactoredPoint(surface, found.theta).moments[0], rough)
    return Unrestricted(moments, float(found.value[0]), bool(found.converged[0]))


class _Factored:
    """The likelihood with Σ = ALLᵀAᵀ between, and the lower triangle of L as its last parameters.

    The `axes` A run from the most variance to the least, so that the columns of L that may vanish come last.
    """

    def __init__(self, likelihood: TwoLevelLikelihood, axes: Floats) -> None:
        self.likelihood, self.axes = likelihood, axes
        self.pairs = np.triu_indices(len(axes))
        self.cells = self.pairs[::-1]

    def at(self, theta: Floats) -> "_FactoredPoint":
        return _FactoredPoint(self, theta)

    def take(self, members: Indices) -> "_Factored":
        return self


class _FactoredPoint:
    def __init__(self, surface: _Factored, theta: Floats) -> None:
        self._surface, self._last = surface, slice(-len(surface.cells[0]), None)
        lower = np.zeros((len(theta), *surface.axes.shape))
        lower[:, *surface.cells] = theta[:, self._last]
        self._factor, self.moments = surface.axes @ lower, theta.copy()
        self.moments[:, self._last] = (self._factor @ self._factor.mT)[:, *surface.pairs]
        self._point = surface.likelihood.at(self.moments)
        self.log_likelihood = self._point.log_likelihood

    @cached_property
    def _jacobian(self) -> Floats:
        (i, j), (rows, columns) = self._surface.pairs, self._surface.cells
        axes, factor = self._surface.axes[:, rows], self._factor[..., columns]
        return axes[i] * factor[:, j] + axes[j] * factor[:, i]

    def _pulled_back(self, values: Floats) -> Floats:
        return np.concatenate([values[..., : self._last.start], values[..., self._last] @ self._jacobian], axis=-1)

    @cached_property
    def score(self) -> Floats:
        return self._pulled_back(self._point.score[:, None])[:, 0]

    @cached_property
    def _pull(self) -> Floats:
        """Twice the gradient for Σ, along the axes."""
        half = np.zeros(self._factor.shape)
        half[:, *self._surface.pairs] = self._point.score[:, self._last]
        return np.nan_to_num(self._surface.axes.T @ (half + half.mT) @ self._surface.axes)

    def _information(self, of_moments: Floats, curvature: Floats) -> Floats:
        information, (rows, columns) = self._pulled_back(self._pulled_back(of_moments).mT), self._surface.cells
        information[:, self._last, self._last] += curvature[:, rows[:, None], rows] * (columns[:, None] == columns)
        return information

    @cached_property
    def observed_information(self) -> Floats:
        return self._information(self._point.observed_information, -self._pull)

    @cached_property
    def expected_information(self) -> Floats:
        """With the pull towards the boundary, which is all the curvature that a vanishing column has."""
        values, vectors = np.linalg.eigh(self._pull)
        return self._information(
            self._point.expected_information, vectors * np.maximum(-values, 0)[:, None] @ vectors.mT
        )
