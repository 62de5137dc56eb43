"""Checking single values that the user passes."""

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real

import numpy as np

from lavpy.errors import OptionError, did_you_mean, listing, sentences


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def probability(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise OptionError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise OptionError(
            f"{name} must be a whole number from {least} up{f' to {most}' if most < math.inf else ''}, not {value!r}."
        )
    return int(value)


def spelled_as(value: object, choices: Collection[str], aliases: Mapping[str, str] | None = None) -> str | None:
    """The choice that `value` spells. As in lavaan, letter case does not matter, and '-' and '_' stand for '.'."""
    if not isinstance(value, str):
        return None
    spellings = {choice: choice for choice in choices} | dict(aliases or {})
    if value in spellings:
        return spellings[value]
    return {_plain(spelling): choice for spelling, choice in spellings.items()}.get(_plain(value))


def _plain(spelling: str) -> str:
    return spelling.lower().replace("-", ".").replace("_", ".")


def choice(name: str, value: object, choices: Collection[str], aliases: Mapping[str, str] | None = None) -> str:
    if (chosen := spelled_as(value, choices, aliases)) is not None:
        return chosen
    raise OptionError(
        sentences(
            f"{name} cannot be {value!r}.",
            did_you_mean(str(value), choices),
            f"The choices are {listing(choices, 30)}.",
        )
    )


def one_or_more(name: str, value: object) -> tuple[object, ...]:
    """A list's items, or a single value as the only item."""
    if isinstance(value, Mapping):
        raise OptionError(f"{name} must be one value or a list, not a dict.")
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def column_name(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise OptionError(f"{name} must be the name of one column of the data, not {type(value).__name__}.")
    return value


def text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise OptionError(f"{name} must be text in the model's syntax, not {type(value).__name__}.")
    return value
