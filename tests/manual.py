"""Rewrite the tables of docs/options.md from the declarations: python -m tests.manual"""

import re
from pathlib import Path

from lavpy.options.compatibility import CLASHES
from lavpy.options.declared import OPTIONS, SECTIONS
from lavpy.options.documentation import meaning

PAGE = Path(__file__).parents[1] / "docs" / "options.md"


def table(heads, rows):
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (heads, ["---"] * len(heads), *rows))


def default(option):
    def shown(function):
        value = option.default_of(function)
        return "" if value in (None, "", ()) else f"`{value!r}`"

    others = [f"`{name}`: {shown(name)}" for name in ("growth", "lavaan") if shown(name) != shown("sem")]
    return "; ".join(filter(None, [shown("sem"), *others]))


def feature(name):
    asked = [(option, f.when) for option, declared in OPTIONS.items() for f in declared.features if f.name == name]
    if not asked or asked[0][0] == name:
        return name
    option, values = asked[0]
    return f"{name} (`{option}={' or '.join(map(repr, values or ()))}`)"


def tables():
    found = {
        title: table(["Option", "Default", "Meaning"], [(f"`{n}`", default(o), meaning(o)) for n, o in options.items()])
        for title, options in SECTIONS.items()
    }
    clashes = [(feature(name), ", ".join(rivals)) for name, rivals in CLASHES.items()]
    return found | {"Combinations": table(["Feature", "Cannot be combined with"], clashes)}


def current_page():
    """The page with the first table under each of these headings made anew."""
    text = PAGE.read_text("utf-8")
    for title, new in tables().items():
        found = re.search(rf"^## {title}\n.*?((?:^\|[^\n]*\n)+)", text, re.M | re.S)
        text = f"{text[: found.start(1)]}{new}\n{text[found.end(1) :]}"
    return text


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
