"""Auxiliary variables as saturated correlates (Graham 2003).

Each has a free mean and variance, and covaries with the other auxiliary variables and with the residual of every
observed variable. That is a parameter for each new moment, so the degrees of freedom stay.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from lavpy.errors import CombinationError, OptionError, listing
from lavpy.partable.build import assemble
from lavpy.partable.table import ParameterTable, Row, TableBlock
from lavpy.support.limits import check_size


def with_auxiliary(table: ParameterTable, names: Sequence[str]) -> ParameterTable:
    """The table with these auxiliary variables, whose rows and parameters come after all of the model's."""
    names = tuple(dict.fromkeys(names))
    if taken := [name for name in names if any(name in (*roles.observed, *roles.latent) for roles in table.roles)]:
        raise OptionError(f"aux names {listing(taken)}, which is in the model already. Leave it out of aux.")
    if any(row.exo for row in table.rows):
        raise CombinationError(
            "aux cannot be combined with fixed covariates. Pass fixed_x=False, and the model as text."
        )
    extended = tuple(replace(roles, observed=(*roles.observed, *names), auxiliary=names) for roles in table.roles)
    check_size("variables in one group", max(len(roles.observed) + len(roles.latent) for roles in extended))
    rows = [row for block in table.blocks for row in auxiliary_rows(block._replace(roles=extended[block.number]))]
    return assemble([*table.rows, *rows], extended, [*table.definitions, *table.constraints])


def without_auxiliary(table: ParameterTable) -> ParameterTable:
    reduced = (
        replace(roles, observed=roles.observed[: len(roles.observed) - len(roles.auxiliary)], auxiliary=())
        for roles in table.roles
    )
    return replace(table, rows=tuple(row for row in table.rows if not row.auxiliary), roles=tuple(reduced))


def auxiliary_rows(block: TableBlock) -> Iterator[Row]:
    observed = block.roles.observed
    for name in block.roles.auxiliary:
        cells = [*((other, "~~", name) for other in observed[: observed.index(name) + 1]), (name, "~1", "")]
        yield from (Row(*cell, block.group, level=block.level, auxiliary=True) for cell in cells)
