"""Plots that compare estimators, and the plot of simple slopes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lavpy.inference.results import Estimates
from lavpy.support.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under colour blindness; the markers do so in print.
_COLOURS = ("#000000", "#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#999999")
_MARKERS = "os^Dv<>PX*"
_TITLES = {
    "rel_mean_bias": "Relative mean bias",
    "rel_median_bias": "Relative median bias",
    "rel_rmse": "Relative RMSE",
    "rmse": "RMSE",
    "underestimation": "Probability of underestimation",
}


def new_figure(width: float, height: float) -> "Figure":
    """A figure that `pyplot.show()` and notebooks display, and `savefig` saves."""
    return require("matplotlib.pyplot", "plot", "Plotting").figure(figsize=(width, height), layout="constrained")


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def _style(position: int) -> dict[str, Any]:
    return {"color": _COLOURS[position % len(_COLOURS)], "marker": _MARKERS[position % len(_MARKERS)], "markersize": 4}


def _finish(figure: "Figure", handles: dict[str, Any]) -> "Figure":
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    columns = min(len(handles), max(int(figure.get_figwidth() / 1.6), 1))
    figure.legend(handles.values(), map(literal, handles), loc="outside lower center", ncols=columns, frameon=False)
    return figure


def plot_study(table: pd.DataFrame, metric: str, ideal: float) -> "Figure":
    """A metric against n: a line for each estimator, a row for each parameter, a column for each condition."""
    parameters, estimators = list(table.parameter.unique()), list(table.estimator.unique())
    conditions = list(dict.fromkeys(zip(table.population, table.distribution, strict=True)))
    sizes = sorted(table.n.unique())
    figure = new_figure(1.5 + 2.4 * len(conditions), 1.2 + 1.5 * len(parameters))
    grid, handles = figure.subplots(len(parameters), len(conditions), sharex=True, sharey="row", squeeze=False), {}
    for _, line in table.sort_values("n").groupby(["parameter", "population", "distribution", "estimator"]):
        first = line.iloc[0]
        axes = grid[parameters.index(first.parameter), conditions.index((first.population, first.distribution))]
        style = _style(estimators.index(first.estimator))
        (handles[first.estimator],) = axes.plot(np.searchsorted(sizes, line.n), line[metric], linewidth=1, **style)
    for axes in grid.flat:
        axes.axhline(ideal, color="grey", linestyle="--", linewidth=0.8, zorder=0)
        axes.set_xticks(range(len(sizes)), sizes)
    for axes, parameter in zip(grid[:, 0], parameters, strict=True):
        axes.set_ylabel(literal(parameter))
    for top, bottom, condition in zip(grid[0], grid[-1], conditions, strict=True):
        top.set_title(literal(", ".join(filter(None, condition))), fontsize="medium")
        bottom.set_xlabel("n")
    figure.suptitle(_TITLES.get(metric, metric.replace("_", " ").capitalize()))
    return _finish(figure, {name: handles[name] for name in estimators})


def plot_intervals(names: Sequence[str], estimators: Sequence[str], estimates: Estimates) -> "Figure":
    """A panel for each parameter, with each estimator's interval. The arrays are (parameters, estimators)."""
    n_columns, n_estimators = min(len(names), 4), len(estimators)
    n_rows = -(-len(names) // n_columns)
    figure = new_figure(max(2.4 * n_columns, 4), 0.6 + n_rows * (0.7 + 0.16 * n_estimators))
    handles = {}
    for row, name in enumerate(names):
        axes = figure.add_subplot(n_rows, n_columns, row + 1)
        for position, estimator in enumerate(estimators):
            value, lower, upper = (v[row, position] for v in (estimates.est, estimates.ci_lower, estimates.ci_upper))
            handles[str(estimator)] = axes.errorbar(
                np.array([value]),
                -position,
                xerr=np.array([[value - lower], [upper - value]]),
                linewidth=1,
                **_style(position),
            )
        axes.set(yticks=[], ylim=(0.4 - n_estimators, 0.6))
        axes.set_title(literal(name), fontsize="medium")
        axes.spines["left"].set_visible(False)
    return _finish(figure, handles)


def plot_slopes(table: pd.DataFrame, group_labels: Sequence[str]) -> "Figure":
    """Slopes against the first moderator: a line for each outcome, group and level of the other moderators."""
    moderator, *others = (column for column in table.columns if column.startswith("at_"))
    keys = ["lhs", *(name for name in ("group", "level") if name in table), *others]
    figure, handles = new_figure(5.5, 4), {}
    axes = figure.subplots()
    for position, (_, line) in enumerate(table.sort_values(moderator).groupby(keys, sort=False, dropna=False)):
        first, colour = line.iloc[0], _style(position)["color"]
        parts = [first.lhs]
        if "group" in table:
            parts.append(group_labels[first.group - 1])
        if "level" in table:
            parts.append(f"level {first.level}")
        name = ", ".join([*parts, *(f"{other.removeprefix('at_')} = {first[other]:.3g}" for other in others)])
        if len(line) > 2:
            axes.fill_between(line[moderator], line.ci_lower, line.ci_upper, color=colour, alpha=0.15, linewidth=0)
            (handles[name],) = axes.plot(line[moderator], line.est, markevery=[0, -1], **_style(position))
        else:  # a variable with two values has nothing between them
            axes.vlines(line[moderator], line.ci_lower, line.ci_upper, color=colour, linewidth=1)
            (handles[name],) = axes.plot(line[moderator], line.est, linestyle="", **_style(position))
    axes.axhline(0, color="grey", linestyle="--", linewidth=0.8, zorder=0)
    axes.set(xlabel=literal(moderator.removeprefix("at_")), ylabel=literal(f"Slope of {table.rhs.iloc[0]}"))
    return _finish(figure, handles)
