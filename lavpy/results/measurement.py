"""The reliability and discriminant validity of a fit's factors."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from lavpy.errors import ModelError, OptionError, listing, warn
from lavpy.inference.moderators import variable_names
from lavpy.inference.reliability import COLUMNS, Measurement, Scale
from lavpy.inference.single_results import SingleResults
from lavpy.options.values import flag, one_or_more
from lavpy.results.blocks import at_level, by_block


def reliability(results: SingleResults, higher: bool, total: bool, ord_scale: bool, omit: str | Sequence[str]) -> Any:
    omitted, known = [str(name) for name in one_or_more("omit", omit)], variable_names(results.solution)
    if unknown := [name for name in omitted if name not in known]:
        raise OptionError(f"omit names {listing(unknown)}, which is no variable of the model.")

    def of_block(block: int) -> pd.DataFrame:
        measurement = Measurement(results.solution, block, omitted, flag("ord_scale", ord_scale))
        scales = dict(measurement.first_order())
        if flag("higher", higher):
            scales.update(measurement.higher_order())
        if flag("total", total):
            scales["(total)" if "total" in known else "total"] = measurement.total()
        _warn_of_reversed_items(scales, _where(results, block))
        rows = {name: scale.coefficients for name, scale in scales.items()}
        columns = dict.fromkeys([*COLUMNS, *(name for row in rows.values() for name in row)])
        return pd.DataFrame(list(rows.values()), list(rows), list(columns), dtype=float)

    return by_block(results, of_block)


def _where(results: SingleResults, number: int) -> str:
    block = results.table.blocks[number]
    return results.solution.problem.sample.groups[block.group - 1].outline.where + at_level(results, block)


def _warn_of_reversed_items(scales: Mapping[str, Scale], where: str) -> None:
    """A sum of sums repeats their reversed items, which are named only once."""
    named: set[str] = set()
    for name, scale in scales.items():
        if set(scale.reversed_items) - named:
            warn(
                f"The sum for '{name}'{where} has items that correlate negatively with the rest: "
                f"{listing(scale.reversed_items, 30)}. That lowers its alpha and omegas, and can make them negative. "
                "If they are worded in reverse, recode them and fit again."
            )
        named |= set(scale.reversed_items)


def htmt(results: SingleResults, absolute: bool, htmt2: bool) -> Any:
    if results.table.is_exploratory:
        raise ModelError("htmt() needs factors with items of their own, but those of an efa() block share theirs.")
    kinds = flag("absolute", absolute), flag("htmt2", htmt2)

    def of_block(block: int) -> pd.DataFrame:
        values, names, _ = Measurement(results.solution, block).htmt(*kinds)
        return pd.DataFrame(values, list(names), list(names))

    return by_block(results, of_block)
