"""The cases of a DataFrame that a model can use, group by group."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lavpy.data.design import cluster_codes, sampling_weights
from lavpy.data.missing_codes import may_be_a_code, warn_of_undeclared_codes
from lavpy.data.outline import Design, Outline, outline_of
from lavpy.data.sample import Cases, in_group
from lavpy.data.variables import read_variables
from lavpy.errors import DataError, OptionError, listing, warn
from lavpy.partable.table import ParameterTable
from lavpy.support.arrays import Flags, Floats, Indices


def select_cases(
    data: pd.DataFrame, table: ParameterTable, rows_of_group: Mapping[str, Indices], design: Design
) -> tuple[list[tuple[Outline, Cases]], dict[str, tuple[str, str]]]:
    """Each group's outline and cases, with NaN for missing values, and the two levels of the coded predictors."""
    names = list(dict.fromkeys(name for roles in table.roles for name in roles.observed))
    may_be_text = {*table.pure_predictors(), *table.roles[0].auxiliary}
    values, codings = read_variables(data, names, may_be_text, design.categories)
    _warn_of_codes(names, values, design.categories)
    clusters = None if design.cluster is None else cluster_codes(data, design.cluster)
    weights = None if design.sampling_weights is None else sampling_weights(data, design.sampling_weights)
    designed, groups = _has_design(len(data), clusters, weights, design), []
    for number, (label, rows) in enumerate(rows_of_group.items()):
        outline = replace(outline_of(table, number), label=label, n_total=len(rows))
        whole = len(rows) == len(values) and list(outline.names) == names
        own = values if whole else values[rows[:, None], [names.index(name) for name in outline.names]]
        with in_group(label):
            usable = _usable(own, outline.names, outline.fixed, design) & designed[rows]
            own, positions = (own, rows) if usable.all() else (own[usable], rows[usable])
            _check_variation(own, outline.names)
            if design.std_ov:
                means, deviations = _standards(own, [name in outline.fixed for name in outline.names])
                own, outline = (own - means) / deviations, replace(outline, standardized_by=(means, deviations))
            groups.append((outline, _with_design(Cases(own, (slice(0, len(own)),), positions), clusters, weights)))
    if design.has_levels and clusters is not None and len(groups) > 1:
        _warn_of_shared_clusters(clusters, groups, design.cluster)
    return groups, codings


def _warn_of_codes(names: Sequence[str], values: Floats, ordinal: Collection[str]) -> None:
    extremes = zip(
        np.fmin.reduce(values, initial=np.inf).tolist(), np.fmax.reduce(values, initial=-np.inf).tolist(), strict=True
    )
    suspects = (i for i, (least, most) in enumerate(extremes) if may_be_a_code(least) or may_be_a_code(most))
    warn_of_undeclared_codes(
        (names[i], values[:, i]) for i in suspects if names[i] not in ordinal and ":" not in names[i]
    )


@np.errstate(over="ignore", invalid="ignore")  # reported as an extreme variance later
def _standards(values: Floats, is_fixed: Sequence[bool]) -> tuple[Floats, Floats]:
    """As in lavaan, fixed covariates keep their units."""
    return np.where(is_fixed, 0.0, np.nanmean(values, axis=0)), np.where(
        is_fixed, 1.0, np.nanstd(values, axis=0, ddof=1)
    )


def _has_design(n: int, clusters: Indices | None, weights: Floats | None, design: Design) -> Flags:
    """Which cases have a cluster and a positive weight, where those are asked for."""
    if design.cluster is not None and design.cluster == design.sampling_weights:
        raise OptionError(f"cluster and sampling_weights both name '{design.cluster}'.")
    usable = np.ones(n, dtype=bool)
    for known, problem in (
        (usable if clusters is None else clusters >= 0, f"The cluster column '{design.cluster}' is missing"),
        (
            usable if weights is None else weights > 0,
            f"The sampling weight '{design.sampling_weights}' is zero or missing",
        ),
    ):
        if not known.all():
            warn(f"{problem} in {(~known).sum()} of the {n} cases, which are left out.")
        usable = usable & known
    return usable


def renumbered(numbers: Indices) -> Indices:
    """From 0 with none skipped, in the same order."""
    return (np.cumsum(np.bincount(numbers) > 0) - 1)[numbers]


def _warn_of_shared_clusters(clusters: Indices, groups: Sequence[tuple[Outline, Cases]], column: str | None) -> None:
    in_groups = np.bincount(np.concatenate([np.unique(clusters[cases.positions]) for _, cases in groups]))
    if count := np.count_nonzero(in_groups > 1):
        warn(
            f"{count} labels of '{column}' occur in several groups, and count as a separate cluster in each. That is "
            "right only if they are different clusters: groups are taken to be independent."
        )


def _with_design(cases: Cases, clusters: Indices | None, weights: Floats | None) -> Cases:
    own = None if clusters is None else renumbered(clusters[cases.positions])
    if own is not None and not own.any():
        raise DataError("All cases are in one cluster, but at least two clusters are needed.")
    # As in lavaan, each group's weights are scaled to sum to its number of cases.
    scaled = None if weights is None else weights[cases.positions] / weights[cases.positions].mean()
    return replace(cases, clusters=own, weights=scaled)


def _usable(values: Floats, names: Sequence[str], fixed: Collection[str], design: Design) -> Flags:
    missing = design.missing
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
    is_fixed = np.array([name in fixed and missing != "fiml.x" for name in names])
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
