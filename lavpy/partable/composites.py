"""The rows of composites. A composite is the weighted sum of its components, the variables on the right of '<~'.

Its variance and mean follow from theirs, and they relate to the rest of the model only through it.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

from lavpy.errors import NotSupportedError
from lavpy.partable.roles import Roles
from lavpy.partable.table import Row
from lavpy.refusals import named, refuse_clashes
from lavpy.syntax.source import mistake, pointing


def component_covariances(written: Sequence[Row]) -> Iterator[Row]:
    for first, second in combinations((row for row in written if row.op == "<~"), 2):
        if first.lhs == second.lhs:
            yield Row(first.rhs, "~~", second.rhs)


def with_composite_defaults(rows: list[Row], roles: Roles, fixes_first: bool, frees_covariances: bool) -> list[Row]:
    """The rows with first weights fixed. Those that follow from others are fixed at NaN, for `mark_composites`."""
    unscaled = set(roles.composites if fixes_first else ())
    for position, row in enumerate(rows):
        if row.op == "<~" and row.lhs in unscaled:
            rows[position] = row._replace(free=0, ustart=1.0, marker=True)
            unscaled.remove(row.lhs)
        elif _is_composites_moment(row, roles):
            rows[position] = row.fixed_at(math.nan)
        elif row.op == "~~" and row.lhs in roles.components:
            rows[position] = row.freed() if frees_covariances else row.fixed_at(math.nan)
    return rows


def mark_composites(rows: Sequence[Row], all_roles: Sequence[Roles]) -> list[Row]:
    """Check the rows that involve composites, and mark those that follow from the sample or from other rows."""
    owners: dict[tuple[int, str], str] = {}
    for row in rows:
        if row.op == "<~":
            _check_weight(row, all_roles[row.group - 1], owners.setdefault((row.group, row.rhs), row.lhs))
    return [_marked(row, all_roles[row.group - 1], owners) for row in rows] if owners else list(rows)


def _is_composites_moment(row: Row, roles: Roles) -> bool:
    return row.lhs in roles.composites and (row.is_variance or row.op == "~1")


def _check_weight(row: Row, roles: Roles, owner: str) -> None:
    if row.rhs in roles.latent:
        problem = f"'{row.rhs}' is latent, and composites of latent variables are not supported yet."
        raise NotSupportedError(pointing(row.rhs_span, problem))
    if owner != row.lhs:
        raise mistake(row.rhs_span, f"'{row.rhs}' is already part of the composite '{owner}'.", "Keep it in one.")


def _marked(row: Row, roles: Roles, owners: dict[tuple[int, str], str]) -> Row:
    left, right = (owners.get((row.group, name)) for name in (row.lhs, row.rhs))
    if row.op == "=~" and row.lhs in roles.composites:
        advice = f"For its effects, write '{row.rhs} ~ {row.lhs}'."
        raise mistake(row.lhs_span, f"'{row.lhs}' is a composite ('<~'), so it cannot be a factor too.", advice)
    if left and row.op == "|":
        refuse_clashes({"ordinal data": f"the ordered variable '{row.lhs}'"} | named("composites"))
    if (left or right) and row.op not in ("<~", "~1") and not (row.op == "~~" and left == right):
        name = row.lhs if left else row.rhs
        problem = f"'{name}' is part of the composite '{left or right}', and relates to others only through that."
        raise mistake(row.lhs_span if left else row.rhs_span, problem, f"Remove '{row}', or use the composite in it.")
    is_derived = not row.free and math.isnan(row.ustart) and not row.exo
    if _is_composites_moment(row, roles) and (row.label or not is_derived):
        advice = f"Remove it; a weight sets the scale. For a factor with causes, write '{row.lhs} =~ 0' and use '~'."
        raise mistake(row.rhs_span, f"'{row}' follows from the composite's weights, so it cannot be set.", advice)
    if is_derived and row.label:
        raise mistake(row.rhs_span, f"'{row}' is fixed at the sample's value.", "To label it, also free it with NA*.")
    return row._replace(derived=True) if is_derived else row
