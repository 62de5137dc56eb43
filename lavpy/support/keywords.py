"""A helpful error for a keyword argument that a public function does not have."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from lavpy.errors import OptionError, did_you_mean

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _UnknownKeyword(OptionError, TypeError):
    """Python's own error for this is a TypeError, which callers may catch."""


def checks_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A function that takes `**options` checks them itself, and is left as it is."""
    spec = inspect.getfullargspec(function)
    if function.__code__.co_flags & inspect.CO_VARKEYWORDS:
        return function
    known = [name for name in (*spec.args, *spec.kwonlyargs) if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in keywords:
            if name not in known:
                listed = f"Its arguments are {', '.join(known)}." if known else "It takes none."
                advice = did_you_mean(name.replace(".", "_"), known) or listed
                raise _UnknownKeyword(f"{function.__name__}() has no argument '{name}'. {advice}")
        return function(*arguments, **keywords)

    return checked


class ChecksKeywords:
    """A base of the classes whose public methods `checks_keywords` guards."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and not name.startswith("_"):
                setattr(cls, name, checks_keywords(member))
