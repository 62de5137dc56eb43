"""The larger tables of a single solution, as DataFrames."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lavpy.errors import ModelError
from lavpy.inference.model_tests.score_tests import modification_indices
from lavpy.inference.solution import Solution
from lavpy.kinds.group import Group, MomentTables
from lavpy.model.lisrel import lisrel_matrices
from lavpy.model.standardizing import standardizing_factors
from lavpy.support.arrays import Floats, Indices

_EPC_SCALINGS = {"sepc_lv": "std.lv", "sepc_all": "std.all", "sepc_nox": "std.nox"}


def modification_table(solution: Solution) -> pd.DataFrame:
    found, model = list(modification_indices(solution)), solution.model
    table = pd.DataFrame(
        [(*row[:4], mi, epc) for row, mi, epc in found], columns=["lhs", "op", "rhs", "group", "mi", "epc"]
    )
    blocks = np.array([model.table.block_of(modification.row).number for modification in found])
    factors = np.full((len(_EPC_SCALINGS), len(found)), np.nan)
    for block, (template, implied) in enumerate(zip(model.templates, solution.implied, strict=True)):
        own = np.flatnonzero(blocks == block)
        rows = [found[i].row for i in own]
        factors[:, own] = [standardizing_factors(template, implied, rows, kind) for kind in _EPC_SCALINGS.values()]
    return table.assign(**{name: table["epc"] * values for name, values in zip(_EPC_SCALINGS, factors, strict=True)})


def predictions(
    solution: Solution, cases: Iterable[tuple[Indices, Floats]], index: "pd.Index", method: str
) -> pd.DataFrame:
    """`cases` are each group's positions in `index`, with their values."""
    table, groups = solution.model.table, solution.problem.sample.groups
    if not any(roles.latent for roles in table.roles):
        raise ModelError("The model has no latent variables to predict.")
    parts = [
        pd.DataFrame(
            group.factor_scores(solution.model, blocks[0].number, solution.theta, values, method),
            positions,
            list(blocks[0].roles.latent),
        )
        for group, blocks, (positions, values) in zip(groups, table.groups, cases, strict=True)
        if len(positions)
    ]
    scores = pd.concat(parts).sort_index() if parts else pd.DataFrame(columns=list(table.roles[0].latent), dtype=float)
    return scores.set_axis(index[scores.index.to_numpy(dtype=np.intp)])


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


def matrices(solution: Solution, block: int) -> dict[str, pd.DataFrame]:
    model = solution.model
    roles, responses = model.table.roles[block], model.templates[block].responses
    found = lisrel_matrices(model.templates[block], roles.predicted | roles.predictors, solution.theta)
    frames = {name: pd.DataFrame(*matrix) for name, matrix in found.items()}
    if responses is not None:
        values, rows = solution.values(), model.table.rows
        cuts, scales = responses.thresholds.rows, responses.scales.rows
        frames["tau"] = pd.DataFrame({"threshold": values[cuts]}, [f"{rows[i].lhs}|{rows[i].rhs}" for i in cuts])
        frames["delta"] = pd.DataFrame({"scales": values[scales]}, [rows[i].lhs for i in scales])
    return frames
