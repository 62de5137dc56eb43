import math

import numpy as np
import pytest

from lavpy.syntax.evaluate import evaluate
from lavpy.syntax.functions import FUNCTIONS, Dual
from lavpy.syntax.parser import parse


def compute(text, a=0.0):
    return evaluate(parse(f"d := {text}").statements[0].rhs, {"a": Dual(np.float64(a), 1.0)})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("2 * -3 + 1", -5),
        ("log(8, 2)", 3),
        ("mean(c(1, 2, 6))", 3),
        ("max(1, c(5, 2)) - min(3, 4)", 2),
        ("round(sd(c(1, 2, 6)), 2)", 2.65),
        ("qnorm(0.975)", 1.959964),
        ("9^9^9", math.inf),
    ],
)
def test_values_are_those_of_r(text, value):
    assert compute(text).value == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(a)" for name in FUNCTIONS if name.isidentifier() and name not in ("round", "var", "sd")),
        "a^a/(1 - a)",
        "(-a)^2",
        "min(a*a, a)",
        "sd(c(a, 1, a^2))",
    ],
)
def test_gradients_are_exact(text):
    a = 1.3 if "acosh" in text else 0.3
    slope = (compute(text, a + 1e-6).value - compute(text, a - 1e-6).value) / 2e-6
    assert compute(text, a).gradient == pytest.approx(slope, abs=1e-7)
