"""A summary as plain text, in lavaan's layout."""

import textwrap
from collections.abc import Sequence

from lavpy.report.layout import Entry, Facts, Prose, Section, Table, Value, number_text

_FACT_WIDTH = 54  # of a line with one value
_VALUE_WIDTH = 12  # of each further value
_NAME_WIDTH = 18


def to_text(sections: Sequence[Section]) -> str:
    entries = [entry for section in sections if isinstance(section, Table) for entry in section.entries]
    name_width = max([_NAME_WIDTH, *(len(_stub(e, 0)) for e in entries), *(len(e.heading) + 2 for e in entries)])
    cell_width = max([8, *(len(number_text(cell)) for entry in entries for cell in entry.cells)])

    def lines(section: Section) -> list[str]:
        if isinstance(section, Table):
            return _table_lines(section, name_width, cell_width)
        return _fact_lines(section) if isinstance(section, Facts) else _prose_lines(section)

    return "\n\n".join("\n".join(line.rstrip() for line in lines(section)) for section in sections) + "\n"


def _fact_lines(facts: Facts) -> list[str]:
    # Column heads take the place of the blank line below a title.
    has_heads = bool(facts.lines) and not facts.lines[0].name
    lines = [f"{facts.title}:"] if facts.title else []
    if facts.title and not has_heads:
        lines.append("")
    for name, values in facts.lines:
        first, *rest = [number_text(value) for value in values] or [""]
        line = f"  {name} {first:>{max(_FACT_WIDTH - len(name) - 3, 1)}}"
        lines.append(line + "".join(f" {text:>{_VALUE_WIDTH - 1}}" for text in rest))
    return lines


def _stub(entry: Entry, width: int) -> str:
    """The start of a row: the name, with any label aligned to the right."""
    name = f"   {'.' if entry.residual else ' '}{entry.name}"
    label = f" ({entry.label})" if entry.label else ""
    return name.ljust(width - len(label)) + label


def _table_lines(table: Table, name_width: int, cell_width: int) -> list[str]:
    def line(stub: str, cells: Sequence[Value | None]) -> str:
        widths = (max(cell_width, len(head)) for head in table.columns)
        return stub.ljust(name_width) + "".join(f" {number_text(c):>{w}}" for c, w in zip(cells, widths, strict=False))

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
