"""`polychoric`: the correlation matrix of ordinal and continuous variables, without a model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lavpy.data.categories import find_categories, ordinal_names
from lavpy.data.stacked import warn_of_stacked_imputations
from lavpy.data.variables import read_variables
from lavpy.errors import DataError, warn
from lavpy.files.frames import as_frame
from lavpy.kinds.ordinal.stages import covariances, fit_univariate
from lavpy.options.resolve import resolve_options
from lavpy.options.values import choice
from lavpy.support.keywords import checks_keywords


@checks_keywords
def polychoric(
    data: object, *, ordered: bool | Sequence[str] = True, missing: str = "listwise", na_values: object = None
) -> pd.DataFrame:
    """The polychoric correlations of all columns.

    Parameters
    ----------
    data : DataFrame, dict or path
        As for `sem`.
    ordered : bool or list
        If it names only some columns, the others are continuous, with polyserial and Pearson correlations.
    missing : {"listwise", "pairwise"}
        Whether a correlation uses the complete cases, or all that show both variables.
    na_values : value, list or dict, optional
        Codes that stand for a missing value.

    Examples
    --------
    >>> import lavpy
    >>> items = lavpy.datasets.holzinger_swineford()[["x4", "x5"]] > 3.5
    >>> print(lavpy.polychoric(items).round(2))
          x4    x5
    x4  1.00  0.77
    x5  0.77  1.00
    """
    frame = as_frame(data, na_values).rename(columns=str)
    warn_of_stacked_imputations(frame)
    names, used = frame.columns.tolist(), np.ones(len(frame), dtype=bool)
    if choice("missing", missing, ("listwise", "pairwise")) == "listwise":
        used = frame.notna().all(axis="columns").to_numpy()
    if not names or used.sum() < 3:
        raise DataError(f"Correlations need columns and cases, but {used.sum()} of the {len(frame)} rows can be used.")
    if not used.all():
        warn(f"{(~used).sum()} of the {len(frame)} cases are incomplete and left out. missing='pairwise' keeps them.")
    categories = find_categories(
        frame, ordinal_names(frame, resolve_options("sem", {"ordered": ordered})["ordered"], names), used
    )
    values, no_covariates = read_variables(frame, names, (), categories)[0][used], np.empty((used.sum(), 0))
    variables = [
        fit_univariate(name, column, categories.get(name), no_covariates)[0]
        for name, column in zip(names, values.T, strict=True)
    ]
    deviations = [variable.deviation for variable in variables]
    return pd.DataFrame(
        covariances(variables, has_covariates=False)[0] / np.outer(deviations, deviations), names, names
    )
