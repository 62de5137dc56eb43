"""Start values.

Each latent variable gets a proxy: a weighted sum of its indicators, with the weights of a one-factor
solution. Paths and covariances then start from regressions and correlations among observed variables and
proxies. Every step scales with the data, so the optimizer's course does not depend on the units.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
from scipy.linalg import eigh, lapack

from lavpy.model.template import Template
from lavpy.partable.table import Row
from lavpy.support.arrays import Flags, Floats, Indices


def start_values(
    template: Template, rows: Sequence[Row], cov: Floats, anchors: Mapping[str, str]
) -> tuple[Floats, Floats]:
    """Start values for the template's rows, intercepts aside, and a standard deviation for each node.

    A factor in `anchors` starts as nearly the same thing as the indicator named there.
    """
    guess, index = _Guess(template, rows, cov), {name: node for node, name in enumerate(template.nodes)}
    guess.weigh_components()
    guess.measure_latent_variables({index[f]: index[i] for f, i in anchors.items() if f in index and i in index})
    with guess.composites_as_factors():
        guess.regress()
        guess.fill_residual_covariances()
    return template.row_values(guess.matrices[None])[0], guess.deviation


def response_spread(template: Template) -> Floats:
    """What to multiply each observed variable by: with a residual variance of 1, a response's own is about 2."""
    spread = np.ones(template.n_observed)
    if template.responses is not None and not template.responses.is_delta:
        spread[template.responses.nodes] = np.sqrt(2)
    return spread


def _one_factor_loadings(correlations: Floats) -> Floats:
    """Standardized loadings by principal-axis factoring, kept away from 0 and ±1."""
    if len(correlations) == 1:
        return np.array([0.9])
    reduced = correlations - np.eye(len(correlations))
    communalities = np.abs(reduced).max(axis=0)
    for _ in range(2):
        reduced.flat[:: len(reduced) + 1] = communalities
        values, vectors, *_ = lapack.dsyevr(reduced, range="I", il=len(reduced), iu=len(reduced))
        communalities = np.minimum(vectors[:, 0] ** 2 * values[0], 0.85)
    return np.copysign(np.sqrt(np.maximum(communalities, 0.05)), vectors[:, 0])


def _anchored_loadings(correlations_with_anchor: Floats) -> Floats:
    return np.copysign(np.clip(np.abs(correlations_with_anchor), 0.05, 0.95), correlations_with_anchor)


class _Guess:
    """One group's A and S while they are being filled in."""

    def __init__(self, template: Template, rows: Sequence[Row], cov: Floats) -> None:
        size, self._n_observed, self._n_variables = (
            len(template.nodes),
            template.n_observed,
            template.n_variables,
        )
        self.matrices = template.fixed[0].copy()
        self._composites = np.empty(0, dtype=np.intp) if template.composites is None else template.composites.nodes
        self._paths, self._residual_cov = self.matrices
        self._open = np.zeros((2, size, size), dtype=bool)
        self._is_loading = np.zeros((size, size), dtype=bool)
        self._is_weight = np.zeros((size, size), dtype=bool)
        self._indicators: dict[int, list[int]] = {node: [] for node in range(self._n_observed, self._n_variables)}
        for position, i, j in zip(
            *(a.tolist() for a in (template.rows, template.target, template.source)), strict=True
        ):
            self._enter(rows[position], i, j)
        self.deviation = np.ones(size)
        self.deviation[: len(cov)] = np.sqrt(np.diagonal(cov))
        # Among observed variables and proxies, in units of `deviation`; a proxy's variance exceeds 1.
        self._cov = np.eye(size)
        self._cov[: len(cov), : len(cov)] = cov / np.outer(*[self.deviation[: len(cov)]] * 2)
        self._unexplained = np.ones(size)

    def _enter(self, row: Row, i: int, j: int) -> None:
        self._is_weight[i, j] |= row.op == "<~"
        if row.op == "=~" and (row.free or row.ustart != 0):
            self._indicators[j].append(i)
            self._is_loading[i, j] = True
        if row.free and row.op != "~1":
            for cell in [(1, i, j), (1, j, i)] if row.op == "~~" else [(0, i, j)]:
                if row.ustart == row.ustart:
                    self.matrices[cell] = row.ustart
                else:
                    self._open[cell] = True

    def weigh_components(self) -> None:
        """A composite starts as the sum of its components that the other observed variables predict best."""
        for node in self._composites:
            is_open, given = self._open[0, node, : self._n_observed], self._paths[node, : self._n_observed]
            is_own = self._is_weight[node, : self._n_observed]
            cov, deviation = self._cov[: self._n_observed, : self._n_observed], self.deviation[: self._n_observed]
            cross = cov[np.ix_(~is_own, is_own)]
            explained = cross.T @ np.linalg.solve(cov[np.ix_(~is_own, ~is_own)], cross)
            best = np.zeros(self._n_observed)
            best[is_own] = eigh(explained, cov[np.ix_(is_own, is_own)])[1][:, -1]
            known = given * deviation * is_own
            overlap = known @ best
            scale = (
                known @ known / np.copysign(max(abs(overlap), 0.01 * np.linalg.norm(known)), overlap)
                if known.any()
                else np.sign(best.sum())
            )
            given[is_open & is_own] = (scale * best / deviation)[is_open & is_own]
            is_open[is_own] = False

    @contextmanager
    def composites_as_factors(self) -> Iterator[None]:
        """Meanwhile they have a variance, and the weights do not count as paths."""
        weights, nodes = self._paths[self._is_weight], self._composites
        self._paths[self._is_weight], self._residual_cov[nodes, nodes] = 0.0, self.deviation[nodes] ** 2
        yield
        self._paths[self._is_weight] = weights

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
        if self._paths[phantom, : self._n_variables].any():
            return []
        affected = (self._paths[:, phantom] != 0) | self._open[0, :, phantom]
        self._is_loading[:, phantom] = affected
        return np.flatnonzero(affected).tolist()

    def _measure(self, factor: int, indicators: Indices, is_anchor: Flags) -> None:
        cov = self._cov[indicators[:, None], indicators]
        spread = np.sqrt(cov.diagonal())
        correlations = cov / spread / spread[:, None]
        is_anchored = np.count_nonzero(is_anchor) > 0
        loadings = _anchored_loadings(correlations[is_anchor][0]) if is_anchored else _one_factor_loadings(correlations)
        given = self._paths[indicators, factor] / self.deviation[indicators]
        if given.any():
            scale = np.abs(given) @ np.abs(loadings) / (given @ given)
            loadings *= np.copysign(1.0, given @ loadings)
        else:
            scale = np.sqrt(abs(self._residual_cov[factor, factor])) or 1.0
            loadings *= np.sign(loadings[0])
        self.deviation[factor] = scale
        weights = loadings / (1 - loadings**2) if is_anchored else loadings
        self._set_proxy(factor, indicators, weights / (weights @ loadings))
        shares = loadings / np.sqrt(self._is_loading[indicators].sum(axis=1))  # cross-loadings share the variance
        is_open = self._open[0, indicators, factor]
        self._paths[indicators[is_open], factor] = (shares * self.deviation[indicators] / scale)[is_open]
        self._unexplained[indicators] -= shares**2

    def _compose(self, phantom: int) -> None:
        causes = np.flatnonzero(self._paths[phantom, : self._n_variables])
        weights = self._paths[phantom, causes] * self.deviation[causes]
        variance = weights @ self._cov[causes[:, None], causes] @ weights + abs(self._residual_cov[phantom, phantom])
        if variance > 0:
            self.deviation[phantom] = np.sqrt(variance)
            self._set_proxy(phantom, causes, weights / self.deviation[phantom])

    def _set_proxy(self, node: int, parts: Indices, weights: Floats) -> None:
        covariances = weights @ self._cov[parts]
        self._cov[node] = self._cov[:, node] = covariances
        # The excess keeps a regression on both a proxy and its parts from being singular.
        self._cov[node, node] = max(float(covariances[parts] @ weights), 1.0) * 1.02

    def regress(self) -> None:
        is_open = self._open[0] & ~self._is_loading
        for node in np.flatnonzero(is_open.any(axis=1)):
            causes = np.flatnonzero(is_open[node])
            units = self.deviation / self.deviation[node]
            known = self._paths[node, : self._n_variables] * units[: self._n_variables]
            remaining = self._cov[causes, node] - self._cov[causes, : self._n_variables] @ known
            weights = np.linalg.solve(self._cov[causes[:, None], causes], remaining)
            self._paths[node, causes] = weights / units[causes]
            self._unexplained[node] *= max(1 - weights @ remaining / self._cov[node, node], 1e-10)

    def fill_residual_covariances(self) -> None:
        variances = np.where(
            self._open[1].diagonal(), self._unexplained * self.deviation**2, self._residual_cov.diagonal()
        )
        is_source = ~(self._open[0] | (self._paths != 0))[:, : self._n_variables].any(axis=1)
        # Only unexplained variables start correlated, and proxies less so than they are.
        weights = is_source * np.sqrt(np.abs(variances) / self._cov.diagonal())
        weights[self._n_observed :] *= 0.95
        guesses = self._cov * weights * weights[:, None]
        np.fill_diagonal(guesses, variances)
        np.copyto(self._residual_cov, guesses, where=self._open[1])
