"""The table of modification indices."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd
import scipy

from lavpy.errors import OptionError
from lavpy.inference.availability import check_available
from lavpy.inference.inspection import ratio
from lavpy.inference.intervals.wald import normal_quantile
from lavpy.inference.model_tests.score_tests import modification_indices
from lavpy.inference.rotated import as_rotated
from lavpy.inference.single_results import SingleResults
from lavpy.inference.solution import Solution
from lavpy.model.standardizing import standardizing_factors
from lavpy.options.values import choice, flag, one_or_more, probability, whole_number
from lavpy.results.scalings import warn_if_same_as_std_all
from lavpy.results.solved import valid_solution, warn_if_uncalibrated

_OPERATORS = ("=~", "~", "~~", "~1", "|", "~*~")
_EPC_SCALINGS = {"sepc_lv": "std.lv", "sepc_all": "std.all", "sepc_nox": "std.nox"}


def modification_table(results: SingleResults, standardized: bool = True) -> pd.DataFrame:
    check_available(results.solution, "modindices()")
    table = _indices_and_changes(as_rotated(valid_solution(results, "modification indices")))
    warn_if_uncalibrated(results.solution, "Modification indices")
    if not flag("standardized", standardized):
        return table.loc[:, :"epc"]
    warn_if_same_as_std_all(results.table, "std.nox", "sepc_nox equals sepc_all")
    return table


def _indices_and_changes(solution: Solution) -> pd.DataFrame:
    candidates, model = list(modification_indices(solution)), solution.model
    table = pd.DataFrame(
        [(*row[:3], *model.table.keys_of(row).values(), mi, epc) for row, mi, epc in candidates],
        columns=["lhs", "op", "rhs", *model.table.keys_of(model.table.rows[0]), "mi", "epc"],
    )
    blocks = np.array([model.table.block_of(modification.row).number for modification in candidates])
    factors = np.full((len(_EPC_SCALINGS), len(candidates)), np.nan)
    for block, (template, implied) in enumerate(zip(model.templates, solution.implied, strict=True)):
        in_block = np.flatnonzero(blocks == block)
        rows = [candidates[i].row for i in in_block]
        factors[:, in_block] = [standardizing_factors(template, implied, rows, kind) for kind in _EPC_SCALINGS.values()]
    return table.assign(**{name: table["epc"] * values for name, values in zip(_EPC_SCALINGS, factors, strict=True)})


def with_power(modifications: pd.DataFrame, delta: float, alpha: float, high_power: float) -> pd.DataFrame:
    """Each test's power against a change of `delta`, and what follows (Saris, Satorra and van der Veld 2009)."""
    if not isinstance(delta, Real) or not delta > 0:
        raise OptionError(f"delta must be a positive number, not {delta!r}.")
    alpha, high_power = probability("alpha", alpha), probability("high_power", high_power)
    mi, epc = modifications.mi.to_numpy(float), modifications.epc.to_numpy(float)
    ncp, critical = ratio(mi, epc**2) * delta**2, normal_quantile(1 - alpha)
    power = scipy.special.ndtr(np.sqrt(ncp) - critical) + scipy.special.ndtr(-np.sqrt(ncp) - critical)
    if_powerless = np.where(mi > critical**2, "**(m)**", "(i)")
    if_powerful = np.where(mi > critical**2, np.where(np.abs(epc) > delta, "*epc:m*", "epc:nm"), "(nm)")
    decision = np.where(power > high_power, if_powerful, if_powerless)
    return modifications.assign(delta=delta, ncp=ncp, power=power, decision=decision)


def selected_rows(
    table: pd.DataFrame,
    sort: bool = False,
    minimum_value: object = 0.0,
    maximum_number: object = None,
    op: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    if not isinstance(minimum_value, Real):
        raise OptionError(f"minimum_value must be a number, not {minimum_value!r}.")
    if op is not None:
        table = table[table.op.isin([choice("op", name, _OPERATORS) for name in one_or_more("op", op)])]
    if flag("sort", sort):
        table = table.sort_values("mi", ascending=False, kind="stable")
    most = None if maximum_number is None else whole_number("maximum_number", maximum_number, 0)
    return table[table.mi >= minimum_value].iloc[:most]
