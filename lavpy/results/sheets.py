"""The tables that workbooks and the command line hold."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from lavpy.inference.results import Results, is_admissible
from lavpy.report.exploration import FactorTables
from lavpy.report.wording import estimation_lines, uncertainty_lines
from lavpy.results.estimates import (
    Uncertainty,
    chosen_measures,
    parameter_estimates,
    parameter_table,
    standardized_solution,
)
from lavpy.version import __version__


def with_group_labels(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """With several groups, a column of their labels follows that of their numbers."""
    if len(labels := results.group_labels) > 1:
        table.insert(list(table).index("group") + 1, "group_label", [labels[number - 1] for number in table["group"]])
    return table


def fit_sheets(results: Results) -> dict[str, pd.DataFrame]:
    raw = parameter_estimates(results, Uncertainty(), standardized=True)
    standardized = standardized_solution(results, Uncertainty(), "std.all")
    status = _status(results, [text for table in (raw, standardized) for text in table.attrs.get("notes", ())])
    sheets = {
        "Estimates": with_group_labels(results, raw),
        "Standardized": with_group_labels(results, standardized),
        "Fit measures": chosen_measures(results.measures(), None).rename_axis("measure").reset_index(name="value"),
        "R-squared": with_group_labels(results, _r_squared(results)),
        "Parameter table": parameter_table(results),
    }
    # Whoever opens the workbook of a failed fit must see first that its numbers are not estimates.
    return sheets | {"Status": status} if results.converged else {"Status": status} | sheets


def _r_squared(results: Results) -> pd.DataFrame:
    table = results.table
    rows = [
        (name, *table.keys_of(block).values(), share)
        for block in table.blocks
        for name, share in results.r_squared(block.number).items()
    ]
    return pd.DataFrame(rows, columns=["variable", *table.keys_of(table.blocks[0]), "rsquare"])


def _status(results: Results, notes: Sequence[str]) -> pd.DataFrame:
    description = results.describe()
    rows = [
        ("lavpy", __version__),
        *estimation_lines(description),
        *uncertainty_lines(description),
        ("converged", results.converged),
        ("admissible", is_admissible(results)),
        *(("warning", finding.message) for finding in results.findings),
        *(("note", text) for text in notes),
    ]
    return pd.DataFrame(rows, columns=["item", "value"])


def factor_sheets(solutions: Mapping[int, Sequence[FactorTables]]) -> dict[str, pd.DataFrame]:
    """Long tables over exploratory solutions, which are given by their number of factors and then by group."""

    def stacked(of_solution: Callable[[FactorTables], pd.DataFrame], row: str) -> pd.DataFrame:
        frames = [
            of_solution(tables).rename_axis(row).reset_index().assign(nfactors=nfactors, group=group)
            for nfactors, of_groups in solutions.items()
            for group, tables in enumerate(of_groups, start=1)
        ]
        table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
        return table.reindex(columns=list(dict.fromkeys(["nfactors", "group", row, *table.columns])))

    return {
        "Loadings": stacked(lambda tables: tables.communalities.to_frame("communality").join(tables.loadings), "item"),
        "Explained variance": stacked(lambda tables: tables.explained_variance, "factor"),
        "Factor correlations": stacked(lambda tables: tables.correlations, "factor"),
    }
