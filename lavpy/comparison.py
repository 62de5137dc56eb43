"""`compare`: several estimators side by side on one data set."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from lavpy.errors import quietly, warn
from lavpy.fit import fit_model
from lavpy.options.declared import PRESETS
from lavpy.options.resolve import options_by_estimator
from lavpy.options.values import choice, probability
from lavpy.report.plots import plot_intervals
from lavpy.storage.formats import checked_format
from lavpy.storage.old_pickles import end_loading
from lavpy.storage.pickling import Stored
from lavpy.storage.plain import from_plain, to_plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEYS = ["lhs", "op", "rhs", "group", "label"]
_FORMAT = 2  # of a pickle; the first was pandas' own, without a number


class Comparison(Stored, pd.DataFrame):
    """The DataFrame that `compare` returns. A selection of its rows is one too."""

    @property
    def _constructor(self) -> Callable[..., pd.DataFrame]:
        def construct(*arguments: Any, **options: Any) -> pd.DataFrame:
            table = pd.DataFrame(*arguments, **options)
            return Comparison(table) if table.columns.equals(self.columns) else table

        return construct

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _FORMAT, "table": to_plain(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        end_loading(id(self))
        if checked_format(state.get("format", 1), _FORMAT, "comparison") == 1:
            super().__setstate__(state)  # type: ignore[misc]
        else:
            super().__init__(table := from_plain(state["table"]))  # type: ignore[call-arg]
            self.attrs = table.attrs

    def plot(self, parameters: Sequence[str] | None = None, *, level: float = 0.95) -> "Figure":  # type: ignore[override]
        """Plot the estimates with Wald intervals, for all parameters or those named as in `Fit.coef`."""
        names = [
            (label or f"{lhs}{op}{rhs}") + (f".g{group}" if group > 1 and not label else "")
            for lhs, op, rhs, group, label in self[_KEYS].itertuples(index=False)
        ]
        wanted = [parameters] if isinstance(parameters, str) else parameters or dict.fromkeys(names)
        chosen = [name if name in names else choice("A parameter", name, names) for name in wanted]
        rows = self.iloc[[names.index(name) for name in chosen]]
        estimators = [column for column in self.columns if f"se_{column}" in self.columns]
        margins = rows[[f"se_{name}" for name in estimators]] * scipy.special.ndtri(
            (1 + probability("level", level)) / 2
        )
        return plot_intervals(chosen, rows[estimators], margins)


def compare(
    model: str | pd.DataFrame,
    data: object,
    estimators: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("ML", "eRBM", "iRBM"),
    *,
    type: str = "sem",
    **options: Any,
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
    **options
        Options of `sem` that all fits share.

    Returns
    -------
    DataFrame
        A row for each free or defined parameter, a column of estimates for each estimator, and then their
        standard errors as `se_ML` and so on. An estimator that fails draws a warning and gets NaN.
        Its `plot()` method shows the estimates with intervals.

    Examples
    --------
    >>> import lavpy
    >>> table = lavpy.compare("y5 ~ y1", lavpy.datasets.political_democracy(), ["ML", "REML"])
    >>> print(table.round(3))
      lhs  op rhs  group label     ML   REML  se_ML  se_REML
    0  y5   ~  y1      1        0.736  0.736  0.077    0.079
    1  y5  ~~  y5      1        3.057  3.140  0.499    0.520
    """
    function, estimates, errors = choice("type", type, PRESETS), {}, {}
    with quietly():
        fits = {
            name: fit_model(function, model, data, own)
            for name, own in options_by_estimator(estimators, options).items()
        }
    for message in dict.fromkeys(message for fit in fits.values() for message in fit.warnings):
        concerned = [name for name, fit in fits.items() if message in fit.warnings]
        warn(message if len(concerned) == len(fits) else f"{', '.join(concerned)}: {message}")
    for name, fit in fits.items():
        table = fit.parameter_table().query("free > 0 or op == ':='").set_index(_KEYS)
        estimates[name], errors[f"se_{name}"] = (
            table[column] * (1 if fit.converged else np.nan) for column in ("est", "se")
        )
    return Comparison(pd.concat(estimates | errors, axis="columns", sort=False).reset_index())
