"""How reliably sums of indicators measure their factors, and how distinct the factors are.

Each omega is the variance of a sum's true part over a variance of the whole sum (McDonald 1999). The latent response
of an ordinal item has no unit of its own, so it counts with a variance of 1, whatever the parameterization.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lavpy.inference.inspection import correlations, ratio
from lavpy.inference.solution import Solution
from lavpy.kinds.ordinal.sum_scores import variance_of_sum_score
from lavpy.kinds.tables import Labelled
from lavpy.support.arrays import Floats, Indices

COLUMNS = ("omega", "ave", "alpha", "omega1", "omega2", "omega3")
Coefficients = dict[str, float]
_CLEAR_CORRELATION = 0.1


class Scale(NamedTuple):
    """A sum of items."""

    coefficients: Coefficients
    reversed_items: list[str]  # those that run against the rest


@dataclass(frozen=True)
class Measurement:
    """One block's factors and indicators, less those that are `omitted`."""

    solution: Solution
    block: int
    omitted: Collection[str] = ()
    on_score_scale: bool = True  # ordinal items count by their categories, not by their latent responses

    def first_order(self) -> Iterator[tuple[str, Scale]]:
        for factor in self._factors:
            if len(items := self._items(self._loadings[:, [factor]])):
                yield (
                    self._nodes[factor],
                    Scale(self._coefficients(items, self._loadings, [factor]), self._reversed(items)),
                )

    def higher_order(self) -> Iterator[tuple[str, Scale]]:
        """The scale of all items below each factor with latent indicators. "omega_l2" is for the sum of those."""
        p, cov = self._n_observed, self._cov
        reach = self._loadings @ np.linalg.pinv(np.eye(len(cov)) - self._loadings)
        is_below = np.linalg.matrix_power(np.eye(len(cov), dtype=bool) | (self._loadings != 0), len(cov))
        for factor in self._factors:
            if self._loadings[p:, factor].any() and len(items := self._items(is_below[:, [factor]])):
                indicators = np.flatnonzero(self._loadings[:, factor])
                true = self._loadings[indicators, factor].sum() ** 2 * cov[factor, factor]
                level_two = {"omega_l2": float(ratio(true, cov[np.ix_(indicators, indicators)].sum()))}
                yield (
                    self._nodes[factor],
                    Scale(self._coefficients(items, reach, [factor]) | level_two, self._reversed(items)),
                )

    def total(self) -> Scale:
        """The scale of all indicators, with all first-order factors as its true part."""
        items = self._items(self._loadings[:, self._factors])
        return Scale(
            self._coefficients(items, self._loadings, self._factors) if len(items) else {}, self._reversed(items)
        )

    def htmt(self, absolute: bool, geometric: bool) -> Labelled:
        """The mean correlation between two factors' indicators, over the geometric mean of those within each."""
        sample = np.abs(correlations(self._observed)) if absolute else correlations(self._observed)
        items_of = {factor: self._items(self._loadings[:, [factor]]) for factor in self._factors}
        items_of = {factor: items for factor, items in items_of.items() if len(items)}
        within = [_mean(sample[np.ix_(i, i)][np.triu_indices(len(i), 1)], geometric) for i in items_of.values()]
        ratios, names = np.eye(len(items_of)), [self._nodes[factor] for factor in items_of]
        for (i, first), (j, second) in combinations(enumerate(items_of.values()), 2):
            between = _mean(sample[np.ix_(first, second)], geometric)
            ratios[i, j] = ratios[j, i] = between * np.sqrt(ratio(1.0, within[i]) * ratio(1.0, within[j]))
        return Labelled(ratios, names, names)

    def _coefficients(self, items: Indices, loadings: Floats, factors: list[int]) -> Coefficients:
        among, pattern = np.ix_(items, items), loadings[items][:, factors]
        true = pattern @ self._cov[factors][:, factors] @ pattern.T
        errors = self._in_units(self.solution.implied[self.block].residual_cov[0])[among]
        implied, observed = self._cov[among], self._observed[among]
        wholes = {"omega1": true + errors, "omega2": implied, "omega3": observed}
        ratios = {"omega": ratio(true.sum(), implied.sum()), "ave": ratio(true.trace(), implied.trace())}
        explained = self._variance_of_sum(items, true)
        ratios |= {name: ratio(explained, self._variance_of_sum(items, whole)) for name, whole in wholes.items()}
        coefficients = {name: float(value) for name, value in ratios.items()} | {"alpha": _alpha(observed)}
        if any(item in self._thresholds for item in items):
            coefficients["alpha_ord"] = _alpha(correlations(observed))
            if self.on_score_scale:
                coefficients["alpha"] = _alpha(self._covariances_of_scores(items))
        return coefficients

    def _reversed(self, items: Indices) -> list[str]:
        """The signs of the first principal component split the items, and the smaller part is the reversed one."""
        if len(items) < 2:
            return []
        sample = np.nan_to_num(correlations(self._observed[np.ix_(items, items)])) * (1 - np.eye(len(items)))
        is_positive = np.linalg.eigh(sample)[1][:, -1] > 0
        like_first = is_positive == is_positive[0]
        is_kept = like_first if like_first.mean() >= 0.5 else ~like_first
        # An item that is merely unrelated to the rest has a negative sign half of the time.
        mean_size = np.abs(sample[np.triu_indices(len(items), 1)]).mean()
        opposes = sample[:, is_kept].mean(axis=1) < -min(_CLEAR_CORRELATION, mean_size / 4)
        return [self._nodes[item] for item in items[opposes & ~is_kept]]

    def _variance_of_sum(self, items: Indices, cov: Floats) -> float:
        if not self.on_score_scale or not any(item in self._thresholds for item in items):
            return float(cov.sum())
        return variance_of_sum_score(cov, self._cov.diagonal()[items], [self._thresholds.get(item) for item in items])

    def _covariances_of_scores(self, items: Indices) -> Floats:
        """The covariances of the items' scores, each from the cases that show both items."""
        number = self.solution.model.table.blocks[self.block].group - 1
        group = self.solution.problem.sample.groups[number]
        assert group.cases is not None
        values = group.with_missing_values()[:, [group.names.index(self._nodes[item]) for item in items]]
        weights = np.ones(len(values)) if group.cases.weights is None else group.cases.weights
        weighted, centred = ~np.isnan(values) * weights[:, None], np.nan_to_num(values - np.nanmean(values, axis=0))
        counts, sums = weighted.T @ ~np.isnan(values), centred.T @ weighted
        return ratio(centred.T @ (centred * weights[:, None]) - ratio(sums * sums.T, counts), counts - weights.mean())

    def _items(self, loadings: Floats) -> Indices:
        kept = np.isin(self._nodes[: self._n_observed], list(self.omitted), invert=True)
        return np.flatnonzero(loadings[: self._n_observed].any(axis=1) & kept)

    @property
    def _nodes(self) -> tuple[str, ...]:
        return self.solution.model.templates[self.block].nodes

    @property
    def _n_observed(self) -> int:
        return self.solution.model.templates[self.block].n_observed

    @cached_property
    def _cov(self) -> Floats:
        return self._in_units(self.solution.implied[self.block].cov[0])

    def _in_units(self, cov: Floats) -> Floats:
        return cov / np.outer(self._units, self._units)

    @cached_property
    def _units(self) -> Floats:
        """Each node's unit: the SD for a latent response and for a factor that has it as its marker, otherwise 1."""
        variances = self.solution.implied[self.block].cov[0].diagonal()
        units, responses = np.ones(len(variances)), self.solution.model.templates[self.block].responses
        if responses is None:
            return units
        units[responses.nodes] = np.sqrt(np.where(variances > 0, variances, 1.0))[responses.nodes]
        rows, index = self.solution.model.reported_table.blocks[self.block].rows, self._nodes.index
        markers = {row.lhs: row.rhs for row in reversed(rows) if row.op == "=~" and not row.free and row.ustart}
        for _ in markers:  # one may be the marker of another
            units[list(map(index, markers))] = units[list(map(index, markers.values()))]
        return units

    @cached_property
    def _factors(self) -> list[int]:
        latent = self.solution.model.table.roles[self.block].latent
        return [self._nodes.index(name) for name in latent if name not in self.omitted]

    @cached_property
    def _loadings(self) -> Floats:
        """The paths that are written with '=~'."""
        template, rows = self.solution.model.templates[self.block], self.solution.model.table.rows
        is_loading = np.array([rows[row].op == "=~" for row in template.rows])
        loadings, cells = np.zeros_like(self._cov), (template.target[is_loading], template.source[is_loading])
        loadings[cells] = self.solution.implied[self.block].paths[0][cells]
        return loadings * self._units / self._units[:, None]

    @cached_property
    def _thresholds(self) -> dict[int, Floats]:
        """Each ordinal item's thresholds, measured from the mean of its latent response."""
        responses = self.solution.model.templates[self.block].responses
        if responses is None:
            return {}
        cuts = responses.thresholds.at(self.solution.theta[None])[0]
        means = self.solution.implied[self.block].total_effects[0, :, -1]
        return {
            node: (cuts[responses.threshold_nodes == node] - means[node]) / self._units[node]
            for node in responses.nodes.tolist()
        }

    @cached_property
    def _observed(self) -> Floats:
        """The sample's covariances. Latent responses have no scale of their own, so they get that of `_cov`."""
        block, sample = self.solution.model.table.blocks[self.block], self.solution.problem.sample
        group, cov = sample.groups[block.group - 1], sample.descriptives[self.block].cov
        cov = group.tables.of_level(group.tables.observed, block.level)["cov"].values if block.level > 1 else cov
        scales, ordinal = np.ones(len(cov)), list(self._thresholds)
        scales[ordinal] = np.sqrt(ratio(self._cov.diagonal()[ordinal], cov.diagonal()[ordinal]))
        shown = group.missing_patterns()[1][:, [group.names.index(name) for name in self._nodes[: len(cov)]]]
        return np.where(shown.T @ shown, cov * np.outer(scales, scales), np.nan)


def _alpha(cov: Floats) -> float:
    """Cronbach's alpha."""
    return float(ratio(len(cov), len(cov) - 1) * (1 - ratio(cov.trace(), cov.sum())))


def _mean(values: Floats, geometric: bool) -> float:
    if not values.size or (geometric and (values < 0).any()):
        return np.nan
    with np.errstate(divide="ignore"):
        return float(np.exp(np.log(values).mean()) if geometric else values.mean())
