"""The tables and plots of an exploratory factor analysis."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from lavpy.report.layout import Entry, Section, Table
from lavpy.report.plots import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FactorTables(NamedTuple):
    """One group's standardized solution."""

    loadings: pd.DataFrame
    communalities: "pd.Series[float]"
    correlations: pd.DataFrame

    @property
    def explained_variance(self) -> pd.DataFrame:
        """Correlated factors share out what they explain together, so that the sums add up to the communalities."""
        loadings = self.loadings.to_numpy()
        sums = (loadings * (loadings @ self.correlations.to_numpy())).sum(axis=0)
        shares = {"proportion": sums / len(loadings), "cumulative": sums.cumsum() / len(loadings)}
        return pd.DataFrame({"ss_loadings": sums, **shares}, self.loadings.columns)


def by_strongest_factor(loadings: pd.DataFrame) -> pd.DataFrame:
    sizes = np.abs(loadings.to_numpy())
    return loadings.iloc[np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1)))]


def as_table(title: str, frame: pd.DataFrame) -> Table:
    rows = zip(frame.index, frame.to_numpy(object).tolist(), strict=True)
    return Table(title, list(frame.columns), [Entry(str(name), cells) for name, cells in rows])


def solution_tables(tables: FactorTables, where: str, cutoff: float, sort: bool) -> Iterator[Section]:
    loadings = by_strongest_factor(tables.loadings) if sort else tables.loadings
    entries = []
    for item, values in zip(loadings.index, loadings.to_numpy().tolist(), strict=True):
        common = float(tables.communalities[item])
        entries.append(Entry(item, [*(None if abs(v) < cutoff else v for v in values), common, 1 - common]))
    blanked = f" (blank below {cutoff:g})" if cutoff > 0 else ""
    yield Table(f"Standardized Loadings, {where}{blanked}", [*loadings.columns, "Communal", "Unique"], entries)
    explained = tables.explained_variance.set_axis(["Sum of squares", "Proportion", "Cumulative"], axis="columns")
    yield as_table("Explained Variance", explained.T)
    if len(tables.correlations) > 1:
        rows = enumerate(tables.correlations.to_numpy().tolist())
        triangle = [Entry(loadings.columns[i], [v if j <= i else None for j, v in enumerate(row)]) for i, row in rows]
        yield Table("Factor Correlations", list(loadings.columns), triangle)


def plot_scree(tables: Sequence[pd.DataFrame], titles: Sequence[str]) -> "Figure":
    figure = new_figure(1 + 4.5 * len(tables), 3.6)
    for axes, table, title in zip(figure.subplots(1, len(tables), squeeze=False)[0], tables, titles, strict=True):
        kept = table[table.retain]
        axes.plot(table.index, table.eigenvalue, "o-", color="black", markerfacecolor="white", label="Data")
        axes.plot(kept.index, kept.eigenvalue, "o", color="black", label="Above chance")
        axes.plot(table.index, table.chance_quantile, "--", color="#D55E00", label="Unrelated items")
        axes.set(xlabel="Component", ylabel="Eigenvalue", title=literal(title))
        axes.locator_params(axis="x", integer=True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    return figure


def plot_loadings(tables: Sequence[pd.DataFrame], titles: Sequence[str], cutoff: float) -> "Figure":
    n_items, n_factors = tables[0].shape
    figure = new_figure(1 + (1.2 + 0.6 * n_factors) * len(tables), max(0.9 + 0.24 * n_items, 2.5))
    limit = max(1.0, *(np.abs(table.to_numpy()).max() for table in tables))
    for axes, table, title in zip(figure.subplots(1, len(tables), squeeze=False)[0], tables, titles, strict=True):
        image = axes.imshow(table.to_numpy(), cmap="RdBu", vmin=-limit, vmax=limit, aspect="auto")
        for (i, j), value in np.ndenumerate(table.to_numpy()):
            if abs(value) >= cutoff:
                colour = "white" if abs(value) > 0.6 * limit else "black"
                axes.text(j, i, f"{value:.2f}", ha="center", va="center", color=colour, fontsize="small")
        axes.set_xticks(range(n_factors), map(literal, table.columns))
        axes.set_yticks(range(n_items), map(literal, table.index))
        axes.set_title(literal(title))
        axes.xaxis.tick_top()
    figure.colorbar(image, ax=figure.axes, label="Standardized loading")
    return figure
