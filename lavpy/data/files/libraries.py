"""Calling other projects' readers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from lavpy.errors import DataError, LavpyError, warn


@contextmanager
def reading_as(kind: str, advice: str = "") -> Iterator[None]:
    """Turn whatever a reader raises into a DataError, and pass on only its warnings about encodings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except (LavpyError, MemoryError):
            raise
        except Exception as error:  # The readers have no common exception for a damaged file.
            detail = str(error).strip().partition("\n")[0][:150] or type(error).__name__
            raise DataError(
                f"It is not {kind}, or is damaged, protected or of an unsupported kind ({detail}). {advice}".strip()
            ) from error
    doubts = [w for w in caught if issubclass(w.category, UnicodeWarning) or "decoding" in str(w.message).lower()]
    if doubts:
        warn(f"Some text in the file may be misread: {' '.join(str(doubts[0].message).split())}")
