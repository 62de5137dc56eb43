"""The R functions and operators that a model may use, each with its exact derivative."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy


class Dual(NamedTuple):
    """A value with its gradient, for forward-mode differentiation. A constant's gradient is None."""

    value: Any
    gradient: Any = None


_ZERO = Dual(0.0)


def _chain_rule(value: Any, *parts: tuple[Any, Dual]) -> Dual:
    """`value` as a Dual, given its partial derivative for each argument."""
    terms = [slope * argument.gradient for slope, argument in parts if argument.gradient is not None]
    return Dual(value, sum(terms) if terms else None)


def _power(a: Dual, b: Dual) -> Dual:
    value = np.power(a.value, b.value)
    return _chain_rule(value, (b.value * np.power(a.value, b.value - 1), a), (value * np.log(a.value), b))


def _choose(first: Any, a: Dual, b: Dual) -> Dual:
    value = np.where(np.isnan(a.value) | first, a.value, b.value)
    return _chain_rule(value, (1.0 * first, a), (1.0 - first, b))


OPERATORS: dict[str, Callable[[Dual, Dual], Dual]] = {
    "+": lambda a, b: _chain_rule(a.value + b.value, (1, a), (1, b)),
    "-": lambda a, b: _chain_rule(a.value - b.value, (1, a), (-1, b)),
    "*": lambda a, b: _chain_rule(a.value * b.value, (b.value, a), (a.value, b)),
    "/": lambda a, b: _chain_rule(a.value / b.value, (1 / b.value, a), (-a.value / b.value**2, b)),
    "^": _power,
}


class Function(NamedTuple):
    apply: Callable[..., Dual]
    fewest_arguments: int = 1
    most_arguments: float = 1
    takes_vectors: bool = False  # whether c(...) may stand for a list of arguments


def _unary(function: Callable[[Any], Any], derivative: Callable[[Any], Any]) -> Function:
    return Function(lambda x: _chain_rule(function(x.value), (derivative(x.value), x)))


def _folded(step: Callable[[Dual, Dual], Dual]) -> Function:
    return Function(lambda *values: reduce(step, values), 1, math.inf, takes_vectors=True)


def _mean(*values: Dual) -> Dual:
    return OPERATORS["/"](reduce(OPERATORS["+"], values), Dual(np.float64(len(values))))


def _variance(*values: Dual) -> Dual:
    mean = _mean(*values)
    deviations = [OPERATORS["-"](value, mean) for value in values]
    squares = reduce(OPERATORS["+"], (OPERATORS["*"](deviation, deviation) for deviation in deviations))
    return OPERATORS["/"](squares, Dual(np.float64(len(values) - 1)))


def _log(x: Dual, base: Dual | None = None) -> Dual:
    natural = _chain_rule(np.log(x.value), (1 / x.value, x))
    return natural if base is None else OPERATORS["/"](natural, _log(base))


def _special(name: str) -> Callable[[Any], Any]:
    """A function of scipy.special, which is slow to import, and so is left until it is called."""
    return lambda x: getattr(scipy.special, name)(x)


def _normal_density(x: Any) -> Any:
    return np.exp(-0.5 * x**2) / math.sqrt(2 * math.pi)


FUNCTIONS: dict[str, Function] = {
    "(": Function(lambda x: x),
    "+": Function(lambda x: x),
    "-": _unary(np.negative, lambda x: -1),
    "abs": _unary(np.abs, np.sign),
    "sign": _unary(np.sign, lambda x: 0),
    "floor": _unary(np.floor, lambda x: 0),
    "ceiling": _unary(np.ceil, lambda x: 0),
    "round": Function(lambda x, digits=_ZERO: Dual(np.round(x.value * 10.0**digits.value) / 10.0**digits.value), 1, 2),
    "as.numeric": Function(lambda x: x),
    "sqrt": _unary(np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "exp": _unary(np.exp, np.exp),
    "expm1": _unary(np.expm1, np.exp),
    "log": Function(_log, 1, 2),
    "log2": _unary(np.log2, lambda x: 1 / (x * math.log(2))),
    "log10": _unary(np.log10, lambda x: 1 / (x * math.log(10))),
    "log1p": _unary(np.log1p, lambda x: 1 / (1 + x)),
    "sin": _unary(np.sin, np.cos),
    "cos": _unary(np.cos, lambda x: -np.sin(x)),
    "tan": _unary(np.tan, lambda x: 1 / np.cos(x) ** 2),
    "asin": _unary(np.arcsin, lambda x: 1 / np.sqrt(1 - x**2)),
    "acos": _unary(np.arccos, lambda x: -1 / np.sqrt(1 - x**2)),
    "atan": _unary(np.arctan, lambda x: 1 / (1 + x**2)),
    "sinh": _unary(np.sinh, np.cosh),
    "cosh": _unary(np.cosh, np.sinh),
    "tanh": _unary(np.tanh, lambda x: 1 / np.cosh(x) ** 2),
    "asinh": _unary(np.arcsinh, lambda x: 1 / np.sqrt(x**2 + 1)),
    "acosh": _unary(np.arccosh, lambda x: 1 / np.sqrt(x**2 - 1)),
    "atanh": _unary(np.arctanh, lambda x: 1 / (1 - x**2)),
    "gamma": _unary(_special("gamma"), lambda x: scipy.special.gamma(x) * scipy.special.digamma(x)),
    "lgamma": _unary(_special("gammaln"), _special("digamma")),
    "pnorm": _unary(_special("ndtr"), _normal_density),
    "dnorm": _unary(_normal_density, lambda x: -x * _normal_density(x)),
    "qnorm": _unary(_special("ndtri"), lambda x: 1 / _normal_density(scipy.special.ndtri(x))),
    "plogis": _unary(_special("expit"), lambda x: scipy.special.expit(x) * scipy.special.expit(-x)),
    "qlogis": _unary(_special("logit"), lambda x: 1 / (x * (1 - x))),
    "sum": _folded(OPERATORS["+"]),
    "prod": _folded(OPERATORS["*"]),
    "min": _folded(lambda a, b: _choose(a.value <= b.value, a, b)),
    "max": _folded(lambda a, b: _choose(a.value >= b.value, a, b)),
    "pmin": _folded(lambda a, b: _choose(a.value <= b.value, a, b))._replace(takes_vectors=False),
    "pmax": _folded(lambda a, b: _choose(a.value >= b.value, a, b))._replace(takes_vectors=False),
    "var": Function(_variance, takes_vectors=True),
    "sd": Function(lambda *values: _power(_variance(*values), Dual(0.5)), takes_vectors=True),
    # R's mean(a, b) ignores b, so only mean(c(a, b)) is accepted.
    "mean": Function(_mean, takes_vectors=True),
}

CONSTANTS = {"pi": math.pi, "Inf": math.inf}
