"""The rotation that a model's exploratory blocks are to get."""

from collections.abc import Sequence
from dataclasses import replace

from lavpy.errors import warn
from lavpy.estimators.problem import Problem
from lavpy.model.echelon import compile_exploratory
from lavpy.model.factor_sets import plan_rotation
from lavpy.model.rotating import Rotation
from lavpy.options.declared import FitOptions
from lavpy.options.rotation import rotation_settings
from lavpy.partable.table import ParameterTable


def rotation_as_asked(table: ParameterTable, options: FitOptions) -> Rotation | None:
    if not table.is_exploratory:
        if options["rotation"] or options["rotation_args"]:
            warn("The model has no efa() block, so there is nothing to rotate.")
        return None
    if options["start"] is not None:
        warn("start is not used for the factors and items of efa() blocks, which are fitted unrotated.")
    return plan_rotation(table, rotation_settings(options))


def with_pivots(problem: Problem, pivots: Sequence[Sequence[str]], options: FitOptions) -> Problem:
    """The problem in the unrotated form in which its estimates were stored, whichever would be chosen now."""
    rotation = problem.model.rotation
    assert rotation is not None
    numbers = [
        list(map(factor_set.blocks[0].items.index, names))
        for factor_set, names in zip(rotation.sets, pivots, strict=True)
    ]
    sample, bounds = problem.sample.descriptives, str(options["bounds"])
    model = compile_exploratory(rotation, sample, bounds=bounds, std_lv=options["std_lv"], pivots=numbers)
    return replace(problem, model=model)
