"""What tells a block of the table from the others: its group if there are several, and its level if there are two."""

from typing import NamedTuple

from lavpy.inference.results import Results
from lavpy.partable.table import TableBlock


class Place(NamedTuple):
    key: str  # "group" or "level", as the column of a table is named
    number: int  # from 1
    name: str  # the group's label, or the level's name


def places_of(results: Results, block: TableBlock) -> list[Place]:
    """The group comes before the level. A model with one block has no places."""
    axes = (("group", block.group, results.group_labels), ("level", block.level, results.level_names))
    return [Place(key, number, names[number - 1]) for key, number, names in axes if len(names) > 1]
