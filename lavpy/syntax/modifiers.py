"""Reading the modifiers of a term, such as `start(0.5)*a*` in `start(0.5)*a*x`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lavpy.errors import did_you_mean
from lavpy.support.limits import MAX_GROUPS
from lavpy.syntax.evaluate import constant
from lavpy.syntax.expressions import Call, Chain, Expression, Name, String
from lavpy.syntax.functions import FUNCTIONS
from lavpy.syntax.source import Span, mistake
from lavpy.syntax.statements import MODIFIER_KINDS, NO_MODIFIERS, Modifiers

_NUMERIC_KINDS = ("fixed", "start", "lower", "upper")
_NOUNS = {"fixed": "fixed value", "start": "start value", "lower": "lower bound", "upper": "upper bound"}


def split_term(term: Expression) -> tuple[Modifiers, Expression]:
    """A term's modifiers, and the variable or number that they modify."""
    while isinstance(term, Call) and term.function == "+":
        term = term.operands[0]
    if not isinstance(term, Chain) or term.operators[-1] not in ("*", "?"):
        return NO_MODIFIERS, term
    modifiers, first = NO_MODIFIERS, 0
    for position, operator in enumerate(term.operators):
        if operator == "/":  # 1/3*x means (1/3)*x, as in R
            continue
        factors = term.operands[first : position + 1]
        span = factors[0].span.through(factors[-1].span)
        factor = factors[0] if len(factors) == 1 else Chain(factors, span, term.operators[first:position])
        modifier = _read("start", [factor], span) if operator == "?" else _read_modifier(factor)
        modifiers, first = merge(modifiers, modifier, span), position + 1
    return modifiers, term.operands[-1]


def merge(old: Modifiers, new: Modifiers, span: Span) -> Modifiers:
    """Both sets of modifiers together. Where they contradict each other, lavaan would drop one."""
    if old is NO_MODIFIERS:
        return new
    if new is NO_MODIFIERS:
        return old
    for kind, values in new.given().items():
        if getattr(old, kind) not in ((), values):
            first, second = (str(Modifiers(**{kind: v}))[:-1] for v in (getattr(old, kind), values))
            raise mistake(
                span,
                f"One parameter is given a {_NOUNS.get(kind, kind)} twice: {first} and {second}.",
                "Keep one of them. A product of numbers needs parentheses, as in (2*3)*x.",
            )
    return replace(old, **new.given())


def _read_modifier(factor: Expression) -> Modifiers:
    if isinstance(factor, Call) and factor.function in MODIFIER_KINDS:
        return _read(factor.function, factor.operands, factor.span)
    if isinstance(factor, Call) and factor.function not in (*FUNCTIONS, "c", "rep"):
        advice = did_you_mean(factor.function, [*MODIFIER_KINDS, *FUNCTIONS])
        raise mistake(factor.span, f"'{factor.function}' is neither a modifier nor a function.", advice)
    elements = _elements([factor], factor.span)
    if not any(map(_is_label, elements)):
        return _read("fixed", elements, factor.span)
    if all(_is_label(element) or _is_na(element) for element in elements):
        return _read("label", elements, factor.span)
    # c(a, 0): a label in one group and a fixed value in another
    return Modifiers(
        fixed=tuple(None if _is_label(element) else _number(element, "fixed") for element in elements),
        label=tuple(_text(element) if _is_label(element) else None for element in elements),
    )


def _read(kind: str, arguments: Sequence[Expression], span: Span) -> Modifiers:
    elements = _elements(arguments, span)
    values: Any = tuple(_number(e, kind) if kind in _NUMERIC_KINDS else _text(e) for e in elements)
    return Modifiers(**{kind: values})


def _elements(arguments: Sequence[Expression], span: Span) -> list[Expression]:
    """The arguments, with every c(...) and rep(...) spread out."""
    if not arguments:
        raise mistake(span, "This modifier has nothing in its parentheses.")
    elements: list[Expression] = []
    for argument in arguments:
        function = argument.function if isinstance(argument, Call) else ""
        if (
            isinstance(argument, Call)
            and function in ("c", "(")
            and (function == "c" or _is_label(argument.operands[0]))
        ):
            elements += _elements(argument.operands, argument.span)
        elif isinstance(argument, Call) and function == "rep":
            elements += _repeated(argument)
        else:
            elements.append(argument)
    return elements


def _repeated(call: Call) -> list[Expression]:
    times = constant(call.operands[1]) if len(call.operands) == 2 else 0
    if not (1 <= times <= MAX_GROUPS and float(times).is_integer()):
        raise mistake(call.span, "rep() needs a value and a number of groups, as in rep(1, 3).")
    elements = _elements(call.operands[:1], call.span)
    if len(elements) * times > MAX_GROUPS:
        raise mistake(call.span, f"This modifier has more than {MAX_GROUPS} values.")
    return elements * int(times)


def _is_na(element: Expression) -> bool:
    if isinstance(element, Call) and element.function == "as.numeric" and len(element.operands) == 1:
        return _is_na(element.operands[0])
    return isinstance(element, Name) and element.name == "NA"


def _is_label(element: Expression) -> bool:
    return isinstance(element, String) or (isinstance(element, Name) and element.name not in ("NA", "Inf"))


def _text(element: Expression) -> str | None:
    if isinstance(element, String):
        return element.value or None
    if isinstance(element, Name):
        return None if _is_na(element) else element.name
    raise mistake(element.span, "A name or quoted text is needed here.", 'For example: label("a")*x.')


def _number(element: Expression, kind: str) -> float | None:
    if _is_na(element):
        return None
    value = constant(element)
    if not math.isfinite(value) and value != {"lower": -math.inf, "upper": math.inf}.get(kind):
        raise mistake(element.span, f"This {_NOUNS[kind]} is not a finite number.")
    return value
