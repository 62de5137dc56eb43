"""Parsing model text with grammar/lavaan.lark."""

import re
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, Token, UnexpectedInput

from lavpy.support.limits import check_size
from lavpy.syntax.diagnosis import diagnose
from lavpy.syntax.expressions import Call, Chain, Expression, Name, Number, String
from lavpy.syntax.formulas import count_terms, expand
from lavpy.syntax.headers import misspelled_header
from lavpy.syntax.source import Span, mistake
from lavpy.syntax.statements import BlockHeader, ParsedModel, Relation, Statement

_OPERATORS = {
    "MEASURED_BY": "=~",
    "REGRESSED_ON": "~",
    "COVARIES_WITH": "~~",
    "THRESHOLD": "|",
    "SCALED_BY": "~*~",
    "COMPOSED_OF": "<~",
    "DEFINED_AS": ":=",
    "EQUALS": "==",
    "LESS": "<",
    "GREATER": ">",
    "PLUS": "+",
    "MINUS": "-",
    "TIMES": "*",
    "DIVIDE": "/",
    "STARTS": "?",
}


def parse(text: str) -> ParsedModel:
    """Parse lavaan model syntax.

    >>> print(parse("f =~ x1 + a*x2  # two indicators"))
    f =~ x1
    f =~ label("a")*x2
    """
    check_size("characters", len(text))
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        raise diagnose(text, error) from None
    return ParsedModel(tuple(_StatementBuilder(text).transform(tree)))


def parse_constraints(text: str) -> list[Relation]:
    """Parse text that may hold only constraints and definitions."""
    relations = []
    for statement in parse(text).statements:
        if not isinstance(statement, Relation):
            span = (
                statement.span if isinstance(statement, BlockHeader) else statement.lhs_span.through(statement.rhs_span)
            )
            raise mistake(span, "Only constraints and definitions can stand here.", "For example: a == b.")
        relations.append(statement)
    return relations


@cache
def _parser() -> Lark:
    here = Path(__file__)
    in_wheel, in_checkout = here.with_name("lavaan.lark"), here.parents[2] / "grammar" / "lavaan.lark"
    grammar = in_wheel if in_wheel.exists() else in_checkout
    return Lark(grammar.read_text(encoding="utf-8"), parser="lalr", lexer="contextual")


class _StatementBuilder:
    """Turns Lark's tree into statements; each public method handles the grammar rule of its name."""

    def __init__(self, text: str) -> None:
        self._text, self._n_formulas = text, 0

    def transform(self, tree: Any) -> list[Statement]:
        # Lark's own transformers recurse, or wrap our errors in theirs.
        built: dict[int, Any] = {}
        for node in tree.iter_subtrees():
            children = [child if isinstance(child, Token) else built[id(child)] for child in node.children]
            built[id(node)] = getattr(self, node.data)(*children)
        return built[id(tree)]

    def _span(self, first: Token, last: Token | None = None) -> Span:
        return Span(self._text, first.start_pos or 0, (last or first).end_pos or 0)

    def start(self, *statements: list[Statement]) -> list[Statement]:
        return [statement for expanded in statements for statement in expanded]

    def formula(self, lhs: Expression, operator: Token, rhs: Expression) -> list[Statement]:
        self._n_formulas += count_terms(lhs) * count_terms(rhs)
        check_size("rows in its parameter table", self._n_formulas)
        return [*expand(lhs, _OPERATORS[operator.type], rhs)]

    def relation(self, lhs: Expression, operator: Token, rhs: Expression) -> list[Statement]:
        if operator.type == "DEFINED_AS" and not isinstance(lhs, Name):
            raise mistake(lhs.span, "The left side of ':=' must be one new name.", "For example: total := a*b + c.")
        return [Relation(lhs, _OPERATORS[operator.type], rhs)]

    def block(self, header: Token, name: Token) -> list[Statement]:
        text = name[1:-1] if name.type == "STRING" else str(name)
        return [BlockHeader(re.sub(r"\W", "", header), text, self._span(header, name))]

    def sum(self, *parts: Any) -> Chain:
        operators = tuple(_OPERATORS[token.type] for token in parts[1::2])
        return Chain(parts[::2], parts[0].span.through(parts[-1].span), operators)

    product = sum

    def power(self, base: Expression, exponent: Expression) -> Chain:
        return Chain((base, exponent), base.span.through(exponent.span), ("^",))

    def signed(self, sign: Token, operand: Expression) -> Call:
        return Call((operand,), self._span(sign).through(operand.span), _OPERATORS[sign.type])

    def call(self, function: Token, opening: Token, *rest: Any) -> Call:
        return Call(rest[:-1], self._span(function, rest[-1]), str(function))

    def parentheses(self, opening: Token, inner: Expression, closing: Token) -> Call:
        return Call((inner,), self._span(opening, closing), "(")

    def number(self, token: Token) -> Number:
        return Number(float(token.removesuffix("L")), self._span(token))

    def string(self, token: Token) -> String:
        return String(token[1:-1], self._span(token))

    def name(self, token: Token) -> Name:
        return Name(str(token), self._span(token))

    def interaction(self, *factors: Token) -> Name:
        # A line such as "level1:" would otherwise make a product with the first name of the next.
        if factors[0].line != factors[1].line and (error := misspelled_header(self._text, factors[0].start_pos or 0)):
            raise error
        return Name(":".join(factors), self._span(factors[0], factors[-1]))
