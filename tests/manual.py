"""Rewrite the tables of docs/options.md from the declarations: python -m tests.manual"""

import re
from pathlib import Path

from lavpy.options.declared import OPTIONS, SECTIONS
from lavpy.options.documentation import meaning
from lavpy.refusals import CLASHES, WORDS

PAGE = Path(__file__).parents[1] / "docs" / "options.md"


def table(heads, rows):
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (heads, ["---"] * len(heads), *rows))


def default(option):
    def shown(function):
        value = option.default_of(function)
        return "" if value in (None, "", ()) else f"`{value!r}`"

    others = [f"`{name}`: {shown(name)}" for name in ("growth", "lavaan") if shown(name) != shown("sem")]
    return "; ".join(filter(None, [shown("sem"), *others]))


def meanings():
    """What the features stand for whose names do not say so."""
    by_value = {
        feature.name: f"`{name}={' or '.join(map(repr, feature.values))}`"
        for name, option in OPTIONS.items()
        for feature in option.features
        if feature.values not in (None, (True,), (False,))
    }
    found = {name: words for name, words in WORDS.items() if words != name} | by_value
    return sorted(found.items(), key=lambda item: item[0].lower())


def tables():
    found = {
        title: table(["Option", "Default", "Meaning"], [(f"`{n}`", default(o), meaning(o)) for n, o in options.items()])
        for title, options in SECTIONS.items()
    }
    clashes = [(", ".join(clash.features), ", ".join(clash.rivals), clash.unless or "") for clash in CLASHES]
    return found | {
        "Combinations": table(["None of these", "goes with any of these", "except with"], clashes),
        "Names of features": table(["Feature", "Stands for"], meanings()),
    }


def current_page():
    """The page with the first table under each of these headings made anew."""
    text = PAGE.read_text("utf-8")
    for title, new in tables().items():
        found = re.search(rf"^##+ {title}\n.*?((?:^\|[^\n]*\n)+)", text, re.M | re.S)
        text = f"{text[: found.start(1)]}{new}\n{text[found.end(1) :]}"
    return text


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
