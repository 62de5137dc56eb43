"""The unrestricted two-level model, which has no closed form unless all clusters are alike.

The between covariance matrix is held positive semi-definite, as in lavaan. Without that, the likelihood of a few
clusters rises without end as the largest one's covariance matrix turns singular.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from lavpy.data.clusters import ClusteredCases
from lavpy.kinds.two_level.reading import Spread
from lavpy.kinds.two_level.structure import LevelMoments, Pair, TwoLevelLayout, with_samples
from lavpy.numerics.box import Box
from lavpy.numerics.newton import SearchSpace, Settings, maximize
from lavpy.numerics.two_level.likelihood import TwoLevelLikelihood, entries_of
from lavpy.support.arrays import Floats, Indices, upper_triangle
from lavpy.support.limits import check_size

_LEAST_SHARE = 0.05  # the least start of the between variance in any direction, as a share of the cluster means'


class Unrestricted(NamedTuple):
    moments: Pair
    log_likelihood: float
    converged: bool


class _Start(NamedTuple):
    """The start of one sample's search."""

    moments: Pair
    axes: Floats
    theta: Floats
    units: Floats


def fit_unrestricted(
    layout: TwoLevelLayout, samples: Sequence[ClusteredCases], spreads: Sequence[Spread]
) -> list[Unrestricted]:
    """Fit samples whose clusters have one shape. `layout` must include the fixed covariates' moments."""
    rough, *arrays = zip(*(_start(layout, spread) for spread in spreads), strict=True)
    axes, starts, units = map(np.array, arrays)
    likelihood = layout.saturated(samples[0], rough[0])
    check_size("entries in an array of this two-level model", entries_of(likelihood.nestings[0]))
    if len(samples) > 1:
        likelihood = likelihood.of([with_samples(likelihood.nestings[0], samples)])
    is_mean = np.concatenate([np.arange(level.size) < len(level.means) for level in layout.levels])
    space = SearchSpace(Box.of(-np.inf * units[0], np.inf * units[0]), units, is_mean)
    surface, settings = _Factored(likelihood, axes), Settings(near=True, capacity=likelihood.capacity)
    optimum = maximize(surface, starts, space, settings, n_cases=len(samples[0].part))
    vectors = surface.moments_at(optimum.theta)[1]
    ends = zip(vectors, rough, optimum.value.tolist(), optimum.converged.tolist(), strict=True)
    return [Unrestricted(layout.unpack(vector, moments), *status) for vector, moments, *status in ends]


def _start(layout: TwoLevelLayout, spread: Spread) -> _Start:
    total = spread.of_clusters.cov + _LEAST_SHARE * spread.noise
    shares, directions = eigh(spread.noise, total)
    axes = total @ directions * np.sqrt(np.maximum(1 - shares, _LEAST_SHARE))
    rough = spread.within, spread.of_clusters._replace(cov=axes @ axes.T)
    first, second = (np.sqrt(cov.diagonal()) for cov in (spread.within.cov, total))
    units = layout.vector((LevelMoments(first, np.outer(first, first)), LevelMoments(second, np.outer(second, second))))
    theta, (i, j, _) = layout.vector(rough), upper_triangle(len(axes))
    theta[-len(i) :], units[-len(i) :] = i == j, 1.0
    return _Start(rough, axes, theta, units)


class _Factored:
    """The likelihood with Σ = ALLᵀAᵀ between, and the lower triangle of L as its last parameters.

    The `axes` A run from the most variance to the least, so that the columns of L that may vanish come last.
    """

    def __init__(self, likelihood: TwoLevelLikelihood, axes: Floats) -> None:
        self.likelihood, self.axes = likelihood, axes
        self.pairs = upper_triangle(axes.shape[1])[:2]
        self.cells, self.last = self.pairs[::-1], slice(-len(self.pairs[0]), None)

    def at(self, theta: Floats) -> "_FactoredPoint":
        return _FactoredPoint(self, theta)

    def take(self, members: Indices) -> "_Factored":
        return _Factored(self.likelihood.take(members), self.axes[members])

    def moments_at(self, theta: Floats) -> tuple[Floats, Floats]:
        """The factors AL, and the vectors of all moments."""
        lower, moments = np.zeros(self.axes.shape), theta.copy()
        lower[:, *self.cells] = theta[:, self.last]
        factor = self.axes @ lower
        moments[:, self.last] = (factor @ factor.mT)[:, *self.pairs]
        return factor, moments


class _FactoredPoint:
    def __init__(self, surface: _Factored, theta: Floats) -> None:
        self._surface, self._last = surface, surface.last
        self._factor, moments = surface.moments_at(theta)
        self._point = surface.likelihood.at(moments)
        self.log_likelihood = self._point.log_likelihood

    @cached_property
    def _jacobian(self) -> Floats:
        (i, j), (rows, columns) = self._surface.pairs, self._surface.cells
        axes, factor = self._surface.axes[..., rows], self._factor[..., columns]
        return axes[:, i] * factor[:, j] + axes[:, j] * factor[:, i]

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
        return np.nan_to_num(self._surface.axes.mT @ (half + half.mT) @ self._surface.axes)

    def _information(self, of_moments: Floats, curvature: Floats) -> Floats:
        information, (rows, columns) = self._pulled_back(self._pulled_back(of_moments).mT), self._surface.cells
        information[:, self._last, self._last] += curvature[:, rows[:, None], rows] * (columns[:, None] == columns)
        return information

    @cached_property
    def observed_information(self) -> Floats:
        return self._information(self._point.observed_information, -self._pull)

    @cached_property
    def expected_information(self) -> Floats:
        """This includes the pull towards the boundary, which is the only curvature in a vanishing column of L."""
        values, vectors = np.linalg.eigh(self._pull)
        return self._information(
            self._point.expected_information, vectors * np.maximum(-values, 0)[:, None] @ vectors.mT
        )
