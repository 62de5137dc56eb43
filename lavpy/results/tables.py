"""The larger tables of a single solution, as DataFrames."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from lavpy.data.design import label_text
from lavpy.errors import DataError
from lavpy.inference.inspection import ratio
from lavpy.inference.intervals.wald import normal_quantile
from lavpy.inference.model_tests.score_tests import modification_indices
from lavpy.inference.solution import Solution
from lavpy.kinds.group import Group, MomentTables, Sample
from lavpy.model.compiled import Model
from lavpy.model.lisrel import lisrel_matrices
from lavpy.model.standardizing import standardizing_factors
from lavpy.support.arrays import Floats

_EPC_SCALINGS = {"sepc_lv": "std.lv", "sepc_all": "std.all", "sepc_nox": "std.nox"}


def modification_table(solution: Solution) -> pd.DataFrame:
    found, model = list(modification_indices(solution)), solution.model
    table = pd.DataFrame(
        [(*row[:3], *model.table.keys_of(row).values(), mi, epc) for row, mi, epc in found],
        columns=["lhs", "op", "rhs", *model.table.keys_of(model.table.rows[0]), "mi", "epc"],
    )
    blocks = np.array([model.table.block_of(modification.row).number for modification in found])
    factors = np.full((len(_EPC_SCALINGS), len(found)), np.nan)
    for block, (template, implied) in enumerate(zip(model.templates, solution.implied, strict=True)):
        own = np.flatnonzero(blocks == block)
        rows = [found[i].row for i in own]
        factors[:, own] = [standardizing_factors(template, implied, rows, kind) for kind in _EPC_SCALINGS.values()]
    return table.assign(**{name: table["epc"] * values for name, values in zip(_EPC_SCALINGS, factors, strict=True)})


def with_power(modifications: pd.DataFrame, delta: float, alpha: float, high_power: float) -> pd.DataFrame:
    """Each test's power against a change of `delta`, and what follows (Saris, Satorra and van der Veld 2009)."""
    mi, epc = modifications.mi.to_numpy(float), modifications.epc.to_numpy(float)
    ncp, critical = ratio(mi, epc**2) * delta**2, normal_quantile(1 - alpha)
    power = scipy.special.ndtr(np.sqrt(ncp) - critical) + scipy.special.ndtr(-np.sqrt(ncp) - critical)
    if_powerless = np.where(mi > critical**2, "**(m)**", "(i)")
    if_powerful = np.where(mi > critical**2, np.where(np.abs(epc) > delta, "*epc:m*", "epc:nm"), "(nm)")
    decision = np.where(power > high_power, if_powerful, if_powerless)
    return modifications.assign(delta=delta, ncp=ncp, power=power, decision=decision)


def missing_patterns(group: Group) -> pd.DataFrame:
    counts, observed = group.missing_patterns()
    return pd.DataFrame(observed, pd.Index(counts, name="cases"), list(group.names))


def coverage_table(group: Group) -> pd.DataFrame:
    patterns = missing_patterns(group).astype(float)
    counts = patterns.index.to_numpy()
    return (patterns.T * counts).dot(patterns.to_numpy()).set_axis(patterns.columns, axis="columns") / counts.sum()


def as_pandas(tables: MomentTables) -> dict[str, Any]:
    return {
        name: pd.Series(values, list(rows), copy=True)
        if columns is None
        else pd.DataFrame(values, list(rows), list(columns), copy=True)
        for name, (values, rows, columns) in tables.items()
    }


def matrices(model: Model, block: int, values: Floats, **layout: Any) -> dict[str, pd.DataFrame]:
    return {name: pd.DataFrame(*matrix) for name, matrix in lisrel_matrices(model, block, values, **layout).items()}


def case_table(sample: Sample, group: Group, data: pd.DataFrame | None) -> pd.DataFrame:
    """The used cases as they were fitted, in the data's order and under its index. Categories count from 1."""
    if data is None or group.cases is None:
        raise DataError("This model was fitted to sample_cov, so it has no individual cases.")
    order, is_ordinal = np.argsort(group.cases.positions), [name in sample.design.categories for name in group.names]
    values = group.with_missing_values()[order] + is_ordinal
    return pd.DataFrame(values, data.index[group.cases.positions[order]], list(group.names))


def variable_table(sample: Sample, data: pd.DataFrame | None) -> pd.DataFrame:
    """lavaan's varTable, for the used cases of all groups together."""
    cases = pd.concat([case_table(sample, group, data) for group in sample.groups])
    levels = {**sample.codings, **sample.design.categories}
    kinds = dict.fromkeys(sample.codings, "factor") | dict.fromkeys(sample.design.categories, "ordered")
    numeric = cases.drop(columns=list(levels), errors="ignore")
    columns = {
        "nobs": cases.count(),
        "type": [kinds.get(name, "numeric") for name in cases.columns],
        "exo": [any(name in group.outline.fixed for group in sample.groups) for name in cases.columns],
        "mean": numeric.mean(),
        "var": numeric.var(),
        "nlev": [len(levels.get(name, ())) for name in cases.columns],
        "lnam": ["|".join(map(label_text, levels.get(name, ()))) for name in cases.columns],
    }
    return pd.DataFrame(columns, cases.columns).rename_axis("name").reset_index()
