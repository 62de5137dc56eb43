"""Checking that this release can read what was stored."""

from collections.abc import Collection, Iterable

from lavpy.errors import LavpyError, listing


def checked_format(number: object, newest: int, what: str) -> int:
    if not isinstance(number, int) or number < 1:
        raise LavpyError(f"This {what} is damaged: its format number is {number!r}.")
    if number > newest:
        raise LavpyError(f"This {what} was saved by a newer lavpy, in format {number}. Upgrade lavpy to open it.")
    return number


def refuse_unknown(stored: Iterable[str], known: Collection[str]) -> None:
    """A later release may add named fields within a format. Ignoring one could change a result."""
    if unknown := [name for name in stored if name not in known]:
        raise LavpyError(f"This was saved by a newer lavpy, with {listing(unknown)}. Upgrade lavpy to open it.")
