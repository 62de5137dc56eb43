"""Start values.

Each latent variable gets a proxy: a weighted sum of its indicators, with the weights of a one-factor
solution. Paths and covariances then start from regressions and correlations among observed variables and
proxies. Every step scales with the data, so the optimizer's course does not depend on the units.
All of it is done for a batch of samples, which is the first axis of the arrays.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lapack

from lavpy.model.template import Template
from lavpy.partable.table import Row
from lavpy.support.arrays import Flags, Floats, Indices

STRONG_LOADING = 0.25  # the least standardized loading whose sign says something about the factor's direction


class Starts(NamedTuple):
    """The start values of one block, and what its loadings say about the direction of each factor."""

    values: Floats  # (batch, rows), intercepts aside
    units: Floats  # (batch, rows): what a standardized value of 1 would be
    is_unmarked: Flags  # (nodes): a factor of which no loading is given, so that it could start either way round
    direction: Floats  # (batch, nodes): −1 for such a factor if it points away from its first strong indicator, or 1
    is_unanimous: Flags  # (batch, nodes): False for such a factor if its strong indicators point both ways


def start_values(
    template: Template, rows: Sequence[Row], cov: Floats, anchors: Mapping[str, str], turns: Floats | None = None
) -> Starts:
    """Start values for the template's rows.

    A factor in `anchors` starts as nearly the same thing as the indicator named there. One without a given loading
    starts with a positive first loading, and is then turned round where `turns` (batch, nodes) is −1.
    """
    guess = _Guess(template, rows, cov, turns)
    index = {name: node for node, name in enumerate(template.nodes)}
    guess.weigh_components()
    guess.measure_latent_variables({index[f]: index[i] for f, i in anchors.items() if f in index and i in index})
    with guess.composites_as_factors():
        guess.regress()
        guess.fill_residual_covariances()
    target, source = guess.deviation[:, template.target], guess.deviation[:, template.source]
    units = np.where(template.is_path, target / source, target * source)
    return Starts(template.row_values(guess.matrices), units, guess.is_unmarked, guess.direction, guess.is_unanimous)


def response_spread(template: Template) -> Floats:
    """What to multiply each observed variable by. A latent response with residual variance 1 has a total near 2."""
    spread = np.ones(template.n_observed)
    if template.responses is not None and not template.responses.is_delta:
        spread[template.responses.nodes] = np.sqrt(2)
    return spread


def _one_factor_loadings(correlations: Floats) -> Floats:
    """Standardized loadings by principal-axis factoring, kept away from 0 and ±1."""
    size = correlations.shape[1]
    if size == 1:
        return np.full((len(correlations), 1), 0.9)
    reduced = np.subtract(correlations, np.eye(size), order="C")
    communalities = np.abs(reduced).max(axis=1)
    axes = np.empty(reduced.shape[:2])
    spreads = np.empty((len(reduced), 1))
    for _ in range(2):
        reduced.reshape(len(reduced), -1)[:, :: size + 1] = communalities
        for i, matrix in enumerate(reduced):
            values, vectors, *_ = lapack.dsyevr(matrix, range="I", il=size, iu=size)
            spreads[i], axes[i] = values[0], vectors[:, 0]
        communalities = np.minimum(axes**2 * spreads, 0.85)
    return np.copysign(np.sqrt(np.maximum(communalities, 0.05)), axes)


def _anchored_loadings(correlations_with_anchor: Floats) -> Floats:
    return np.copysign(np.clip(np.abs(correlations_with_anchor), 0.05, 0.95), correlations_with_anchor)


def _best_weights(cov: Floats, is_component: Flags, given: Floats) -> Floats:
    """The weights of one composite's standardized components, on the scale that the `given` ones set."""
    cross = cov[np.ix_(~is_component, is_component)]
    explained = cross.T @ np.linalg.solve(cov[np.ix_(~is_component, ~is_component)], cross)
    best, known = np.zeros(len(cov)), given * is_component
    best[is_component] = eigh(explained, cov[np.ix_(is_component, is_component)])[1][:, -1]
    if not known.any():
        return np.sign(best.sum()) * best
    overlap = known @ best
    return known @ known / np.copysign(max(abs(overlap), 0.01 * np.linalg.norm(known)), overlap) * best


class _Guess:
    """One group's A and S while they are being filled in."""

    def __init__(self, template: Template, rows: Sequence[Row], cov: Floats, turns: Floats | None) -> None:
        size = len(template.nodes)
        self._n_observed = template.n_observed
        self._n_variables = template.n_variables
        self.matrices = np.empty((len(cov), 2, size, size))
        self.matrices[:] = template.fixed
        self._composites = np.empty(0, dtype=np.intp) if template.composites is None else template.composites.nodes
        self._paths, self._residual_cov = self.matrices[:, 0], self.matrices[:, 1]
        self._open = np.zeros((2, size, size), dtype=bool)
        self._is_loading = np.zeros((size, size), dtype=bool)
        self._is_weight = np.zeros((size, size), dtype=bool)
        self._indicators: dict[int, list[int]] = {node: [] for node in range(self._n_observed, self._n_variables)}
        for position, i, j in zip(
            *(a.tolist() for a in (template.rows, template.target, template.source)), strict=True
        ):
            self._enter(rows[position], i, j)
        spread, observed = np.sqrt(cov.diagonal(0, 1, 2)), slice(self._n_observed)
        self.deviation, self._unexplained, self.direction = np.ones((3, len(cov), size))
        self.is_unmarked = np.zeros(size, dtype=bool)
        self.is_unanimous = np.ones((len(cov), size), dtype=bool)
        self._turns = turns
        self.deviation[:, observed] = spread
        # Among observed variables and proxies, in units of `deviation`; a proxy's variance exceeds 1.
        self._cov = np.eye(size)[None].repeat(len(cov), axis=0)
        self._cov[:, observed, observed] = cov / (spread[:, None] * spread[..., None])

    def _enter(self, row: Row, i: int, j: int) -> None:
        self._is_weight[i, j] |= row.op == "<~"
        if row.op == "=~" and (row.free or row.ustart != 0):
            self._indicators[j].append(i)
            self._is_loading[i, j] = True
        if row.free and row.op != "~1":
            for cell in [(1, i, j), (1, j, i)] if row.op == "~~" else [(0, i, j)]:
                if row.ustart == row.ustart:  # False for NaN, which means no start value
                    self.matrices[(slice(None), *cell)] = row.ustart
                else:
                    self._open[cell] = True

    def weigh_components(self) -> None:
        """A composite starts as the sum of its components that the other observed variables predict best."""
        observed = slice(self._n_observed)
        for node in self._composites:
            is_open, is_component = self._open[0, node, observed], self._is_weight[node, observed]
            members = self._paths[:, node, observed], self._cov[:, observed, observed], self.deviation[:, observed]
            for given, cov, deviation in zip(*members, strict=True):
                weights = _best_weights(cov, is_component, given * deviation) / deviation
                given[is_open & is_component] = weights[is_open & is_component]
            is_open[is_component] = False

    @contextmanager
    def composites_as_factors(self) -> Iterator[None]:
        """Within this context, composites have a variance, and their weights do not count as paths."""
        weights, nodes = self._paths[:, self._is_weight], self._composites
        self._paths[:, self._is_weight], self._residual_cov[:, nodes, nodes] = 0.0, self.deviation[:, nodes] ** 2
        yield
        self._paths[:, self._is_weight] = weights

    def measure_latent_variables(self, anchors: Mapping[int, int]) -> None:
        waiting = {node: indicators or self._stand_ins(node) for node, indicators in self._indicators.items()}
        while waiting:
            ready = [node for node, needed in waiting.items() if waiting.keys().isdisjoint(needed)]
            for node in ready or list(waiting):
                indicators = np.array([i for i in waiting[node] if i not in waiting], dtype=np.intp)
                del waiting[node]
                if len(indicators):
                    self._measure(node, indicators, indicators == anchors.get(node, -1))
                else:
                    self._compose(node)

    def _stand_ins(self, phantom: int) -> list[int]:
        """What a phantom variable affects serves as its indicators, unless fixed paths define it."""
        if self._paths[0, phantom, : self._n_variables].any():
            return []
        affected = (self._paths[0, :, phantom] != 0) | self._open[0, :, phantom]
        self._is_loading[:, phantom] = affected
        return np.flatnonzero(affected).tolist()

    def _measure(self, factor: int, indicators: Indices, is_anchor: Flags) -> None:
        cov, deviation = self._cov[:, indicators[:, None], indicators], self.deviation[:, indicators]
        spread = np.sqrt(cov.diagonal(0, 1, 2))
        correlations = cov / spread[:, None] / spread[..., None]
        if is_anchored := np.count_nonzero(is_anchor) > 0:
            loadings = _anchored_loadings(correlations[:, is_anchor.argmax()])
        else:
            loadings = _one_factor_loadings(correlations)
        given = self._paths[:, indicators, factor] / deviation
        if given.any():
            scale = np.vecdot(np.abs(given), np.abs(loadings)) / np.vecdot(given, given)
            loadings *= np.copysign(1.0, np.vecdot(given, loadings))[:, None]
        else:
            scale = np.sqrt(np.abs(self._residual_cov[:, factor, factor]))
            scale[scale == 0] = 1.0
            # The anchor may be a weak indicator, so the factor points as it would without one.
            unanchored = _one_factor_loadings(correlations) if is_anchored else loadings
            loadings *= np.copysign(1.0, unanchored[:, 0] * np.vecdot(unanchored, loadings))[:, None]
            if self._turns is not None:
                loadings *= self._turns[:, factor, None] * self._turns[:, indicators[:1]]
            self._note_direction(factor, indicators, loadings)
        self.deviation[:, factor] = scale
        weights = loadings / (1 - loadings**2) if is_anchored else loadings
        self._set_proxy(factor, indicators, weights / np.vecdot(weights, loadings)[:, None])
        shares = loadings / np.sqrt(self._is_loading[indicators].sum(axis=1))  # cross-loadings share the variance
        is_open = self._open[0, indicators, factor]
        self._paths[:, indicators[is_open], factor] = (shares * deviation / scale[:, None])[:, is_open]
        self._unexplained[:, indicators] -= shares**2

    def _note_direction(self, factor: int, indicators: Indices, loadings: Floats) -> None:
        """An indicator that is a factor itself counts in the direction of its own indicators."""
        self.is_unmarked[factor], keyed = True, loadings * self.direction[:, indicators]
        self.is_unanimous[:, factor] = self.is_unanimous[:, indicators].all(axis=1)
        if keyed.min() > 0:
            return
        is_strong = np.abs(keyed) > STRONG_LOADING
        first_strong = keyed[np.arange(len(keyed)), is_strong.argmax(axis=1)]
        direction = np.copysign(1.0, np.where(is_strong.any(axis=1), first_strong, keyed.sum(axis=1)))
        self.direction[:, factor] = direction
        self.is_unanimous[:, factor] &= (keyed * direction[:, None] >= -STRONG_LOADING).all(axis=1)

    def _compose(self, phantom: int) -> None:
        causes = np.flatnonzero(self._paths[0, phantom, : self._n_variables])
        weights = self._paths[:, phantom, causes] * self.deviation[:, causes]
        variance = np.einsum("bi,bij,bj->b", weights, self._cov[:, causes[:, None], causes], weights)
        variance += np.abs(self._residual_cov[:, phantom, phantom])
        if (variance > 0).all():
            self.deviation[:, phantom] = np.sqrt(variance)
            self._set_proxy(phantom, causes, weights / self.deviation[:, phantom, None])

    def _set_proxy(self, node: int, parts: Indices, weights: Floats) -> None:
        covariances = (weights[:, None] @ self._cov[:, parts])[:, 0]
        self._cov[:, node] = self._cov[:, :, node] = covariances
        # The excess keeps a regression on both a proxy and its parts from being singular.
        self._cov[:, node, node] = np.maximum(np.vecdot(covariances[:, parts], weights), 1.0) * 1.02

    def regress(self) -> None:
        is_open, variables = self._open[0] & ~self._is_loading, slice(self._n_variables)
        for node in np.flatnonzero(is_open.any(axis=1)):
            causes = np.flatnonzero(is_open[node])
            units, of_causes = self.deviation / self.deviation[:, node, None], self._cov[:, causes]
            known = self._paths[:, node, variables] * units[:, variables]
            remaining = of_causes[..., node] - np.vecdot(of_causes[..., variables], known[:, None])
            weights = np.linalg.solve(of_causes[..., causes], remaining[..., None])[..., 0]
            self._paths[:, node, causes] = weights / units[:, causes]
            explained = np.vecdot(weights, remaining) / self._cov[:, node, node]
            self._unexplained[:, node] *= np.maximum(1 - explained, 1e-10)

    def fill_residual_covariances(self) -> None:
        variances = np.where(
            self._open[1].diagonal(), self._unexplained * self.deviation**2, self._residual_cov.diagonal(0, 1, 2)
        )
        is_source = ~(self._open[0] | (self._paths != 0))[..., : self._n_variables].any(axis=2)
        # Only unexplained variables start correlated, and proxies less so than they are.
        weights = is_source * np.sqrt(np.abs(variances) / self._cov.diagonal(0, 1, 2))
        weights[:, self._n_observed :] *= 0.95
        guesses, nodes = self._cov * weights[:, None] * weights[..., None], np.arange(weights.shape[1])
        guesses[:, nodes, nodes] = variances
        np.copyto(self._residual_cov, guesses, where=self._open[1])
