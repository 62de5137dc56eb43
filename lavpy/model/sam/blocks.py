"""Which parameters are measurement, and which factors must be fitted together."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from lavpy.errors import CombinationError, ModelError, OptionError, did_you_mean, listing, sentences
from lavpy.model.constraints import compile_constraints
from lavpy.partable.roles import Roles
from lavpy.partable.table import ParameterTable, Row
from lavpy.refusals import refuse_clashes
from lavpy.syntax.source import pointing


def is_measurement(row: Row, roles: Roles) -> bool:
    return row.lhs in roles.indicators or row.rhs in roles.indicators


def is_zero(row: Row) -> bool:
    return not (row.free or row.exo) and row.ustart == 0


def factors_of(roles: Roles) -> list[str]:
    """The factors of the structural part. Those that indicate others belong to the measurement."""
    return [name for name in roles.latent if name not in roles.indicators and name not in roles.products]


def check_separable(table: ParameterTable) -> None:
    """An indicator may reach the structural part only through its factors."""
    refuse_clashes(table.features | {"SAM": "SAM (sam_method)"})
    if not all(map(factors_of, table.roles)):
        raise ModelError("SAM needs a factor with indicators ('=~'), and this model has none. Use sem() instead.")
    for row in table.rows:
        indicators = table.block_of(row).roles.indicators
        if row.is_phantom:
            problem = f"SAM cannot be combined with a latent variable without indicators, such as '{row.lhs}'."
            raise CombinationError(pointing(row.lhs_span, problem, "Use sem() instead."))
        ends = (row.lhs in indicators) + (row.rhs in indicators)
        if not is_zero(row) and ((row.op == "~" and ends) or (row.op == "~~" and ends == 1)):
            problem = f"SAM fits the measurement by itself, so it cannot be combined with '{row}', which has an "
            raise CombinationError(pointing(row.rhs_span, problem + "indicator in the structural part.", "Use sem()."))


def measurement_blocks(table: ParameterTable, mm_list: Sequence[Sequence[str]]) -> list[frozenset[str]]:
    """The factors and indicators of each block. Factors that `mm_list` omits are kept as far apart as they can be."""
    factors = list(dict.fromkeys(name for roles in table.roles for name in factors_of(roles)))
    named = [name for names in mm_list for name in names]
    if unknown := [name for name in named if name not in factors]:
        problem = f"mm_list names {listing(unknown)}, but the factors of the structural part are {listing(factors)}."
        raise OptionError(sentences(problem, did_you_mean(unknown[0], factors)))
    block_of = _joined([*([name] for name in factors), *_ties(table), *mm_list])
    for names in mm_list:
        if linked := [name for name in factors if name in block_of[names[0]] and name not in names]:
            raise OptionError(
                f"mm_list separates {listing(names)} from {listing(linked)}, but they share an indicator, a residual "
                "covariance, a label or a constraint. Put them in one block."
            )
    return list(dict.fromkeys(block_of[name] for name in (*named, *factors)))


def _ties(table: ParameterTable) -> Iterator[list[str]]:
    """Sets of variables that one measurement parameter or one constraint links."""
    first: dict[int, Row] = {}
    steps = [(row, is_measurement(row, table.block_of(row).roles)) for row in table.rows]
    for row in (row for row, is_first_step in steps if is_first_step and not is_zero(row)):
        yield [row.lhs, row.rhs or row.lhs, *([first.setdefault(row.free, row).lhs] if row.free else [])]
    for row in (row for row, is_first_step in steps if not is_first_step and row.free in first):
        raise _across_steps(f"the label '{row.label}'")
    constraints = compile_constraints(table, np.ones(table.n_free))[0] if table.constraints else None
    for relation, involved in zip(constraints.relations, constraints.involved, strict=True) if constraints else ():
        names = [first[i + 1].lhs for i in np.flatnonzero(involved).tolist() if i + 1 in first]
        if 0 < len(names) < involved.sum():
            raise _across_steps(f"the constraint '{relation}'")
        yield names


def _across_steps(tie: str) -> CombinationError:
    return CombinationError(
        f"SAM cannot be combined with {tie}, which ties a measurement parameter to a structural one. Use sem()."
    )


def _joined(ties: Iterable[Sequence[str]]) -> dict[str, frozenset[str]]:
    sets: dict[str, frozenset[str]] = {}
    for names in ties:
        if names and not sets.get(names[0], frozenset()).issuperset(names):
            union = frozenset(names).union(*(sets.get(name, ()) for name in names))
            sets |= dict.fromkeys(union, union)
    return sets
