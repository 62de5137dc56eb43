"""The model and the options → a checked specification. Fits and studies both come this way."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lavpy.data.outline import Design
from lavpy.errors import ModelError, warn
from lavpy.estimators.method import Method
from lavpy.estimators.specification import Specification
from lavpy.kinds.choice import kind_of
from lavpy.kinds.group import Group
from lavpy.model.constraints import compile_constraints
from lavpy.options.compatibility import check_compatibility
from lavpy.options.declared import FitOptions
from lavpy.options.methods import choose_method
from lavpy.options.mimic import mimicking
from lavpy.partable.auxiliary import with_auxiliary
from lavpy.partable.table import ParameterTable
from lavpy.pipeline.exploratory import rotation_as_asked
from lavpy.pipeline.given_starts import started_from
from lavpy.pipeline.model_table import is_two_level, read_model
from lavpy.syntax.parser import parse


def specify(
    model: object,
    options: FitOptions,
    given: Mapping[str, Any],
    labels: tuple[str, ...],
    categories: Mapping[str, Sequence[object]],
    seed: int = 0,
) -> Specification:
    """The specification for these group labels and ordinal categories. `given` are the options as passed."""
    model = parse(model) if isinstance(model, str) else model
    kind_for = partial(kind_of, is_two_level(model), bool(categories))
    options = mimicking(options, given, kind_for(options["missing"]), len(labels))
    kind = kind_for(options["missing"])  # which mimic may have changed
    method = choose_method(options, kind, seed)
    check_compatibility(options, method, kind)
    table = read_model(model, options, method, labels, {name: len(levels) - 1 for name, levels in categories.items()})
    _check_table(table, options, method, kind, len(labels))
    table = with_auxiliary(table, options["aux"]) if options["aux"] else table
    columns = options["cluster"], options["sampling_weights"]
    return Specification(
        table,
        labels,
        kind,
        Design(options["missing"], options["std_ov"], method.wishart, *columns, categories),
        method,
        str(options["bounds"]),
        options["std_lv"],
        rotation_as_asked(table, options),
        None if options["start"] is None else partial(started_from, start=options["start"]),
    )


def _check_table(table: ParameterTable, options: FitOptions, method: Method, kind: type[Group], n_groups: int) -> None:
    if table.features or table.constraints:
        constraints = compile_constraints(table, np.ones(table.n_free))[0]
        check_compatibility(options, method, kind, table, constraints)
    if table.n_sampled and method.is_scaled:
        warn(
            "The scaled test treats the components' covariances as known, which makes its scaling factor too large "
            "and the fit look too good. Pass composites_cov='free'."
        )
    if len(table.groups) != n_groups:
        raise ModelError(f"The parameter table has {len(table.groups)} groups, but the data have {n_groups}.")
