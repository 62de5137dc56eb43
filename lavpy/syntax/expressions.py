"""The tree of an R expression, and its text."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from lavpy.support.limits import MAX_DEPTH
from lavpy.syntax.source import Span, mistake


@dataclass(frozen=True)
class Number:
    value: float
    span: Span = field(compare=False, repr=False)
    depth = 0

    def __str__(self) -> str:
        return number_text(self.value)


@dataclass(frozen=True)
class Name:
    """A variable, a product term such as `x:z`, a label or a constant such as `pi`."""

    name: str
    span: Span = field(compare=False, repr=False)
    depth = 0

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class String:
    value: str
    span: Span = field(compare=False, repr=False)
    depth = 0

    def __str__(self) -> str:
        return quoted(self.value)


@dataclass(frozen=True)
class _Nested:
    operands: tuple["Expression", ...]
    span: Span = field(compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", 1 + max((operand.depth for operand in self.operands), default=0))
        if self.depth > MAX_DEPTH:
            raise mistake(
                self.span,
                f"This expression is nested more than {MAX_DEPTH} levels deep.",
                "Split it into several definitions with ':='.",
            )


@dataclass(frozen=True)
class Call(_Nested):
    """A function call. As in R, signs and parentheses are the functions "-", "+" and "("."""

    function: str

    def __str__(self) -> str:
        inner = ",".join(map(str, self.operands))
        if self.function in ("-", "+"):
            return self.function + inner
        return f"({inner})" if self.function == "(" else f"{self.function}({inner})"


@dataclass(frozen=True)
class Chain(_Nested):
    """Operands joined from left to right by operators of one precedence, such as `a + b - c`."""

    operators: tuple[str, ...]

    def __str__(self) -> str:
        rest = zip(self.operators, self.operands[1:], strict=True)
        return str(self.operands[0]) + "".join(f"{operator}{operand}" for operator, operand in rest)


Expression = Number | Name | String | Call | Chain


def walk(expression: Expression) -> Iterator[Expression]:
    """The expression and all its parts."""
    yield expression
    if isinstance(expression, Call | Chain):
        for operand in expression.operands:
            yield from walk(operand)


def number_text(value: float) -> str:
    """The shortest R spelling that reads back as `value`."""
    if math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    return "NA" if math.isnan(value) else repr(value).removesuffix(".0")


def quoted(text: str) -> str:
    opening, closing = next(pair for pair in ('""', "''", "“”", "‘’") if pair[1] not in text)
    return opening + text + closing
