"""Noticing imputed data sets that are stacked in one table, as most imputation programs export them."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from lavpy.errors import warn
from lavpy.support.arrays import Indices

# The imputation's number in mice, SPSS, SAS and Stata. R puts an X before a leading underscore.
_PROGRAMS_NAMES = re.compile(r"\.imp|imputation_|x?_(imputation_|mi_m|mj)", re.I)
# Amelia's, Blimp's, mitml's and people's own names could mean other things. V1 is the first column of a bare file.
_POSSIBLE_NAMES = re.compile(r"x?[\W_]*(imp.*|mi?|mult|data_?set|v1)[\W_]*", re.I)
_MOST_COMPARED = 1000  # cases


def warn_of_stacked_imputations(frame: pd.DataFrame, group: str | None = None) -> None:
    """A table with a single imputation is fine, and so is one in which each is a `group`."""
    for name, column in _candidates(frame):
        is_numeric = column.dtype.kind == "f"
        codes, numbers = pd.factorize(column, sort=is_numeric)
        if name == group or not 1 < len(numbers) <= len(frame) / 3:
            continue
        first, before_last, last = (np.flatnonzero(codes == k) for k in (0, len(numbers) - 2, len(numbers) - 1))
        if _PROGRAMS_NAMES.fullmatch(name) or _are_same_cases(frame, before_last, last):
            has_original = (not is_numeric or numbers[0] == 0) and _n_gaps(frame, first) > _n_gaps(frame, last)
            original = numbers[0] if has_original else None
            warn(
                f"The data seem to be {len(numbers)} copies of the same cases from multiple imputation, numbered by "
                f"'{name}'. Taken as one sample, they give standard errors that are too small and tests that reject "
                f"too often. {_advice(name, original, copies_are_whole=len(last) >= len(first))}"
            )
            return


def _candidates(frame: pd.DataFrame) -> Iterator[tuple[str, "pd.Series"]]:
    """The columns and levels of the index that might number the imputations."""
    for position, name in enumerate([*frame.columns.tolist(), *frame.index.names]):
        if isinstance(name, str) and (_PROGRAMS_NAMES.fullmatch(name) or _POSSIBLE_NAMES.fullmatch(name)):
            level = position - frame.shape[1]
            values = frame.iloc[:, position] if level < 0 else frame.index.get_level_values(level).to_series()
            head = values.head(_MOST_COMPARED)
            if _is_text(head):
                yield name, values.astype(str).where(values.notna().to_numpy())
            elif (_as_numbers(head).dropna() % 1 == 0).all():
                yield name, _as_numbers(values)


def _is_text(values: "pd.Series") -> bool:
    """Whether it holds labels such as "imp1" or "Original data"."""
    return bool(_as_numbers(values).count() < values.count())


def _as_numbers(values: "pd.Series") -> "pd.Series":
    """Older versions of mice make the number a factor."""
    numbers = values if values.dtype.kind in "iuf" else pd.to_numeric(values.astype(str), errors="coerce")
    return pd.Series(numbers.to_numpy(dtype=float, na_value=np.nan))


def _are_same_cases(frame: pd.DataFrame, one: Indices, other: Indices) -> bool:
    """Whether three columns in four agree row by row far more often than by chance, as Cohen's kappa measures."""
    if len(one) != len(other) or len(one) < 10:
        return False
    texts = frame.iloc[np.concatenate([one[:_MOST_COMPARED], other[:_MOST_COMPARED]])].astype(str)
    kappas = []
    for _, column in texts.items():
        codes, values = pd.factorize(column, use_na_sentinel=False)
        upper, lower = np.split(codes, 2)
        chance = np.bincount(upper, minlength=len(values)) @ np.bincount(lower, minlength=len(values)) / len(upper) ** 2
        if upper.min() < upper.max():
            kappas.append((np.mean(upper == lower) - chance) / (1 - chance))
    return len(kappas) > 1 and bool(np.quantile(kappas, 0.25) > 0.3)


def _n_gaps(frame: pd.DataFrame, rows: Indices) -> int:
    return int(frame.iloc[rows].isna().to_numpy().sum())


def _advice(name: str, original: float | str | None, copies_are_whole: bool) -> str:
    """`original` is the number or label of the incomplete data, if the table has them too."""
    if original is not None and not copies_are_whole:
        return "Each copy holds only some cases. Export whole ones, in Stata after 'mi convert flong'."
    condition = ""
    if original is not None:
        condition = f" if k != {original!r}" if isinstance(original, str) else " if int(k) > 0"
    parts = f"[part for k, part in data.groupby({name!r}){condition}]"
    return f"In Python, sem, cfa and growth pool them if you pass {parts} as the data."
