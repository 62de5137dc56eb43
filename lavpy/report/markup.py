"""A summary as HTML, Markdown or LaTeX. Names and labels are escaped, so they stay text."""

import html
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lavpy.report.layout import Facts, Prose, Section, Table, number_text

_STYLE = (
    ".lavpy table{border-collapse:collapse;margin:.2em 0 .9em;font-variant-numeric:tabular-nums;table-layout:auto}"
    ".lavpy :is(td,th){padding:.1em .6em;text-align:right}"
    ".lavpy :is(td,th):first-child{text-align:left;white-space:pre;padding-left:0}"
    ".lavpy thead th{border-bottom:1px solid}"
    ".lavpy caption{text-align:left;font-weight:bold;white-space:nowrap;caption-side:top;color:inherit}"
    ".lavpy .warnings{border-left:.3em solid #d55e00;padding-left:.7em}"
)
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\ensuremath{\sim}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "`": r"\textasciigrave{}"},
    **{"±": r"\ensuremath{\pm}", "×": r"\ensuremath{\times}", "\n": " ", "\r": " "},
}
# Only some backslash escapes are undone by all of CommonMark, Python-Markdown and pandoc. The rest need entities.
_MARKDOWN_BACKSLASH = re.compile(r"[\\`*_|]|(?<!&)\#|(?<=\bwww)\.|^[-+](?= )")
_MARKDOWN_ENTITY = re.compile(
    r"""[<>&$@^]
    | ~(?!~*(?:\ |$))  # tildes before a space, as in f =~ x, cannot open a subscript or struck text
    | \](?=[(\[{:])     # other brackets make no link
    | (?<=\w):(?=//)""",
    re.VERBOSE,
)


class Grid(NamedTuple):
    """A section as rows of text, all of one length."""

    title: str
    head: list[str]  # empty if there is none
    rows: list[list[str]]


def _table_grid(table: Table) -> Grid:
    has_labels = any(entry.label for entry in table.entries)
    rows = []
    for entry in table.entries:
        heading = f".{entry.heading}" if entry.heading_residual else entry.heading
        name = f".{entry.name}" if entry.residual else entry.name
        label = [entry.label] if has_labels else []
        rows.append([f"{heading} {name}".strip(), *label, *map(number_text, entry.cells)])
    return Grid(table.title, ["", "Label", *table.columns] if has_labels else ["", *table.columns], rows)


def _facts_grid(facts: Facts) -> Grid:
    """A first line without a name holds the column heads."""
    rows = [[name, *map(number_text, values)] for name, values in facts.lines if name or values]
    width = max(2, *map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    return Grid(facts.title, [], rows) if rows[0][0] else Grid(facts.title, rows[0], rows[1:])


def _parts(sections: Sequence[Section]) -> Iterator[Grid | Prose]:
    for section in sections:
        if isinstance(section, Table):
            yield _table_grid(section)
        elif isinstance(section, Facts):
            yield _facts_grid(section)
        else:
            yield section


def to_html(sections: Sequence[Section]) -> str:
    def row(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    # The "ignore" classes keep a notebook from reading dollar signs as mathematics.
    lines = ['<div class="lavpy tex2jax_ignore mathjax_ignore">', f"<style>{_STYLE}</style>"]
    for part in _parts(sections):
        title = html.escape(part.title.strip())
        if isinstance(part, Prose):
            items = "".join(f"<li>{html.escape(paragraph)}</li>" for paragraph in part.paragraphs)
            kind = ' class="warnings"' if part.title == "Warnings" else ""
            lines.append(f"<div{kind}><p><strong>{title}</strong></p>{f'<ul>{items}</ul>' if items else ''}</div>")
        else:
            caption = f"<caption>{title}</caption>" if title else ""
            head = f"<thead>{row('th', part.head)}</thead>" if part.head else ""
            lines += [f"<table>{caption}{head}<tbody>", *(row("td", cells) for cells in part.rows), "</tbody></table>"]
    return "\n".join([*lines, "</div>\n"])


def html_page(fragment: str) -> str:
    head = '<meta charset="utf-8"><title>lavpy</title><style>body{font-family:sans-serif;margin:2em}</style>'
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{fragment}</body></html>\n'


def _markdown_text(text: str) -> str:
    as_entities = _MARKDOWN_ENTITY.sub(lambda match: f"&#{ord(match[0])};", " ".join(text.split()))
    return _MARKDOWN_BACKSLASH.sub(r"\\\g<0>", as_entities)


def to_markdown(sections: Sequence[Section]) -> str:
    blocks = []
    for part in _parts(sections):
        if part.title:
            blocks.append(f"**{_markdown_text(part.title)}**")
        if isinstance(part, Prose):
            blocks.append("\n".join(f"- {_markdown_text(paragraph)}" for paragraph in part.paragraphs))
        else:
            width = len(part.rows[0])
            head, *rows = (
                "| " + " | ".join(map(_markdown_text, row)) + " |" for row in (part.head or [""] * width, *part.rows)
            )
            blocks.append("\n".join([head, "|:--" + "|--:" * (width - 1) + "|", *rows]))
    return "\n\n".join(filter(None, blocks)) + "\n"


def _latex_text(text: str) -> str:
    if re.fullmatch(r"-\d+\.\d+", text):
        return f"${text}$"
    return "".join(_LATEX.get(character, character) for character in text.strip())


def to_latex(sections: Sequence[Section]) -> str:
    def row(cells: list[str]) -> str:
        return " & ".join(map(_latex_text, cells)) + r" \\"

    lines = [r"% Needs \usepackage{booktabs,longtable}"]
    for part in _parts(sections):
        title = rf"\textbf{{{_latex_text(part.title)}}}"
        if isinstance(part, Prose):
            items = [rf"\item {_latex_text(paragraph)}" for paragraph in part.paragraphs]
            lines += [rf"\noindent{title}", *([r"\begin{itemize}", *items, r"\end{itemize}"] if items else []), ""]
        else:
            width = len(part.rows[0])
            lines.append(rf"\begin{{longtable}}[l]{{l{'r' * (width - 1)}}}")
            if part.title:
                lines.append(rf"\multicolumn{{{width}}}{{l}}{{{title}}} \\*")
            lines += [r"\toprule", *([row(part.head), r"\midrule"] if part.head else []), r"\endhead"]
            lines += [*map(row, part.rows), r"\bottomrule", r"\end{longtable}", ""]
    return "\n".join(lines)
