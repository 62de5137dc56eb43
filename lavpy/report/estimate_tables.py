"""The summary's tables of estimates."""

import math
import re
from collections.abc import Iterator

from lavpy.inference.results import Pooled, ReportsSam, Results
from lavpy.partable.roles import Roles
from lavpy.partable.table import Row
from lavpy.report.layout import Entry, Fact, Facts, Prose, Section, Table
from lavpy.support.arrays import Floats

_TITLES = {
    "=~": "Latent Variables",
    "<~": "Composites",
    "~": "Regressions",
    "~~": "Covariances",
    "~1": "Intercepts",
    "|": "Thresholds",
    "variance": "Variances",
    "~*~": "Scales y*",
}


def estimate_tables(
    results: Results,
    *,
    errors: bool,
    standardized: bool,
    rsquare: bool,
    ci: bool,
    fmi: Floats | None = None,
    remove_step1: bool = False,
) -> Iterator[Section]:
    table, columns, marks = results.table, _columns(results, errors, standardized, ci), _bound_marks(results)
    if fmi is not None:
        columns["FMI"] = [None if math.isnan(fraction) else fraction for fraction in fmi.tolist()]
    cells = [list(row) for row in zip(*columns.values(), strict=True)]
    stepwise = results if remove_step1 and isinstance(results, ReportsSam) else None
    for block in table.blocks:
        if len(table.groups) > 1 and block.level == 1:
            yield Prose(f"\nGroup {block.group} [{results.group_labels[block.group - 1]}]:")
        if table.has_levels:
            yield Prose(f"\nLevel {block.level} [{results.describe().level_names[block.level - 1]}]:")
        entries: dict[str, list[Entry]] = {title: [] for title in _TITLES.values()}
        for position, row in zip(block.positions, block.rows, strict=True):
            if _is_shown(row) and not (stepwise and stepwise.is_measurement(row)):
                entries[_title(row)].append(_entry(row, block.roles, marks[position], cells[position]))
        yield from (Table(title, list(columns), found) for title, found in entries.items() if found)
        hidden = block.roles.indicators if stepwise else ()
        if rsquare and (shares := {k: v for k, v in results.r_squared(block.number).items() if k not in hidden}):
            yield Table("R-Square", ["Estimate"], [Entry(name, [share]) for name, share in shares.items()])
    if table.definitions:
        defined = zip(table.definitions, cells[len(table.rows) :], strict=True)
        yield Table("Defined Parameters", list(columns), [Entry(str(d.lhs), values) for d, values in defined])
    if slacks := results.slacks():
        yield Facts("Constraints", [Fact("", ("|Slack|",)), *(Fact(f"  {c}", (s,)) for c, s in slacks.items())])


def _bound_marks(results: Results) -> list[str]:
    limits = results.limits()
    rows = zip(results.values().tolist(), limits["lower"].tolist(), limits["upper"].tolist(), strict=False)
    return ["lb" if value == lower else "ub" if value == upper else "" for value, lower, upper in rows]


def _columns(results: Results, errors: bool, standardized: bool, ci: bool) -> dict[str, list[float | None]]:
    estimates = results.estimates()
    columns = {"Estimate": estimates.est.tolist()}
    if errors:
        tests = {"z-value": estimates.z, "P(>|z|)": estimates.pvalue}
        if isinstance(results, Pooled):
            tests = {"t-value": estimates.z, "P(>|t|)": estimates.pvalue, "FMI": results.missing_information()["fmi"]}
        for name, values in ({"Std.Err": estimates.se} | tests).items():
            shown = (
                None if se == 0 or (math.isnan(se) and name != "Std.Err") else value
                for value, se in zip(values.tolist(), estimates.se, strict=True)
            )
            columns[name] = list(shown)
        if ci:
            columns |= {"ci.lower": estimates.ci_lower.tolist(), "ci.upper": estimates.ci_upper.tolist()}
    if standardized:
        columns |= {
            "Std.lv": results.values("std.lv").tolist(),
            "Std.all": results.values("std.all").tolist(),
        }
    return columns


def _is_shown(row: Row) -> bool:
    """Like lavaan, leave out the covariates' sample moments and the intercepts and scales that are fixed by default."""
    fixed_by_default = row.op in ("~1", "~*~") and not (row.user or row.free or row.derived)
    return not (row.exo or row.auxiliary or fixed_by_default)


def _title(row: Row) -> str:
    return _TITLES["variance" if row.is_variance else row.op]


def _entry(row: Row, roles: Roles, bound_mark: str, cells: list[float | None]) -> Entry:
    is_endogenous = roles.is_endogenous
    label = re.sub(r"^\.p(\d\d+)\.$", r".\1.", row.label)  # as lavaan shortens it
    label = ", ".join(filter(None, (label, bound_mark)))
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
