"""The estimating equations behind each statistic and its weight, as functions of steps away from the estimates.

A statistic depends on one variable or two, so each has a small system of its own. It holds the variables' scores, the
pair's score, the coefficients that turn scores into a case's influence, and the mean square of that influence. Arrays
run over a batch of like systems first, and over their rows last.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lavpy.kinds.ordinal.correlations import pearson_terms, polyserial_terms
from lavpy.kinds.ordinal.normal import between, bivariate_cdf, bivariate_density, density
from lavpy.kinds.ordinal.univariate import Univariate
from lavpy.numerics.rank import principal_axes
from lavpy.support.arrays import Floats, Indices

_SIDES = np.array([[-1.0], [1.0]])  # a probability falls with its lower limit, and rises with its upper one


def coordinates_of(variable: Univariate, weights: Floats) -> Floats:
    """A basis (estimates, moves) for a variable's estimates in which a case's scores have identity covariance."""
    return principal_axes((variable.influence.T * weights) @ variable.influence * len(weights)).root()


class Moved(NamedTuple):
    """A `Margin` after a step."""

    position: Floats  # (systems, 2 or 1, rows)
    jacobian: Floats  # (systems, moves, 2 or 1, rows)
    scores: Floats  # (systems, moves, rows)
    deviation: Floats  # (systems, 1), relative to the estimate
    growth: Floats  # (systems, moves): the gradient of its logarithm

    def chain(self, by_position: Floats) -> Floats:
        return np.einsum("smer,ser->smr", self.jacobian, by_position)


@dataclass(frozen=True)
class Margin:
    """One variable of each system."""

    position: Floats
    jacobian: Floats  # of `position`, with a continuous variable's variance held fixed
    stretch: Floats  # (systems, moves): the relative change of that variance
    present: Floats

    @classmethod
    def of(cls, variables: Sequence[Univariate], coordinates: Sequence[Floats], rows: Indices) -> "Margin":
        moves, parts = np.array(coordinates), list(zip(variables, rows, strict=True))
        position, jacobian, present = (
            np.array([getattr(variable, name)[examples] for variable, examples in parts])
            for name in ("position", "jacobian", "present")
        )
        stretch = np.zeros(moves.shape[:2])
        if variables[0].codes is None:
            stretch, jacobian[..., -1] = moves[:, -1] / np.array([[v.estimates[-1]] for v in variables]), 0.0
        return cls(position.mT.copy(), (jacobian @ moves[:, None]).transpose(0, 3, 2, 1).copy(), stretch, 1.0 * present)

    @property
    def size(self) -> int:
        return self.stretch.shape[1]

    def moved(self, step: Floats) -> Moved:
        position = self.position + np.einsum("sm,smer->ser", step, self.jacobian)
        if position.shape[1] == 2:
            by_limits = density(position) * _SIDES / between(position[:, :1], position[:, 1:])
            scores = np.einsum("smer,ser->smr", self.jacobian, by_limits)
            return Moved(position, self.jacobian, scores, np.ones((len(step), 1)), self.stretch)
        deviation = np.sqrt(1 + np.vecdot(step, self.stretch))[:, None]
        z, growth = position / deviation[..., None], self.stretch / (2 * deviation**2)
        jacobian = self.jacobian[:, :, 0] / deviation[..., None] - growth[..., None] * z
        scores = -z * jacobian - growth[..., None] * self.present[:, None]
        return Moved(z, jacobian[:, :, None], scores, deviation, growth)


class OfOneVariable:
    """The unknowns are the variable's moves, the coefficients of the influence, and the log variance."""

    def __init__(self, margin: Margin, directions: Floats, weights: Floats, shares: Floats) -> None:
        """A statistic changes by `directions` times the moves. `shares` are the rows' shares of the cases."""
        self._margin, self._weights, self.size = margin, weights, 2 * margin.size + 1
        self.gradients = np.pad(directions, ((0, 0), (0, margin.size + 1)))
        self._scale = np.linalg.norm(directions, axis=1, keepdims=True)
        self._direction, scores = directions / self._scale, margin.moved(0 * directions).scores
        influence = weights * (self._direction[:, None] @ scores)[:, 0]
        self._variance = np.vecdot(influence**2, shares)[:, None]
        self.usual_influence = self._scale * influence
        self.is_root = np.ones(len(directions), dtype=bool)

    def __call__(self, steps: Floats) -> Floats:
        moves, coefficients, log_variance = np.split(steps, [self._margin.size, -1], axis=1)
        scores = self._margin.moved(moves).scores
        influence = self._weights * ((self._direction + coefficients)[:, None] @ scores)
        spread = influence**2 / (self._variance * np.exp(log_variance))[..., None] - 1
        return np.hstack([self._weights * scores, influence * scores - self._direction[..., None], spread])


class OfTwoVariables:
    """The unknowns are both variables' moves, the covariance, the coefficients of the influence, and the log variance.

    An ordinal variable comes second.
    """

    def __init__(self, margins: Sequence[Margin], rho: Floats, scale: Floats, weights: Floats, shares: Floats) -> None:
        """`scale` is the product of the two standard deviations."""
        first, second = self._margins = margins
        self._rho, self._weights, self._both = rho[:, None], weights, (first.present * second.present)[:, None]
        moves = first.size + second.size
        self.size, self._ends = 2 * moves + 3, np.cumsum([first.size, second.size, 1, 1, moves])
        self.gradients = scale[:, None] * np.eye(self.size)[moves]
        if first.position.shape[1] == 2:
            self._rectangles = _Rectangles(first.position, second.position, self._rho)
        scores, by_rho, cross, _, growth = self._unmoved = self._terms(np.zeros((len(rho), self.size)))
        self._inverse = 1 / np.vecdot(weights * by_rho**2, shares[:, None])
        direct = weights * by_rho * self._inverse[..., None]
        self._coefficients = np.vecdot(cross * direct, shares[:, None]) - growth
        influence = (direct - weights * (self._coefficients[:, None] @ scores))[:, 0]
        self._variance = np.vecdot(influence**2, shares)[:, None]
        self.usual_influence = scale[:, None] * influence
        self.is_root = (np.abs(np.vecdot(direct[:, 0], shares)) < 1e-6) & (np.abs(rho) <= 0.99)

    def _terms(self, steps: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The univariate scores, the pair's scores by ρ and by the moves, the scale, and ρ × its log's gradient."""
        *moves, covariance, _ = np.split(steps, self._ends[:3], axis=1)
        first, second = (margin.moved(move) for margin, move in zip(self._margins, moves, strict=True))
        scale = first.deviation * second.deviation
        rho = (self._rho + covariance) / scale
        if first.position.shape[1] == 2:
            by_rho, by_first, by_second = self._rectangles.scores(first.position, second.position, rho)
        else:
            terms = pearson_terms if second.position.shape[1] == 1 else polyserial_terms
            by_rho, by_first, by_second = terms(first.position.mT, second.position.mT, rho[..., None])
            by_first, by_second = by_first.mT, by_second.mT
        cross, growth = np.hstack([first.chain(by_first), second.chain(by_second)]), [first.growth, second.growth]
        scores = np.hstack([first.scores, second.scores])
        return scores, by_rho[:, None] * self._both, cross, scale, rho * np.hstack(growth)

    def __call__(self, steps: Floats) -> Floats:
        moves, inverse, coefficients, log_variance = np.split(steps, self._ends[2:], axis=1)
        scores, by_rho, cross, scale, growth = self._terms(steps) if moves.any() else self._unmoved
        weights = self._weights
        direct = weights * by_rho * (self._inverse * (1 + inverse))[..., None]
        weighted, split = weights * scores, self._ends[0]
        coefficients = (self._coefficients + coefficients)[:, None]
        first, second = (coefficients[..., side] @ weighted[:, side] for side in (slice(split), slice(split, None)))
        fitted = np.hstack([first * scores[:, :split], second * scores[:, split:]])
        spread = (direct - first - second) ** 2 * (scale**2 / (self._variance * np.exp(log_variance)))[..., None] - 1
        return np.hstack(
            [weighted, weights * by_rho, direct * by_rho - 1, fitted - cross * direct + growth[..., None], spread]
        )


class _Rectangles:
    """Probabilities of rectangles near given ones. The trapezoid rule on their gradients is exact to second order."""

    def __init__(self, first: Floats, second: Floats, rho: Floats) -> None:
        self._origin, self._slopes = (rho[..., None], first, second), self._gradients(first, second, rho)
        self._probability = np.maximum(self._inside(bivariate_cdf, first, second, rho), 1e-15)

    @staticmethod
    def _inside(function: Callable[..., Floats], first: Floats, second: Floats, rho: Floats) -> Floats:
        corners = function(first[:, :, None], second[:, None], rho[..., None, None])
        return corners[:, 1:, 1] - corners[:, 1:, 0] - corners[:, :1, 1] + corners[:, :1, 0]

    def _gradients(self, first: Floats, second: Floats, rho: Floats) -> list[Floats]:
        slope = rho[..., None]
        root = np.sqrt(1 - slope**2)
        edges = []
        for limits, other in ((first, second), (second, first)):
            inside = between((other[:, :1] - slope * limits) / root, (other[:, 1:] - slope * limits) / root)
            edges.append(density(limits) * _SIDES * inside)
        return [self._inside(bivariate_density, first, second, rho), *edges]

    def scores(self, first: Floats, second: Floats, rho: Floats) -> tuple[Floats, Floats, Floats]:
        """The derivatives of the log probabilities by ρ and by each variable's limits."""
        slopes, probability = self._gradients(first, second, rho), self._probability
        for new, old, here, there in zip(
            slopes, self._slopes, (rho[..., None], first, second), self._origin, strict=True
        ):
            probability = probability + ((new + old) * (here - there)).sum(axis=1, keepdims=True) / 2
        return (slopes[0] / probability)[:, 0], slopes[1] / probability, slopes[2] / probability
