"""The errors and warnings that lavpy raises on purpose, and helpers for wording them."""

import difflib
import inspect
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from lavpy.support.progress import erase_progress

# Packages that call lavpy's functions on the user's behalf, or on lavpy's own.
_GO_BETWEENS = sys.stdlib_module_names | {"joblib", "lark", "numdifftools", "numpy", "pandas", "scipy", "tqdm"}

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


class LavpyError(Exception):
    """Base class of every error that lavpy raises on purpose."""


class ModelError(LavpyError, ValueError):
    """The model text or parameter table is wrong."""


class DataError(LavpyError, ValueError):
    """The data cannot be analysed as they are."""


class OptionError(LavpyError, ValueError):
    """An option is unknown, has a wrong value or needs another."""


class NotSupportedError(LavpyError, NotImplementedError):
    """The request is valid in lavaan, but lavpy cannot carry it out yet."""


class CombinationError(OptionError, NotSupportedError):
    """Two features of a call work by themselves, but not together. The manual's page on options lists most pairs."""

    features: tuple[str, ...] = ()  # the two, by their names in that list; empty for a pair that is not in it


class LavpyWarning(UserWarning):
    """A result exists, but needs a second look."""


def warn(message: str) -> None:
    """Issue a `LavpyWarning` that points at the caller's line, unless the same call of lavpy has issued it already."""
    if (notes := _notes.get()) is not None:
        text = " ".join(line for line in message.splitlines() if not line.startswith(" "))
        if text in notes:
            return
        notes.append(text)
    if _is_quiet.get():
        return
    level, entry = _caller()
    # Kept among the locals of the function that the user called (PEP 667), the set lasts just as long as that call.
    issued = entry.f_locals.setdefault("<warnings issued>", set())
    if message in issued:
        return
    issued.add(message)
    erase_progress()
    try:
        warnings.warn(message, LavpyWarning, stacklevel=level)
    except ValueError:
        if not getattr(sys.stderr, "closed", False):
            raise


def note(message: str) -> None:
    """Explain a result that is right but may surprise. Only what runs under `noting_warnings` shows the text."""
    if (notes := _notes.get()) is not None and message not in notes:
        notes.append(message)


def _caller() -> tuple[int, FrameType]:
    """For `warn`: the stack level of the user's line, and the outermost frame of lavpy below it.

    A pool's thread may hold no line of the user's. Then the level is that of whatever called lavpy.
    """
    frame = entry = inspect.currentframe()
    assert entry is not None
    level = entry_level = 0
    while frame is not None:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package == "lavpy":
            entry_level, entry = level, frame
        elif package not in _GO_BETWEENS:
            return level, entry
        level, frame = level + 1, frame.f_back
    return entry_level + 1, entry


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Issue each warning only once meanwhile, and keep a copy without any quoted line of the model."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back lavpy's warnings in this thread alone. `warnings.catch_warnings` would act on all threads."""
    quiet, notes = _is_quiet.set(True), _notes.set(None)
    try:
        yield
    finally:
        _notes.reset(notes)
        _is_quiet.reset(quiet)


def did_you_mean(word: str, candidates: Iterable[str]) -> str:
    """A question naming the candidate nearest to `word`, or "" if none is near."""
    spellings = {candidate.casefold(): candidate for candidate in candidates}
    nearest = difflib.get_close_matches(word.casefold(), spellings, n=1)
    return f"Did you mean {spellings[nearest[0]]!r}?" if nearest else ""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote and join names, cutting a long list short."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def sentences(*parts: str) -> str:
    """Join the parts of a message, skipping empty ones."""
    return " ".join(part for part in parts if part)
