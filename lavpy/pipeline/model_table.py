"""The model, as text or as a DataFrame, and the options → the parameter table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lavpy.errors import ModelError, OptionError, quietly, warn
from lavpy.estimators.method import Method
from lavpy.model.sam.metrics import table_for_sam
from lavpy.options.compatibility import check_latent_products
from lavpy.options.declared import FitOptions
from lavpy.options.table_defaults import equal_kinds, table_defaults
from lavpy.partable.build import assemble, build_table
from lavpy.partable.frames import from_frame
from lavpy.partable.groups import Grouping
from lavpy.partable.levels import LEVEL_NUMBERS, has_levels
from lavpy.partable.products import latent_products, refuse_latent_products
from lavpy.partable.table import ParameterTable
from lavpy.pipeline.parameter_limit import check_parameter_count
from lavpy.syntax.parser import parse, parse_constraints
from lavpy.syntax.statements import ParsedModel


def is_two_level(model: object) -> bool:
    """Whether the model has two levels. This must be known before the table is built, since defaults depend on it."""
    if isinstance(model, pd.DataFrame):
        return "level" in model and any(
            LEVEL_NUMBERS.get(str(level).lower().removesuffix(".0")) == 2 for level in np.ravel(model["level"])
        )
    model = parse(model) if isinstance(model, str) else model
    return isinstance(model, ParsedModel) and has_levels(model)


def read_model(
    model: object,
    options: FitOptions,
    method: Method,
    labels: tuple[str, ...] = ("",),
    thresholds: Mapping[str, int] | None = None,
) -> ParameterTable:
    """The parameter table for the groups with these labels, and ordinal variables with these numbers of thresholds."""
    table = table_as_written(model, options, method, labels, thresholds)
    if method.sam is None:
        refuse_latent_products(table)
        return table
    if any(map(latent_products, table.roles)):
        check_latent_products(options, method)
        if not table.has_means:
            with quietly():
                table = table_as_written(model, options | {"meanstructure": True}, method, labels, thresholds)
    return table_for_sam(table, method.sam.mm_list)


def table_as_written(
    model: object, options: FitOptions, method: Method, labels: tuple[str, ...], thresholds: Mapping[str, int] | None
) -> ParameterTable:
    if (options["group_equal"] or options["group_label"]) and labels == ("",):
        raise OptionError("group_equal and group_label need several groups. Name their column with group=.")
    if options["group_partial"] and not options["group_equal"]:
        raise OptionError("group_partial exempts parameters from group_equal, which was not given.")
    defaults = table_defaults(options, method, len(labels), thresholds or {})
    model = parse(model) if isinstance(model, str) else model
    if isinstance(model, ParsedModel):
        table = build_table(model, defaults, Grouping(labels, equal_kinds(options), tuple(options["group_partial"])))
    elif isinstance(model, pd.DataFrame):
        table = from_frame(model, defaults)
        if options["group_equal"] or options["effect_coding"] or options["std_lv"]:
            warn("A parameter table is used as it stands, so group_equal, effect_coding and std_lv do not change it.")
    else:
        raise ModelError(f"The model must be text in lavaan's syntax or a parameter table, not {type(model).__name__}.")
    if options["meanstructure"] is False and table.has_means and not thresholds:
        raise OptionError("The model has intercepts ('~ 1'), so meanstructure cannot be False.")
    if options["constraints"]:
        relations = [*table.definitions, *table.constraints, *parse_constraints(options["constraints"])]
        table = assemble(table.rows, table.roles, relations)
    check_parameter_count(table, method, options["missing"])
    return table
