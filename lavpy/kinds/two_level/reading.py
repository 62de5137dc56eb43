"""Cases as the values of each level, with a check that every variable varies where the model says it does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lavpy.data.clusters import ClusteredCases, Clusters
from lavpy.data.outline import Outline
from lavpy.data.sample import Cases, check_positive_definite
from lavpy.errors import DataError, listing, warn
from lavpy.kinds.two_level.structure import LevelMoments, TwoLevelLayout
from lavpy.support.arrays import Flags, Floats, Indices


class Spread(NamedTuple):
    """Rough moments, which take a missing value to be the mean."""

    within: LevelMoments
    of_clusters: LevelMoments  # of the cluster means and the cluster-level variables
    noise: Floats  # what the cases' variation adds to that covariance matrix


def split_by_level(outline: Outline, layout: TwoLevelLayout, cases: Cases) -> ClusteredCases:
    assert cases.clusters is not None
    (first, second), values, cluster = outline.levels, cases.values, cases.clusters
    between = np.full((cluster.max() + 1, len(second.names)), np.nan)
    for position, name in enumerate(second.names):
        if name not in first.names:
            between[:, position] = _cluster_values(name, values[:, outline.names.index(name)], cluster, len(between))
    return ClusteredCases(values[:, : len(first.names)], between, cluster, layout.split)


def _cluster_values(name: str, column: Floats, cluster: Indices, count: int) -> Floats:
    """Each cluster's value of a level-2 variable. It needs to be observed in only one of the cluster's cases."""
    shown, values = ~np.isnan(column), np.full(count, np.nan)
    column, cluster = column[shown], cluster[shown]
    values[cluster] = column
    if len(column) and (differs := np.abs(column - values[cluster]) > 1e-9 * np.ptp(column)).any():
        raise DataError(
            f"'{name}' stands only at level 2, but varies within {len(np.unique(cluster[differs]))} of the {count} "
            "clusters. Name it at level 1 too, or replace it by its cluster means."
        )
    return values


def checked_spread(outline: Outline, clusters: Clusters) -> Spread:
    (first, second), (in_within, in_between) = (level.names for level in outline.levels), clusters.split
    shown = clusters.observed[clusters.part_pattern.index]
    counts, totals = (
        clusters.part_cluster.sum((values * clusters.part_counts[:, None])[None])[0]
        for values in (shown, clusters.part_means[0])
    )
    mean = totals.sum(axis=0) / counts.sum(axis=0)
    centres = np.where(counts > 0, totals / np.maximum(counts, 1), mean)

    def scatter_about(centre: Floats) -> Floats:
        gaps = (clusters.part_means[0] - centre[clusters.part_cluster.index]) * shown
        return clusters.scatter[0].sum(axis=0) + (gaps.T * clusters.part_counts) @ gaps

    is_split = np.isin(np.arange(len(first)), in_within)
    total = scatter_about(np.broadcast_to(mean, centres.shape)).diagonal()
    _check_within(first, scatter_about(centres).diagonal() <= 1e-16 * total, is_split, counts.max() > 1)
    spare = counts.sum(axis=0) - np.where(is_split, np.count_nonzero(counts, axis=0), 0)
    cov = scatter_about(np.where(is_split, centres, mean)) / np.sqrt(np.outer(spare, spare))
    _check_enough(first, int(spare.min()), "cases beyond one in each cluster" if len(in_within) else "cases")
    check_positive_definite(first, cov, len(first) + 1, from_cases=True)

    values, seen = clusters.between_values[0].copy(), clusters.makeup_shown[clusters.makeup.index]
    values[:, in_between] = centres[:, in_within] * seen[:, in_between]
    between_mean = values.sum(axis=0) / seen.sum(axis=0)
    gaps = (values - between_mean) * seen / np.sqrt(np.maximum(seen.sum(axis=0) - 1, 1))
    noise = np.zeros((len(second),) * 2)
    scales = np.sqrt(np.mean(1 / np.maximum(counts[:, in_within], 1), axis=0))
    noise[np.ix_(in_between, in_between)] = cov[np.ix_(in_within, in_within)] * np.outer(scales, scales)
    spread = Spread(LevelMoments(mean * ~is_split, cov), LevelMoments(between_mean, gaps.T @ gaps), noise)
    _check_between(outline, spread, in_between, len(values))
    return spread


def _check_within(names: Sequence[str], is_constant: Flags, is_split: Flags, has_pairs: bool) -> None:
    if not has_pairs:
        raise DataError("Every cluster has a single case, so the two levels cannot be told apart. Check cluster=.")
    if constant := [name for name, flag in zip(names, is_constant & is_split, strict=True) if flag]:
        raise DataError(f"{listing(constant)} does not vary within any cluster. Name it only at level 2.")
    if constant := [name for name, flag in zip(names, is_constant, strict=True) if flag]:
        warn(f"{listing(constant)} stands at level 1, but does not vary within any cluster. Move it to level 2.")


def _check_enough(names: Sequence[str], count: int, units: str) -> None:
    if count < len(names):
        raise DataError(f"There are only {count} {units} for {len(names)} variables: {listing(names)}.")


def _check_between(outline: Outline, spread: Spread, split: Indices, n_clusters: int) -> None:
    names, cov = outline.levels[1].names, spread.of_clusters.cov
    ratios = dict(zip((names[i] for i in split), cov.diagonal()[split] / spread.noise.diagonal()[split], strict=True))
    if flat := [name for name, ratio in ratios.items() if ratio < 1e-6]:
        raise DataError(
            f"{listing(flat)} has no variance between clusters: its mean is the same in all of them, as after "
            "centring within clusters. Name it only at level 1."
        )
    if flat := [name for name, ratio in ratios.items() if ratio <= 1]:
        where = outline.where
        warn(
            f"There is no sign of variance between clusters in {listing(flat)}{where}: the cluster means differ less "
            "than chance would make them. Such a variable's level-2 estimates rest on next to nothing."
        )
    if unsplit := [position for position, name in enumerate(names) if name not in ratios]:
        of_clusters = [names[i] for i in unsplit]
        _check_enough(of_clusters, n_clusters - 1, "clusters beyond the first")
        check_positive_definite(tuple(of_clusters), cov[np.ix_(unsplit, unsplit)], n_clusters, from_cases=True)
