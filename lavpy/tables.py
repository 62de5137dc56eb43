"""The larger tables that a `Fit` returns, as DataFrames."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lavpy.data.design import split_groups
from lavpy.data.patterns import patterns_of
from lavpy.data.variables import read_variables
from lavpy.errors import DataError, ModelError, NotSupportedError, listing
from lavpy.inference import quantities
from lavpy.inference.chi_square import ChiSquare
from lavpy.inference.factor_scores import factor_scores
from lavpy.inference.ordinal_scores import posterior_modes
from lavpy.inference.residuals import MeanAndCov
from lavpy.inference.score_tests import additions_test, equalities_test, modification_indices
from lavpy.inference.solution import Solution
from lavpy.model.lisrel import lisrel_matrices
from lavpy.partable.frames import to_frame
from lavpy.partable.table import Row, cell
from lavpy.syntax.parser import parse
from lavpy.syntax.source import mistake
from lavpy.syntax.statements import NO_MODIFIERS, Formula


def parameter_table(solution: Solution) -> pd.DataFrame:
    model, inferences = solution.model, solution.inferences()
    frame = to_frame(model.table)
    free, start = frame["free"].to_numpy(), model.row_values(model.start[None])[0]
    results = {"start": start, "est": inferences.est, "se": inferences.se}
    return frame.assign(
        lower=np.append(-np.inf, model.lower)[free],
        upper=np.append(np.inf, model.upper)[free],
        **{name: np.append(values, np.full(len(frame) - len(values), np.nan)) for name, values in results.items()},
    )


def modification_table(solution: Solution) -> pd.DataFrame:
    found = list(modification_indices(solution))
    table = pd.DataFrame(
        [(*row[:4], mi, epc) for row, mi, epc in found], columns=["lhs", "op", "rhs", "group", "mi", "epc"]
    )
    rows = [modification.row for modification in found]
    factors = {
        name: quantities.scale_factors(solution.model, solution.theta, rows, scaling)
        for name, scaling in quantities.EPC_SCALINGS
    }
    return table.assign(**{name: table["epc"] * values for name, values in factors.items()})


@dataclass(frozen=True)
class Test:
    """A chi-square test. `each` holds the single tests that a score test is made of."""

    stat: float
    df: int
    pvalue: float
    each: pd.DataFrame | None = None

    __test__ = False  # not for pytest to collect

    def __repr__(self) -> str:
        joint = f"chi-square = {self.stat:.3f}, df = {self.df}, p = {self.pvalue:.3f}"
        return joint if self.each is None else f"{joint}\n\n{self.each.round(3).to_string()}"


def as_test(test: ChiSquare, each: dict[str, ChiSquare] | None = None) -> Test:
    rows = [(name, single.stat, int(single.df), single.pvalue) for name, single in (each or {}).items()]
    table = None if each is None else pd.DataFrame(rows, columns=["released", "stat", "df", "pvalue"])
    return Test(test.stat, int(test.df), test.pvalue, table)


def score_test(solution: Solution, add: str | None) -> Test:
    if add is not None:
        return as_test(*additions_test(solution, _rows_to_add(solution, add)))
    joint, each = equalities_test(solution)
    if not each:
        raise ModelError("The model has no equality constraints to release. Name parameters to free with add=.")
    return as_test(joint, each)


def _rows_to_add(solution: Solution, text: str) -> list[Row]:
    """The parameters that `text` names, in every group where they are not yet free."""
    table = solution.model.table
    rows: dict[tuple[str, str, str, int], Row] = {}
    taken = {(*cell(row.lhs, row.op, row.rhs), row.group) for row in table.rows if row.free or row.exo}
    for formula in parse(text).statements:
        if not isinstance(formula, Formula) or formula.modifiers != NO_MODIFIERS:
            raise ModelError(f"add must name parameters without modifiers, such as 'x1 ~~ x2', not '{formula}'.")
        found = {
            (*cell(formula.lhs, formula.op, formula.rhs), group): Row(formula.lhs, formula.op, formula.rhs, group)
            for group, template in enumerate(solution.model.templates, start=1)
            if {formula.lhs, formula.rhs} <= set(template.nodes) and formula.op in ("=~", "~", "~~", "~1")
        }
        if not found.keys() - taken:
            problem = "is already in the model" if found else "names a variable or mean structure that the model lacks"
            raise mistake(formula.lhs_span.through(formula.rhs_span), f"This parameter {problem}.")
        rows |= {key: row for key, row in found.items() if key not in taken}
    if not rows:
        raise ModelError("add names no parameter.")
    return list(rows.values())


def predictions(
    solution: Solution, data: pd.DataFrame, group_column: str | None, method: str, is_new: bool
) -> pd.DataFrame:
    """Scores for the cases of the fit, or for all cases of new data."""
    table, sample = solution.model.table, solution.problem.sample
    if not any(roles.latent for roles in table.roles):
        raise ModelError("The model has no latent variables to predict.")
    if sample.categories and method == "Bartlett":
        raise NotSupportedError(
            "With ordinal data, Bartlett scores are infinite for extreme answers. Use the default method."
        )
    rows = split_groups(data, group_column, None) if is_new else {}
    if unknown := [label for label in rows if label not in [group.label for group in sample.groups]]:
        raise DataError(f"newdata needs the group column of the fit, with its labels; it has {listing(unknown)}.")
    parts = []
    for number, (group, roles) in enumerate(zip(sample.groups, table.roles, strict=True)):
        if is_new:
            positions = rows.get(group.label, np.empty(0, dtype=np.intp))
            if absent := [p for name in group.names if name not in data for p in name.split(":") if p not in data]:
                raise DataError(f"newdata has no column {listing(absent)}.")
            values = read_variables(
                data.iloc[positions], group.names, table.pure_predictors(), sample.categories, sample.codings
            )[0]
            values = (values - group.standardized_by[0]) / group.standardized_by[1] if group.standardized_by else values
        else:
            assert group.cases is not None
            positions, values = group.cases.positions, group.with_missing_values()
        if len(positions):
            found = (
                posterior_modes(solution, number, values)
                if sample.categories
                else factor_scores(solution, number, values, method)
            )
            parts.append(pd.DataFrame(found, positions, list(roles.latent)))
    scores = pd.concat(parts).sort_index() if parts else pd.DataFrame(columns=list(table.roles[0].latent), dtype=float)
    return scores.set_axis(data.index[scores.index.to_numpy(dtype=np.intp)])


def missing_patterns(solution: Solution, number: int) -> pd.DataFrame:
    group = solution.problem.sample.groups[number]
    _, rows, observed = patterns_of(group)
    return pd.DataFrame(observed, pd.Index([part.stop - part.start for part in rows], name="cases"), list(group.names))


def coverage_table(solution: Solution, number: int) -> pd.DataFrame:
    patterns = missing_patterns(solution, number).astype(float)
    counts = patterns.index.to_numpy()
    return (patterns.T * counts).dot(patterns.to_numpy()).set_axis(patterns.columns, axis="columns") / counts.sum()


def labelled_moments(solution: Solution, number: int, moments: MeanAndCov) -> dict[str, Any]:
    group, is_fixed = solution.problem.sample.groups[number], solution.problem.layouts[number].is_fixed
    conditioned = [name for name, fixed in zip(group.names, is_fixed, strict=True) if fixed and group.ordinal]
    names = [name for name in group.names if name not in conditioned]
    labelled: dict[str, Any] = {"cov": pd.DataFrame(moments.cov, names, names, copy=True)}
    if moments.mean is not None:
        labelled["mean"] = pd.Series(moments.mean, names, copy=True)
    if group.ordinal is not None:
        labels = [f"{name}|t{k + 1}" for name, values in group.ordinal.thresholds.items() for k in range(len(values))]
        labelled["th"] = pd.Series(moments.thresholds, labels)
    if conditioned:
        labelled["slopes"] = pd.DataFrame(moments.slopes, names, conditioned)
    return labelled


def matrices(solution: Solution, number: int) -> dict[str, pd.DataFrame]:
    model = solution.model
    roles, responses = model.table.roles[number], model.templates[number].responses
    found = lisrel_matrices(model.templates[number], roles.predicted | roles.predictors, solution.theta)
    frames = {name: pd.DataFrame(*matrix) for name, matrix in found.items()}
    if responses is not None:
        values, rows = solution.values(), model.table.rows
        cuts, scales = responses.thresholds.rows, responses.scales.rows
        frames["tau"] = pd.DataFrame({"threshold": values[cuts]}, [f"{rows[i].lhs}|{rows[i].rhs}" for i in cuts])
        frames["delta"] = pd.DataFrame({"scales": values[scales]}, [rows[i].lhs for i in scales])
    return frames
