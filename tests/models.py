"""Models that several tests use, and random models with data that suit them."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import lavpy
from lavpy.estimators.resampling.resamples import resamples_of
from lavpy.options.resolve import resolve_options
from lavpy.pipeline.problems import prepare

THREE_FACTORS = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
TWO_FACTORS = "eta1 =~ y1 + y2 + y3; eta2 =~ y4 + y5 + y6; eta2 ~ eta1"


class Example(NamedTuple):
    model: str
    data: pd.DataFrame
    options: dict


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=lavpy.LavpyWarning):
        return function(*arguments, **options)


def problem_of(model, data, **options):
    return quietly(prepare, model, data, resolve_options("sem", options), options)[0]


def first_resamples(problem, plan):
    """The first batch of resamples, as `Problems`."""
    return next(resamples_of(problem, plan)).problems


def two_factor_data(n, seed, error_sd=0.5):
    """Skewed data from the paper's two-factor model."""
    draws = 1 - np.random.default_rng(seed).exponential(size=(n, 8))
    factors = draws[:, :2] @ [[1, 0.25], [0, 1]]
    values = (np.repeat(factors, 3, axis=1) + error_sd * draws[:, 2:]) * np.tile([1, 0.7, 0.6], 2)
    return pd.DataFrame(values, columns=[f"y{i}" for i in range(1, 7)])


@st.composite
def examples(draw, n=150):
    """An identified model: factors, and some of a higher order, covariates, a feedback loop and shared labels."""
    random = np.random.default_rng(draw(st.integers(0, 10_000)))

    def noise():
        return (random.chisquare(8, n) - 8) / 4

    data = {"x": noise() + 1, "z": noise() - 2}
    general = noise() + 0.5 * data["x"]
    lines, n_factors = [], draw(st.integers(1, 3))
    for f in range(n_factors):
        factor = general + noise()
        names = [f"y{f}{i}" for i in range(draw(st.integers(3, 4)))]
        data |= {name: random.uniform(0.7, 1.3) * factor + 0.8 * noise() + random.normal() for name in names}
        lines.append(f"f{f} =~ " + " + ".join(names))
    top = "f0"
    if n_factors == 3 and draw(st.booleans()):
        lines, top = [*lines, "g =~ f0 + f1 + f2"], "g"
    elif n_factors > 1 and draw(st.booleans()):
        lines += [f"f{f} ~ f0" for f in range(1, n_factors)]
    if n_factors > 1 and draw(st.booleans()):
        lines.append("y01 ~~ y11")
    if draw(st.booleans()):
        lines.append(f"{top} ~ b*x\nsquare := b^2")
    if draw(st.booleans()):
        causes = np.array([data["z"] + noise(), data["y02"] + noise()])
        data["u"], data["w"] = np.linalg.solve([[1, -0.3], [-0.2, 1]], causes)
        lines.append("u ~ w + z\nw ~ u + y02")
    options = {name: draw(st.booleans()) for name in ("meanstructure", "std_lv", "fixed_x")}
    return Example("\n".join(lines), pd.DataFrame(data), options)
