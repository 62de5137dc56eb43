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


def _grid(section: Facts | Table) -> Grid:
    if isinstance(section, Table):
        labelled = any(entry.label for entry in section.entries)
        head, rows = ["", *["Label"] * labelled, *section.columns], []
        for entry in section.entries:
            name = f"{'.' * entry.heading_residual}{entry.heading} {'.' * entry.residual}{entry.name}".strip()
            rows.append([name, *[entry.label] * labelled, *map(number_text, entry.cells)])
        return Grid(section.title, head, rows)
    rows = [[name, *map(number_text, values)] for name, values in section.lines if name or values]
    width = max(2, *map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    return Grid(section.title, [], rows) if rows[0][0] else Grid(section.title, rows[0], rows[1:])


def _parts(sections: Sequence[Section]) -> Iterator[Grid | Prose]:
    return (section if isinstance(section, Prose) else _grid(section) for section in sections)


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
            caption, head = (
                f"<caption>{title}</caption>" * bool(title),
                f"<thead>{row('th', part.head)}</thead>" * bool(part.head),
            )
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
        blocks += [f"**{_markdown_text(part.title)}**"] * bool(part.title)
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
            lines += [rf"\multicolumn{{{width}}}{{l}}{{{title}}} \\*"] * bool(part.title)
            lines += [r"\toprule", *([row(part.head), r"\midrule"] if part.head else []), r"\endhead"]
            lines += [*map(row, part.rows), r"\bottomrule", r"\end{longtable}", ""]
    return "\n".join(lines)
