"""The units of a study's work, and the layout of its results."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lavpy.support.arrays import Floats

# A replication's record. Files hold these columns by name, so one can be added: in older records it is NaN.
PER_FIT = ("converged", "positive_definite", "failed_refits", "seconds", "test_pvalue")
INTERVAL = ("ci_lower", "ci_upper", "pvalue")  # NaN for Wald intervals, which follow from "est" and "se" at any level
PER_PARAMETER = ("est", "se", *INTERVAL)


class Cell(NamedTuple):
    population: str
    distribution: str
    n: int


class Task(NamedTuple):
    cell: Cell
    first: int
    size: int


Records = dict[str, NDArray[np.void]]  # for each estimator, a structured array with an entry for each replication


def as_records(columns: Mapping[str, Any], size: int, n_parameters: int) -> NDArray[np.void]:
    """`size` records of these columns, with NaN in those that are not given."""
    shapes = dict.fromkeys(PER_FIT, ()) | dict.fromkeys(PER_PARAMETER, (n_parameters,))
    records = np.empty(size, [(name, float, shape) for name, shape in shapes.items()])
    for name in shapes:
        records[name] = columns.get(name, np.nan)
    return records


def records_of_rows(rows: Sequence[Mapping[str, Any]], n_parameters: int) -> NDArray[np.void]:
    """A record for each row, with NaN in the columns that it lacks."""
    records = as_records({}, len(rows), n_parameters)
    for name in records.dtype.names or ():
        if given := [i for i, row in enumerate(rows) if name in row]:
            records[name][given] = [rows[i][name] for i in given]
    return records


def as_columns(records: NDArray[np.void]) -> dict[str, Floats]:
    return {name: records[name].copy() for name in records.dtype.names or ()}


def columns_of_format_1(numbers: Floats) -> dict[str, Floats]:
    """Format 1 of studies and checkpoints held the columns by position."""
    status = ("converged", "positive_definite", "failed_refits", "seconds")
    estimates, errors = np.split(numbers[:, len(status) :], 2, axis=1)
    return dict(zip(status, numbers.T, strict=False)) | {"est": estimates, "se": errors}
