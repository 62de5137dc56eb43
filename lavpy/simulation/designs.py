"""A study's design as a checkpoint holds it: JSON that depends on no operating system and no table's layout."""

import csv
import io
import math
from collections.abc import Iterable, Mapping
from typing import Any

from lavpy.partable.frames import relation_rows
from lavpy.partable.table import ParameterTable, Row, cell
from lavpy.populations.clusters import TwoLevels
from lavpy.populations.population import Population
from lavpy.populations.subpopulation import Subpopulation

Design = dict[str, Any]


def describe_population(population: Population) -> list[Any]:
    values = [_describe_group(group) for group in population.groups]
    return values[0] if len(values) == 1 else list(zip(population.labels, values, strict=True))


def _describe_group(group: Subpopulation | TwoLevels) -> list[Any]:
    if isinstance(group, TwoLevels):
        return [*map(_describe_group, group.levels), group.sizes]
    return sorted(group.values.items())


def describe_model(table: ParameterTable) -> dict[str, Any]:
    return _by_name([*table.rows, *relation_rows([*table.definitions, *table.constraints])])


def _by_name(rows: Iterable[Row]) -> dict[str, Any]:
    """Each row's settings that affect the estimates. Defaults are omitted, so a new column changes no older design."""
    described = {}
    for row in rows:
        numbers = {"ustart": row.ustart, "lower": row.lower, "upper": row.upper}
        marks = {"free": row.free > 0, "exo": row.exo, "label": row.label}
        marks["theta"] = row.op == "~*~" and row.derived  # the parameterization
        stated: dict[str, Any] = {name: value for name, value in marks.items() if value}
        stated |= {name: value for name, value in numbers.items() if math.isfinite(value)}
        key = " ".join((*cell(row.lhs, row.op, row.rhs), str(row.group)))
        described[f"{key} level 2" if row.level > 1 else key] = stated
    return described


def from_format_1(design: Design) -> tuple[Design, dict[str, list[str]]]:
    """The design as format 2 has it, and each estimator's parameters in the order of its records."""
    tables = {label: list(map(_row, csv.DictReader(io.StringIO(text)))) for label, text in design["model"].items()}
    parameters = {
        label: [
            *(row.label or row.name for row in ParameterTable(tuple(rows), ()).free_rows()),
            *(row.lhs for row in rows if row.op == ":="),
        ]
        for label, rows in tables.items()
    }
    return design | {"model": {label: _by_name(rows) for label, rows in tables.items()}}, parameters


def _row(texts: Mapping[str, str]) -> Row:
    numbers: dict[str, Any] = {name: float(texts[name] or "nan") for name in ("ustart", "lower", "upper")}
    numbers |= {name: int(texts[name]) for name in ("group", "free")}
    return Row(texts["lhs"], texts["op"], texts["rhs"], exo=texts["exo"] == "1", label=texts["label"], **numbers)


def with_corrected_means(stored: Design, current: Design) -> list[str]:
    """The estimators whose model differs from the stored one only in means that were fixed at zero and are now free.

    Version 0.2.0 and earlier fixed the covariates' means under a correction, and all means under `small_sample=True`.
    """
    labels = []
    for label, rows in current["model"].items():
        old = stored["model"].get(label, rows)
        changed = [name for name in rows | old if not are_same(rows.get(name), old.get(name))]
        if changed and all(" ~1 " in name and rows.get(name, {}).get("free") for name in changed):
            labels.append(label)
    return labels


def are_same(one: Any, other: Any) -> bool:
    """Whether two values are equal up to rounding, by which a population taken from a fit differs between machines."""
    if isinstance(one, dict) and isinstance(other, dict):
        return all(are_same(one.get(name), other.get(name)) for name in one.keys() | other.keys())
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(are_same, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-10)
    return bool(one == other)
