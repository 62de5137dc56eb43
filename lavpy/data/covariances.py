"""A covariance matrix, and perhaps means, given in place of cases."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lavpy.errors import DataError, listing
from lavpy.support.arrays import Floats


def as_labelled_matrix(sample_cov: object) -> pd.DataFrame:
    if not isinstance(sample_cov, pd.DataFrame):
        raise DataError(
            "sample_cov must be a DataFrame that names its variables, "
            "such as pandas.DataFrame(matrix, index=names, columns=names)."
        )
    rows, columns = sample_cov.index, sample_cov.columns
    if len(rows) != len(columns):
        raise DataError(f"sample_cov has {len(rows)} rows and {len(columns)} columns, but must be square.")
    if not columns.is_unique:
        raise DataError(f"sample_cov names {listing(columns[columns.duplicated()])} more than once.")
    if rows.equals(pd.RangeIndex(len(rows))):
        return sample_cov.set_axis(columns, axis="index")
    if set(rows) != set(columns):
        raise DataError(
            f"The rows and columns of sample_cov differ in {listing(rows.symmetric_difference(columns, sort=False))}."
        )
    return sample_cov


def read_moments(
    matrix: pd.DataFrame, sample_mean: object, sample_nobs: object, names: tuple[str, ...], rescale: bool
) -> tuple[Floats, Floats, int]:
    """The means, covariances and number of cases. `rescale` changes the matrix's divisor from n - 1 to n."""
    if not isinstance(sample_nobs, Real) or not float(sample_nobs).is_integer() or float(sample_nobs) < 2:
        raise DataError(f"sample_cov needs sample_nobs, the number of cases (2 or more), not {sample_nobs!r}.")
    if absent := [name for name in names if name not in matrix.columns]:
        advice = " A product can only be computed from data." if any(":" in name for name in absent) else ""
        raise DataError(f"sample_cov has no row for {listing(absent)}.{advice}")
    n = int(float(sample_nobs))
    cov = _finite(matrix.loc[list(names), list(names)], "sample_cov")
    if impossible := [name for name, variance in zip(names, np.diagonal(cov), strict=True) if variance <= 0]:
        raise DataError(f"The variance of {listing(impossible)} in sample_cov is not positive.")
    deviations = np.sqrt(np.diagonal(cov))
    asymmetry = np.abs(cov - cov.T) / np.outer(deviations, deviations)
    if asymmetry.max() > 1e-8:
        i, j = np.unravel_index(asymmetry.argmax(), cov.shape)
        raise DataError(
            f"sample_cov is not symmetric: it gives {cov[i, j]:g} and {cov[j, i]:g} for '{names[i]}' with '{names[j]}'."
        )
    cov = (cov + cov.T) / 2 * ((n - 1) / n if rescale else 1)
    mean = np.zeros(len(names)) if sample_mean is None else _means(sample_mean, matrix, names)
    return mean, cov, n


def _means(sample_mean: object, matrix: pd.DataFrame, names: tuple[str, ...]) -> Floats:
    if isinstance(sample_mean, pd.Series | Mapping):
        means = pd.Series(sample_mean)
    elif isinstance(sample_mean, list | tuple | np.ndarray) and np.shape(np.array(sample_mean, dtype=object)) == (
        len(matrix),
    ):
        means = pd.Series(sample_mean, index=matrix.columns)
    else:
        raise DataError(f"sample_mean must be a labelled Series, or {len(matrix)} numbers in the order of sample_cov.")
    if unclear := [name for name in names if (means.index == name).sum() != 1]:
        raise DataError(f"sample_mean must have one entry for {listing(unclear)}.")
    return _finite(means[list(names)].to_frame("mean"), "sample_mean")[:, 0]


def _finite(frame: pd.DataFrame, argument: str) -> Floats:
    try:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(f"{argument} holds entries that are not numbers.") from None
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise DataError(f"{argument} has no finite number for '{frame.index[row]}', '{frame.columns[column]}'.")
    return values


def by_group(
    sample_cov: object, sample_mean: object, sample_nobs: object, labels: Sequence[str] | None
) -> dict[str, tuple[Any, Any, Any]]:
    """Each group's matrix, means and size, from single ones or from lists or dicts of them."""
    matrices = list(sample_cov.values()) if isinstance(sample_cov, Mapping) else sample_cov
    if not (isinstance(matrices, list | tuple) and matrices and all(isinstance(m, pd.DataFrame) for m in matrices)):
        return {"": (as_labelled_matrix(sample_cov), sample_mean, sample_nobs)}
    keys = list(sample_cov) if isinstance(sample_cov, Mapping) else list(range(len(matrices)))

    def per_group(argument: str, given: Any) -> list[Any]:
        if isinstance(given, Mapping) and set(given) == set(keys):
            return [given[key] for key in keys]
        if isinstance(given, list | tuple | np.ndarray) and len(given) == len(keys):
            return list(given)
        raise DataError(f"sample_cov has {len(keys)} groups, so {argument} needs an entry for each of them.")

    default_labels = keys if isinstance(sample_cov, Mapping) else [f"Group {key + 1}" for key in keys]
    names = map(str, default_labels if labels is None else per_group("group_label", labels))
    means = [None] * len(keys) if sample_mean is None else per_group("sample_mean", sample_mean)
    groups = zip(map(as_labelled_matrix, matrices), means, per_group("sample_nobs", sample_nobs), strict=True)
    return dict(zip(names, groups, strict=True))
