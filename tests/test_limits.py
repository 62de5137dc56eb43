"""Input beyond the limits is refused with a message, not with a hang or a stack overflow."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import lavpy
from tests.models import quietly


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


def one_factor(n, p):
    random = np.random.default_rng(1)
    data = pd.DataFrame(random.normal(size=(n, 1)) + random.normal(size=(n, p))).add_prefix("x")
    return "f =~ " + " + ".join(data), data


@pytest.mark.parametrize(
    ("p", "options", "words"),
    [(130, {"ordered": True}, "sample moments"), (110, {"missing": "fiml"}, "patterns × variables³")],
)
def test_costly_data_are_refused_before_the_work(p, options, words):
    model, data = one_factor(700, p)
    data = data.round().clip(-2, 2).mask(np.random.default_rng(2).random(data.shape) < 0.1 * ("missing" in options))
    with pytest.raises(lavpy.ModelError, match=words):
        lavpy.cfa(model, data, **options)


@pytest.mark.parametrize(
    ("p", "options"), [(2, {"group": "g"}), (70, {"estimator": "MLMV"}), (70, {"ordered": True})], ids=str
)
def test_no_matrix_spans_all_moments_or_repeats_for_each_group(p, options):
    """Either would take 50 MB at a time."""
    model, data = one_factor(3000 if p == 2 else 200, p)
    data = data.round().clip(-1, 1).assign(g=data.index % 100)
    tracemalloc.start()
    try:
        str(quietly(lavpy.sem, "x0 ~ x1" if p == 2 else model, data, **options).summary(fit_measures=True))
        assert tracemalloc.get_traced_memory()[1] < 70e6
    finally:
        tracemalloc.stop()
