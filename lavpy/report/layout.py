"""The parts of a summary, whatever form it is written in. Numbers are rounded only here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

Value = float | int | str


class Fact(NamedTuple):
    """A line such as "Degrees of freedom   24". Integers print without decimals."""

    name: str = ""
    values: tuple[Value, ...] = ()


@dataclass(frozen=True)
class Facts:
    title: str
    lines: Sequence[Fact]


class Entry(NamedTuple):
    """A row of estimates. None is a blank cell; NaN prints as NA."""

    name: str
    cells: Sequence[float | None]
    heading: str = ""  # such as "visual =~", printed where it changes
    label: str = ""
    residual: bool = False  # the name is of a residual, and is marked with a dot
    heading_residual: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    entries: Sequence[Entry]


@dataclass(frozen=True)
class Prose:
    title: str
    paragraphs: Sequence[str] = ()


Section = Facts | Table | Prose


def whole(df: float) -> Value:
    """Degrees of freedom print without decimals if they have none."""
    return int(df) if float(df).is_integer() else df


def number_text(value: Value | None) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if not math.isfinite(value):
        return "NA" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    return f"{value:.3f}"
