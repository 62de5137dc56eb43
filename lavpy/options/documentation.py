"""The options as `help()` and tab completion show them."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from lavpy.options.declared import OPTIONS, options_of
from lavpy.options.option import Option

Function = TypeVar("Function", bound=Callable[..., Any])


def meaning(option: Option) -> str:
    """The description, with any choices."""
    choices = ", ".join(f"'{choice}'" for choice in option.values.choices)
    return f"{option.description} Choices: {choices}." if choices else option.description


def shows_options(kind: type, defaults: Mapping[str, Any]) -> Callable[[Function], Function]:
    """Spell `**options` out in a function's signature, and in its docstring where that has a line "{options}"."""
    names = [name for name in OPTIONS if name in options_of(kind)]

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *leading, _ = signature.parameters.values()
        keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=defaults[name]) for name in names]
        function.__signature__ = signature.replace(parameters=[*leading, *keywords])  # type: ignore[attr-defined]
        if function.__doc__ and "{options}" in function.__doc__:
            function.__doc__ = inspect.cleandoc(function.__doc__).replace("{options}", "\n".join(map(_entry, names)))
        return function

    return decorate


def _entry(name: str) -> str:
    text = textwrap.fill(meaning(OPTIONS[name]), 112, initial_indent="    ", subsequent_indent="    ")
    return f"{name} : {OPTIONS[name].values.type_name}\n{text}"
