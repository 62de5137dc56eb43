"""Values and gradients of expressions. Model text is never run as Python."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from lavpy.errors import did_you_mean
from lavpy.syntax.expressions import Call, Chain, Expression, Name, Number, String
from lavpy.syntax.functions import CONSTANTS, FUNCTIONS, OPERATORS, Dual
from lavpy.syntax.source import mistake


def evaluate(expression: Expression, labels: Mapping[str, Dual]) -> Dual:
    """The expression's value and gradient. As in R, an impossible operation gives NaN or Inf."""
    with np.errstate(all="ignore"):
        return _evaluate(expression, labels)


def constant(expression: Expression) -> float:
    """The value of an expression that may name no labels."""
    if isinstance(expression, Number):
        return expression.value
    return float(evaluate(expression, {}).value)


def check(expressions: Iterable[Expression], labels: Collection[str]) -> None:
    """Raise the error that evaluating with these labels would raise, if any."""
    # The empty label keeps an error about an unknown name from asking for a number instead.
    values = dict.fromkeys(["", *labels], Dual(np.float64(0.5)))
    for expression in expressions:
        evaluate(expression, values)


def _evaluate(expression: Expression, labels: Mapping[str, Dual]) -> Dual:
    match expression:
        case Number():
            return Dual(np.float64(expression.value))
        case Name():
            return _look_up(expression, labels)
        case String():
            if expression.value in labels:
                return labels[expression.value]
            raise mistake(expression.span, "Quoted text here must be the label of a parameter.")
        case Call():
            return _apply(expression, labels)
        case Chain():
            if "?" in expression.operators:
                raise mistake(expression.span, "'?' gives a start value, and belongs before a variable: 0.5?x.")
            result = _evaluate(expression.operands[0], labels)
            for operator, operand in zip(expression.operators, expression.operands[1:], strict=True):
                result = OPERATORS[operator](result, _evaluate(operand, labels))
            return result


def _look_up(name: Name, labels: Mapping[str, Dual]) -> Dual:
    if name.name in labels:
        return labels[name.name]
    if name.name in CONSTANTS:
        return Dual(np.float64(CONSTANTS[name.name]))
    if not labels:
        raise mistake(
            name.span,
            f"'{name}' is not a number, and only numbers can be used here.",
            "To compute with parameters, label them (y ~ a*x) and use the labels after ':='.",
        )
    raise mistake(
        name.span,
        f"'{name}' is not the label of a parameter.",
        did_you_mean(name.name, labels) or f"Give a parameter this label, as in y ~ {name}*x.",
    )


def _apply(call: Call, labels: Mapping[str, Dual]) -> Dual:
    function = FUNCTIONS.get(call.function)
    if function is None:
        known = [name for name in FUNCTIONS if name.isidentifier()]
        advice = did_you_mean(call.function, known) or f"The functions are {', '.join(known)}."
        raise mistake(call.span, f"'{call.function}' is not a function that can be used here.", advice)
    if not function.fewest_arguments <= len(call.operands) <= function.most_arguments:
        advice = f"Write {call.function}(c(a, b))." if function.takes_vectors else ""
        raise mistake(call.span, f"{call.function}() cannot take {len(call.operands)} arguments.", advice)
    arguments: list[Expression] = []
    for operand in call.operands:
        if function.takes_vectors and isinstance(operand, Call) and operand.function == "c":
            arguments += operand.operands or [operand]
        else:
            arguments.append(operand)
    return function.apply(*(_evaluate(argument, labels) for argument in arguments))
