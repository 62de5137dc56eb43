"""Input beyond the limits is refused with a message, not with a hang or a stack overflow."""

import pytest

import lavpy


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("y ~ x # " + "a" * 500_000, "characters"),
        ("y ~ " + "(" * 50_000 + "1" + ")" * 50_000 + "*x", "nest"),
        ("y ~ a*x; b := " + "-" * 50_000 + "a", "nest"),
        ("y ~ a*x; b := " + "^".join(["a"] * 5_000), "nest"),
        ("y ~ a*x; b := " + "exp(" * 5_000 + "a" + ")" * 5_000, "nest"),
        ("y ~ (9^9^9)*x", "finite"),
        ("y ~ rep(1, 9^9)*x", "rep"),
        ("y ~ a*x; b := c + a; c := b", "itself|circ"),
        ("f =~ " + " + ".join(f"x{i}" for i in range(2_001)), "variables"),
        (" + ".join(f"y{i}" for i in range(900)) + " ~ " + " + ".join(f"x{i}" for i in range(900)), "rows"),
        (" + ".join(f"y{i}" for i in range(120)) + " ~ x", "free parameters"),
        ("y ~ a*x;" + ";".join(f"d{i} := a" for i in range(2_001)), "definitions"),
    ],
    ids=lambda value: value[:20],
)
def test_beyond_a_limit(model, words):
    with pytest.raises(lavpy.ModelError, match=words):
        lavpy.lavaanify(model, auto=True)


def test_long_sums_and_chains_of_definitions_are_within_the_limits(hs):
    chain = ";".join(f"d{i + 1} := d{i} + d{i} - d{i}" for i in range(1_200))
    fit = lavpy.sem(f"x1 ~ a*x2; d0 := {' + '.join(['a'] * 2_000)}; {chain}", hs)
    assert fit.parameter_estimates().est.iloc[-1] == pytest.approx(2_000 * fit.coef()["a"])
