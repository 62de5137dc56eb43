from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.report.diagram.choices import Choices
from lavpy.report.diagram.graph import graph_of
from lavpy.report.diagram.waves import find_waves
from lavpy.results.base_fit import results_of
from tests.models import THREE_FACTORS, quietly
from tests.report.figures import assert_legible, places

pytestmark = pytest.mark.usefixtures("figures")


def panel_data(times):
    generator = np.random.default_rng(1)
    trait, state, columns = generator.normal(size=(2, 300)), generator.normal(size=(2, 300)), {}
    for time in times:
        columns[f"x{time}"], columns[f"y{time}"] = trait + state
        state = 0.4 * state + generator.normal(size=(2, 300))
    return pd.DataFrame(columns).assign(age=generator.normal(size=300), sex=generator.normal(size=300))


def random_intercept_panel(times, extra=""):
    lines = [f"R{v} =~ " + " + ".join(f"1*{v}{t}" for t in times) for v in "xy"]
    lines += [f"w{v}{t} =~ 1*{v}{t}; w{v}{t} ~~ w{v}{t}" for t in sorted(times) for v in "xy"]
    lines += [f"wx{now} + wy{now} ~ wy{before} + wx{before}" for before, now in pairwise(times)]
    lines += [f"wx{t} ~~ wy{t}" for t in times]
    return quietly(lavpy.lavaan, "\n".join([*lines, "Rx ~~ Rx + Ry; Ry ~~ Ry", extra]), panel_data(times))


def assert_in_waves(at, prefixes, times):
    """Each series has a row, and each wave a column, in the order of time."""
    x, y = np.array([[at[f"{prefix}{time}"] for time in times] for prefix in prefixes]).transpose(2, 0, 1)
    assert (x == x[0]).all()
    assert (np.diff(x[0]) > 0).all()
    assert (y[:, 0] == y.T).all()
    assert (np.diff(y[:, 0]) > 0).all()


@pytest.mark.parametrize(
    ("times", "extra"), [((8, 9, 10, 11), ""), (("_pre", "_mid", "_end"), ""), ((1, 2, 3, 4), "Rx + Ry ~ age + sex")]
)
def test_a_random_intercept_panel_has_its_waves_in_order(times, extra):
    figure = random_intercept_panel(times, extra).plot(stars=True)
    at = places(figure)
    assert_in_waves(at, ["x", "wx", "wy", "y"], times)
    assert at["Rx"][1] < at[f"x{times[0]}"][1] < at[f"y{times[0]}"][1] < at["Ry"][1]
    assert_legible(figure)


def test_time_can_run_down_the_page():
    at = places(random_intercept_panel((1, 2, 3)).plot(direction="down"))
    assert_in_waves({name: place[::-1] for name, place in at.items()}, ["x", "wx", "wy", "y"], (1, 2, 3))


@pytest.mark.parametrize("change", ["d{t} =~ 1*l{t}", "d{t} =~ 0; l{t} ~ 1*d{t}"])
def test_change_scores_stand_above_their_waves(change):
    lines = [f"l{t} =~ 1*x{t}; x{t} ~~ e*x{t}" for t in (1, 2, 3, 4)]
    lines += [f"l{t} ~ 1*l{t - 1}; d{t} ~ b*l{t - 1}; " + change.format(t=t) for t in (2, 3, 4)]
    lines.append("s =~ 1*d2 + 1*d3 + 1*d4; s ~~ s + l1; l1 ~~ l1")
    figure = quietly(lavpy.lavaan, "\n".join(lines), panel_data((1, 2, 3, 4))).plot()
    assert_in_waves(places(figure), ["d", "l", "x"], (2, 3, 4))
    assert_legible(figure)


def test_the_waves_of_a_growth_model_are_evenly_spaced():
    model = "i =~ 1*x1 + 1*x2 + 1*x3 + 1*x4; s =~ 0*x1 + 1*x2 + 2*x3 + 3*x4; i + s ~ age + sex"
    at = places(quietly(lavpy.growth, model, panel_data((1, 2, 3, 4))).plot())
    steps = np.diff([at[f"x{time}"][0] for time in (1, 2, 3, 4)])
    assert steps == pytest.approx([steps[0]] * 3, abs=0.5)


@pytest.mark.parametrize(
    "model",
    [
        "x2 ~ x1; x3 ~ x2 + x1",
        "x2 ~ x1; x3 ~ x2 + x1; x4 ~ x3 + x2 + x1",
        "x4 + x5 ~ x1 + x2 + x3",
        "x1 ~ x2 + x3; x2 ~ x1 + x4",
        THREE_FACTORS + "; textual ~ visual; speed ~ textual",
    ],
)
def test_other_models_have_no_waves(model):
    fit = quietly(lavpy.sem, model, lavpy.datasets.holzinger_swineford())
    assert find_waves(graph_of(results_of(fit), Choices())) is None
