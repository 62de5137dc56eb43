import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.syntax.parser import parse
from tests.conformance.references import CASES
from tests.models import quietly


@pytest.mark.parametrize(
    ("text", "statements"),
    [
        ("y1 + y2 ~ x + 1", "y1 ~ x; y1 ~ 1; y2 ~ x; y2 ~ 1"),
        ("y ~ 0 + x:z", "y ~ 0*1; y ~ x:z"),
        ("f =~ 0", "f =~ 0*f"),
        ("f =~\n a +\n\n b # c; d\n + c ! e", "f =~ a; f =~ b; f =~ c"),
        ("f\n=~ a\r\ng = ~ b;;\rb ~ ~ a", "f =~ a; g =~ b; b ~~ a"),
        ("\ufeffdémo.1\xa0∼ −2*变量 + .x", "démo.1 ~ -2*变量; démo.1 ~ .x"),
        (
            "y ~ (1/4)*a + 1/4*b + -2^2*c + sqrt(4)*d + 1e-1*e",
            "y ~ 0.25*a; y ~ 0.25*b; y ~ -4*c; y ~ 2*d; y ~ 0.1*e",
        ),
        ("y ~ 0.5?b*x", 'y ~ start(0.5)*label("b")*x'),
        ("y ~ NA*lower(0)*upper(Inf)*'a b'*x", 'y ~ NA*lower(0)*upper(Inf)*label("a b")*x'),
        ("y ~ c(1, NA)*x + c(a, b)*z", 'y ~ c(1, NA)*x; y ~ label(c("a", "b"))*z'),
        ("y ~ c(rep(1, 2), NA)*x + (a)*z + as.numeric(NA)*w", 'y ~ c(1, 1, NA)*x; y ~ label("a")*z; y ~ NA*w'),
        ("y ~ c(a, 0)*x", 'y ~ c(NA, 0)*label(c("a", NA))*x'),
        ('efa("e")*f + efa("e")*g =~ x', 'f =~ efa("e")*x; g =~ efa("e")*x'),
        ("u | t1 + t2; u ~*~ u; c <~ 1*x", "u | t1; u | t2; u ~*~ u; c <~ 1*x"),
        (
            "group: 1\nlevel: within\ny ~ group:x\ngroup:x ~~ y",
            "group: 1; level: within; y ~ group:x; group:x ~~ y",
        ),
        ("d := (a\n) *\n b\n - c\n-a > 0\na < -1; a == b**2", "d := (a)*b-c; -a > 0; a < -1; a == b^2"),
    ],
)
def test_reads(text, statements):
    assert str(parse(text)).replace("\n", "; ") == statements
    assert parse(statements) == parse(text)


@pytest.mark.parametrize(
    ("text", "marked", "advice"),
    [
        ("f = x1 + x2", "=", "=~"),
        ("m <- 'f =~ x'", "<-", "inside R's quotes"),
        ("f =~ x1 +", "+", "Nothing follows"),
        ("f =~ x1 + # more\ng =~ x2", "+", "joins it to the next statement"),
        ("y ~ x1 x2", "x1 x2", "x1 + x2"),
        ("y1, y2 ~ x", ",", "y1 + y2"),
        ("f =‾ x", "‾", "overline"),
        ("f BY x1 x2", "BY", "Mplus"),
        ("level 1:\n y ~ x\nlevel 2:\n y ~~ y", "level 1:", "'level: 1'"),
        ("level: 1\n y ~ x\n level 2: # schools\n y ~~ y", "level 2:", "'level: 2'"),
        ("level: 1\n y ~ x\nlevel2:\n y ~~ y", "level2:", "'level: 2'"),
        ("Level: 1\n y ~ x", "Level: 1", "'level: 1'"),
        ("Level: within\n y ~ x", "Level: within", "'level: 1'"),
        ("level: 1:\n y ~ x", "level: 1:", "'level: 1'"),
        ("level = 1; y ~ x", "level = 1", "'level: 1'"),
        ("level 1\n y ~ x", "level 1", "'level: 1'"),
        ("level 1: y ~ x", "level 1:", "'level: 1'"),
        ("level: 1 y ~ x", "level: 1", "line of its own"),
        ("group boys:\n y ~ x", "group boys:", "'group: boys'"),
        ("%WITHIN%\n y ~ x", "%WITHIN%", "'level: 1'"),
        ("between:\n y ~ x", "between:", "'level: 2'"),
        ("level: 1\n y ~ x z", "x z", "x + z"),
        ("y ~ x1\nx2", "x2", "no operator"),
        ("y ~ x ~ z", "~", "only one operator"),
        ("y ~ 2x", "2x", "2*x"),
        ("y ~ x1 - x2", "x1 - x2", "+ -1*x"),
        ("y ~ log(x)", "log(x)", "new column"),
        ("y ~ a*(x + z)", "(x + z)", "a*x1 + a*x2"),
        ("y ~ strat(1)*x", "strat(1)", "'start'"),
        ("y ~ 2*3*x", "3", "(2*3)*x"),
        ("y ~ a*x + b*x", "x", "twice"),
        ("y ~ (1/0)*x", "(1/0)", "finite"),
        ("y ~ (2*a)*x", "a", "only numbers"),
        ("y ~ c(1, 2)*x", "x", "one group"),
        ("a*y ~ x", "a*y", "on the right"),
        ("y ~ y", "y", "y ~~ y"),
        ("f =~ x; x ~ f", "f", "same path"),
        ("y ~ a*x; d := (a", "(", "never closed"),
        ("y ~ a*x; a >= 0", ">=", "'>'"),
        ("y ~ alpha*x; d := 2*alhpa", "alhpa", "Did you mean 'alpha'?"),
        ("y ~ a*x; d := sqr(a)", "sqr(a)", "'sqrt'"),
        ("y ~ a*x; d := mean(a, 1)", "mean(a, 1)", "mean(c(a, b))"),
        ("y ~ a*x; a := 2", "a", "already names"),
        ("y ~ a*x; d := e + a; e := d", "d := e + a", "circular"),
        ('f =~ x + y + equal("g=~y")*z', "z", "Did you mean 'f=~y'?"),
        ("y ~ 1*a*x + 2*a*z", "z", "fixed at 1 and 2"),
        ("y ~ lower(2)*a*x + upper(1)*a*z", "x", "above its upper bound"),
    ],
)
def test_errors_underline_the_place_and_give_advice(text, marked, advice):
    with pytest.raises(lavpy.ModelError) as caught:
        lavpy.lavaanify(text)
    _, line, carets, *_ = str(caught.value).splitlines()
    assert line[carets.index("^") : len(carets)] == marked
    assert advice in str(caught.value)


@pytest.mark.parametrize(
    "text", ["d := " + "(" * 3000 + "1" + ")" * 3000, "d := " + "-" * 3000 + "1", "d := 2" + "^2" * 3000]
)
def test_deep_nesting_is_refused(text):
    with pytest.raises(lavpy.ModelError, match="nested"):
        parse(text)


_PIECES = [
    *[
        "x",
        "y",
        "f",
        "a",
        "x:y",
        "0",
        "1",
        ".5",
        "NA",
        "Inf",
        "=~",
        "~",
        "~~",
        ":=",
        "==",
        "<",
        ">",
        "|",
        "<~",
        "~*~",
        "+",
        "+",
        "+",
        "-",
        "*",
        "*",
        "/",
        "^",
        "?",
        "(",
        ")",
        ",",
        ";",
        ":",
        "#",
        "!",
        "'",
        '"',
        "=",
        "é",
    ],
    *["c(", "start(", "equal(", "lower(", "sqrt(", '"y~x"', "group:", "\n", " "],
]


@settings(max_examples=1000)
@given(
    st.one_of(
        st.text(),
        st.lists(st.sampled_from(_PIECES)).map("".join),
        st.lists(st.sampled_from(_PIECES)).map(lambda p: "y ~ a*x + " + " ".join(p)),
    )
)
@example("<=")
def test_any_text_gives_a_table_or_our_error(text):
    try:
        outcome = quietly(lavpy.lavaanify, text, auto=True)
    except lavpy.LavpyError as error:
        outcome = str(error)
    assert len(outcome) > 0


@st.composite
def model_texts(draw):
    modifiers = st.sampled_from(
        ["", "", "a*", "NA*", "-1.5e-3*", "(1/3)*", "0.3?", "lower(-1)*upper(2)*NA*", "'it\"s'*"]
    )
    terms = st.lists(st.sampled_from(["x1", "x.2", "é", "x1:w", "z"]), min_size=1, unique=True)
    lines = [
        f"{lhs} {op} " + draw(st.sampled_from(["+", " +\n "])).join(draw(modifiers) + name for name in draw(terms))
        for lhs, op in [("f", "=~"), ("y1 + y2", "~"), ("y1", "~~")]
    ]
    expressions = st.recursive(
        st.sampled_from(["b", "2", "pi", "1e-3"]),
        lambda inner: st.one_of(
            st.builds("{} {} {}".format, inner, st.sampled_from("+-*/^"), inner),
            st.builds("{}({})".format, st.sampled_from(["", "-", "exp"]), inner),
        ),
        max_leaves=6,
    )
    lines += ["y2 ~ b*1", f"d := {draw(expressions)}", f"{draw(expressions)} > d"]
    return "\n".join(draw(st.permutations(lines)))


@settings(max_examples=100)
@given(
    st.one_of(
        model_texts(),
        st.sampled_from([case["model"] for name, case in CASES.items() if name.startswith("syntax")]),
    )
)
def test_printing_and_parsing_again_gives_the_same_table(text):
    printed = str(parse(text))
    assert parse(printed) == parse(text)
    assert_frame_equal(quietly(lavpy.lavaanify, printed), quietly(lavpy.lavaanify, text))
