"""What a model text says: one statement for each parameter, relation or block header."""

import re
from dataclasses import dataclass, field, fields
from typing import Any

from lavpy.syntax.expressions import Expression, number_text, quoted
from lavpy.syntax.source import Span


@dataclass(frozen=True)
class Modifiers:
    """What stands before a variable. Each kind has one value, or one for each group, or none.

    In `fixed`, None stands for NA: the parameter is free.
    """

    fixed: tuple[float | None, ...] = ()
    start: tuple[float | None, ...] = ()
    lower: tuple[float | None, ...] = ()
    upper: tuple[float | None, ...] = ()
    label: tuple[str | None, ...] = ()
    equal: tuple[str | None, ...] = ()
    efa: tuple[str | None, ...] = ()
    rv: tuple[str | None, ...] = ()
    prior: tuple[str | None, ...] = ()

    def given(self) -> dict[str, tuple[Any, ...]]:
        return {kind: values for kind, values in vars(self).items() if values}

    def __str__(self) -> str:
        return "".join(_modifier_text(kind, values) + "*" for kind, values in self.given().items())


MODIFIER_KINDS = tuple(kind.name for kind in fields(Modifiers))
NO_MODIFIERS = Modifiers()


def _modifier_text(kind: str, values: tuple[float | str | None, ...]) -> str:
    texts = ["NA" if v is None else quoted(v) if isinstance(v, str) else number_text(v) for v in values]
    inner = texts[0] if len(texts) == 1 else f"c({', '.join(texts)})"
    return inner if kind == "fixed" else f"{kind}({inner})"


@dataclass(frozen=True)
class Formula:
    """One parameter: `y1 + y2 ~ x1 + x2` gives four. An intercept has op "~1" and an empty rhs."""

    lhs: str
    op: str
    rhs: str
    modifiers: Modifiers
    lhs_span: Span = field(compare=False, repr=False)
    rhs_span: Span = field(compare=False, repr=False)

    def __str__(self) -> str:
        if self.op == "~1":
            return f"{self.lhs} ~ {self.modifiers}1"
        return f"{self.lhs} {self.op} {self.modifiers}{self.rhs}"


@dataclass(frozen=True)
class Relation:
    """A defined parameter (`:=`) or a constraint (`==`, `<`, `>`)."""

    lhs: Expression
    op: str
    rhs: Expression

    @property
    def span(self) -> Span:
        return self.lhs.span.through(self.rhs.span)

    def __str__(self) -> str:
        return f"{self.lhs} {self.op} {self.rhs}"


@dataclass(frozen=True)
class BlockHeader:
    """A line such as `group: 1` or `level: within`, which applies to the statements after it."""

    kind: str
    name: str
    span: Span = field(compare=False, repr=False)

    def __str__(self) -> str:
        plain = re.fullmatch(r"[0-9]+|[A-Za-z]+", self.name)
        return f"{self.kind}: {self.name if plain else quoted(self.name)}"


Statement = Formula | Relation | BlockHeader


@dataclass(frozen=True)
class ParsedModel:
    """A model's statements. Printing it gives model text that parses to an equal model."""

    statements: tuple[Statement, ...]

    def __str__(self) -> str:
        return "\n".join(map(str, self.statements))
