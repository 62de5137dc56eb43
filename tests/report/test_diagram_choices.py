import re

import numpy as np
import pandas as pd
import pytest

import lavpy
from tests.models import THREE_FACTORS, quietly
from tests.report.figures import ARROWS, assert_legible, parts, places, texts

pytestmark = pytest.mark.usefixtures("figures")

HS = lavpy.datasets.holzinger_swineford()
MEDIATION = "x4 ~ a*x1; x7 ~ b*x4 + x1"
TRIANGLE = [["x1", "", "x7"], ["", "x4", ""]]


@pytest.fixture(scope="module")
def mediation():
    return lavpy.sem(MEDIATION, HS)


@pytest.fixture(scope="module")
def factors():
    return lavpy.sem(THREE_FACTORS + "; speed ~ visual + textual + ageyr", HS)


def captions(fit, **options):
    return re.findall(r'-> .* \[label="(.*?)"', fit.to_dot(**options))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "0.37"),
        ({"digits": 3}, "0.372"),
        ({"show": "label"}, "a"),
        ({"show": ["est", "label"], "stars": True}, "a = 0.37***"),
        ({"show": ["est", "se"]}, "0.37\n(0.05)"),
        ({"show": ["est", "CI", "pvalue"]}, "0.37\n[0.27, 0.48]\np < 0.001"),
        ({"show": "none", "stars": True}, "***"),
    ],
)
def test_what_an_arrow_shows(mediation, options, expected):
    figure = mediation.plot(**options)
    assert texts(figure, "estimate")[0] == expected
    assert captions(mediation, **options)[0] == expected.replace("\n", "\\n")
    assert_legible(figure)


@pytest.mark.parametrize("show", ["none", None, []])
def test_arrows_can_be_bare(factors, show):
    figure = factors.plot(show=show)
    assert texts(figure, "estimate") == []
    assert len(parts(figure, *ARROWS)) == len(parts(factors.plot(), *ARROWS))


def test_a_fixed_value_has_no_uncertainty_and_stands_in_for_a_label(factors):
    assert captions(factors, show=["est", "se", "ci", "pvalue"], stars=True)[0] == "1.00"
    assert captions(factors, show="label")[:2] == ["1", ""]


@pytest.mark.parametrize("standardized", [False, "std.all", "std.lv", "std.nox"])
def test_stars_follow_the_p_values_of_the_scaling_shown(standardized):
    fit = quietly(lavpy.cfa, THREE_FACTORS, HS[:110])
    table = fit.standardized_solution(type=standardized) if standardized else fit.parameter_estimates()
    counts = [sum(pvalue < level for level in (0.05, 0.01, 0.001)) for pvalue in table.pvalue]
    assert set(counts) == ({0, 2, 3} if standardized else {0, 1, 2, 3})
    expected = [f"{est:.2f}" + "*" * n for est, n in zip(table.filter(like="est").squeeze(), counts, strict=True)]
    assert captions(fit, stars=True, standardized=standardized) == expected


def test_intervals_are_of_the_fits_own_kind():
    fit = lavpy.sem(MEDIATION, HS, se="bootstrap", bootstrap=100, seed=1)
    rows = fit.parameter_estimates()[:3].itertuples()
    assert captions(fit, show="ci", digits=4)[:3] == [f"[{row.ci_lower:.4f}, {row.ci_upper:.4f}]" for row in rows]


def test_stars_need_p_values():
    with pytest.raises(lavpy.OptionError, match="se='none'"):
        lavpy.sem(MEDIATION, HS, se="none").plot(stars=True)
    with pytest.warns(lavpy.LavpyWarning, match="no p-value"):
        quietly(lavpy.cfa, "f =~ NA*x1 + x2 + x3 + x4", HS).to_dot(stars=True)


def test_parts_can_be_left_out(factors):
    assert set(places(factors.plot(structural=True))) == {"visual", "textual", "speed", "ageyr"}
    figure = factors.plot(structural=True, omit="ageyr", covariances=False, variances=False)
    assert [len(parts(figure, kind)) for kind in ARROWS] == [0, 2, 0, 0, 0]
    assert not parts(factors.plot(omit=["visual", "textual", "speed"], variances=False), *ARROWS)
    assert "x1" not in factors.to_dot(structural=True)


def test_the_structural_part_keeps_an_indicator_in_a_regression():
    fit = lavpy.sem("f =~ x1 + x2 + x3; f + x2 ~ sex", HS)
    assert set(places(fit.plot(structural=True))) == {"f", "x2", "sex"}


def test_labels_replace_names_and_may_repeat(factors):
    labels = {"visual": "Visual\nperception of\nspace", "x1": 'Item "$1"', "x2": "Item", "x3": "Item", "x4": ""}
    figure = factors.plot(labels=labels)
    assert texts(figure, "name")[0] == labels["visual"]
    assert texts(figure, "name").count("Item") == 2
    assert_legible(figure)
    assert r'"x1" [shape=box, label="Item \"$1\""];' in factors.to_dot(labels=labels)


@pytest.mark.parametrize("form", [list, np.array, lambda rows: pd.DataFrame(rows).replace("", np.nan)])
def test_a_layout_is_drawn_as_written(mediation, form):
    figure = mediation.plot(layout=form(TRIANGLE))
    at = places(figure)
    assert at["x1"][1] == at["x7"][1] < at["x4"][1]
    assert at["x4"][0] - at["x1"][0] == pytest.approx(at["x7"][0] - at["x4"][0])
    assert at["x1"][0] < at["x4"][0]
    assert_legible(figure)


def test_empty_rows_keep_their_room(mediation):
    at = places(mediation.plot(layout=[["x1"], [None, "x4"], [], ["x7"]]))
    assert at["x7"][1] - at["x4"][1] == pytest.approx(2 * (at["x4"][1] - at["x1"][1]))


@pytest.mark.parametrize(
    "layout",
    [
        [["visual", ""], ["ageyr", "speed"], ["textual", ""]],
        [["visual", "textual", "speed", "ageyr"]],
        [["visual"], ["textual"], ["speed"], ["ageyr"]],
        [["", "ageyr", ""], ["visual", "speed", "textual"], ["", "x9", ""]],
    ],
)
def test_indicators_without_a_cell_go_next_to_their_factor(factors, layout):
    figure = factors.plot(layout=layout, stars=True)
    assert len(places(figure)) == 13
    assert_legible(figure)


@pytest.mark.parametrize(
    ("direction", "axis", "sign", "rankdir"),
    [("down", 1, 1, "TB"), ("up", 1, -1, "BT"), ("right", 0, 1, "LR"), ("left", 0, -1, "RL")],
)
def test_direction(mediation, direction, axis, sign, rankdir):
    figure = mediation.plot(direction=direction)
    first, second, third = (sign * places(figure)[name][axis] for name in ("x1", "x4", "x7"))
    assert first < second < third
    assert_legible(figure)
    assert f"rankdir={rankdir};" in mediation.to_dot(direction=direction)


def test_dot_pins_a_layout(mediation):
    text = mediation.to_dot(layout=TRIANGLE)
    at = {name: (float(x), float(y)) for name, x, y in re.findall(r'"(\w+)" .*pos="(.*),(.*)!"', text)}
    assert "layout=neato;" in text
    assert at["x1"][0] < at["x4"][0] < at["x7"][0]
    assert at["x1"][1] == at["x7"][1] > at["x4"][1]


@pytest.mark.parametrize("method", ["plot", "to_dot"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"x11": "A"}}, "labels names 'x11'.*Did you mean 'x1'"),
        ({"labels": ["A", "B"]}, "must be a dict"),
        ({"labels": {"x1": 1}}, "must be text"),
        ({"layout": ["x1", "x4", "x7"]}, "list of rows"),
        ({"layout": "tree"}, "list of rows"),
        ({"layout": [["x1", "x4"]]}, "no place for 'x7'"),
        ({"layout": []}, "no place for"),
        ({"layout": [["x1", "x4", "x7", "x1"]]}, "more than one cell"),
        ({"layout": [["x1", "x4", "x7", 0]]}, "layout names 0"),
        ({"layout": TRIANGLE, "direction": "up"}, "layout and direction"),
        ({"direction": "sideways"}, "The choices are"),
        ({"omit": "age"}, "omit names 'age'"),
        ({"omit": ["x1", "x4", "x7"]}, "no variable to draw"),
        ({"show": ["est", "none"]}, "cannot combine"),
        ({"show": "z"}, "The choices are"),
        ({"stars": "yes"}, "True or False"),
        ({"digits": -1}, "whole number"),
    ],
)
def test_wrong_choices_are_refused(mediation, method, options, message):
    with pytest.raises(lavpy.OptionError, match=message):
        getattr(mediation, method)(**options)
