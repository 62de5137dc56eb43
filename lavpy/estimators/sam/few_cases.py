"""Samples with no more cases than variables. Local SAM never inverts the covariance matrix of them all."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from lavpy.data.outline import Design, Outline
from lavpy.data.sample import Cases
from lavpy.estimators.sam.settings import SamSettings
from lavpy.model.sam.blocks import measurement_blocks
from lavpy.partable.table import ParameterTable


def by_blocks_if_few(
    groups: Iterable[tuple[Outline, Cases]], table: ParameterTable, design: Design, settings: SamSettings | None
) -> Iterator[tuple[Outline, Cases]]:
    """The groups. One with too few cases for all its variables is marked to be checked block by block."""
    # The global test, GLS's mapping and FIML's unrestricted moments do need that inverse.
    needs_all = settings is None or settings.method == "global" or settings.m_method == "GLS" or design.is_fiml
    for outline, cases in groups:
        if settings and not needs_all and len(cases.values) <= len(outline.names):
            blocks = measurement_blocks(table, settings.mm_list)
            yield replace(outline, blocks=(*blocks, frozenset(outline.names).difference(*blocks))), cases
        else:
            yield outline, cases
