"""The tables that need only estimates and their uncertainty, and so serve single and pooled fits alike."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lavpy.errors import noting_warnings, warn
from lavpy.inference.intervals.bootstrap import BOOTSTRAP_INTERVALS
from lavpy.inference.results import Measures, Results
from lavpy.model.reporting import Scaling
from lavpy.options.values import choice, flag, one_or_more, probability
from lavpy.partable.frames import relation_rows, to_frame
from lavpy.partable.table import ParameterTable
from lavpy.results.blocks import by_block
from lavpy.results.scalings import named_scaling


class Uncertainty(NamedTuple):
    """The columns that follow the estimates, and the kind of their intervals."""

    columns: Sequence[str] = ("se", "z", "pvalue", "ci_lower", "ci_upper")
    level: float = 0.95
    boot_ci_type: str | None = None


def asked_uncertainty(
    level: object, boot_ci_type: object, se: object, zstat: object, pvalue: object, ci: object
) -> Uncertainty:
    se, zstat, pvalue, ci = flag("se", se), flag("zstat", zstat), flag("pvalue", pvalue), flag("ci", ci)
    wanted = {"se": True, "z": zstat, "pvalue": zstat and pvalue, "ci_lower": ci, "ci_upper": ci}
    columns = [name for name, is_wanted in wanted.items() if se and is_wanted]
    return Uncertainty(columns, probability("level", level), interval_kind(boot_ci_type))


def interval_kind(boot_ci_type: object) -> str | None:
    aliases = {"normal": "norm", "percentile": "perc", "studentized": "stud"}
    return None if boot_ci_type is None else choice("boot_ci_type", boot_ci_type, BOOTSTRAP_INTERVALS, aliases)


def parameter_table(results: Results) -> pd.DataFrame:
    frame = to_frame(results.table)
    columns = results.limits() | {"est": results.values(), "se": results.standard_errors()}
    blanks = {"lower": -np.inf, "upper": np.inf}  # for the rows of definitions and constraints
    frame = frame.assign(
        **{
            name: np.append(values, np.full(len(frame) - len(values), blanks.get(name, np.nan)))
            for name, values in columns.items()
        }
    )
    hidden = [position for position, row in enumerate(results.table.rows) if row.auxiliary]
    return frame.drop(index=hidden).reset_index(drop=True) if hidden else frame


def parameter_estimates(
    results: Results,
    uncertainty: Uncertainty,
    *,
    standardized: bool | str | Sequence[str],
    rsquare: bool = False,
    remove_nonfree: bool = False,
    remove_def: bool = False,
    fmi: bool = False,
) -> pd.DataFrame:
    with noting_warnings() as notes:
        columns = _key_columns(results.table, "label") | _estimate_columns(results, "raw", uncertainty)
    if isinstance(standardized, bool | np.bool_):
        standardized = ("std.lv", "std.all") if standardized else ()
    for name in one_or_more("standardized", standardized):
        scaling = named_scaling(results.table, "standardized", name)
        columns[scaling.replace(".", "_")] = results.values(scaling)
    if flag("fmi", fmi) and (fractions := results.fiml_fractions()) is not None:
        columns["fmi"] = fractions
    frame = _kept_rows(results.table, pd.DataFrame(columns, copy=False), remove_nonfree, remove_def)
    shares = [
        {"lhs": name, "op": "r2", "rhs": name, **results.table.keys_of(block), "label": "", "est": share}
        for block in (results.table.blocks if flag("rsquare", rsquare) else ())
        for name, share in results.r_squared(block.number).items()
    ]
    return with_notes(pd.concat([frame, pd.DataFrame(shares)], ignore_index=True) if shares else frame, notes)


def standardized_solution(
    results: Results, uncertainty: Uncertainty, scaling: Scaling, remove_def: bool = False
) -> pd.DataFrame:
    with noting_warnings() as notes:
        columns = _estimate_columns(results, scaling, uncertainty)
    frame = pd.DataFrame(_key_columns(results.table) | {"est_std": columns.pop("est")} | columns)
    return with_notes(_kept_rows(results.table, frame, False, remove_def), notes)


def _key_columns(table: ParameterTable, *further: str) -> dict[str, Any]:
    rows = [*table.rows, *relation_rows(table.definitions)]
    columns = ("lhs", "op", "rhs", *table.keys_of(table.blocks[0]), *further)
    return {column: [getattr(row, column) for row in rows] for column in columns}


def _estimate_columns(results: Results, scaling: Scaling, uncertainty: Uncertainty) -> dict[str, Any]:
    shown = uncertainty.columns
    if not shown:
        return {"est": results.values(scaling)}
    if list(shown) == ["se"]:  # tests and intervals can be costly
        columns = {"est": results.values(scaling), "se": results.standard_errors(scaling)}
    else:
        estimates = results.estimates(scaling, uncertainty.level, uncertainty.boot_ci_type)
        columns = {name: getattr(estimates, name) for name in ("est", *shown)}
    pooled = results.pooling_columns(scaling)
    return with_pooling_columns(columns, pooled) if pooled else columns


def with_pooling_columns(columns: Mapping[str, Any], pooled: Mapping[str, Any]) -> dict[str, Any]:
    """`t` and its `df` take the place of `z`, and `fmi` and `riv` come last."""
    renamed: dict[str, Any] = {}
    for name, values in columns.items():
        renamed |= {"t": values, "df": pooled["df"]} if name == "z" else {name: values}
    return renamed | {"fmi": pooled["fmi"], "riv": pooled["riv"]}


def _kept_rows(table: ParameterTable, frame: pd.DataFrame, remove_nonfree: object, remove_def: object) -> pd.DataFrame:
    keeps_fixed, keeps_defined = not flag("remove_nonfree", remove_nonfree), not flag("remove_def", remove_def)
    kept = [(row.free > 0 or keeps_fixed) and not row.auxiliary for row in table.rows]
    kept += [keeps_defined for _ in table.definitions]
    return frame if all(kept) else frame[kept]


def with_notes(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    """The table with the notes on its intervals, such as why a limit is infinite, stored in its `attrs`."""
    if notes:
        table.attrs["notes"] = list(notes)
    return table


def parameter_names(results: Results) -> list[str]:
    """Each free parameter's label, or else a name such as "f=~x2"."""
    return [row.label or row.name for row in results.table.free_rows()]


def covariance_table(results: Results) -> pd.DataFrame:
    names = parameter_names(results)
    return pd.DataFrame(results.vcov, names, names, copy=True)


def explained_shares(results: Results) -> Any:
    return by_block(results, lambda block: pd.Series(results.r_squared(block), dtype=float))


def chosen_measures(measures: Measures, names: str | Iterable[str] | None) -> "pd.Series[float]":
    if names is None or (isinstance(names, str) and names == "all"):
        return pd.Series(np.array(list(measures.values()), dtype=float), list(measures), copy=False)
    wanted = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    aliases = {"agfi": "agfi_lisrel"} if "agfi_lisrel" in measures else {}
    chosen = [choice("A fit measure", str(name).replace(".", "_"), measures, aliases) for name in wanted]
    if "gfi" in chosen and "gfi_lisrel" not in chosen:
        warn(
            "gfi is the index of lavaan 0.7 (Maydeu-Olivares et al. 2024). What older lavaan, LISREL and AMOS call GFI "
            "is gfi_lisrel here, and their cut-offs are for that. fit_measures()['gfi'] gives gfi without this warning."
        )
    return pd.Series({name: measures[name] for name in chosen}, dtype=float)
