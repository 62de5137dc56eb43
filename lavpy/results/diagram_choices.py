"""Checking the arguments of `plot` and `to_dot`."""

from collections.abc import Collection, Iterable, Mapping, Set

import pandas as pd

from lavpy.data.design import label_text
from lavpy.errors import CombinationError, OptionError, did_you_mean, listing, sentences, warn
from lavpy.inference.results import Results
from lavpy.options.values import choice, flag, one_or_more, whole_number
from lavpy.report.diagram.choices import DIRECTIONS, PARTS, Choices
from lavpy.results.blocks import asked_level
from lavpy.results.scalings import asked_scaling

_FLAGS = ("variances", "covariances", "intercepts", "structural", "stars")


def check_choices(results: Results, arguments: Mapping[str, object]) -> Choices:
    names = {name: None for roles in results.table.roles for name in (*roles.latent, *roles.observed)}
    omit, layout, direction = arguments["omit"], arguments["layout"], arguments["direction"]
    if layout is not None and direction is not None:
        raise CombinationError("layout and direction cannot be combined: a layout is drawn as it is written.")
    variances, covariances, intercepts, structural, stars = (flag(name, arguments[name]) for name in _FLAGS)
    choices = Choices(
        group=_group(list(results.group_labels), arguments["group"]),
        level=_level(results, arguments["level"]),
        scaling=asked_scaling(results.table, arguments["standardized"]),
        variances=variances,
        covariances=covariances,
        intercepts=intercepts,
        structural=structural,
        omit=frozenset(_variable("omit", name, names) for name in (() if omit is None else one_or_more("omit", omit))),
        show=_parts(arguments["show"]),
        stars=stars,
        digits=whole_number("digits", arguments["digits"], 0, 8),
        labels=_labels(arguments["labels"], names),
        layout=None if layout is None else _cells(layout, names),
        direction=None if direction is None else choice("direction", direction, DIRECTIONS),
    )
    if not results.converged:
        warn("This fit did not converge, so the numbers in its diagram are not estimates.")
    return choices


def _level(results: Results, level: object) -> int:
    if level is None and len(results.level_names) > 1:
        raise OptionError("A diagram shows one level, so pass level=1 or level=2.")
    return 1 if level is None else asked_level(results, level)


def _group(labels: list[str], group: object) -> int:
    label = labels[0] if group is None and len(labels) == 1 else label_text(group)
    if label not in labels:
        several = f"A diagram shows one group, so group must be one of {listing(labels)}."
        raise OptionError(several if labels != [""] else "This fit has no groups.")
    return labels.index(label)


def _parts(show: object) -> frozenset[str]:
    asked = () if show is None else one_or_more("show", show)
    parts = frozenset(choice("show", part, (*PARTS, "none"), {"labels": "label", "estimates": "est"}) for part in asked)
    if "none" in parts and len(parts) > 1:
        raise OptionError("show cannot combine 'none' with anything else.")
    return parts - {"none"}


def _variable(argument: str, name: object, names: Collection[str]) -> str:
    if not isinstance(name, str) or name not in names:
        problem = f"{argument} names {name!r}, which is not a variable of the model."
        raise OptionError(sentences(problem, did_you_mean(str(name), names)))
    return str(name)


def _labels(labels: object, names: Collection[str]) -> dict[str, str]:
    if labels is None:
        return {}
    if not isinstance(labels, Mapping | pd.Series):
        raise OptionError(f"labels must be a dict such as {{'f': 'Worry'}}, not {type(labels).__name__}.")
    for name, text in labels.items():
        if not isinstance(text, str):
            raise OptionError(f"The label of {name!r} must be text, not {text!r}.")
    return {_variable("labels", name, names): text for name, text in labels.items()}


def _cells(layout: object, names: Collection[str]) -> dict[str, tuple[int, int]]:
    cells: dict[str, tuple[int, int]] = {}
    for row, entries in enumerate(_in_order(layout.to_numpy() if isinstance(layout, pd.DataFrame) else layout)):
        for column, entry in enumerate(_in_order(entries)):
            if pd.isna([entry]).all() or (isinstance(entry, str) and not entry.strip()):
                continue
            if (name := _variable("layout", entry, names)) in cells:
                raise OptionError(f"layout has {name!r} in more than one cell.")
            cells[name] = row, column
    return cells


def _in_order(sequence: object) -> Iterable[object]:
    if not isinstance(sequence, Iterable) or isinstance(sequence, str | Mapping | Set):
        raise OptionError("layout must be a list of rows, each a list of names, as in [['x', 'y'], ['m', '']].")
    return sequence
