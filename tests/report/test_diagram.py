from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.inference.quantities import estimated_values
from lavpy.report.diagram import routing
from lavpy.report.diagram.geometry import Route
from lavpy.report.diagram.labels import place_labels
from lavpy.results.fit import solution_of
from tests.models import THREE_FACTORS, TWO_FACTORS, quietly, two_factor_data
from tests.report.figures import ARROWS, assert_legible, parts, texts, trace

pytestmark = pytest.mark.usefixtures("figures")

HS, DEMOCRACY = lavpy.datasets.holzinger_swineford(), lavpy.datasets.political_democracy()
WAVES = pd.read_csv(Path(__file__).parents[1] / "conformance" / "data" / "growth.csv")
GROWTH = "i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4; s =~ 0*t1 + 1*t2 + 2*t3 + 3*t4"
MODELS = {
    "two factors": (lavpy.sem, TWO_FACTORS, two_factor_data(200, seed=1)),
    "growth": (lavpy.growth, GROWTH, WAVES),
    "mediation": (lavpy.sem, "x4 ~ a*x1; x7 ~ b*x4 + x1; indirect := a*b", HS),
    "second order": (lavpy.cfa, THREE_FACTORS + "; g =~ visual + textual + speed", HS),
    "democracy": (
        lavpy.sem,
        """ind60 =~ x1 + x2 + x3; dem60 =~ y1 + y2 + y3 + y4; dem65 =~ y5 + y6 + y7 + y8
        dem60 ~ ind60; dem65 ~ ind60 + dem60; y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 ~~ y8; y6 ~~ y8""",
        DEMOCRACY,
    ),
    "covariates": (lavpy.growth, GROWTH + "; i + s ~ x1 + x2; t1 ~ c1; t2 ~ c2; t3 ~ c3; t4 ~ c4", WAVES),
    "feedback": (lavpy.sem, "y1 ~ y5 + x1; y5 ~ y1 + x2; y1 ~~ y5", DEMOCRACY),
    "panel": (lavpy.sem, "t2 + c2 ~ t1 + c1; t3 + c3 ~ t2 + c2; t1 ~~ c1; t2 ~~ c2", WAVES),
    "all paths": (lavpy.sem, "x2 ~ x1; x3 ~ x1 + x2; x4 ~ x1 + x2 + x3; x5 ~ x1 + x2 + x3 + x4", HS),
    "no paths": (lavpy.sem, "x1 ~~ x2 + x3; x2 ~~ x3", HS),
    "long names": (
        lavpy.cfa,
        "räumliches_Vorstellungsvermögen =~ visual_perception_test + λόγος + x3; ξ =~ x4 + x5 + x6",
        HS.rename(columns={"x1": "visual_perception_test", "x2": "λόγος"}),
    ),
}


def fitted(name, **options):
    function, model, data = MODELS[name]
    return quietly(function, model, data, **options)


@pytest.mark.parametrize("name", MODELS)
def test_labels_overlap_nothing_and_arrows_cross_no_variable(name):
    assert_legible(fitted(name).plot())


def test_intercepts_are_drawn_on_request():
    figure = fitted("two factors", meanstructure=True).plot(intercepts=True)
    assert len(parts(figure, "triangle")) == len(parts(figure, "intercept")) == 6
    assert_legible(figure)


def test_arrows_that_no_simple_curve_can_carry_go_through_the_gaps(monkeypatch):
    monkeypatch.setattr(routing, "BLOCKED", -np.inf)
    assert_legible(quietly(lavpy.sem, "f =~ x1 + x2 + x3; f + x2 ~ x4; x1 ~~ x3", HS).plot())


def test_labels_with_no_room_on_their_arrows_move_aside():
    route = Route(np.array([[0.0, 0.0], [30.0, 0.0]]), np.array([[15.0, 0.0]]), np.zeros(1))
    sizes = np.tile([20.0, 9.0], (3, 1))
    labels = place_labels([route] * 3, sizes, [])
    assert labels.n_displaced == 2
    assert all((np.abs(a - b) >= sizes[0]).any() for a, b in combinations(labels.centres, 2))


@pytest.mark.parametrize("standardized", [False, True])
def test_each_arrow_carries_its_estimate_and_is_dashed_if_fixed(standardized):
    fit = fitted("two factors")
    solution, figure = solution_of(fit), fit.plot(standardized=standardized)
    expected = [f"{value:.2f}" for value in estimated_values(solution, "std.all" if standardized else "raw")]
    assert texts(figure, "estimate") == expected
    assert [line.is_dashed() for line in parts(figure, *ARROWS)] == [not row.free for row in solution.model.table.rows]
    for line, label in zip(parts(figure, *ARROWS), parts(figure, "estimate"), strict=True):
        distance = np.linalg.norm(trace(line.get_xydata()) - label.get_position(), axis=1).min()
        assert distance < (15 if line.get_gid() == "variance" else 1)


def test_a_regression_points_at_its_outcome():
    figure = lavpy.sem("x2 ~ x1", HS).plot(variances=False)
    (head,) = parts(figure, "head")
    distances = {t.get_text(): np.linalg.norm(head.get_xy()[0] - t.get_position()) for t in parts(figure, "name")}
    assert distances["x2"] < distances["x1"]


def test_zero_paths_and_unwanted_variances_are_left_out():
    figure = fitted("growth").plot(variances=False)
    assert [len(parts(figure, kind)) for kind in ARROWS] == [7, 0, 1, 0, 0]
    assert [len(parts(figure, kind)) for kind in ("ellipse", "box", "head")] == [2, 4, 9]


def test_thresholds_and_scale_factors_are_left_out():
    names = ["x4", "x5", "x6"]
    fit = lavpy.cfa("f =~ x4 + x5 + x6", (HS[names] > HS[names].median()).astype(int), ordered=names)
    assert fit.to_dot(intercepts=True).count("->") == 7


def test_group_labels_stay_plain_text():
    label = r'$\nonsense$ "<b>" &lt;'
    fit = lavpy.sem("x2 ~ x1", HS.assign(school=HS.school.replace("Grant-White", label)), group="school")
    figure = fit.plot(group=label)
    figure.canvas.draw()  # would fail on the unknown symbol if it were read as mathematics
    assert texts(figure, "title") == [label.replace("$", r"\$")]
    assert texts(figure, "estimate") != texts(fit.plot(group="Pasteur"), "estimate")
    assert r'label="$\\nonsense$ \"<b>\" &amp;lt;";' in fit.to_dot(group=label)


def test_dot_text():
    data = HS.rename(columns={"x1": "node", "x2": "a.b"})
    text = lavpy.cfa("graph =~ node + a.b + x3", data, meanstructure=True).to_dot(intercepts=True)
    lines = {line.strip() for line in text.splitlines()}
    assert lines >= {
        "digraph {",
        '"graph" [shape=ellipse];',
        '"a.b" [shape=box];',
        '"graph" -> "node" [label="1.00", style=dashed];',
        '"graph" -> "a.b" [label="0.78"];',
        '"graph" -> "graph" [label="0.52", dir=both, constraint=false];',
        '"node ~ 1" -> "node" [label="4.94"];',
        "}",
    }
