"""Which kind a sample is of."""

from collections.abc import Iterable

from lavpy.data.outline import Design, Outline
from lavpy.data.sample import Cases, in_group
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.continuous.incomplete import IncompleteGroup
from lavpy.kinds.continuous.pairwise import PairwiseGroup
from lavpy.kinds.group import Group, Sample
from lavpy.kinds.ordinal.group import OrdinalGroup
from lavpy.kinds.two_level.group import TwoLevelGroup


def kind_of(design: Design) -> type[Group]:
    if design.has_levels:
        return TwoLevelGroup
    if design.categories:
        return OrdinalGroup
    if design.missing == "pairwise":
        return PairwiseGroup
    return IncompleteGroup if design.is_fiml else CompleteGroup


def sample_of(groups: Iterable[tuple[Outline, Cases]], design: Design, codings: dict[str, tuple[str, str]]) -> Sample:
    found = []
    for outline, cases in groups:
        with in_group(outline.label):
            found.append(kind_of(design).of_cases(outline, cases, design))
    return Sample(tuple(found), design, codings)
