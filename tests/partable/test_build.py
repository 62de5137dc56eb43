import math

import pytest

import lavpy


def rows(model, **options):
    table = lavpy.lavaanify(model, **options)
    return {f"{row.lhs}{row.op}{row.rhs}": row for row in table.itertuples()}


def test_nothing_is_free_by_default():
    assert {name: row.free for name, row in rows("f =~ x + y").items()} == {
        "f=~x": 1,
        "f=~y": 2,
        "x~~x": 0,
        "y~~y": 0,
        "f~~f": 0,
    }


def test_rows_come_in_lavaans_order():
    assert " ".join(rows("f =~ a + b; g =~ c; y + f ~ x + z; b ~~ a", auto=True, meanstructure=True)) == (
        "f=~a f=~b g=~c y~x y~z f~x f~z a~~b a~~a b~~b c~~c y~~y f~~f g~~g f~~y x~~x x~~z z~~z "
        "a~1 b~1 c~1 y~1 x~1 z~1 f~1 g~1"
    )


def test_a_shared_label_is_one_parameter_inside_all_its_bounds():
    table = rows("y ~ lower(0)*upper(5)*a*x + lower(-1)*upper(2)*a*z")
    assert {(row.free, row.lower, row.upper) for row in (table["y~x"], table["y~z"])} == {(1, 0, 2)}


@pytest.mark.parametrize(
    "model",
    [
        'y ~ x + equal("y~x")*z + equal("y ~ z")*w',
        'y ~ equal("y~z")*x + equal("y~w")*z + w',
        'y ~ a*x + equal("y~x")*z + equal("a")*w',
        'y ~ x + "y~x"*z + equal(".p1.")*w',
    ],
)
def test_equal_ties_rows(model):
    assert [row.free for row in rows(model).values()][:3] == [1, 1, 1]


def test_start_never_fixes_a_marker_elsewhere():
    with pytest.warns(lavpy.LavpyWarning, match="start value of 'f =~ x' is not used"):
        marker = rows("f =~ start(0.5)*x + y", auto=True)["f=~x"]
    assert (marker.free, marker.ustart) == (0, 1)


def test_na_frees_a_marker():
    marker = rows("f =~ NA*x + y", auto=True)["f=~x"]
    assert marker.free == 1
    assert math.isnan(marker.ustart)


@pytest.mark.parametrize(
    ("model", "words"),
    [("y ~ x1 + x1*x2", "x1:x2"), ("y ~ x1 + x2 + x3; x1 ~~ x2", "'x1'.*uncorrelated with 'x3'")],
)
def test_what_lavaan_reads_differently_than_meant_draws_a_warning(hs, model, words):
    with pytest.warns(lavpy.LavpyWarning, match=words):
        lavpy.sem(model.replace("y", "x9"), hs)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ("f =~ x1 + x2; c <~ f + x3", "not supported yet"),
        ("f =~ x1 + x2; x3 ~ f:x4", r"only lavpy.sam\(\) can estimate"),
    ],
)
def test_valid_syntax_that_cannot_be_estimated(model, reason, hs):
    with pytest.raises(lavpy.NotSupportedError, match=reason + r".\n  line"):
        lavpy.sem(model, hs)


@pytest.mark.parametrize(("extra", "options"), [("i ~ x4", {"fixed_x": False}), ("x4 ~ i", {})])
def test_an_intercept_that_is_zero_only_by_default_draws_a_warning(hs, extra, options):
    with pytest.warns(lavpy.LavpyWarning) as caught:
        lavpy.growth(f"i =~ 1*x7 + 1*x8 + 1*x9; {extra}", hs, **options)
    assert "mean of 'x4' is fixed at zero" in str(caught[0].message)
