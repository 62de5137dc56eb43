"""The summary's tables of estimates."""

import math
import re
from collections.abc import Iterator

from lavpy.inference.description import Description
from lavpy.inference.results import Results
from lavpy.model.sam.blocks import is_measurement
from lavpy.partable.roles import Roles
from lavpy.partable.table import Row
from lavpy.report.layout import Entry, Fact, Facts, Prose, Section, Table
from lavpy.report.places import places_of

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
    description: Description,
    *,
    standardized: bool,
    rsquare: bool,
    ci: bool,
    fmi: bool,
    remove_step1: bool,
) -> Iterator[Section]:
    fractions = results.fiml_fractions() if fmi else None
    table, marks = results.table, _bound_marks(results)
    columns = _columns(results, description.has_errors, standardized, ci)
    if fractions is not None:
        columns["FMI"] = [None if math.isnan(fraction) else fraction for fraction in fractions.tolist()]
    cells = [list(row) for row in zip(*columns.values(), strict=True)]
    hides_measurement = remove_step1 and description.sam is not None
    for block in table.blocks:
        for place in places_of(results, block):
            if place.key == "level" or block.level == 1:  # a group's heading stands above its first level only
                yield Prose(f"\n{place.key.capitalize()} {place.number} [{place.name}]:")
        entries: dict[str, list[Entry]] = {title: [] for title in _TITLES.values()}
        for position, row in zip(block.positions, block.rows, strict=True):
            if _is_shown(row) and not (hides_measurement and is_measurement(row, block.roles)):
                entries[_title(row)].append(_entry(row, block.roles, marks[position], cells[position]))
        yield from (Table(title, list(columns), rows) for title, rows in entries.items() if rows)
        hidden = block.roles.indicators if hides_measurement else ()
        shares = results.r_squared(block.number) if rsquare else {}
        if explained := [Entry(name, [share]) for name, share in shares.items() if name not in hidden]:
            yield Table("R-Square", ["Estimate"], explained)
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
        if pooled := results.pooling_columns():
            tests = {"t-value": estimates.z, "P(>|t|)": estimates.pvalue, "FMI": pooled["fmi"]}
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
