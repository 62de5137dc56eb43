"""The parts of a summary, and their text in lavaan's layout. Numbers are rounded only here."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

_FACT_WIDTH = 54  # of a line with one value
_VALUE_WIDTH = 12  # of each further value
_NAME_WIDTH = 18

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
    residual: bool = False  # marked with a dot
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


@dataclass(frozen=True, repr=False)
class Summary:
    """A fit's summary. Print it, or take its text with `str`."""

    sections: Sequence[Section]

    def __str__(self) -> str:
        entries = [entry for section in self.sections if isinstance(section, Table) for entry in section.entries]
        name_width = max([_NAME_WIDTH, *(len(_stub(e, 0)) for e in entries), *(len(e.heading) + 2 for e in entries)])
        cell_width = max([8, *(len(number_text(cell)) for entry in entries for cell in entry.cells)])
        parts = (
            _table_lines(section, name_width, cell_width) if isinstance(section, Table)
            else _fact_lines(section) if isinstance(section, Facts)
            else _prose_lines(section)
            for section in self.sections
        )  # fmt: skip
        return "\n\n".join("\n".join(line.rstrip() for line in lines) for lines in parts) + "\n"

    __repr__ = __str__


def number_text(value: Value | None) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if not math.isfinite(value):
        return "NA" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    return f"{value:.3f}"


def _fact_lines(facts: Facts) -> list[str]:
    # Column heads take the place of the blank line below a title.
    has_heads = bool(facts.lines) and not facts.lines[0].name
    lines = [f"{facts.title}:", *[""] * (not has_heads)] if facts.title else []
    for name, values in facts.lines:
        first, *rest = [number_text(value) for value in values] or [""]
        line = f"  {name} {first:>{max(_FACT_WIDTH - len(name) - 3, 1)}}"
        lines.append(line + "".join(f" {text:>{_VALUE_WIDTH - 1}}" for text in rest))
    return lines


def _stub(entry: Entry, width: int) -> str:
    name = f"   {'.' if entry.residual else ' '}{entry.name}"
    label = f" ({entry.label})" if entry.label else ""
    return name.ljust(width - len(label)) + label


def _table_lines(table: Table, name_width: int, cell_width: int) -> list[str]:
    def line(stub: str, cells: Sequence[Value | None]) -> str:
        return stub.ljust(name_width) + "".join(f" {number_text(cell):>{cell_width}}" for cell in cells)

    lines, heading = [f"{table.title}:", line("", table.columns)], ""
    for entry in table.entries:
        if entry.heading != heading:
            heading = entry.heading
            lines.append(f" {'.' if entry.heading_residual else ' '}{heading}")
        lines.append(line(_stub(entry, name_width), entry.cells))
    return lines


def _prose_lines(prose: Prose) -> list[str]:
    if not prose.paragraphs:
        return [prose.title]
    wrapped = (textwrap.fill(text, 100, initial_indent="  - ", subsequent_indent="    ") for text in prose.paragraphs)
    return [f"{prose.title}:", "", *wrapped]
