"""Calling other projects' readers."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from lavpy.errors import DataError, LavpyError, warn


class _ThreadPattern(threading.local):
    """Stands for the pattern of a warnings filter, and matches nothing in a thread that has not set `match`."""

    match: Callable[[str], object] = re.compile("(?!)").match


_PATTERN = _ThreadPattern()
_FILTER = ("ignore", _PATTERN, Warning, None, 0)


@contextmanager
def _collecting_warnings() -> Iterator[list[str]]:
    """Take this thread's warnings aside.

    `warnings.catch_warnings` swaps the state of the whole process, and overlapping calls restore the wrong one.
    This filter has no effect on other threads, nor afterwards if one of them has copied it.
    """
    messages: list[str] = []

    def collect(message: str) -> bool:
        messages.append(message)
        return True

    filters: Any = warnings.filters
    outer, _PATTERN.match = _PATTERN.match, collect
    filters.insert(0, _FILTER)
    try:
        yield messages
    finally:
        _PATTERN.match = outer
        with suppress(ValueError):
            filters.remove(_FILTER)


@contextmanager
def reading_as(kind: str, advice: str = "") -> Iterator[None]:
    """Turn whatever a reader raises into a DataError, and pass on only its warnings about encodings.

    A warning of lavpy's own would be held back too, so give it after the block.
    """
    with _collecting_warnings() as messages:
        try:
            yield
        except (LavpyError, MemoryError):
            raise
        except Exception as error:  # The readers have no common exception for a damaged file.
            detail = str(error).strip().partition("\n")[0][:150] or type(error).__name__
            raise DataError(
                f"It is not {kind}, or is damaged, protected or of an unsupported kind ({detail}). {advice}".strip()
            ) from error
    if doubts := [message for message in messages if re.search("decod(ing|ed)", message, re.I)]:
        warn(f"Some text in the file may be misread: {' '.join(doubts[0].split())}")
