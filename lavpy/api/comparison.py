"""`compare`: several estimators side by side on one data set."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from lavpy.errors import quietly, warn
from lavpy.inference.turning import signs_like, turned_errors, turned_values
from lavpy.options.declared import FUNCTIONS, CompareOptions
from lavpy.options.documentation import shows_options
from lavpy.options.resolve import defaults_of, options_by_estimator
from lavpy.options.values import choice
from lavpy.results.comparison import KEYS, Comparison
from lavpy.results.fit import Fit, fit_model, solution_of


@shows_options(CompareOptions, defaults_of("sem"))
def compare(
    model: str | pd.DataFrame,
    data: object = None,
    estimators: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("ML", "eRBM", "iRBM"),
    *,
    type: str = "sem",
    **options: Unpack[CompareOptions],
) -> Comparison:
    """Fit one model by several estimators.

    Parameters
    ----------
    model, data
        As for `sem`.
    estimators : list or dict
        Estimators' names, or a dict from a column's name to the options that set it apart.
    type : {"sem", "cfa", "growth", "lavaan"}
        Whose defaults to use.

    Returns
    -------
    DataFrame
        A row for each free or defined parameter, a column of estimates for each estimator, and then their
        standard errors as `se_ML` and so on. An estimator that fails draws a warning and gets NaN.
        A factor without a marker points in all columns as in the first that has estimates.
        Its `plot()` method shows the estimates with intervals.

    Notes
    -----
    The other keyword arguments are options of `sem` that all fits share.

    Examples
    --------
    >>> import lavpy
    >>> table = lavpy.compare("y5 ~ y1", lavpy.datasets.political_democracy(), ["ML", "REML"])
    >>> print(table.round(3))
      lhs  op rhs  group label     ML   REML  se_ML  se_REML
    0  y5   ~  y1      1        0.736  0.736  0.077    0.079
    1  y5  ~~  y5      1        3.057  3.140  0.499    0.520
    """
    function, estimates, errors = choice("type", type, FUNCTIONS), {}, {}
    with quietly():
        fits = {
            name: fit_model(function, model, data, settings)
            for name, settings in options_by_estimator(estimators, options).items()
        }
    for message in dict.fromkeys(message for fit in fits.values() for message in fit.warnings):
        concerned = [name for name, fit in fits.items() if message in fit.warnings]
        warn(message if len(concerned) == len(fits) else f"{', '.join(concerned)}: {message}")
    reference = next((fit for fit in fits.values() if fit.converged), None)
    for name, fit in fits.items():
        table = _turned_like(reference or fit, fit).query("free > 0 or op == ':='")
        table = table.set_index([key for key in KEYS if key in table])
        estimates[name], errors[f"se_{name}"] = (
            table[column] * (1 if fit.converged else np.nan) for column in ("est", "se")
        )
    return Comparison(pd.concat(estimates | errors, axis="columns", sort=False).reset_index())


def _turned_like(reference: Fit, fit: Fit) -> pd.DataFrame:
    """The fit's parameter table, with its factors pointing as those of `reference` do."""
    table, solution = fit.parameter_table(), solution_of(fit)
    if not fit.converged or ((signs := signs_like(solution, solution_of(reference))) > 0).all():
        return table
    hidden = [position for position, row in enumerate(solution.model.table.rows) if row.auxiliary]
    for column, values in (("est", turned_values(solution, signs)), ("se", turned_errors(solution, signs))):
        table[column] = pd.Series(np.delete(values, hidden))
    return table
