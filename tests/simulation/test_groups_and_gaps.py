import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import lavpy

TWO_GROUPS = "f =~ 1*a + 0.8*b + c(0.6, 0.6)*c; f ~ c(0, 0.5)*1; f ~~ c(1, 2)*f"
ONCE = {"n": 200, "estimators": "ML", "replications": 1, "seed": 1, "progress": False}


def test_blocks_and_vectors_give_the_same_groups():
    vectors = lavpy.simulate_data("y ~ c(0.2, 0.7)*x", [30_000, 20_000], seed=1)
    blocks = lavpy.simulate_data("group: u\ny ~ 0.2*x\ngroup: v\ny ~ 0.7*x", [30_000, 20_000], seed=1)
    assert_frame_equal(blocks[["y", "x"]], vectors[["y", "x"]])
    assert blocks.groupby("group").size().to_dict() == {"u": 30_000, "v": 20_000}
    slopes = lavpy.sem("y ~ x", vectors, group="group").coef()[["y~x", "y~x.g2"]]
    assert slopes.tolist() == pytest.approx([0.2, 0.7], abs=0.02)


def test_a_fit_with_groups_is_its_own_population(hs):
    model, equal = "f =~ x1 + x2 + x3", {"group_equal": ["loadings", "intercepts"]}
    fit = lavpy.cfa(model, hs, group="school", **equal)
    again = fit.update(data=lavpy.simulate_data(fit, 100_000, seed=1))
    assert again.coef().tolist() == pytest.approx(fit.coef().tolist(), abs=0.03)
    table = lavpy.study(fit, model, **ONCE, **equal)
    assert table.true.tolist() == pytest.approx(fit.coef().tolist())


def test_true_values_follow_the_groups():
    table = lavpy.study(TWO_GROUPS, "f =~ a + b + c", group_equal=["loadings", "intercepts"], standardized=True, **ONCE)
    true = table.set_index("parameter").true
    assert true.index.is_unique
    assert true[["f=~b", "f~~f.g2", "f~1.g2"]].tolist() == [0.8, 2, 0.5]
    assert true[["std(f=~a)", "std(f=~a.g2)"]].tolist() == pytest.approx([(1 / 2) ** 0.5, (2 / 3) ** 0.5])


def test_a_false_equality_aims_at_the_pooled_value():
    with pytest.warns(lavpy.LavpyWarning, match="fitted to the population's moments"):
        table = lavpy.study("y ~ c(0.2, 0.6)*x", "y ~ x", group_equal="regressions", **ONCE)
    assert table.true[0] == pytest.approx(0.4, abs=1e-5)


def test_values_go_missing_at_their_rates_and_leave_the_others_alone():
    model, shape = "y ~ 0.5*x; z ~ 0.5*x", {"seed": 1, "skewness": 2, "kurtosis": 6}
    data = lavpy.simulate_data(model, 50_000, missing_rate={"y": (0.3, "x"), "z": 0.1}, **shape)
    assert data.isna().mean().tolist() == pytest.approx([0.3, 0.1, 0], abs=0.006)
    assert data.x[data.y.isna()].mean() > 0.5
    assert abs(data.x[data.z.isna()].mean()) < 0.05
    assert_frame_equal(data, lavpy.simulate_data(model, 50_000, **shape).where(data.notna()))


def test_fiml_removes_the_bias_of_dropping_cases():
    estimators = {"dropped": {"estimator": "ML"}, "fiml": {"estimator": "ML", "missing": "fiml"}}
    design = ONCE | {"estimators": estimators, "replications": 30, "missing_rate": {"y": (0.4, "x")}}
    table = lavpy.study("y ~~ 0.6*x", "y ~~ x", meanstructure=True, **design).set_index(["parameter", "estimator"])
    means = table.loc["y~1"]
    assert means.mean_bias["dropped"] < -0.2
    assert abs(means.mean_bias["fiml"]) < 3 * means.mean_bias_mcse["fiml"]


def test_a_data_set_with_too_few_complete_cases_counts_as_not_converged():
    design = ONCE | {"n": 6, "replications": 20, "missing_rate": 0.3}
    table = lavpy.study("y ~ 0.5*x", "y ~ x", **design)
    assert 0 < table.converged[0] < 1
    assert np.isfinite(table.mean_bias).all()


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("y ~ 1*x", {"missing_rate": 1}, "from 0 up to 1"),
        ("y ~ 1*x", {"missing_rate": {"y": ("x", 0.2)}}, "from 0 up to 1"),
        ("y ~ 1*age", {"missing_rate": {"y": (0.2, "agee")}}, "Did you mean 'age'"),
        ("y ~ 1*x", {"missing_rate": {"y": (0.2, "x"), "x": 0.1}}, "not be missing at random"),
        ("y ~ c(1, 2)*x", {"n": [5, 5, 5]}, "2 groups"),
        ("y ~ c(1, 2)*group", {}, "holds the groups' labels"),
        ("y ~ c(1, 2)*x + c(1, 2, 3)*z", {}, "has 2 values"),
    ],
)
def test_impossible_requests(model, options, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.simulate_data(model, **options)


@pytest.mark.parametrize(
    ("population", "options", "words"),
    [
        ("y ~ 1*x", {"group_equal": "regressions"}, "population with several groups"),
        ({"one": "y ~ 1*x", "two": "y ~ c(1, 2)*x"}, {}, "same groups"),
        ("group: 1\ny ~ 1*x\ngroup: 2\ny ~ 1*z", {}, "'x' in group '2'"),
    ],
)
def test_groups_that_do_not_match(population, options, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.study(population, "y ~ x", **ONCE, **options)
