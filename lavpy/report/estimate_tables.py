"""The summary's tables of estimates."""

import math
import re
from collections.abc import Iterator

from lavpy.inference import bootstrap
from lavpy.inference.residuals import r_squared
from lavpy.inference.solution import Solution
from lavpy.model.constraints import Constraints
from lavpy.partable.table import Row
from lavpy.report.layout import Entry, Fact, Facts, Prose, Section, Table

_TITLES = {
    "=~": "Latent Variables",
    "~": "Regressions",
    "~~": "Covariances",
    "~1": "Intercepts",
    "|": "Thresholds",
    "variance": "Variances",
    "~*~": "Scales y*",
}


def estimate_tables(solution: Solution, *, standardized: bool, rsquare: bool, ci: bool) -> Iterator[Section]:
    table = solution.model.table
    columns = _columns(solution, standardized, ci)
    cells = [list(row) for row in zip(*columns.values(), strict=True)]
    for group, sample in enumerate(solution.problem.sample.groups):
        if len(table.roles) > 1:
            yield Prose(f"\nGroup {group + 1} [{sample.label}]:")
        entries: dict[str, list[Entry]] = {title: [] for title in _TITLES.values()}
        for row, row_cells in zip(table.rows, cells, strict=False):
            if row.group == group + 1 and _is_shown(row):
                entries[_title(row)].append(_entry(solution, row, row_cells))
        yield from (Table(title, list(columns), found) for title, found in entries.items() if found)
        if rsquare and (shares := r_squared(solution, group)):
            yield Table("R-Square", ["Estimate"], [Entry(name, [share]) for name, share in shares.items()])
    if table.definitions:
        defined = zip(table.definitions, cells[len(table.rows) :], strict=True)
        yield Table("Defined Parameters", list(columns), [Entry(str(d.lhs), values) for d, values in defined])
    if written := tuple(c for c in table.constraints if ".p" not in str(c)):
        slacks = Constraints(table, written, solution.model.units).at(solution.theta[None])[0][0].tolist()
        yield Facts(
            "Constraints",
            [Fact("", ("|Slack|",)), *(Fact(f"  {c}", (abs(s),)) for c, s in zip(written, slacks, strict=True))],
        )


def _columns(solution: Solution, standardized: bool, ci: bool) -> dict[str, list[float | None]]:
    inferences = bootstrap.inferences(solution)
    columns = {"Estimate": inferences.est.tolist()}
    if solution.method.se != "none":
        for name, values in (
            ("Std.Err", inferences.se),
            ("z-value", inferences.z),
            ("P(>|z|)", inferences.pvalue),
        ):
            shown = (
                None if se == 0 or (math.isnan(se) and name != "Std.Err") else value
                for value, se in zip(values.tolist(), inferences.se, strict=True)
            )
            columns[name] = list(shown)
        if ci:
            columns |= {"ci.lower": inferences.ci_lower.tolist(), "ci.upper": inferences.ci_upper.tolist()}
    if standardized:
        columns |= {
            "Std.lv": solution.values("std.lv").tolist(),
            "Std.all": solution.values("std.all").tolist(),
        }
    return columns


def _is_shown(row: Row) -> bool:
    """Like lavaan, leave out the covariates' sample moments and the intercepts and scales that are fixed by default."""
    fixed_by_default = row.op in ("~1", "~*~") and not (row.user or row.free or row.derived)
    return not (row.exo or fixed_by_default)


def _title(row: Row) -> str:
    return _TITLES["variance" if row.is_variance else row.op]


def _entry(solution: Solution, row: Row, cells: list[float | None]) -> Entry:
    is_endogenous = solution.model.table.roles[row.group - 1].is_endogenous
    label = re.sub(r"^\.p(\d\d+)\.$", r".\1.", row.label)  # as lavaan shortens it
    if row.free and solution.on_bound[row.free - 1]:
        side = "lb" if solution.theta[row.free - 1] == solution.model.lower[row.free - 1] else "ub"
        label = f"{label}, {side}" if label else side
    if row.op in ("|", "~*~"):
        return Entry(f"{row.lhs}|{row.rhs}" if row.op == "|" else row.lhs, cells, label=label)
    if row.is_variance or row.op == "~1":
        return Entry(row.lhs, cells, label=label, residual=is_endogenous(row.lhs))
    dotted = row.op == "~~"
    return Entry(
        row.rhs,
        cells,
        f"{row.lhs} {row.op}",
        label,
        dotted and is_endogenous(row.rhs),
        dotted and is_endogenous(row.lhs),
    )
