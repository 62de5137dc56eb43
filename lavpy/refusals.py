"""What cannot be combined, declared once. The errors and the table of docs/options.md both come from `CLASHES`.

A feature is anything that a call may have: a kind of model or data, an option's value, a question put to a fit. Any
stage that learns of features passes them to `refuse_clashes`. After a change, `python -m tests.manual` rewrites the
manual's table.
"""

from collections.abc import Mapping
from typing import NamedTuple

from lavpy.errors import CombinationError, sentences

# The features of a call, each with the words that name it in a message.
Features = Mapping[str, str]


class Clash(NamedTuple):
    """None of `features` goes with any of `rivals`, unless the call also has one of `unless`."""

    features: tuple[str, ...]
    rivals: tuple[str, ...]
    advice: str = ""
    unless: tuple[str, ...] = ()


_USE_FIML = "Use missing='fiml' on the incomplete data."

# Of several clashes, the first one here is reported.
CLASHES = (
    Clash(("SAM", "exploratory blocks"), ("imputed data",), _USE_FIML),
    Clash(
        ("modindices()", "score_test()", "scores()", "baseline_model", "information matrix", "fmi"),
        ("SAM",),
        "SAM does not fit all parameters at once. Use a fit of sem() for that.",
    ),
    Clash(("comparison of fits",), ("SAM",), "Test restrictions with wald_test()."),
    Clash(("test() by name",), ("SAM",), "test() gives its own, which allows for both steps."),
    Clash(("standardized residuals",), ("SAM",), "Use 'normalized' or 'cor'."),
    Clash(("studentized intervals",), ("SAM",), "Use 'perc' or 'bca'."),
)


# How messages name the features that no option's value spells.
_WORDS = {
    "two levels": "a two-level model",
    "composites": "composites ('<~')",
    "exploratory blocks": "efa() blocks and their rotation",
}


def named(*features: str) -> dict[str, str]:
    return {name: _WORDS.get(name, name) for name in features}


def refuse_clashes(features: Features) -> None:
    """Raise an error that names two of the features, if they cannot be combined."""
    for clash in CLASHES:
        first = next((name for name in clash.features if name in features), None)
        second = first and next((name for name in clash.rivals if name in features), None)
        if first and second and features.keys().isdisjoint(clash.unless):
            problem = f"{_as_opening(features[first])} cannot be combined with {features[second]}."
            error = CombinationError(sentences(problem, clash.advice))
            error.features = (first, second)
            raise error


def _as_opening(words: str) -> str:
    """A phrase gets a capital letter, and code such as `aux` or `se='robust'` keeps its spelling."""
    first_word, _, rest = words.partition(" ")
    return words[0].upper() + words[1:] if rest and first_word.isalpha() else words
