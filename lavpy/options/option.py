"""What the declaration of an option holds. Checks, help, flags and the manual's tables are made from it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from lavpy.data.design import label_text
from lavpy.errors import NotSupportedError, OptionError, listing
from lavpy.options.values import choice, column_name, flag, one_or_more, spelled_as, text, whole_number


class Values(NamedTuple):
    """The legal values of an option."""

    check: Callable[[str, Any], Any]  # from the option's name and a given value to the value that is used
    type_name: str
    on_command_line: Literal["switch", "word", "number", "list"] | None
    choices: tuple[str, ...] = ()


class Feature(NamedTuple):
    """A feature of `refusals.CLASHES` that a call has if it gives the option one of `values`, or by default any."""

    name: str
    values: Collection[object] | None = None

    def is_given_by(self, value: object) -> bool:
        if self.values is not None:
            return value in self.values
        return bool(value) if isinstance(value, dict) else True  # an empty dict of settings asks for nothing


@dataclass(frozen=True)
class Option:
    default: Any  # that of `lavaan()`; None if other options decide
    values: Values
    description: str
    features: tuple[Feature, ...] = ()
    presets: Mapping[str, Any] = field(default_factory=dict)  # the other defaults of `sem` (and `cfa`) and `growth`

    def default_of(self, function: str) -> Any:
        return self.presets.get("sem" if function == "cfa" else function, self.default)


def one_of(
    *choices: str, aliases: Mapping[str, str] | None = None, later: str = "", booleans: tuple[str, str] | None = None
) -> Values:
    """`later` are lavaan's choices that are not supported yet; `booleans` are those that False and True stand for."""
    unsupported = later.split()

    def check(name: str, value: object) -> str:
        if booleans and isinstance(value, bool | np.bool_):
            return booleans[bool(value)]
        if spelled_as(value, (*choices, *unsupported), aliases) in unsupported:
            raise NotSupportedError(f"{name}='{value}' is not supported yet. The choices are {listing(choices, 40)}.")
        return choice(name, value, choices, aliases)

    return Values(check, "str or bool" if booleans else "str", "word", choices)


def or_function(values: Values) -> Values:
    def check(name: str, value: object) -> object:
        return value if callable(value) else values.check(name, value)

    return values._replace(check=check, type_name=f"{values.type_name} or function")


def some_of(*choices: str, true_is_all: bool = False) -> Values:
    def check(name: str, value: object) -> tuple[str, ...]:
        if true_is_all and isinstance(value, bool | np.bool_):
            return choices if value else ()
        return tuple(choice(name, item, choices) for item in one_or_more(name, value) if item != "")

    return Values(check, "bool or list" if true_is_all else "list", "switch" if true_is_all else "list", choices)


def all_or_some_of(*choices: str) -> Values:
    """'all' stays as it is, since which choices apply depends on the data; 'none' is the empty tuple."""
    values = some_of(*choices, "all", "none")

    def check(name: str, value: object) -> tuple[str, ...]:
        chosen: tuple[str, ...] = values.check(name, value)
        if "none" in chosen and set(chosen) != {"none"}:
            raise OptionError(f"{name} cannot hold 'none' together with other values.")
        return () if "none" in chosen else ("all",) if "all" in chosen else chosen

    return values._replace(check=check)


def count_from(least: int) -> Values:
    return Values(partial(whole_number, least=least), "int", "number")


def anything(type_name: str) -> Values:
    """Any value passes here, because the stage that reads it checks it."""
    return Values(lambda name, value: value, type_name, None)


def _columns(name: str, value: object) -> bool | tuple[str, ...]:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return tuple(column_name(name, item) for item in one_or_more(name, value))


FLAG = Values(flag, "bool", "switch")
COLUMN = Values(column_name, "str", "word")
COLUMNS = Values(_columns, "bool or list", "list")
TEXT = Values(text, "str", "word")
TEXTS = Values(lambda name, value: tuple(text(name, item) for item in one_or_more(name, value)), "list", "list")
LABELS = Values(lambda name, value: tuple(dict.fromkeys(map(label_text, one_or_more(name, value)))), "list", "list")
