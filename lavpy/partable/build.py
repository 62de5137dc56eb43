"""Building the parameter table from a parsed model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from lavpy.errors import ModelError, warn
from lavpy.partable.composites import mark_composites
from lavpy.partable.defaults import Defaults, complete
from lavpy.partable.effect_coding import effect_code
from lavpy.partable.exploratory import block_name, with_exploratory_defaults
from lavpy.partable.groups import Grouping, count_blocks, formulas_by_block, share_across_groups
from lavpy.partable.labels import number_parameters, resolve_equal
from lavpy.partable.later_groups import fix_unidentified, free_in_later_group
from lavpy.partable.levels import check_levels, with_means_at_one_level
from lavpy.partable.relations import check_relations
from lavpy.partable.roles import Roles, assign_roles
from lavpy.partable.table import ParameterTable, Row, cell
from lavpy.partable.thresholds import mark_derived, written_counts
from lavpy.partable.unsupported import refuse_unsupported
from lavpy.support.limits import check_size
from lavpy.syntax.modifiers import merge
from lavpy.syntax.source import mistake, pointing
from lavpy.syntax.statements import NO_MODIFIERS, Formula, ParsedModel, Relation

# Goes up whenever a correction makes some call build another model. What was saved before may then need fitting again.
TABLE_RULES = 1


def build_table(model: ParsedModel, defaults: Defaults, grouping: Grouping | None = None) -> ParameterTable:
    """The model's parameters, with those that `defaults` add."""
    refuse_unsupported(model)
    grouping = grouping or Grouping()
    # A formula in a 'group:' block applies to that group, and any other to all of them.
    groups_per_formula = 1 if count_blocks(model) else len(grouping.labels)
    check_size("rows in its parameter table", len(model.statements) * groups_per_formula)
    formulas_of = {
        block: _orient_covariances(_merge_repeats(formulas))
        for block, formulas in formulas_by_block(model, grouping.labels).items()
    }
    if not all(formulas_of.values()):
        where = " in one of its groups" if any(formulas_of.values()) else ""
        raise ModelError(f"The model has no formula{where}. Write one such as 'f =~ x1 + x2 + x3' or 'y ~ x'.")
    roles = {block: assign_roles(formulas) for block, formulas in formulas_of.items()}
    written = {block: list(map(_written_row, formulas)) for block, formulas in formulas_of.items()}
    defaults = _with_written_means(defaults, written, roles)
    rows: list[Row] = []
    equal_to: dict[int, str] = {}  # by a row's position, the parameter that its equal() names
    freed: set[int] = set()  # the positions of rows that only the equalities across groups make free
    for (group, level), formulas in formulas_of.items():
        block_rows = complete(written[group, level], roles[group, level], defaults)
        block_rows = with_exploratory_defaults(block_rows, defaults.orthogonal_efa, grouping.equal if group > 1 else ())
        if (group, level) != (1, 1):
            block_rows = [row._replace(group=group, level=level) for row in block_rows]
        if group > 1:
            fixed = [position for position, row in enumerate(block_rows) if not row.free]
            block_rows = [free_in_later_group(row, roles[group, level], grouping.equal, defaults) for row in block_rows]
            freed |= {len(rows) + position for position in fixed if block_rows[position].free}
        for position, formula in enumerate(formulas):
            if formula.modifiers is not NO_MODIFIERS:
                block_rows[position], target = _modify(block_rows[position], formula, groups_per_formula)
                equal_to |= {len(rows) + position: target} if target else {}
        rows += block_rows
        check_size("rows in its parameter table", len(rows))
    rows = with_means_at_one_level(rows, roles)
    rows = mark_derived(rows, defaults.thresholds, defaults.parameterization)
    relations = [statement for statement in model.statements if isinstance(statement, Relation)]
    if defaults.effect_coding:
        rows, coding = effect_code(rows, defaults.effect_coding)
        relations += coding
    rows = resolve_equal(share_across_groups(rows, roles, grouping, equal_to), equal_to)
    # Effect coding identifies scales and origins by constraints instead.
    rows = fix_unidentified(rows, roles, freed) if freed and not defaults.effect_coding else rows
    return assemble(rows, tuple(roles.values()), relations)


def _with_written_means(
    defaults: Defaults, written: Mapping[tuple[int, int], list[Row]], roles: Mapping[tuple[int, int], Roles]
) -> Defaults:
    """The defaults, with the thresholds and the mean structure that the model text implies."""
    thresholds = dict(defaults.thresholds)
    for block, rows in written.items():
        thresholds = written_counts(rows, roles[block].latent) | thresholds
    has_intercepts = any(row.op == "~1" for rows in written.values() for row in rows)
    has_second_level = any(level > 1 for _, level in written)
    has_means = defaults.meanstructure or bool(thresholds) or has_intercepts or has_second_level
    return replace(defaults, thresholds=thresholds, meanstructure=has_means).with_needed_means()


def _written_row(formula: Formula) -> Row:
    return Row(
        formula.lhs,
        formula.op,
        formula.rhs,
        user=True,
        lhs_span=formula.lhs_span,
        rhs_span=formula.rhs_span,
        efa=block_name(formula),
    )


def assemble(rows: Sequence[Row], roles: tuple[Roles, ...], relations: Sequence[Relation]) -> ParameterTable:
    """Number the parameters and check the whole."""
    definitions = tuple(relation for relation in relations if relation.op == ":=")
    constraints = tuple(relation for relation in relations if relation.op != ":=")
    check_size("definitions and constraints", len(relations))
    check_relations(rows, definitions, constraints)
    if any(row.level > 1 for row in rows):
        check_levels(ParameterTable(tuple(rows), roles))
    table = ParameterTable(number_parameters(mark_composites(rows, roles)), roles, definitions, constraints)
    for block_roles in roles:
        if not block_roles.observed:
            raise ModelError("The model has no observed variable. Give its latent variables indicators with '=~'.")
    return table


def _merge_repeats(formulas: Sequence[Formula]) -> list[Formula]:
    """One formula for each parameter: `NA*x + a*x` gives x both modifiers."""
    merged: dict[tuple[str, str, str], Formula] = {}
    for formula in formulas:
        key = cell(formula.lhs, formula.op, formula.rhs)
        first = merged.setdefault(key, formula)
        if first.op != formula.op:
            problem = (
                f"'{formula.lhs} {formula.op} {formula.rhs}' is the same path as '{first.lhs} {first.op} {first.rhs}'."
            )
            raise mistake(formula.rhs_span, problem, "Keep one of them.")
        if first is not formula:
            merged[key] = replace(first, modifiers=merge(first.modifiers, formula.modifiers, formula.rhs_span))
    return list(merged.values())


def _orient_covariances(formulas: list[Formula]) -> list[Formula]:
    """Put the earlier variable on the left of '~~', latent before observed, as lavaan does."""
    if not any(f.op == "~~" and f.lhs != f.rhs for f in formulas):
        return formulas
    roles = assign_roles(formulas)
    rank = {name: position for position, name in enumerate((*roles.latent, *roles.observed))}
    return [
        Formula(f.rhs, f.op, f.lhs, f.modifiers, f.rhs_span, f.lhs_span)
        if f.op == "~~" and rank[f.rhs] < rank[f.lhs]
        else f
        for f in formulas
    ]


def _modifier_text(labels: Sequence[str]) -> str:
    """A modifier with these labels, as the model text would have it."""
    written = [label if re.fullmatch(r"(?!\d)[\w.]+", label) else f'"{label}"' for label in labels]
    return f"c({', '.join(written if len(written) <= 4 else [*written[:2], '...', written[-1]])})"


def _modify(row: Row, formula: Formula, n_groups: int) -> tuple[Row, str | None]:
    """The row under the formula's modifiers, and the parameter that it is to equal, if any."""
    given = {}
    for kind, values in formula.modifiers.given().items():
        if len(values) not in (1, n_groups):
            groups = "one group" if n_groups == 1 else f"{n_groups} groups"
            problem = f"This modifier has {len(values)} values, one for each group, but applies to {groups}."
            raise mistake(formula.rhs_span, problem, "Give one value for each group, or one for all.")
        given[kind] = values[row.group - 1 if len(values) > 1 else 0]
    label = given.get("label") if len(formula.modifiers.label) == 1 else None
    if row.group == 2 and n_groups > 1 and label and "~" not in label:  # with "~" it means equal()
        problem = f"The single label '{label}' makes this parameter equal in all groups."
        advice = f"Write {_modifier_text([label] * n_groups)} to confirm that, or "
        advice += f"{_modifier_text([f'{label}{group + 1}' for group in range(n_groups)])} to let it differ."
        warn(pointing(formula.rhs_span, problem, advice))
    if "fixed" in given:
        value = given["fixed"]
        row = row._replace(marker=False, free=int(value is None), ustart=float("nan") if value is None else value)
    if given.get("start") is not None:
        if row.free:
            row = row._replace(ustart=given["start"])
        elif given["start"] != row.ustart:
            problem = f"The start value of '{row}' is not used, because that parameter is fixed at {row.ustart:g}."
            warn(pointing(formula.rhs_span, problem, "To estimate it, add NA*; to fix it elsewhere, write value*."))
    plain = {kind: given[kind] for kind in ("label", "lower", "upper") if given.get(kind) is not None}
    return row._replace(**plain), given.get("equal")
