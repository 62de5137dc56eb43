"""`Comparison`: several estimators side by side on one data set."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from lavpy.inference.intervals.wald import wald_estimates
from lavpy.options.values import choice, probability
from lavpy.partable.table import Row
from lavpy.report.plots import plot_intervals
from lavpy.storage.formats import checked_format
from lavpy.storage.old_pickles import end_loading
from lavpy.storage.pickling import Stored
from lavpy.storage.plain import from_plain, to_plain
from lavpy.support.keywords import ChecksKeywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KEYS = ["lhs", "op", "rhs", "group", "level", "label"]  # `level` only in two-level models
_FORMAT = 2  # of a pickle; the first was pandas' own, without a number


class Comparison(Stored, ChecksKeywords, pd.DataFrame):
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
        """Plot the estimates with Wald intervals, for all parameters or some.

        Parameters
        ----------
        parameters : list, optional
            Names as in `Fit.coef`.
        level : float
            The intervals' confidence level.
        """
        keys = self[[name for name in KEYS if name in self.columns]].to_dict("records")
        names = [row["label"] or Row(**{str(name): value for name, value in row.items()}).name for row in keys]
        wanted = [parameters] if isinstance(parameters, str) else parameters or dict.fromkeys(names)
        chosen = [name if name in names else choice("A parameter", name, names) for name in wanted]
        rows = self.iloc[[names.index(name) for name in chosen]]
        estimators = [column for column in self.columns if f"se_{column}" in self.columns]
        est, se = rows[estimators].to_numpy(float), rows[[f"se_{name}" for name in estimators]].to_numpy(float)
        return plot_intervals(chosen, estimators, wald_estimates(est, se, probability("level", level)))
