"""Results by group and by level. A model with a single block gives the result itself, and others a dict."""

from collections.abc import Callable, Sequence
from typing import Any

from lavpy.errors import OptionError
from lavpy.inference.results import Results
from lavpy.kinds.group import Group
from lavpy.kinds.sample import Sample
from lavpy.options.values import whole_number
from lavpy.partable.levels import LEVEL_NUMBERS
from lavpy.partable.table import TableBlock
from lavpy.report.places import places_of


def by_group(labels: Sequence[str], values: Sequence[Any]) -> Any:
    return values[0] if len(labels) == 1 else dict(zip(labels, values, strict=True))


def each_group(sample: Sample, of_group: Callable[[Group], Any]) -> Any:
    return by_group([group.label for group in sample.groups], [of_group(group) for group in sample.groups])


def by_block(results: Results, of_block: Callable[[int], Any]) -> Any:
    """`of_block` applied to each block's number, nested by the group's label and then the level's name."""
    if len(results.table.blocks) == 1:
        return of_block(0)
    nested: dict[str, Any] = {}
    for block in results.table.blocks:
        *outer, innermost = places_of(results, block)
        parent = nested.setdefault(outer[0].name, {}) if outer else nested
        parent[innermost.name] = of_block(block.number)
    return nested


def asked_level(results: Results, level: object) -> int:
    number = whole_number("level", LEVEL_NUMBERS.get(level.lower(), level) if isinstance(level, str) else level, 1, 2)
    if number > len(results.level_names):
        raise OptionError("level=2 needs a two-level model, one with 'level:' blocks.")
    return number


def at_level(results: Results, block: TableBlock) -> str:
    """The words by which a message names the block's level, if the model has two."""
    return "".join(f" at level {place.number}" for place in places_of(results, block) if place.key == "level")
