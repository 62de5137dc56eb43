"""The tables by level and by cluster, most of which only two-level fits have."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lavpy.data.cases import renumbered
from lavpy.data.design import cluster_codes
from lavpy.data.sample import Cases
from lavpy.errors import DataError, NotSupportedError, OptionError
from lavpy.inference.predictions import score_columns
from lavpy.inference.solution import Solution
from lavpy.kinds.group import Group
from lavpy.kinds.two_level.group import TwoLevelGroup
from lavpy.numerics.casewise import strata
from lavpy.options.values import whole_number
from lavpy.partable.levels import LEVEL_NUMBERS
from lavpy.partable.table import ParameterTable, TableBlock
from lavpy.support.arrays import Floats, Indices


def asked_level(table: ParameterTable, level: object) -> int:
    number = whole_number("level", LEVEL_NUMBERS.get(level.lower(), level) if isinstance(level, str) else level, 1, 2)
    if number > 1 and not table.has_levels:
        raise OptionError("level=2 needs a two-level model, one with 'level:' blocks.")
    return number


def _two_level(group: Group) -> TwoLevelGroup:
    if not isinstance(group, TwoLevelGroup):
        raise NotSupportedError("This needs a two-level model, one with 'level:' blocks.")
    return group


def intraclass_correlations(group: Group) -> "pd.Series[float]":
    """Of the first level's variables, from the unrestricted model. One that the second level lacks has 0."""
    own = _two_level(group)
    (within, between), (split, shared) = (level.cov.diagonal() for level in own.unrestricted.moments), own.layout.split
    shares = np.zeros(len(within))
    shares[split] = between[shared] / (between[shared] + within[split])
    return pd.Series(shares, list(own.layout.levels[0].names))


def cluster_index(data: pd.DataFrame, column: Any, cases: Cases) -> "pd.Index[Any]":
    """The labels, in the order of the clusters' numbers."""
    assert cases.clusters is not None
    return pd.Index(data[column].iloc[cases.positions[np.unique(cases.clusters, return_index=True)[1]]], name=column)


def cluster_sizes(data: pd.DataFrame | None, column: str | None, group: Group) -> "pd.Series[int]":
    if data is None or group.cases is None or group.cases.clusters is None:
        raise OptionError("This fit has no clusters. Name their column with cluster=.")
    return pd.Series(np.bincount(group.cases.clusters), cluster_index(data, column, group.cases))


def by_cluster(parts: list[pd.DataFrame], labels: Sequence[str]) -> pd.DataFrame:
    """The groups' tables as one. With several, the index gains their labels, since clusters may share theirs."""
    return parts[0] if len(labels) == 1 else pd.concat(parts, keys=labels, names=["group"])


def cluster_score_table(solution: Solution, data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    sample = solution.problem.sample
    parts = [
        pd.DataFrame(
            own.parameters.widened(np.concatenate(list(own.scores))),
            cluster_index(data, sample.design.cluster, _two_level(group).cases),
            names,
        )
        for group, own in zip(sample.groups, strata(solution.likelihood), strict=True)
    ]
    return by_cluster(parts, [group.label for group in sample.groups])


def nested_scores(
    solution: Solution, block: TableBlock, data: pd.DataFrame, positions: Indices, values: Floats, with_errors: bool
) -> pd.DataFrame:
    """Under the cases' positions in `data`, or the clusters' labels."""
    group, column = _two_level(solution.problem.sample.groups[block.group - 1]), solution.problem.sample.design.cluster
    codes = cluster_codes(data, str(column))[positions]
    if (codes < 0).any():
        raise DataError(f"The cluster column '{column}' is missing in {(codes < 0).sum()} of the cases to score.")
    if not len(positions):
        nothing = np.empty((0, len(block.roles.latent)))
        return pd.DataFrame(score_columns(block.roles.latent, nothing, nothing, with_errors))
    cases = Cases(values, (slice(0, len(values)),), positions, renumbered(codes))
    columns = score_columns(
        block.roles.latent, *group.nested_scores(solution.model, block, solution.theta, cases), with_errors
    )
    return pd.DataFrame(columns, positions if block.level == 1 else cluster_index(data, column, cases))
