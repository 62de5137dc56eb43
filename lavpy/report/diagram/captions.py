"""What is written on each arrow."""

import math
from collections.abc import Sequence

from lavpy.errors import OptionError, listing, warn
from lavpy.inference.results import Estimates, Results
from lavpy.partable.table import Row
from lavpy.report.diagram.choices import Choices

_STAR_LEVELS = (0.05, 0.01, 0.001)


def captions(results: Results, positions: Sequence[int], choices: Choices) -> list[str]:
    """The text for the table's rows at `positions`."""
    rows = results.table.rows
    if not choices.needs_errors:
        values = results.values(choices.scaling)
        return [_headline(rows[i], values[i], choices) for i in positions]
    if not results.describe().has_errors:
        raise OptionError("Stars, standard errors, intervals and p-values need a fit without se='none'.")
    estimates = results.estimates(choices.scaling)
    untested = [rows[i] for i in positions if rows[i].free and estimates.se[i] != 0 and math.isnan(estimates.pvalue[i])]
    if choices.stars and untested:
        warn(f"There is no p-value for {listing(untested)}, so a lack of stars there says nothing.")
    return [_with_uncertainty(rows[i], estimates, i, choices) for i in positions]


def is_fixed(row: Row) -> bool:
    return not row.free and not row.derived


def _headline(row: Row, value: float, choices: Choices) -> str:
    parts = [row.label] if "label" in choices.show and row.label else []
    # A fixed value is as much a part of the model's specification as a label is.
    is_specified = "label" in choices.show and not row.label and is_fixed(row) and choices.scaling == "raw"
    if "est" in choices.show:
        parts.append(format_estimate(value, choices.digits))
    elif is_specified:
        parts.append(f"{value:zg}")
    return " = ".join(parts)


def _with_uncertainty(row: Row, estimates: Estimates, position: int, choices: Choices) -> str:
    est, se, _, pvalue, lower, upper = (column[position] for column in estimates)
    headline = _headline(row, est, choices)
    if se == 0 or (is_fixed(row) and math.isnan(se)):
        return headline
    error, low, high = (format_estimate(value, choices.digits) for value in (se, lower, upper))
    details = {"se": f"({error})", "ci": f"[{low}, {high}]", "pvalue": _format_pvalue(pvalue)}
    stars = "*" * sum(bool(pvalue < level) for level in _STAR_LEVELS) if choices.stars else ""
    lines = [headline + stars, *(text for part, text in details.items() if part in choices.show)]
    return "\n".join(filter(None, lines))


def _format_pvalue(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {format_estimate(pvalue, 3)}"


def format_estimate(value: float, digits: int = 2) -> str:
    """`digits` decimals, and fewer where they would only lengthen a large number.

    >>> [format_estimate(value) for value in (0.456, -0.001, 251.405, 12345.6, 2.5e7)]
    ['0.46', '0.00', '251.4', '12346', '2.50e7']
    """
    if not math.isfinite(value):
        return "NA" if math.isnan(value) else f"{value}".replace("inf", "∞")
    for fewer, limit in ((0, 100), (1, 1000), (2, 1e6)):
        decimals = max(digits - fewer, 0)
        if abs(round(value, decimals)) < limit:
            return f"{value:z.{decimals}f}"
    mantissa, exponent = f"{value:.{digits}e}".split("e")
    return f"{mantissa}e{int(exponent)}"
