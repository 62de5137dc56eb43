"""Solutions that are combined must have their factors pointing the same way, however weak the first indicator."""

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.model.signs import aligned
from tests.models import problem_of, quietly

WEAK_FIRST, STRONG_FIRST = "f =~ y1 + y2 + y3 + y4; out ~ b*f", "f =~ y2 + y1 + y3 + y4; out ~ b*f"
POPULATION = "f =~ 0.02*y1 + 0.8*y2 + 0.8*y3 + 0.8*y4; out ~ 0.5*f; f ~~ 1*f"


def cases(seed, n=150):
    return quietly(lavpy.simulate_data, POPULATION, n, seed=seed)


@pytest.mark.parametrize(
    "options",
    [
        {"se": "bootstrap"},
        {"se": "jackknife"},
        {"estimator": "bootstrap"},
        {"se": "bootstrap", "estimator": "iRBM"},
        {"se": "bootstrap", "estimator": "ULS"},
        {"se": "bootstrap", "sam_method": "local"},
    ],
)
def test_resamples_do_not_depend_on_the_order_of_indicators(options):
    weak, strong = (
        quietly(lavpy.sem, model, cases(1), std_lv=True, bootstrap=40, seed=1, **options)
        for model in (WEAK_FIRST, STRONG_FIRST)
    )
    assert (weak.refits()["f=~y1"] < 0).any() or options.get("se") == "jackknife"
    assert abs(weak.coef()["b"]) == pytest.approx(strong.coef()["b"], rel=1e-3)
    assert weak.vcov().loc["b", "b"] == pytest.approx(strong.vcov().loc["b", "b"], rel=1e-2)


def test_imputations_are_pooled_in_one_direction():
    data, random = cases(2), np.random.default_rng(1)
    copies = [data.assign(y1=random.normal(size=len(data))) for _ in range(6)]
    weak, strong = (lavpy.sem(model, copies, std_lv=True) for model in (WEAK_FIRST, STRONG_FIRST))
    assert len({np.sign(fit.coef()["f=~y1"]) for fit in weak.imputations}) == 2
    assert weak.coef()["f=~y1"] > 0
    np.testing.assert_allclose(weak.effects()[["est", "se"]].abs(), strong.effects()[["est", "se"]], rtol=1e-4)


def test_standardized_imputations_are_pooled_in_one_direction_beside_a_weak_marker():
    """Standardized values do not depend on the marker, so a strong one gives the expected ones."""
    data, random = cases(2), np.random.default_rng(1)
    copies = [data.assign(y1=sign * 0.15 * data.y2 + random.normal(size=len(data))) for sign in (-1, 1, 1, -1, 1, 1)]
    defined = "; out ~~ v*out; twice := 2*b; mixed := b + v"
    weak, strong = (quietly(lavpy.sem, model + defined, copies) for model in (WEAK_FIRST, STRONG_FIRST))
    assert len({np.sign(fit.coef()["b"]) for fit in weak.imputations}) == 2
    tables = [fit.standardized_solution().set_index(["lhs", "op", "rhs"])[["est_std", "se"]] for fit in (weak, strong)]
    np.testing.assert_allclose(tables[0], tables[1].loc[tables[0].index], atol=1e-4)
    effects = [fit.effects(standardized=True)[["est", "se"]] for fit in (weak, strong)]
    np.testing.assert_allclose(*effects, atol=1e-4)


@pytest.mark.parametrize(("other", "seed"), [({"estimator": "ULS"}, 18), ({"sam_method": "local"}, 56)])
def test_compared_estimators_point_one_way(other, seed):
    """With a strong first indicator no factor needs turning, which gives the expected values."""
    data, estimators = cases(seed), {"ML": {}, "other": other}
    signs = [np.sign(quietly(lavpy.sem, WEAK_FIRST, data, std_lv=True, **own).coef()["b"]) for own in ({}, other)]
    assert signs == [1, -1]
    weak, strong = (
        quietly(lavpy.compare, model + "; shifted := b + 1", data, estimators, std_lv=True).set_index(
            ["lhs", "op", "rhs"]
        )
        for model in (WEAK_FIRST, STRONG_FIRST)
    )
    np.testing.assert_allclose(weak.loc[strong.index, "ML":], strong.loc[:, "ML":], atol=1e-4)


@pytest.mark.parametrize("estimator", ["ML", "iRBM", "SAM"])
def test_a_study_turns_each_data_set_like_its_population(estimator):
    options = {"n": 100, "replications": 12, "seed": 1, "std_lv": True, "progress": False}
    slopes = quietly(lavpy.study, POPULATION, WEAK_FIRST, estimators=[estimator], **options).replications()
    assert slopes.query("parameter == 'b'").est.min() > 0.1
    assert slopes.query("parameter == 'f=~y1'").est.min() < 0


def test_a_factor_points_the_same_way_in_all_groups():
    data = pd.concat([cases(seed).assign(site=seed) for seed in range(6)])
    table = lavpy.sem(WEAK_FIRST.replace("b*", ""), data, group="site", std_lv=True).parameter_estimates()
    assert np.sign(table.query("rhs == 'y1' and op == '=~'").est).nunique() == 2
    assert np.sign(table.query("op == '~'").est).nunique() == 1


@pytest.mark.parametrize(
    ("model", "negated"),
    [
        ("f =~ a*x1 + b*x2; g =~ a*x4 + b*x5; x7 ~ f", ["a", "b", "x7~f"]),  # both factors or neither
        ("f =~ a*x1 + b*x2 + x3; a == b", ["a", "b", "f=~x3"]),
        ("f =~ x1 + x2; g =~ x4 + x5; k =~ x7 + x8; h =~ f + g + k", ["f=~x1", "f=~x2", "h=~g", "h=~k"]),
    ],
)
def test_a_reversal_is_undone(hs, model, negated):
    compiled = problem_of(model, hs, std_lv=True).model
    like = np.linspace(0.5, 1, len(compiled.start))
    signs = np.where([(row.label or row.name) in negated for row in compiled.free_rows], -1, 1)
    np.testing.assert_array_equal(aligned(compiled, signs * like, like), like)


@pytest.mark.parametrize("model", ["f =~ a*x1 + x2 + x3; a > 0.1", "f =~ x1 + x2 + x3; x4 ~ 0.3*f"])
def test_a_reversal_that_would_change_the_model_is_not_made(hs, model):
    compiled = problem_of(model, hs, std_lv=True).model
    reversed_start = np.where([row.op == "=~" for row in compiled.free_rows], -1, 1) * compiled.start
    np.testing.assert_array_equal(aligned(compiled, reversed_start, compiled.start), reversed_start)
