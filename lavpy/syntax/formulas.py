"""From the two sides of a formula to one statement for each parameter."""

from dataclasses import replace

from lavpy.syntax.expressions import Call, Chain, Expression, Name, Number
from lavpy.syntax.modifiers import merge, split_term
from lavpy.syntax.source import mistake
from lavpy.syntax.statements import NO_MODIFIERS, Formula, Modifiers

_NO_SUBTRACTION = "Terms are joined by '+'. For a negative coefficient write '+ -1*x'."


def expand(lhs: Expression, op: str, rhs: Expression) -> list[Formula]:
    """Pair every left-hand variable with every right-hand term."""
    terms = [split_term(term) for term in _terms(rhs)]
    formulas = []
    for left_term in _terms(lhs):
        left_modifiers, left = split_term(left_term)
        if left_modifiers is not NO_MODIFIERS and set(left_modifiers.given()) != {"efa"}:
            raise mistake(
                left_term.span,
                "Only efa() can modify the left-hand side.",
                "Labels and values go before a variable on the right, as in y ~ a*x.",
            )
        for modifiers, target in terms:
            formulas.append(_formula(_variable(left), op, target, merge(modifiers, left_modifiers, left.span)))
    return formulas


def count_terms(side: Expression) -> int:
    return len(_terms(side))


def _terms(side: Expression) -> tuple[Expression, ...]:
    if not isinstance(side, Chain) or side.operators[0] not in ("+", "-"):
        return (side,)
    if "-" in side.operators:
        position = side.operators.index("-")
        span = side.operands[position].span.through(side.operands[position + 1].span)
        raise mistake(span, "A term cannot be subtracted, and a name cannot hold '-'.", _NO_SUBTRACTION)
    return side.operands


def _variable(target: Expression) -> Name:
    if isinstance(target, Name) and target.name != "NA":
        return target
    if isinstance(target, Call) and target.function == "-":
        advice = _NO_SUBTRACTION
    elif isinstance(target, Call) and target.function == "(":
        advice = "Leave out the parentheses, and give each variable its own modifier: a*x1 + a*x2."
    elif isinstance(target, Call | Chain):
        advice = "Compute a transformed variable as a new column of the data. A product is written x:z."
    else:
        advice = "A variable's name goes last and has no quotes, as in 0.5*x."
    raise mistake(target.span, f"'{target.span.written}' stands where a variable's name is needed.", advice)


def _formula(left: Name, op: str, target: Expression, modifiers: Modifiers) -> Formula:
    if isinstance(target, Number) and target.value in (0, 1) and op in ("~", "=~"):
        # "y ~ 0" fixes the intercept at zero; "f =~ 0" declares a phantom, stored as its own indicator.
        if target.value == 0 or op == "=~":
            modifiers = merge(modifiers, replace(NO_MODIFIERS, fixed=(0.0,)), target.span)
        op, rhs = ("~1", "") if op == "~" else (op, left.name)
        return Formula(left.name, op, rhs, modifiers, left.span, target.span)
    right = _variable(target)
    if left.name == right.name and op in ("~", "=~", "<~") and (op != "=~" or modifiers.fixed != (0.0,)):
        advice = f"For its variance write {left} ~~ {left}."
        if op != "~":
            advice = "Give the latent variable a name of its own."
        raise mistake(right.span, f"'{left}' stands on both sides of '{op}'.", advice)
    return Formula(left.name, op, right.name, modifiers, left.span, right.span)
