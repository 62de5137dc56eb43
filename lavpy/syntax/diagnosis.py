"""From a place where parsing stopped to the mistake that the author probably made."""

import re
import unicodedata
from dataclasses import dataclass

from lark import UnexpectedInput

from lavpy.errors import ModelError
from lavpy.syntax.headers import misspelled_header
from lavpy.syntax.source import Span, mistake

_OPERATORS = "'=~' (is measured by), '~' (is regressed on), '~~' (covaries with) or ':=' (is defined as)"
_STATEMENT_OPERATOR = re.compile(r"= *[~˜]|[~˜] *\* *[~˜]|[~˜] *[~˜]|< *[~˜]|:=|==|[~˜<>|]")
_COMMENT = re.compile(r"[#!][^\r\n]*")
_WORD = re.compile(r"[\w.]+")


@dataclass(frozen=True)
class _Place:
    """A position in the model; `code` is the text with its comments blanked out."""

    text: str
    code: str
    position: int

    @property
    def before(self) -> str:
        return self.code[: self.position].rstrip()

    @property
    def ahead(self) -> str:
        return self.code[self.position :]

    @property
    def line_start(self) -> int:
        return max(self.code.rfind(mark, 0, self.position) for mark in "\r\n;") + 1

    @property
    def at_end_of_statement(self) -> bool:
        return re.match(r"[^\S\r\n]*(?:[\r\n;]|$)", self.ahead) is not None

    def span(self, length: int = 1) -> Span:
        return Span(self.text, self.position, self.position + length)

    def last_character(self, position: int) -> Span:
        end = len(self.code[:position].rstrip())
        return Span(self.text, max(end - 1, 0), end)


def diagnose(text: str, error: UnexpectedInput) -> ModelError:
    at_end = getattr(getattr(error, "token", None), "type", None) == "$END"
    code = _COMMENT.sub(lambda comment: " " * len(comment[0]), text)
    place = _Place(text, code, len(code.rstrip()) if at_end else error.pos_in_stream or 0)
    for diagnosis in (
        _block_header,
        _foreign_syntax,
        _parentheses,
        _unfinished,
        _second_operator,
        _missing_plus,
        _no_operator,
    ):
        if found := diagnosis(place):
            return found
    return _stray_character(place)


def _block_header(place: _Place) -> ModelError | None:
    """The parser may stop in such a line, or run on into the next one."""
    for start in (place.line_start, _Place(place.text, place.code, _end_of_line_before(place)).line_start):
        if found := misspelled_header(place.text, start):
            return found
    return None


def _end_of_line_before(place: _Place) -> int:
    return len(place.code[: place.line_start].rstrip().rstrip(";"))


def _foreign_syntax(place: _Place) -> ModelError | None:
    """Habits from R, Mplus and other programs."""
    ahead, line = place.ahead, place.code[place.line_start : place.position]
    if ahead.startswith("<-"):
        advice = "Pass only the text inside R's quotes. In a constraint, add a space: a < -1."
        return mistake(place.span(2), "'<-' is R's assignment, and no part of a model.", advice)
    if place.position and re.match(r"[<>]=", place.code[place.position - 1 :]):
        span = Span(place.text, place.position - 1, place.position + 1)
        return mistake(span, f"'{span.written}' is not an operator.", f"Write '{span.written[0]}' alone.")
    if re.match(r"=[^\S\r\n]*[^\x00-\x7f\w\s˜∼～]", ahead):
        return _stray_character(
            _Place(place.text, place.code, place.position + 1 + ahead[1:].find(ahead[1:].split()[0]))
        )
    if ahead.startswith("=") and not _STATEMENT_OPERATOR.match(ahead):
        if line.count("(") > line.count(")"):
            return mistake(place.span(), "Arguments cannot be named.", "Give the value alone.")
        return mistake(place.span(), "'=' alone is not an operator.", f"Use {_OPERATORS}; '==' sets labels equal.")
    if ahead.startswith(","):
        return mistake(place.span(), "Variables are separated by '+', not by ','.", "For example: y1 + y2 ~ x.")
    keyword = re.match(r"(?i)(by|on|with)\s", ahead)
    if keyword and not _STATEMENT_OPERATOR.search(line):
        operator = {"by": "=~", "on": "~", "with": "~~"}[keyword[1].lower()]
        advice = f"Write '{operator}', and join the variables by '+'."
        return mistake(place.span(len(keyword[1])), f"'{keyword[1]}' is Mplus syntax.", advice)
    return None


def _parentheses(place: _Place) -> ModelError | None:
    unclosed = []
    for parenthesis in re.finditer(r"[()]", place.before):
        if parenthesis[0] == "(":
            unclosed.append(parenthesis.start())
        elif unclosed:
            unclosed.pop()
    if place.ahead.startswith(")") and not unclosed:
        return mistake(place.span(), "This ')' closes no '('.", "Remove it, or add the missing '('.")
    if unclosed and place.code.count("(") > place.code.count(")"):
        span = Span(place.text, unclosed[-1], unclosed[-1] + 1)
        return mistake(span, "This '(' is never closed.", "Add the missing ')'.")
    return None


def _unfinished(place: _Place) -> ModelError | None:
    """An operator with nothing after it, or one that ties two statements together."""
    if place.at_end_of_statement:
        last = place.last_character(place.position)
    elif _STATEMENT_OPERATOR.match(place.ahead) and ";" not in place.code[place.line_start - 1 : place.line_start]:
        last = place.last_character(place.line_start)
    else:
        return None
    if not last.written or last.written not in "+-*/^?~˜=<>|:":
        return None
    if place.at_end_of_statement:
        problem = f"Nothing follows this '{last.written}'."
    else:
        problem = f"This '{last.written}' at the end of a line joins it to the next statement."
    return mistake(last, problem, "Remove it, or add what is missing after it.")


def _second_operator(place: _Place) -> ModelError | None:
    operator = _STATEMENT_OPERATOR.match(place.ahead)
    if operator is None:
        return None
    span = place.span(len(operator[0]))
    if place.before.count("(") > place.before.count(")"):
        return mistake(
            span, f"'{operator[0]}' cannot stand inside parentheses.", "In place of ifelse(), use max() or min()."
        )
    if place.before.endswith(tuple("+-*/^?~=<>|:")):
        return mistake(span, f"'{operator[0]}' cannot follow '{place.before[-1]}'.", f"The operators are {_OPERATORS}.")
    if not place.code[place.line_start : place.position].strip():
        return mistake(span, f"'{operator[0]}' has nothing on its left.", "Put a variable's name before it.")
    return mistake(
        span,
        "A statement can have only one operator.",
        "Put each statement on its own line, or end it with ';'.",
    )


def _missing_plus(place: _Place) -> ModelError | None:
    word = _WORD.match(place.ahead)
    if word is None or place.at_end_of_statement:
        return None
    if re.match(r"[0-9][0-9.]*+(?![eE][-+]?[0-9]+\b)[^\W\d]", word[0]):
        advice = "Put '*' between a value and its variable (2*x), or rename the column."
        return mistake(place.span(len(word[0])), f"'{word[0]}' is not a name: it starts with a digit.", advice)
    previous = _WORD.match(place.before[::-1])
    if previous is None:
        return None
    first, second = previous[0][::-1], word[0]
    span = Span(place.text, len(place.before) - len(first), place.position + len(second))
    return mistake(
        span,
        f"Nothing joins the two parts of '{first} {second}'.",
        f"Write '{first} + {second}' for two variables, '{first}*{second}' for a modifier and a variable, "
        f"or '{first}_{second}' for one name. A column whose name holds a space must be renamed.",
    )


def _no_operator(place: _Place) -> ModelError | None:
    if not place.at_end_of_statement or not place.before:
        return None
    line = place.code[place.line_start : place.position]
    return mistake(
        Span(place.text, place.position - len(line.lstrip()), len(place.before)),
        "This statement has no operator.",
        f"Use {_OPERATORS}. To continue the line before, start with '+'; to write a comment, with '#'.",
    )


def _stray_character(place: _Place) -> ModelError:
    character = place.text[place.position : place.position + 1] or " "
    if character in "\"'“‘":
        return mistake(place.span(), "This quote is not closed, or does not belong here.", "Only labels take quotes.")
    name = "" if character.isascii() else f" ({unicodedata.name(character, 'unnamed').lower()})"
    return mistake(
        place.span(),
        f"{character!r}{name} cannot stand here.",
        f"Names hold letters, digits, '.' and '_', terms are joined by '+', and the operators are {_OPERATORS}.",
    )
