"""Further cases, read as those of a fit were."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lavpy.data.design import split_groups
from lavpy.data.variables import read_variables
from lavpy.errors import DataError, listing
from lavpy.kinds.sample import Sample
from lavpy.partable.table import ParameterTable
from lavpy.support.arrays import Floats, Indices


def new_cases(
    data: pd.DataFrame, group_column: str | None, table: ParameterTable, sample: Sample
) -> Iterator[tuple[Indices, Floats]]:
    """For each of the sample's groups, the positions of its cases in `data` and their values."""
    data = data.assign(**dict.fromkeys(table.roles[0].auxiliary, np.nan))  # scores do not use them
    rows = split_groups(data, group_column, None)
    if unknown := [label for label in rows if label not in [group.label for group in sample.groups]]:
        raise DataError(f"newdata needs the group column of the fit, with its labels; it has {listing(unknown)}.")
    for group in sample.groups:
        positions, standards = rows.get(group.label, np.empty(0, dtype=np.intp)), group.outline.standardized_by
        if absent := [p for name in group.names if name not in data for p in name.split(":") if p not in data]:
            raise DataError(f"newdata has no column {listing(absent)}.")
        predictors, categories = table.pure_predictors(), sample.design.categories
        values = read_variables(data.iloc[positions], group.names, predictors, categories, sample.codings)[0]
        yield positions, (values - standards[0]) / standards[1] if standards else values
