"""Labels: rows that share one are a single parameter."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

from lavpy.errors import did_you_mean
from lavpy.partable.table import Row
from lavpy.syntax.source import mistake


def resolve_equal(rows: list[Row], targets: dict[int, str]) -> list[Row]:
    """Give each row that says `equal("f=~x1")` the same label as the row that it names.

    `targets` maps a row's position to that text. A label such as "f=~x1" means the same.
    """
    targets = {i: row.label for i, row in enumerate(rows) if "~" in row.label} | targets
    if not targets:
        return rows
    positions = {row.label: i for i, row in enumerate(rows) if row.label and "~" not in row.label}
    for i, row in enumerate(rows):
        swapped = row._replace(lhs=row.rhs, rhs=row.lhs) if row.op == "~~" else row
        positions |= {row.name: i, swapped.name: i, position_label(i): i}
    labels = [row.label for row in rows]
    for i, text in targets.items():
        target = positions.get(text, positions.get(re.sub(r"\s", "", text)))
        if target is None:
            advice = did_you_mean(text, positions) or 'Name a parameter as in equal("f=~x1"), or share a label.'
            raise mistake(rows[i].rhs_span, f"'{text}' names no parameter of this model.", advice)
        row_label, target_label = "" if labels[i] == text else labels[i], labels[target]
        if row_label != target_label and _is_chosen(row_label) and _is_chosen(target_label):
            problem = (
                f"'{rows[i]}' has the label '{row_label}', but is set equal to a parameter labelled '{target_label}'."
            )
            raise mistake(rows[i].rhs_span, problem, "Use one label for both.")
        names = [*(label for label in (target_label, row_label) if "~" in label), rows[target].name]
        kept = next(filter(_is_chosen, (row_label, target_label)), names[0])
        labels = [kept if label and label in (row_label, target_label) else label for label in labels]
        labels[i] = labels[target] = kept
    return [row._replace(label=label) for row, label in zip(rows, labels, strict=True)]


def _is_chosen(label: str) -> bool:
    """Whether it is a name of the user's own, rather than one that only says which row is meant."""
    return bool(label) and "~" not in label and not re.fullmatch(r"\.p\d+\.", label)


def position_label(position: int) -> str:
    """lavaan's label for the row at a position, which every row has besides its own."""
    return f".p{position + 1}."


def number_parameters(rows: Sequence[Row]) -> tuple[Row, ...]:
    """Make the rows of each label agree, and number the free parameters from 1."""
    sharing = defaultdict(list)
    for row in rows:
        if row.label:
            sharing[row.label].append(row)
    agreed = {label: _agree(members) for label, members in sharing.items()}
    numbers: dict[str | int, int] = {}
    numbered = []
    for position, row in enumerate(rows):
        common = agreed.get(row.label, row)
        if common.lower > common.upper:
            problem = f"The lower bound of '{row}' ({common.lower:g}) is above its upper bound ({common.upper:g})."
            raise mistake(row.rhs_span, problem)
        if common.free:
            number = numbers.setdefault(row.label or position, len(numbers) + 1)
            row = row._replace(free=number, ustart=common.ustart, lower=common.lower, upper=common.upper)
        elif common.lower > common.ustart or common.ustart > common.upper:
            problem = f"'{row}' is fixed at {common.ustart:g}, outside its bounds."
            raise mistake(row.rhs_span, problem, "Free it with NA*, or drop the bound.")
        elif row.label:
            row = row.fixed_at(common.ustart)
        numbered.append(row)
    return tuple(numbered)


def _agree(members: list[Row]) -> Row:
    """What holds for all rows of a label: fixed if one is fixed, and inside every row's bounds."""
    fixed = [row for row in members if not row.free]
    for row in fixed[1:]:
        if row.ustart != fixed[0].ustart:
            problem = (
                f"The label '{row.label}' makes '{fixed[0]}' and '{row}' equal, "
                f"but they are fixed at {fixed[0].ustart:g} and {row.ustart:g}."
            )
            raise mistake(row.rhs_span, problem, "Give them different labels, or the same value.")
    started = [row for row in members if not math.isnan(row.ustart)]
    return (fixed or started or members)[0]._replace(
        lower=max(row.lower for row in members), upper=min(row.upper for row in members)
    )
