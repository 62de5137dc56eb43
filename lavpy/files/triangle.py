"""A covariance matrix from a pasted triangle."""

import math
import re
from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd

from lavpy.errors import DataError, OptionError, listing
from lavpy.files.spelling import TO_ASCII
from lavpy.support.arrays import Floats
from lavpy.support.keywords import checks_keywords

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.I | re.A)
_TOKEN = re.compile(r"[^\s,;]+")


@checks_keywords
def get_cov(
    x: str | Iterable[float],
    *,
    names: str | Iterable[str] | None = None,
    lower: bool = True,
    diagonal: bool = True,
    sds: str | Iterable[float] | None = None,
) -> pd.DataFrame:
    """Build a symmetric matrix from one of its triangles, like lavaan's ``getCov``.

    Parameters
    ----------
    x : str or sequence of numbers
        The triangle, row by row. In text, white space, commas or semicolons separate the numbers.
    names : sequence of str, or str, optional
        The variables' names; by default ``V1``, ``V2`` and so on.
    lower : bool
        Whether `x` is the lower triangle rather than the upper one.
    diagonal : bool
        Whether `x` includes the diagonal. If not, the diagonal is 1.
    sds : str or sequence of numbers, optional
        Standard deviations that turn the correlations in `x` into covariances.

    Returns
    -------
    pandas.DataFrame
        The matrix, of shape (p, p), ready for ``sample_cov=``.

    Examples
    --------
    >>> get_cov('''
    ...     1
    ...     .45  1
    ... ''', names=["x", "y"], sds=[2, 1])
         x    y
    x  4.0  0.9
    y  0.9  1.0
    """
    values = _numbers(x, "x")
    labels = None if names is None else _labels(names)
    size = _size(len(values), diagonal, labels)
    if isinstance(x, str):
        _check_shape(x, lower)
    labels = labels or [f"V{i + 1}" for i in range(size)]
    offset = 0 if diagonal else 1
    rows, columns = np.tril_indices(size, -offset) if lower else np.triu_indices(size, offset)
    matrix = np.eye(size)
    matrix[rows, columns] = matrix[columns, rows] = values
    if sds is not None:
        matrix = _scaled(matrix, _numbers(sds, "sds"), labels)
    return pd.DataFrame(matrix, index=labels, columns=labels)


def _numbers(given: object, argument: str) -> Floats:
    if isinstance(given, str):
        return _parsed(given, argument)
    if not isinstance(given, Iterable) or isinstance(given, bytes) or getattr(given, "ndim", 1) != 1:
        raise DataError(f"{argument} must be text or a flat sequence of numbers, not a {type(given).__name__}.")
    values = list(given)
    for position, value in enumerate(values, 1):
        if not isinstance(value, Real) or not math.isfinite(value):
            raise DataError(f"Entry {position} of {argument}, {value!r}, is not a finite number.")
    return np.array(values, dtype=float)


def _parsed(text: str, argument: str) -> Floats:
    values = []
    for number, line in enumerate(text.translate(TO_ASCII).splitlines(), 1):
        for token in _TOKEN.findall(line):
            if not _NUMBER.fullmatch(token) or not math.isfinite(float(token)):
                raise DataError(
                    f"{token!r} in line {number} of {argument} is not a number. Paste the numbers alone, without "
                    "labels or significance stars, and give the names in names=."
                )
            values.append(float(token))
    # "1,00 0,45" would otherwise pass for four numbers.
    if "." not in text and (commas := re.search(r"\d+,\d+[ \t;]+-?\d+,\d+|\b\d+,0\d+", text)):
        raise DataError(f"{argument} seems to have decimal commas ({commas[0]!r}). Write decimal points instead.")
    return np.array(values, dtype=float)


def _labels(names: object) -> list[str]:
    if not isinstance(names, Iterable):
        raise OptionError(f"names must be a list of names, not {names!r}.")
    labels = _TOKEN.findall(names) if isinstance(names, str) else [str(name) for name in names]
    if repeated := [label for label in dict.fromkeys(labels) if labels.count(label) > 1]:
        raise OptionError(f"names has {listing(repeated)} more than once.")
    return labels


def _size(count: int, diagonal: bool, labels: list[str] | None) -> int:
    """The number of variables."""

    def needed(size: int, diagonal: bool = diagonal) -> int:
        return size * (size + 1 if diagonal else size - 1) // 2

    if not count:
        raise DataError("x holds no numbers.")
    n_rows = (math.isqrt(8 * count + 1) - 1) // 2  # of the largest triangle that so many numbers fill
    size = (n_rows if diagonal else n_rows + 1) if labels is None else len(labels)
    if needed(size) == count:
        return size
    problem = f"x holds {count} numbers, but a triangle for {size} variables has {needed(size)}"
    if labels is None:
        raise DataError(f"{problem}, and one for {size + 1} has {needed(size + 1)}.")
    if count == needed(size, not diagonal):
        raise DataError(f"{problem}. Did you mean diagonal={not diagonal}?")
    raise DataError(f"{problem}. Give one triangle, not the whole matrix." if count == size**2 else f"{problem}.")


def _check_shape(text: str, lower: bool) -> None:
    """Refuse lines that are laid out as something else. Long rows may wrap, so any other layout passes."""
    lengths = [length for line in text.splitlines() if (length := len(_TOKEN.findall(line)))]
    rising = list(range(1, len(lengths) + 1))
    if len(lengths) > 1 and lengths == (rising[::-1] if lower else rising):
        raise DataError(f"x is laid out as {'an upper' if lower else 'a lower'} triangle. Pass lower={not lower}.")
    if len(lengths) > 1 and set(lengths) == {len(lengths)}:
        raise DataError("x is laid out as a whole matrix. Give one triangle.")


def _scaled(correlations: Floats, sds: Floats, labels: list[str]) -> Floats:
    if len(sds) != len(labels):
        raise DataError(f"sds holds {len(sds)} numbers, but there are {len(labels)} variables.")
    if (sds <= 0).any():
        raise DataError(f"The standard deviation of '{labels[int(np.argmax(sds <= 0))]}' in sds is not positive.")
    if (wrong := (np.abs(correlations) > 1 + 1e-8) | np.diag(np.abs(np.diagonal(correlations) - 1) > 1e-8)).any():
        row, column = np.argwhere(wrong)[0]
        raise DataError(
            f"With sds, x must hold correlations, but it has {correlations[row, column]:g} for '{labels[row]}' with "
            f"'{labels[column]}'. If x leaves out the diagonal of ones, pass diagonal=False."
        )
    return correlations * np.outer(sds, sds)
