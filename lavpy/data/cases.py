"""A sample from a DataFrame of cases."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lavpy.arrays import Flags, Floats, Indices
from lavpy.data.design import cluster_codes, sampling_weights
from lavpy.data.missing_codes import may_be_a_code, warn_of_undeclared_codes
from lavpy.data.ordinal.summary import ordinal_group
from lavpy.data.patterns import coverage, expectation_maximization, find_patterns, pattern_moments
from lavpy.data.sample import Cases, Group, Sample, check_positive_definite, group_of_cases, in_group
from lavpy.data.variables import read_variables
from lavpy.errors import DataError, OptionError, listing, warn
from lavpy.partable.table import ParameterTable


@dataclass(frozen=True)
class Reading:
    """The options that decide how cases become a sample, under lavaan's names."""

    missing: str = "listwise"
    std_ov: bool = False
    wishart: bool = False
    cluster: str | None = None
    sampling_weights: str | None = None
    categories: Mapping[str, Sequence[object]] = field(default_factory=dict)  # of the ordinal variables


def sample_from_frame(
    frame: pd.DataFrame, table: ParameterTable, rows_of_group: Mapping[str, Indices], reading: Reading
) -> Sample:
    names = list(dict.fromkeys(name for roles in table.roles for name in roles.observed))
    values, codings = read_variables(frame, names, table.pure_predictors(), reading.categories)
    extremes = zip(
        np.fmin.reduce(values, initial=np.inf).tolist(), np.fmax.reduce(values, initial=-np.inf).tolist(), strict=True
    )
    suspects = (i for i, (least, most) in enumerate(extremes) if may_be_a_code(least) or may_be_a_code(most))
    warn_of_undeclared_codes(
        (names[i], values[:, i]) for i in suspects if names[i] not in reading.categories and ":" not in names[i]
    )
    clusters = None if reading.cluster is None else cluster_codes(frame, reading.cluster)
    weights = None if reading.sampling_weights is None else sampling_weights(frame, reading.sampling_weights)
    designed = _has_design(len(frame), clusters, weights, reading)
    groups = []
    for number, ((label, rows), roles) in enumerate(zip(rows_of_group.items(), table.roles, strict=True), start=1):
        whole = len(rows) == len(values) and list(roles.observed) == names
        own = values if whole else values[rows[:, None], [names.index(name) for name in roles.observed]]
        fixed = {row.lhs for row in table.rows if row.exo and row.group == number}
        with in_group(label):
            usable = _usable(own, roles.observed, fixed, reading.missing) & designed[rows]
            own, positions = (own, rows) if usable.all() else (own[usable], rows[usable])
            _check_variation(own, roles.observed)
            standards = _standards(own, [name in fixed for name in roles.observed]) if reading.std_ov else None
            own = own if standards is None else (own - standards[0]) / standards[1]
            cases = _with_design(Cases(own, (slice(0, len(own)),), positions), clusters, weights)
            if reading.categories:
                group = ordinal_group(roles.observed, cases, len(rows), reading.categories, fixed)
            else:
                group = _group(roles.observed, cases, len(rows), reading.wishart, label)
        groups.append(replace(group, label=label, standardized_by=standards))
    return Sample(
        tuple(groups), codings, reading.missing, reading.cluster, reading.sampling_weights, reading.categories
    )


@np.errstate(over="ignore", invalid="ignore")  # reported as an extreme variance later
def _standards(values: Floats, is_fixed: Sequence[bool]) -> tuple[Floats, Floats]:
    """As in lavaan, fixed covariates keep their units."""
    return np.where(is_fixed, 0.0, np.nanmean(values, axis=0)), np.where(
        is_fixed, 1.0, np.nanstd(values, axis=0, ddof=1)
    )


def _has_design(n: int, clusters: Indices | None, weights: Floats | None, reading: Reading) -> Flags:
    """Which cases have a cluster and a positive weight, where those are asked for."""
    if reading.cluster is not None and reading.cluster == reading.sampling_weights:
        raise OptionError(f"cluster and sampling_weights both name '{reading.cluster}'.")
    usable = np.ones(n, dtype=bool)
    for known, problem in (
        (usable if clusters is None else clusters >= 0, f"The cluster column '{reading.cluster}' is missing"),
        (
            usable if weights is None else weights > 0,
            f"The sampling weight '{reading.sampling_weights}' is zero or missing",
        ),
    ):
        if not known.all():
            warn(f"{problem} in {(~known).sum()} of the {n} cases, which are left out.")
        usable = usable & known
    return usable


def _with_design(cases: Cases, clusters: Indices | None, weights: Floats | None) -> Cases:
    own = None if clusters is None else np.unique(clusters[cases.positions], return_inverse=True)[1]
    if own is not None and not own.any():
        raise DataError("All cases are in one cluster, but at least two clusters are needed.")
    # As in lavaan, each group's weights are scaled to sum to its number of cases.
    scaled = None if weights is None else weights[cases.positions] / weights[cases.positions].mean()
    return replace(cases, clusters=own, weights=scaled)


def _usable(values: Floats, names: Sequence[str], fixed: Collection[str], missing: str) -> Flags:
    absent: Any = np.isnan(values)
    if not absent.any():
        return np.ones(len(values), dtype=bool)
    if empty := [name for name, never in zip(names, absent.all(axis=0), strict=True) if never]:
        raise DataError(f"{listing(empty)} is missing in {len(values)} of the {len(values)} cases.")
    if missing == "listwise":
        usable = ~absent.any(axis=1)
        if usable.sum() <= len(names) < len(values):
            worst = int(absent.sum(axis=0).argmax())
            raise DataError(
                f"Only {usable.sum()} of the {len(values)} cases are complete, too few for {len(names)} variables. "
                f"'{names[worst]}' is missing in {absent[:, worst].sum()} of them. "
                "missing='fiml' uses incomplete cases too."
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
        raise DataError(f"The data have {len(values)} rows to use; a model needs more cases than observed variables.")
    varies = np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)
    if constant := [name for name, flag in zip(names, varies, strict=True) if not flag]:
        raise DataError(f"{listing(constant)} has the same value in all {len(values)} cases used. Leave it out.")


def _group(names: tuple[str, ...], cases: Cases, n_total: int, wishart: bool, label: str) -> Group:
    present = ~np.isnan(cases.values)
    if present.all():
        return group_of_cases(names, cases, n_total, wishart)
    patterns = find_patterns(present)
    cases = cases.select(patterns.order, patterns.rows)
    np.nan_to_num(cases.values, copy=False)
    moments = pattern_moments(cases.values, cases.weights, patterns)
    with np.errstate(all="ignore"):  # reported as an extreme variance below
        mean, cov, converged = expectation_maximization(moments)
    check_positive_definite(names, cov, len(present), from_cases=True)
    where = f" in group '{label}'" if label else ""
    if pairs := [f"{names[i]} with {names[j]}" for i, j in np.argwhere(np.triu(coverage(moments) == 0))]:
        warn(
            f"These pairs of variables are never observed together{where}: {listing(pairs)}. Their covariances are "
            "left out of the degrees of freedom and the residuals, and "
            "a parameter that rests on them alone is not identified."
        )
    if not converged:
        warn(f"The EM algorithm for the unrestricted model did not converge{where}, so the model's test is unreliable.")
    return Group(names, len(present), n_total, mean, cov, moments, cases)
