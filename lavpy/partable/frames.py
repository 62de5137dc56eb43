"""The parameter table as a DataFrame, and back: an edited table is accepted as a model."""

import math
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from lavpy.errors import ModelError, did_you_mean, listing
from lavpy.partable.build import assemble
from lavpy.partable.defaults import Defaults, complete
from lavpy.partable.levels import level_number
from lavpy.partable.roles import Roles, assign_roles
from lavpy.partable.table import ParameterTable, Row, cell
from lavpy.partable.thresholds import mark_derived, written_counts
from lavpy.syntax.parser import parse_constraints
from lavpy.syntax.statements import Relation

_COLUMNS = ("lhs", "op", "rhs", "group", "user", "free", "ustart", "exo", "label", "lower", "upper")
# Results, and the bookkeeping of a table that comes from lavaan.
_IGNORED_COLUMNS = ("start", "est", "se", "id", "block", "plabel", "Unnamed: 0")
_PARAMETER_OPERATORS = ("=~", "<~", "~", "~~", "~1", "|", "~*~")
_RELATION_OPERATORS = (":=", "==", "<", ">")


def relation_rows(relations: Sequence[Relation]) -> list[Row]:
    """Definitions and constraints as rows, which belong to no group."""
    return [
        Row(str(r.lhs), r.op, str(r.rhs), group=0, user=True, free=0, label=str(r.lhs) if r.op == ":=" else "", level=0)
        for r in relations
    ]


def to_frame(table: ParameterTable) -> pd.DataFrame:
    rows = [*table.rows, *relation_rows([*table.definitions, *table.constraints])]
    columns: dict[str, Any] = dict(zip(_COLUMNS, map(list, zip(*rows, strict=True)), strict=False))
    columns = with_levels(columns, rows) if table.has_levels else columns
    columns |= {"efa": [row.efa for row in rows]} if table.is_exploratory else {}
    return pd.DataFrame(columns | {flag: np.array(columns[flag], dtype=int) for flag in ("user", "exo")})


def with_levels(columns: dict[str, Any], rows: Sequence[Row]) -> dict[str, Any]:
    """The columns, with `level` inserted after `group`."""
    names = list(columns)
    names.insert(names.index("group") + 1, "level")
    return {name: [row.level for row in rows] if name == "level" else columns[name] for name in names}


def from_frame(frame: pd.DataFrame, defaults: Defaults) -> ParameterTable:
    """Read a table. `defaults` only add the variances, covariates' moments and means that it lacks."""
    _check_columns(frame)
    rows, relations, weights = [], [], frame[frame["op"] == "<~"]
    composites, components = set(weights["lhs"]), set(weights["rhs"])
    for index, record in zip(frame.index, frame.to_dict("records"), strict=True):
        entries = {str(name): value for name, value in record.items() if not _is_blank(value)}
        try:
            if entries.get("op") in _RELATION_OPERATORS:
                relations.append(_relation(entries))
            else:
                rows.append(_row(entries, composites, components))
        except ModelError as error:
            raise ModelError(f"Row {index} of the parameter table: {error}") from None
    if not rows:
        raise ModelError("The parameter table has no parameters.")
    relations = _without_repeated_labels(relations, frame)
    _check_rows(rows)
    groups = sorted({row.group for row in rows})
    if groups != list(range(1, len(groups) + 1)):
        raise ModelError(f"The parameter table's groups must be numbered from 1 up, not {listing(groups)}.")
    has_means = any(row.op == "~1" for row in rows)
    if not has_means and any(row.level > 1 for row in rows):
        raise ModelError("The parameter table of a two-level model needs its intercepts, the rows with op '~1'.")
    thresholds = written_counts(rows, [row.lhs for row in rows if row.op == "=~"]) | dict(defaults.thresholds)
    for_missing_rows = Defaults(
        meanstructure=has_means or defaults.meanstructure or bool(thresholds),
        thresholds=thresholds,
        int_ov_free=defaults.int_ov_free and not has_means,
        int_lv_free=defaults.int_lv_free and not has_means,
        fixed_x=any(row.exo for row in rows),
        auto_var=defaults.auto_var,
        composites_cov=defaults.composites_cov,
        needs_means=defaults.needs_means,
    ).with_needed_means()
    all_roles, added = [], []
    for (group, level), members in groupby(sorted(rows, key=attrgetter("block")), attrgetter("block")):
        block_rows = list(members)
        all_roles.append(_roles(block_rows))
        implied = complete(block_rows, all_roles[-1], for_missing_rows)[len(block_rows) :]
        added += [row._replace(group=group, level=level) for row in implied]
    if defaults.estimates_exo and not defaults.fixed_x:
        latent = {name for roles in all_roles for name in roles.latent}
        covariates = {name for roles in all_roles for name in roles.covariates if latent.isdisjoint(name.split(":"))}
        rows = [row._replace(estimated_exo=bool(row.free) and not row.user and row.lhs in covariates) for row in rows]
    return assemble(mark_derived([*rows, *added], thresholds, defaults.parameterization), tuple(all_roles), relations)


def _roles(rows: list[Row]) -> Roles:
    written = [row for row in rows if row.user and not row.exo]
    roles = assign_roles(written, [row for row in rows if row.exo or not row.user])
    for row in rows:
        if row.exo and (row.free or row.op not in ("~~", "~1") or not {row.lhs, row.rhs} <= {*roles.covariates, ""}):
            raise ModelError(f"'{row}' has exo=1, but is not a fixed moment of exogenous covariates. Set exo to 0.")
    return roles


def _is_blank(value: object) -> bool:
    return value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value))


def _check_columns(frame: pd.DataFrame) -> None:
    if absent := [name for name in ("lhs", "op", "rhs", "free") if name not in frame.columns]:
        raise ModelError(
            f"A DataFrame given as the model must be a parameter table, but this one lacks {listing(absent)}. "
            "The model comes first and the data second: sem(model, data)."
        )
    if not frame.columns.is_unique:
        raise ModelError("The parameter table has two columns of the same name.")
    for name in frame.columns:
        if name not in (*_COLUMNS, "level", "efa", *_IGNORED_COLUMNS):
            advice = did_you_mean(str(name), _COLUMNS) or "Drop it."
            raise ModelError(f"The parameter table has a column '{name}' that lavpy cannot use. {advice}")


def _relation(entries: dict[str, Any]) -> Relation:
    relations = parse_constraints(f"{entries.get('lhs', '')} {entries['op']} {entries.get('rhs', '')}")
    if len(relations) != 1:
        raise ModelError("it must hold one definition or constraint.")
    return relations[0]


def _row(entries: dict[str, Any], composites: set[str], components: set[str]) -> Row:
    lhs, op, rhs = (str(entries.get(name, "")) for name in ("lhs", "op", "rhs"))
    if op not in _PARAMETER_OPERATORS:
        raise ModelError(f"op is '{op}', not one of {listing((*_PARAMETER_OPERATORS, *_RELATION_OPERATORS))}.")
    if not lhs or (op == "~1") == bool(rhs) or (op == "~" and lhs == rhs):
        raise ModelError(f"'{lhs} {op} {rhs}' is not a parameter.")
    if "free" not in entries:
        raise ModelError("free is empty. Write 0 for a fixed parameter, or a new number for a free one.")
    row = Row(
        lhs,
        op,
        rhs,
        group=_count(entries, "group", 1),
        user=bool(_count(entries, "user", 1)),
        free=_count(entries, "free", 1),
        ustart=_number(entries, "ustart", math.nan),
        exo=bool(_count(entries, "exo", 0)),
        label=str(entries.get("label", "")),
        level=level_number(entries.get("level", 1)),
        efa=str(entries.get("efa", "")),
    )
    if row.exo and not math.isnan(row.ustart):  # a value of its own overrides the sample's
        row = row._replace(exo=False)
    needs_value = not (row.free or row.exo or _follows_from_composite(row, composites, components))
    if math.isinf(row.ustart) or (needs_value and math.isnan(row.ustart)):
        raise ModelError(f"'{row}' needs a finite number in ustart: the value at which it is fixed or starts.")
    if row.is_phantom and row.free:
        raise ModelError(f"'{row}' declares a phantom variable, and cannot be free.")
    if not row.free:  # bounds left over from when the row was free
        return row
    return row._replace(lower=_number(entries, "lower", -math.inf), upper=_number(entries, "upper", math.inf))


def _follows_from_composite(row: Row, composites: set[str], components: set[str]) -> bool:
    """A composite's mean and variance follow from its weights, and its components' covariances from the sample."""
    if row.lhs in composites:
        return row.op == "~1" or row.is_variance
    return row.op == "~~" and {row.lhs, row.rhs} <= components - composites


def _number(entries: dict[str, Any], column: str, default: float) -> float:
    try:
        return float(entries.get(column, default))
    except (TypeError, ValueError):
        raise ModelError(f"{column} is {entries[column]!r}, not a number.") from None


def _count(entries: dict[str, Any], column: str, default: int) -> int:
    value = _number(entries, column, default)
    if not (value >= 0 and value.is_integer()):
        raise ModelError(f"{column} is {value:g}, not a whole number from 0 up.")
    return int(value)


def _without_repeated_labels(relations: list[Relation], frame: pd.DataFrame) -> list[Relation]:
    """Drop lavaan's `.p2. == .p5.` rows, which repeat what shared labels say."""
    if "plabel" not in frame.columns:
        return relations
    labels = dict(zip(frame["plabel"], frame.get("label", frame["plabel"]), strict=True))

    def repeats_labels(relation: Relation) -> bool:
        left, right = labels.get(str(relation.lhs)), labels.get(str(relation.rhs))
        return relation.op == "==" and isinstance(left, str) and left != "" and left == right

    return [relation for relation in relations if not repeats_labels(relation)]


def _check_rows(rows: Sequence[Row]) -> None:
    cells: dict[tuple[object, ...], Row] = {}
    numbers: dict[int, Row] = {}
    for row in rows:
        first = cells.setdefault((*cell(row.lhs, row.op, row.rhs), row.block), row)
        if first is not row:
            raise ModelError(f"The parameter table holds one parameter twice: '{first}' and '{row}'.")
        first = numbers.setdefault(row.free, row)
        if row.free and first is not row and not (row.label and row.label == first.label):
            raise ModelError(
                f"'{first}' and '{row}' both have free={row.free}, but share no label. To make them equal, give "
                f"them one label; otherwise give one a new number, such as {max(r.free for r in rows) + 1}."
            )
