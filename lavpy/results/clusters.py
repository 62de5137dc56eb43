"""The tables about clusters, most of which only two-level fits have."""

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
from lavpy.partable.table import TableBlock
from lavpy.support.arrays import Floats, Indices


def _two_level(group: Group) -> TwoLevelGroup:
    if not isinstance(group, TwoLevelGroup):
        raise NotSupportedError("This needs a two-level model, one with 'level:' blocks.")
    return group


def intraclass_correlations(group: Group) -> "pd.Series[float]":
    """The ICC of each level-1 variable under the unrestricted model. It is 0 for a variable that level 2 lacks."""
    nested = _two_level(group)
    within, between = (level.cov.diagonal() for level in nested.unrestricted.moments)
    split, shared = nested.layout.split  # where the variables of both levels stand at the first, and at the second
    shares = np.zeros(len(within))
    shares[split] = between[shared] / (between[shared] + within[split])
    return pd.Series(shares, list(nested.layout.levels[0].names))


def cluster_index(data: pd.DataFrame, column: Any, cases: Cases) -> "pd.Index[Any]":
    """The clusters' labels, in the order of their numbers."""
    assert cases.clusters is not None
    return pd.Index(data[column].iloc[cases.positions[np.unique(cases.clusters, return_index=True)[1]]], name=column)


def cluster_sizes(data: pd.DataFrame | None, column: str | None, group: Group) -> "pd.Series[int]":
    if data is None or group.cases is None or group.cases.clusters is None:
        raise OptionError("This fit has no clusters. Name their column with cluster=.")
    return pd.Series(np.bincount(group.cases.clusters), cluster_index(data, column, group.cases))


def by_cluster(tables: list[pd.DataFrame], labels: Sequence[str]) -> pd.DataFrame:
    """The groups' tables as one. With several groups, the index gains their labels, since cluster labels may repeat."""
    return tables[0] if len(labels) == 1 else pd.concat(tables, keys=labels, names=["group"])


def cluster_score_table(solution: Solution, data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    sample = solution.problem.sample
    tables = [
        pd.DataFrame(
            stratum.parameters.widened(np.concatenate(list(stratum.scores))),
            cluster_index(data, sample.design.cluster, _two_level(group).cases),
            names,
        )
        for group, stratum in zip(sample.groups, strata(solution.evaluated.likelihood), strict=True)
    ]
    return by_cluster(tables, [group.label for group in sample.groups])


def nested_scores(
    solution: Solution, block: TableBlock, data: pd.DataFrame, positions: Indices, values: Floats, with_errors: bool
) -> pd.DataFrame:
    """A block's factor scores, indexed by the cases' positions in `data` at level 1 and by cluster at level 2."""
    group, column = solution.problem.sample.groups[block.group - 1], solution.problem.sample.design.cluster
    codes = cluster_codes(data, str(column))[positions]
    if (codes < 0).any():
        raise DataError(f"The cluster column '{column}' is missing in {(codes < 0).sum()} of the cases to score.")
    if not len(positions):
        nothing = np.empty((0, len(block.roles.latent)))
        return pd.DataFrame(score_columns(block.roles.latent, nothing, nothing, with_errors))
    cases = Cases(values, (slice(0, len(values)),), positions, renumbered(codes))
    columns = score_columns(
        block.roles.latent,
        *group.factor_scores(solution.model, block, solution.theta, cases, "regression"),
        with_errors,
    )
    return pd.DataFrame(columns, positions if block.level == 1 else cluster_index(data, column, cases))
