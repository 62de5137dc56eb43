"""The tables that workbooks and the command line hold."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from lavpy.report.exploration import FactorTables
from lavpy.report.wording import estimation_lines, uncertainty_lines
from lavpy.version import __version__

if TYPE_CHECKING:
    from lavpy.results.estimates import Estimated
    from lavpy.results.exploration import Exploration


def with_group_labels(fit: "Estimated", table: pd.DataFrame) -> pd.DataFrame:
    """With several groups, their labels follow their numbers."""
    labels = ["", *fit._results.group_labels]
    if len(labels) > 2:
        table.insert(list(table).index("group") + 1, "group_label", [labels[number] for number in table["group"]])
    return table


def sheets_of(fit: "Estimated") -> dict[str, pd.DataFrame]:
    """The tables of a fit's workbook."""
    results = fit._results
    blocks, keys_of, description = results.table.blocks, results.table.keys_of, results.describe()
    shares = [
        (name, *keys_of(b).values(), share) for b in blocks for name, share in results.r_squared(b.number).items()
    ]
    status = [
        ("lavpy", __version__),
        *estimation_lines(description),
        *uncertainty_lines(description),
        ("converged", fit.converged),
        ("admissible", fit.admissible),
        *(("warning", message) for message in fit.warnings),
    ]
    raw, standardized = fit.parameter_estimates(standardized=True), fit.standardized_solution()
    status += [("note", text) for table in (raw, standardized) for text in table.attrs.get("notes", ())]
    sheets = {
        "Estimates": with_group_labels(fit, raw),
        "Standardized": with_group_labels(fit, standardized),
        "Fit measures": fit.fit_measures().rename_axis("measure").reset_index(name="value"),
        "R-squared": with_group_labels(fit, pd.DataFrame(shares, columns=["variable", *keys_of(blocks[0]), "rsquare"])),
        "Parameter table": fit.parameter_table(),
        "Status": pd.DataFrame(status, columns=["item", "value"]),
    }
    # Whoever opens the workbook must see first that its numbers are not estimates.
    return sheets if fit.converged else {"Status": sheets["Status"]} | sheets


def exploration_sheets(found: "Exploration") -> dict[str, pd.DataFrame]:
    """Long tables over all solutions that converged, for workbooks and the command line."""
    solved = [
        ({"nfactors": m, "group": number}, tables)
        for m, fit in found.items()
        for number, tables in enumerate(found._tables(m) if fit.converged else (), start=1)
    ]

    def stacked(of_solution: Callable[[FactorTables], pd.DataFrame], row: str) -> pd.DataFrame:
        parts = [of_solution(own).rename_axis(row).reset_index().assign(**keys) for keys, own in solved]
        table, first = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(), ["nfactors", "group", row]
        return table.reindex(columns=list(dict.fromkeys([*first, *table.columns])))

    return {
        "Fit measures": found.fit_measures().reset_index(),
        "Loadings": stacked(lambda own: own.communalities.to_frame("communality").join(own.loadings), "item"),
        "Explained variance": stacked(lambda own: own.explained_variance, "factor"),
        "Factor correlations": stacked(lambda own: own.correlations, "factor"),
        "Warnings": pd.DataFrame({"warning": found.warnings}),
    }
