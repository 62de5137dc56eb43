"""Which variables are ordinal. The table needs their categories, so the model is also read before that is built."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lavpy.data.categories import find_categories, ordered_columns, ordinal_names
from lavpy.errors import listing, quietly, warn
from lavpy.estimators.method import Method
from lavpy.options.declared import FitOptions
from lavpy.options.resolve import resolve_options
from lavpy.partable.groups import formulas_by_block
from lavpy.partable.roles import Link, Roles, assign_roles
from lavpy.pipeline.model_table import read_model
from lavpy.support.arrays import Flags, Indices
from lavpy.syntax.parser import parse


def ordinal_categories(
    model: object, data: pd.DataFrame, options: FitOptions, rows: dict[str, Indices]
) -> dict[str, list[object]]:
    has_thresholds = (
        "|" in model if isinstance(model, str) else isinstance(model, pd.DataFrame) and "|" in list(model.get("op", ()))
    )
    if not (has_thresholds or options["ordered"] or (options["ordered"] is not False and ordered_columns(data))):
        return {}
    roles, with_thresholds = variables_of(model, tuple(rows))
    parts = (part for of_group in roles for name in of_group.observed for part in name.split(":"))
    columns = [name for name in dict.fromkeys(parts) if name in data]
    covariates = [name for name in columns if all(only_predicts(name, of_group) for of_group in roles)]
    declared = ordinal_names(data, options["ordered"], columns)
    if not isinstance(options["ordered"], bool) and (
        numeric := [name for name in covariates if name in (options["ordered"] or ())]
    ):
        warn(f"{listing(numeric)} only predicts, so it is used as a number although it is declared ordered.")
    names = [name for name in columns if (name in declared and name not in covariates) or name in with_thresholds]
    required = columns if options["missing"] == "listwise" else covariates if options["fixed_x"] is not False else []
    return find_categories(data, names, _cases_used(data, rows, required))


def only_predicts(name: str, roles: Roles) -> bool:
    is_covariate = name in (*roles.covariates, *roles.modelled_covariates)
    return not roles.is_endogenous(name) and (is_covariate or name not in roles.observed)


def _cases_used(data: pd.DataFrame, rows: dict[str, Indices], required: list[str]) -> Flags:
    """The cases that show all of `required`. If none does, all are used, and reading the sample reports the gaps."""
    used = np.zeros(len(data), dtype=bool)
    used[np.concatenate(list(rows.values()))] = True
    complete = used & data.loc[:, data.columns.isin(required)].notna().to_numpy().all(axis=1)
    return complete if complete.any() else used


def variables_of(model: object, labels: tuple[str, ...]) -> tuple[list[Roles], set[str]]:
    """The roles in each group, and the variables that the model gives thresholds."""
    if isinstance(model, str):
        links: Sequence[Sequence[Link]] = list(formulas_by_block(parse(model), labels).values())
        return list(map(assign_roles, links)), {link.lhs for of_block in links for link in of_block if link.op == "|"}
    with quietly():  # the second reading gives the warnings
        table = read_model(model, resolve_options("lavaan", {}), Method(), labels)
    return list(table.roles), {row.lhs for row in table.rows if row.op == "|"}
