"""Tables of the effects along a model's paths, and of simple slopes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from lavpy.errors import (
    ModelError,
    NotSupportedError,
    OptionError,
    did_you_mean,
    listing,
    noting_warnings,
    sentences,
    warn,
)
from lavpy.inference.intervals.choice import estimates
from lavpy.inference.moderators import check_products, is_of_other_level, product_terms, usual_levels, variable_names
from lavpy.inference.single_results import SingleResults
from lavpy.inference.solution import Solution
from lavpy.model.effects import Definitions, Effects, Products
from lavpy.model.reporting import Scaling
from lavpy.options.values import one_or_more, probability
from lavpy.report.places import places_of
from lavpy.results.estimates import interval_kind, with_notes
from lavpy.results.scalings import asked_scaling
from lavpy.results.solved import valid_solution
from lavpy.support.arrays import Floats

Names = str | Sequence[str] | None
ModeratorValues = Mapping[str, Any]
Wanted = Callable[[Effects], Iterator[tuple[str, str, str]]]  # outcome, cause and kind of effect

# The default levels of a moderator, in standard deviations from its mean.
_MEAN, PROBES, PLOTTED_RANGE = np.zeros(1), np.array([-1.0, 0.0, 1.0]), np.linspace(-2.0, 2.0, 21)


def effect_table(
    results: SingleResults,
    of: Names,
    on: Names,
    standardized: bool | str,
    at: object,
    products: object,
    level: float,
    boot_ci_type: str | None,
) -> pd.DataFrame:
    scaling = asked_scaling(results.table, standardized)
    terms = _products(results, products, needed=at is not None or products is not None)
    if at is None and products is None:
        if terms:
            warn(f"These effects take {listing(terms)} to stay constant. Pass at= for effects at given levels.")
        terms = {}
    elif scaling != "raw":
        raise OptionError("Effects at given levels cannot be standardized. Standardize the data instead.")
    causes, outcomes = _variables(results, "of", of, terms), _variables(results, "on", on, terms)

    def wanted(effects: Effects) -> Iterator[tuple[str, str, str]]:
        for outcome, cause in product(outcomes, causes):
            if cause in effects.ancestors.get(outcome, ()):
                yield from ((outcome, cause, kind) for kind in ("direct", "indirect", "total"))

    rows, definitions = _trace(results, wanted, terms, at, lambda effects: effects.moderators(causes, True), _MEAN)
    if not rows:
        raise ModelError(
            f"No path leads from {listing(causes)} to {listing(outcomes)}."
            if of or on
            else "The model has no paths among its structural variables. For loadings, name indicators with on=."
        )
    _warn_of_unstable_loops(results.solution)
    return _estimated(results, rows, definitions, scaling, level, boot_ci_type)


def slope_table(
    results: SingleResults,
    predictor: str,
    at: object,
    products: object,
    level: float,
    boot_ci_type: str | None,
    deviations: Floats,
) -> pd.DataFrame:
    terms = _products(results, products, needed=True)
    parts = _multiplied(terms)
    if predictor not in parts:
        raise OptionError(f"predictor must be in a product term, as {listing(parts)} are, not {predictor!r}.")

    def wanted(effects: Effects) -> Iterator[tuple[str, str, str]]:
        return ((name, predictor, "direct") for name in effects.ancestors if effects.is_moderated(name, predictor))

    rows, definitions = _trace(
        results, wanted, terms, at, lambda effects: effects.moderators([predictor], False), deviations
    )
    if not rows:
        raise ModelError(f"The products with '{predictor}' are fixed at zero, so its slope is constant.")
    return _estimated(results, rows, definitions, "raw", level, boot_ci_type).drop(columns="effect")


def _products(results: SingleResults, declared: object, needed: bool) -> Products:
    declared = {} if declared is None else declared
    if not isinstance(declared, Mapping) or not all(isinstance(term, str) for term in declared.values()):
        raise OptionError(f"products must be a dict such as {{'xw': 'x:w'}}, not {declared!r}.")
    terms = product_terms(valid_solution(results, "effects"), declared)
    if needed:
        check_products(results.solution, terms)
    return terms


def _multiplied(terms: Products) -> list[str]:
    """The variables of which the product terms are made."""
    return list(dict.fromkeys(name for names in terms.values() for name in names))


def _variables(results: SingleResults, argument: str, given: Names, terms: Products) -> list[str]:
    parts = _multiplied(terms)
    known = [name for name in dict.fromkeys([*variable_names(results.solution), *parts]) if name not in terms]
    if given is None:
        structural = set(parts)
        for roles in results.table.roles:
            structural.update(roles.latent, roles.predicted, roles.predictors)
        return [name for name in known if name in structural]
    names = list(dict.fromkeys(map(str, one_or_more(argument, given))))
    if unknown := [name for name in names if name not in known]:
        problem = f"{argument} names {listing(unknown)}, which is no variable of the model."
        raise OptionError(sentences(problem, did_you_mean(unknown[0], known)))
    return names


def _given_levels(results: SingleResults, at: object, terms: Products) -> dict[str, list[float]]:
    if not isinstance(at, Mapping | None):
        raise OptionError(f"at must be a dict such as {{'w': [-1, 0, 1]}}, not {at!r}.")
    parts, levels = _multiplied(terms), {}
    for name, given in (at or {}).items():
        if name not in parts:
            raise OptionError(f"at names {name!r}, but the product terms hold only {listing(parts)}.")
        codes = {label: i + 1 for i, label in enumerate(results.solution.problem.sample.codings.get(name, ()))}
        values = [codes.get(str(value), value) for value in one_or_more("A level in at", given)]
        if not values or not all(isinstance(value, Real) and math.isfinite(value) for value in values):
            raise OptionError(f"The levels of '{name}' must be one or more finite numbers, not {given!r}.")
        levels[name] = [float(cast(float, value)) for value in values]
    return levels


def _trace(
    results: SingleResults,
    wanted: Wanted,
    terms: Products,
    at: object,
    moderators: Callable[[Effects], list[str]],
    deviations: Floats,
) -> tuple[list[dict[str, Any]], Definitions]:
    """The definitions of the wanted effects, and for each effect its keys and its position among the estimates."""
    table, given = results.table, _given_levels(results, at, terms)
    definitions, rows = Definitions(table), []
    for block in table.blocks:
        keys = {place.key: place.number for place in places_of(results, block)}
        levels = dict(given)
        for name in moderators(Effects(block, definitions, terms, {}, "")):
            if name not in levels:  # only the first moderator can lie along the plot's axis
                steps = PROBES if levels and deviations is PLOTTED_RANGE else deviations
                levels[name] = usual_levels(results.solution, block.number, name, steps)
        for values in product(*levels.values()):
            point = dict(zip(levels, values, strict=True))
            where = "".join(f", {name} = {value:g}" for name, value in (keys | point).items())
            effects = Effects(block, definitions, terms, point, where)
            traced = list(wanted(effects))
            if across := {cause: None for _, cause, _ in traced if is_of_other_level(results.solution, block, cause)}:
                raise NotSupportedError(
                    f"The effect of {listing(across)} runs through both levels of this two-level model, which are "
                    "traced apart. Ask for that of the product's other variable, or define it with ':='."
                )
            rows += [
                {"lhs": outcome, "rhs": cause, "effect": kind, **keys}
                | {f"at_{name}": value for name, value in point.items()}
                | {"position": effects.position(kind, outcome, cause)}
                for outcome, cause, kind in traced
            ]
    return rows, definitions


def _estimated(
    results: SingleResults,
    rows: list[dict[str, Any]],
    definitions: Definitions,
    scaling: Scaling,
    level: float,
    boot_ci_type: str | None,
) -> pd.DataFrame:
    keys, widened = pd.DataFrame(rows), results.solution.with_definitions(definitions.table())
    with noting_warnings() as notes:
        estimated = estimates(widened, scaling, probability("level", level), interval_kind(boot_ci_type))
    positions = keys.pop("position").to_numpy()
    return with_notes(keys.assign(**{name: values[positions] for name, values in estimated._asdict().items()}), notes)


def _warn_of_unstable_loops(solution: Solution) -> None:
    for template, implied in zip(solution.model.templates, solution.implied, strict=True):
        if template.longest_path is None and (radius := np.abs(np.linalg.eigvals(implied.paths[0])).max()) >= 1:
            warn(
                f"A feedback loop is unstable (its paths have an eigenvalue of size {radius:.3g}), "
                "so the effects that pass through it never settle at the values given."
            )
