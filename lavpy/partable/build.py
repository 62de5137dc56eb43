"""Building the parameter table from a parsed model."""

import re
from collections.abc import Sequence
from dataclasses import replace

from lavpy.errors import ModelError, warn
from lavpy.partable.composites import mark_composites
from lavpy.partable.defaults import Defaults, complete
from lavpy.partable.effect_coding import effect_code
from lavpy.partable.exploratory import block_name, with_exploratory_defaults
from lavpy.partable.groups import Grouping, count_blocks, formulas_by_block, share_across_groups
from lavpy.partable.labels import number_parameters, resolve_equal
from lavpy.partable.later_groups import fix_unidentified, free_in_later_group
from lavpy.partable.levels import check_levels, has_levels, with_means_at_one_level
from lavpy.partable.relations import check_relations
from lavpy.partable.roles import Roles, assign_roles
from lavpy.partable.support import refuse_unsupported
from lavpy.partable.table import ParameterTable, Row, cell
from lavpy.partable.thresholds import mark_derived, written_counts
from lavpy.support.limits import check_size
from lavpy.syntax.modifiers import merge
from lavpy.syntax.source import mistake, pointing
from lavpy.syntax.statements import NO_MODIFIERS, Formula, ParsedModel, Relation

# Goes up whenever a correction makes some call build another model. What was saved before may then need fitting again.
TABLE_RULES = 1


def build_table(model: ParsedModel, defaults: Defaults, grouping: Grouping | None = None) -> ParameterTable:
    """The model's parameters, with those that `defaults` add."""
    refuse_unsupported(model)
    grouping, has_blocks = grouping or Grouping(), count_blocks(model) > 0
    check_size("rows in its parameter table", len(model.statements) * (1 if has_blocks else len(grouping.labels)))
    by_block = {
        block: _orient_covariances(_merge_repeats(formulas))
        for block, formulas in formulas_by_block(model, grouping.labels).items()
    }
    if not all(by_block.values()):
        where = " in one of its groups" if any(by_block.values()) else ""
        raise ModelError(f"The model has no formula{where}. Write one such as 'f =~ x1 + x2 + x3' or 'y ~ x'.")
    roles = {block: assign_roles(formulas) for block, formulas in by_block.items()}
    written = {block: list(map(_written_row, formulas)) for block, formulas in by_block.items()}
    for block, own in written.items():
        defaults = replace(defaults, thresholds=written_counts(own, roles[block].latent) | dict(defaults.thresholds))
    if defaults.thresholds or has_levels(model) or any(row.op == "~1" for own in written.values() for row in own):
        defaults = replace(defaults, meanstructure=True)
    defaults = defaults.with_needed_means()
    rows: list[Row] = []
    equal_to: dict[int, str] = {}
    freed: set[int] = set()
    for (group, level), formulas in by_block.items():
        own = complete(written[group, level], roles[group, level], defaults)
        own = with_exploratory_defaults(own, defaults.orthogonal_efa, grouping.equal if group > 1 else ())
        own = [row._replace(group=group, level=level) for row in own] if (group, level) != (1, 1) else own
        if group > 1:
            fixed = [position for position, row in enumerate(own) if not row.free]
            own = [free_in_later_group(row, roles[group, level], grouping.equal, defaults) for row in own]
            freed |= {len(rows) + position for position in fixed if own[position].free}
        for position, formula in enumerate(formulas):
            if formula.modifiers is not NO_MODIFIERS:
                own[position], target = _modify(own[position], formula, 1 if has_blocks else len(grouping.labels))
                equal_to |= {len(rows) + position: target} if target else {}
        rows += own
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


def _written_row(f: Formula) -> Row:
    return Row(f.lhs, f.op, f.rhs, user=True, lhs_span=f.lhs_span, rhs_span=f.rhs_span, efa=block_name(f))


def assemble(rows: Sequence[Row], roles: tuple[Roles, ...], relations: Sequence[Relation]) -> ParameterTable:
    """Number the parameters and check the whole."""
    definitions = tuple(relation for relation in relations if relation.op == ":=")
    constraints = tuple(relation for relation in relations if relation.op != ":=")
    check_size("definitions and constraints", len(relations))
    check_relations(rows, definitions, constraints)
    if any(row.level > 1 for row in rows):
        check_levels(ParameterTable(tuple(rows), roles))
    table = ParameterTable(number_parameters(mark_composites(rows, roles)), roles, definitions, constraints)
    for group in roles:
        if not group.observed:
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


def _vector(labels: Sequence[str]) -> str:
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
        advice = f"Write {_vector([label] * n_groups)} to confirm that, or "
        advice += f"{_vector([f'{label}{group + 1}' for group in range(n_groups)])} to let it differ."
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
