"""The factors' scales and origins, which the first step must set without knowing what predicts them.

`sem` fixes a predicted factor's intercept at 0 and, under `std_lv`, its residual variance at 1. The first step can fix
only its mean and its whole variance. The intercept and the residual variance then follow from the regression, so they
become free rows, whose start values are what the first step fixes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from lavpy.errors import CombinationError, listing, warn
from lavpy.model.sam.blocks import check_separable, factors_of, is_zero, measurement_blocks
from lavpy.partable.labels import number_parameters
from lavpy.partable.products import latent_products, with_latent_products
from lavpy.partable.table import ParameterTable, Row, TableBlock
from lavpy.syntax.source import pointing


def table_for_sam(table: ParameterTable, mm_list: Sequence[Sequence[str]]) -> ParameterTable:
    """The model as SAM estimates it. The rows keep their positions."""
    check_separable(table)
    table = with_latent_products(table) if any(map(latent_products, table.roles)) else table
    changed = dict(_equal_loadings(table, measurement_blocks(table, mm_list))) | dict(_determined_rows(table))
    if not changed:
        return table
    return replace(table, rows=number_parameters([changed.get(i, row) for i, row in enumerate(table.rows)]))


def metric_rows(table: ParameterTable) -> list[int]:
    """The positions of the factors' variances and intercepts that set a scale or an origin, and restrict nothing."""
    positions, claimed = [], set[int]()
    for block in table.blocks:
        factors = factors_of(block.roles)
        for position, row in zip(block.positions, block.rows, strict=True):
            if row.lhs not in factors or not (row.is_variance or row.op == "~1"):
                continue
            if row.free and (row.user or row.ustart != float(row.is_variance)):
                continue
            rivals = _rivals(block, row)
            if all(rival.free and rival.free not in claimed for rival in rivals):
                positions.append(position)
                claimed |= {rival.free for rival in rivals}
    return positions


def _rivals(block: TableBlock, moment: Row) -> list[Row]:
    """The rows that would set the factor's scale or origin instead, were one of them known."""
    loadings = [row for row in block.rows if row.op == "=~" and not is_zero(row)]
    if moment.is_variance:
        return [row for row in loadings if row.lhs == moment.lhs]
    below = [moment.lhs]
    for name in below:
        below += [row.rhs for row in loadings if row.lhs == name and row.rhs not in below]
    return [row for row in block.rows if row.op == "~1" and row.lhs in below and row.lhs in block.roles.observed]


def _determined_rows(table: ParameterTable) -> Iterator[tuple[int, Row]]:
    metric = metric_rows(table)
    for position in metric:
        row = table.rows[position]
        if row.free or not _is_moved(row, table.block_of(row)):
            continue
        restricting = (
            other
            for i, other in enumerate(table.rows)
            if (other.lhs, other.op, other.rhs) == row[:3] and not other.free and i not in metric
        )
        if (obstacle := row if row.user else next(restricting, None)) is not None:
            kind, way = ("variance", "a fixed loading or std_lv=True") if row.is_variance else ("mean", "the default")
            problem = (
                f"SAM sets the {kind} of '{row.lhs}' before it sees its predictors, so it cannot be combined with "
                f"fixing '{obstacle}'."
            )
            raise CombinationError(pointing(obstacle.lhs_span, problem, f"Leave that to {way}, or use sem()."))
        yield position, row._replace(free=1, label="")


def _is_moved(moment: Row, block: TableBlock) -> bool:
    """Whether the factor's predictors add to this moment."""
    causes = [moment.lhs]
    for name in causes:
        paths = (row for row in block.rows if row.op == "~" and row.lhs == name and not is_zero(row))
        causes += [row.rhs for row in paths if row.rhs not in causes]
    if moment.is_variance:
        return len(causes) > 1
    return any(row.op == "~1" and row.lhs in causes[1:] and not is_zero(row) for row in block.rows)


def _equal_loadings(table: ParameterTable, blocks: Sequence[frozenset[str]]) -> Iterator[tuple[int, Row]]:
    """As in lavaan, a factor that is alone with two indicators is identified by fixing both loadings."""
    for names in (names for names in blocks if len(names) == 3):
        loadings = {i: row for i, row in enumerate(table.rows) if row.op == "=~" and row.lhs in names}
        factors = {row.lhs for row in loadings.values()}
        free = {i: row for i, row in loadings.items() if row.free}
        is_usual = all(row.marker or row.free for row in loadings.values()) and 2 * len(free) == len(loadings)
        if len(factors) == 1 and is_usual and not _has_restricted_variance(table, names):
            warn(
                f"{listing(factors)} has only two indicators in its measurement block, so both loadings are fixed at "
                "1. That suits only items on the same scale. To estimate the second, put the factor in a block with "
                "a related one, by mm_list."
            )
            yield from ((position, row.fixed_at(1.0)) for position, row in free.items())


def _has_restricted_variance(table: ParameterTable, names: frozenset[str]) -> bool:
    """Whether a variance is fixed, or shared by two variables. Either identifies a block of two indicators."""
    variances = [r for r in table.rows if r.is_variance and r.lhs in names - table.block_of(r).roles.predicted]
    owners = {row.free: row.lhs for row in variances}
    return any(not row.free or owners[row.free] != row.lhs for row in variances)
