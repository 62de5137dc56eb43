import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.special import ndtri

import lavpy
from lavpy.populations.population import Population
from lavpy.simulation.records import Cell
from lavpy.simulation.replications import stream

MODEL, ITEMS = "f =~ a + b + c + d", ["a", "b", "c", "d"]
LOADINGS = "f =~ 0.8*a + 0.7*b + 0.6*c + 0.7*d\n"
BINARY, FOUR = LOADINGS + "a + b + c + d | 0.3*t1", LOADINGS + "a + b + c + d | -1.6*t1 + 0*t2 + 0.1*t3"
ONCE = {"n": 200, "replications": 1, "seed": 1, "progress": False}


def true_values(*models, **options):
    return lavpy.study(*models, **ONCE, **options).set_index("parameter").true


def test_a_response_has_variance_one_unless_the_text_says_otherwise():
    data = lavpy.simulate_data(BINARY + "; b ~~ 3.51*b; c ~*~ 0.25*c; d ~ 0.3*1", 40_000, seed=1)
    assert set(data.a) == {1, 2}
    assert ndtri((data == 1).mean()).tolist() == pytest.approx([0.3, 0.15, 0.075, 0], abs=0.02)


def test_the_written_values_are_the_true_ones_with_covariates_and_continuous_items():
    population = "f =~ 1*a + 0.8*b + 2*y; f ~ 0.5*x; f ~~ 0.5*f; x ~~ 4*x; x ~ 1*1; a | 0.4*t1; b | 0*t1 + 1*t2"
    model = "f =~ a + b + y; f ~ x"
    true = true_values(population, model, standardized=True)
    assert true[["f=~b", "f~x", "f~~f", "a|t1", "b|t2"]].tolist() == [0.8, 0.5, 0.5, 0.4, 1]
    assert true[["std(f~x)", "std(f=~a)"]].tolist() == pytest.approx([1.5**-0.5, 0.75**0.5])
    found = lavpy.sem(model, lavpy.simulate_data(population, 20_000, seed=1), ordered=["a", "b"]).coef()
    assert found.tolist() == pytest.approx(true[found.index].tolist(), abs=0.05)


def test_another_parameterization_has_other_true_values():
    with pytest.warns(lavpy.LavpyWarning, match="population's moments, by DWLS"):
        true = true_values(BINARY, MODEL, std_lv=True, parameterization="theta")
    assert true[["f=~a", "a|t1"]].tolist() == pytest.approx([0.8 / 0.6, 0.3 / 0.6], abs=1e-6)


@pytest.mark.parametrize("parameterization", ["delta", "theta"])
def test_a_fit_with_groups_is_its_own_population(parameterization):
    text = LOADINGS + "a + b + c + d | -0.5*t1 + 0.5*t2; f ~ c(0, 0.4)*1; f ~~ c(1, 0.7)*f"
    data = lavpy.simulate_data(text, 400, seed=1)
    data["a"] = pd.Categorical.from_codes(data.a - 1, ["no", "maybe", "yes"], ordered=True)
    data["b"] = 10 * data.b
    options = {"group_equal": ["thresholds", "loadings"], "parameterization": parameterization}
    fit = lavpy.cfa(MODEL, data, group="group", ordered=["b", "c", "d"], **options)
    assert true_values(fit, MODEL, **options).tolist() == pytest.approx(fit.coef().tolist())
    drawn = lavpy.simulate_data(fit, 20_000, seed=1)
    assert drawn.dtypes.equals(data.dtypes)
    assert set(drawn.b) == {10, 20, 30}
    assert fit.update(data=drawn).coef().tolist() == pytest.approx(fit.coef().tolist(), rel=0.1, abs=0.05)


@pytest.mark.filterwarnings("ignore:A variance is negative")
def test_an_empty_category_is_left_out_as_in_any_fit():
    results = lavpy.study(FOUR, MODEL, std_lv=True, **ONCE | {"n": 40, "replications": 6})
    records, n_lost = results.replications(), 0
    for number, own in records.groupby("replication"):
        random = stream(1, Cell("", "normal", 40), number)
        data = pd.DataFrame(Population.from_text(FOUR).draw([40], random)[0], columns=ITEMS)
        est, fit = own.set_index("parameter").est, lavpy.cfa(MODEL, data, ordered=True, std_lv=True)
        assert est[:4].tolist() == pytest.approx(fit.coef()[:4].tolist())
        cuts = ndtri([(data[name] <= k).mean() for name in ITEMS for k in (1, 2, 3)])
        assert est[4:].tolist() == pytest.approx(np.where(np.isinf(cuts), np.nan, cuts), nan_ok=True, abs=1e-6)
        n_lost += np.isinf(cuts).sum()
    assert results.acceptable.min() == 1
    assert (6 - results.used).sum() == n_lost > 0


def test_populations_can_differ_in_their_categories_and_be_stored(tmp_path):
    design = ONCE | {"replications": 2, "missing_rate": 0.1, "missing": "pairwise", "checkpoint": tmp_path / "study"}
    results = lavpy.study({"two": BINARY, "four": FOUR}, MODEL, std_lv=True, **design)
    assert results.groupby("population").size().to_dict() == {"two": 8, "four": 16}
    assert results.used.min() == 2
    assert_frame_equal(pickle.loads(pickle.dumps(results)).summarize(), results)
    resumed = lavpy.study({"two": BINARY, "four": FOUR}, MODEL, std_lv=True, **design)
    assert_frame_equal(resumed.replications(), results.replications())
    with pytest.raises(lavpy.OptionError, match="differs in 'population'"):
        lavpy.study({"two": BINARY.replace("0.3", "0.2"), "four": FOUR}, MODEL, std_lv=True, **design)
    with pytest.raises(lavpy.OptionError, match="differs in 'model'"), pytest.warns(lavpy.LavpyWarning):
        lavpy.study({"two": BINARY, "four": FOUR}, MODEL, std_lv=True, parameterization="theta", **design)


def test_categories_taken_for_numbers_weaken_the_loadings():
    design = ONCE | {"n": 2000, "replications": 2, "estimators": ["WLSMV", "ML"], "standardized": True}
    with pytest.warns(lavpy.LavpyWarning, match="analysed as a number"):
        results = lavpy.study(BINARY, MODEL, std_lv=True, **design).query("parameter == 'std(f=~a)'")
    assert results.true.tolist() == pytest.approx([0.8, 0.8])
    assert results.mean_bias.tolist() == pytest.approx([0, -0.16], abs=0.04)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lavpy.simulate_data(LOADINGS + "a | 1*t1 + 0*t2"), "must increase"),
        (lambda: lavpy.simulate_data(BINARY + "; f ~~ 2*f"), "'a' explain more than the whole variance"),
        (lambda: lavpy.simulate_data(BINARY + "; a ~~ 1*a; a ~*~ 1*a"), "Keep one"),
        (lambda: lavpy.simulate_data(BINARY, empirical=True), "ordinal items"),
        (lambda: true_values(LOADINGS, MODEL, ordered=True, estimators="WLSMV"), "no thresholds"),
        (lambda: true_values(LOADINGS, MODEL + "; a | t1"), "no thresholds"),
        (lambda: true_values({"one": BINARY, "two": LOADINGS}, MODEL), "no thresholds"),
        (lambda: true_values(BINARY, MODEL, missing="fiml"), "cannot be combined"),
        (lambda: true_values(BINARY, MODEL, ordered=True, estimators="ML"), "'ML' cannot be combined with ordered"),
    ],
)
def test_impossible_requests(call, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        call()
