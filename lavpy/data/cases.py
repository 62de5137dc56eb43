"""The cases of a DataFrame that a model can use, group by group."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lavpy.data.design import cluster_codes, sampling_weights
from lavpy.data.missing_codes import may_be_a_code, warn_of_undeclared_codes
from lavpy.data.outline import Design, Outline
from lavpy.data.sample import Cases, in_group
from lavpy.data.variables import read_variables
from lavpy.errors import DataError, OptionError, listing, warn
from lavpy.partable.table import ParameterTable
from lavpy.support.arrays import Flags, Floats, Indices


def select_cases(
    data: pd.DataFrame, table: ParameterTable, outlines: Sequence[Outline], rows: Iterable[Indices], design: Design
) -> tuple[list[tuple[Outline, Cases]], dict[str, tuple[str, str]]]:
    """Each group's outline and cases, with NaN for missing values, and the labels of predictors coded 1 and 2."""
    names = list(dict.fromkeys(name for roles in table.roles for name in roles.observed))
    may_be_text = {*table.pure_predictors(), *table.roles[0].auxiliary}
    values, codings = read_variables(data, names, may_be_text, design.categories)
    _warn_of_codes(names, values, design.categories)
    clusters = None if design.cluster is None else cluster_codes(data, design.cluster)
    weights = None if design.sampling_weights is None else sampling_weights(data, design.sampling_weights)
    groups = usable_cases(Columns(names, values, clusters, weights), outlines, rows, design)
    if outlines[0].levels and clusters is not None and len(groups) > 1:
        _warn_of_shared_clusters(clusters, groups, design.cluster)
    return groups, codings


class Columns(NamedTuple):
    """The data of all groups as numbers."""

    names: list[str]
    values: Floats  # (cases, names), with the categories of ordinal variables numbered from 0
    clusters: Indices | None = None  # -1 for a case that has none
    weights: Floats | None = None


def usable_cases(
    columns: Columns, outlines: Sequence[Outline], rows_by_group: Iterable[Indices], design: Design
) -> list[tuple[Outline, Cases]]:
    """The cases that each group keeps of its rows."""
    (names, values, clusters, weights), groups = columns, []
    in_design = _in_design(len(values), clusters, weights, design)
    for outline, rows in zip(outlines, rows_by_group, strict=True):
        is_all_data = len(rows) == len(values) and list(outline.names) == names
        group_values = values if is_all_data else values[rows[:, None], [names.index(name) for name in outline.names]]
        with in_group(outline.label):
            usable = _usable(group_values, outline, design) & in_design[rows]
            group_values, positions = (group_values, rows) if usable.all() else (group_values[usable], rows[usable])
            _check_variation(group_values, outline.names)
            cases = _with_design(Cases(group_values, (slice(0, len(group_values)),), positions), clusters, weights)
        group = replace(outline, n_total=len(rows)), cases
        groups.append(standardized(*group) if design.std_ov else group)
    return groups


def _warn_of_codes(names: Sequence[str], values: Floats, ordinal: Collection[str]) -> None:
    """Only a column whose least or greatest value looks like a code is searched, since that takes a sort."""
    least = np.fmin.reduce(values, initial=np.inf).tolist()
    greatest = np.fmax.reduce(values, initial=-np.inf).tolist()
    warn_of_undeclared_codes(
        (name, values[:, i])
        for i, name in enumerate(names)
        if (may_be_a_code(least[i]) or may_be_a_code(greatest[i])) and name not in ordinal and ":" not in name
    )


@np.errstate(over="ignore", invalid="ignore")  # reported as an extreme variance later
def standardized(outline: Outline, cases: Cases) -> tuple[Outline, Cases]:
    """What std_ov makes of a group. As in lavaan, fixed covariates keep their units."""
    means = np.where(outline.is_fixed, 0.0, np.nanmean(cases.values, axis=0))
    deviations = np.where(outline.is_fixed, 1.0, np.nanstd(cases.values, axis=0, ddof=1))
    values = (cases.values - means) / deviations
    return replace(outline, standardized_by=(means, deviations)), replace(cases, values=values)


def _in_design(n: int, clusters: Indices | None, weights: Floats | None, design: Design) -> Flags:
    """Which cases have a cluster and a positive weight, where those are asked for."""
    if design.cluster is not None and design.cluster == design.sampling_weights:
        raise OptionError(f"cluster and sampling_weights both name '{design.cluster}'.")
    usable = np.ones(n, dtype=bool)
    if clusters is not None:
        usable &= _keeping(clusters >= 0, f"The cluster column '{design.cluster}' is missing")
    if weights is not None:
        usable &= _keeping(weights > 0, f"The sampling weight '{design.sampling_weights}' is zero or missing")
    return usable


def _keeping(is_kept: Flags, problem: str) -> Flags:
    """`is_kept`, after a warning about any cases that are not."""
    if not is_kept.all():
        warn(f"{problem} in {(~is_kept).sum()} of the {len(is_kept)} cases, which are left out.")
    return is_kept


def renumbered(numbers: Indices) -> Indices:
    """The numbers in the same order, but counted from 0 with none skipped."""
    return (np.cumsum(np.bincount(numbers) > 0) - 1)[numbers]


def _warn_of_shared_clusters(clusters: Indices, groups: Sequence[tuple[Outline, Cases]], column: str | None) -> None:
    in_groups = np.bincount(np.concatenate([np.unique(clusters[cases.positions]) for _, cases in groups]))
    if count := np.count_nonzero(in_groups > 1):
        warn(
            f"{count} labels of '{column}' occur in several groups, and count as a separate cluster in each. That is "
            "right only if they are different clusters: groups are taken to be independent."
        )


def _with_design(cases: Cases, clusters: Indices | None, weights: Floats | None) -> Cases:
    codes = None if clusters is None else renumbered(clusters[cases.positions])
    if codes is not None and not codes.any():
        raise DataError("All cases are in one cluster, but at least two clusters are needed.")
    # As in lavaan, each group's weights are scaled to sum to its number of cases.
    scaled = None if weights is None else weights[cases.positions] / weights[cases.positions].mean()
    return replace(cases, clusters=codes, weights=scaled)


def _usable(values: Floats, outline: Outline, design: Design) -> Flags:
    """Which cases the treatment of missing values keeps."""
    names, missing = outline.names, design.missing
    absent: Any = np.isnan(values)
    if not absent.any():
        return np.ones(len(values), dtype=bool)
    if empty := [name for name, never in zip(names, absent.all(axis=0), strict=True) if never]:
        raise DataError(f"{listing(empty)} is missing in {len(values)} of the {len(values)} cases.")
    if missing == "listwise":
        usable = ~absent.any(axis=1)
        if usable.sum() <= len(names) < len(values):
            worst = int(absent.sum(axis=0).argmax())
            remedy = "missing='pairwise'" if design.categories else "With estimator='ML' or 'MLR', missing='fiml'"
            raise DataError(
                f"Only {usable.sum()} of the {len(values)} cases are complete, too few for {len(names)} variables. "
                f"'{names[worst]}' is missing in {absent[:, worst].sum()} of them. "
                f"{remedy} uses incomplete cases too."
            )
        return usable
    is_fixed = np.array([name in outline.fixed and missing != "fiml.x" for name in names])
    without_covariates = absent[:, is_fixed].any(axis=1)
    if without_covariates.any():
        gaps = (name for name, gap in zip(names, absent.any(axis=0) & is_fixed, strict=True) if gap)
        advice = " missing='fiml.x' or fixed_x=False keeps them." if missing == "fiml" else ""
        warn(f"{without_covariates.sum()} cases lack the fixed covariate {listing(gaps)} and are left out.{advice}")
    return ~without_covariates & ~absent.all(axis=1)


def _check_variation(values: Floats, names: Sequence[str]) -> None:
    if len(values) < 2:
        count = "only 1 row" if len(values) else "0 rows"
        raise DataError(f"The data have {count} to use; a model needs more cases than observed variables.")
    varies = np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)
    if constant := [name for name, flag in zip(names, varies, strict=True) if not flag]:
        raise DataError(f"{listing(constant)} has the same value in all {len(values)} cases used. Leave it out.")
