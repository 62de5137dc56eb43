"""Which kind of data a call has."""

from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.continuous.incomplete import IncompleteGroup
from lavpy.kinds.continuous.pairwise import PairwiseGroup
from lavpy.kinds.group import Group
from lavpy.kinds.ordinal.group import OrdinalGroup
from lavpy.kinds.two_level.group import TwoLevelGroup
from lavpy.refusals import named, refuse_clashes

_BY_MISSING: dict[str, type[Group]] = {"pairwise": PairwiseGroup, "fiml": IncompleteGroup, "fiml.x": IncompleteGroup}


def kind_of(has_levels: bool, is_ordinal: bool, missing: str = "listwise") -> type[Group]:
    if has_levels and is_ordinal:
        refuse_clashes(named(*TwoLevelGroup.features, *OrdinalGroup.features))
    if has_levels:
        return TwoLevelGroup
    return OrdinalGroup if is_ordinal else _BY_MISSING.get(missing, CompleteGroup)
