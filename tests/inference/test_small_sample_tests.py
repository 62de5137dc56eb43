"""Model tests by name, and those for small samples. The file beside this holds lavaan 0.7-2's p-values."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

import lavpy
from lavpy.numerics.chi_square_sums import upper_tail
from tests.models import THREE_FACTORS, quietly

MODEL, SCHOOL = "v =~ x1 + x2 + x3; t =~ x4 + x5 + x6", lavpy.datasets.holzinger_swineford()
CASES = json.loads(Path(__file__).with_name("named_tests.json").read_text(encoding="utf-8"))
ITEMS = {factor: [f"{factor}{i}" for i in range(4)] for factor in "fgh"}
TWELVE = "; ".join(f"{factor} =~ {' + '.join(items)}" for factor, items in ITEMS.items())
POPULATION = "; ".join(f"{factor} =~ 1.3*{item}" for factor, items in ITEMS.items() for item in items)


@pytest.mark.parametrize("case", CASES, ids=lambda case: ",".join(case["options"]))
def test_named_tests_agree_with_lavaan(case):
    fit = quietly(lavpy.cfa, MODEL, SCHOOL[:60], **case["options"])
    assert {name: fit.test(name).pvalue for name in case["pvalues"]} == pytest.approx(case["pvalues"], abs=1e-4)


def test_swains_correction_agrees_with_semtools():
    assert quietly(lavpy.cfa, MODEL, SCHOOL[:60]).test("swain").stat == pytest.approx(15.478, abs=1e-3)


@pytest.mark.parametrize("stat", [0.5, 6.0, 40.0])
def test_tail_of_a_weighted_sum(stat):
    assert upper_tail(stat, np.full(5, 2.0)) == pytest.approx(chi2.sf(stat / 2, 5), rel=1e-6)
    # Pairs of equal weights make a sum of exponential variables.
    exact = (3 * np.exp(-stat / 6) - np.exp(-stat / 2)) / 2
    assert upper_tail(stat, np.array([3.0, 3.0, 1.0, 1.0])) == pytest.approx(exact, rel=1e-6)


def test_a_true_model_is_seldom_rejected_with_few_cases():
    estimators = {"standard": {"estimator": "ML"}, "small": {"estimator": "ML", "test": "small.sample"}}
    options = {"n": 24, "replications": 60, "seed": 1, "progress": False, "bounds": "adaptive", "n_jobs": 1}
    rejection = (
        quietly(lavpy.study, POPULATION, TWELVE, estimators=estimators, **options).groupby("estimator").rejection
    )
    assert rejection.first()["small"] < 0.13 < 0.3 < rejection.first()["standard"]


def test_the_test_judges_the_model_whatever_corrects_the_estimates():
    fits = [quietly(lavpy.cfa, MODEL, SCHOOL[:80], estimator=name) for name in ("ML", "eRBM", "iRBM")]
    assert [fit.test("small.sample").pvalue for fit in fits] == pytest.approx([fits[0].test("small.sample").pvalue] * 3)
    assert ["Small-sample test" in str(fit.summary()) for fit in fits] == [False, True, True]


def test_rmsea_follows_from_the_small_sample_statistic():
    fit = quietly(lavpy.cfa, THREE_FACTORS, SCHOOL, test="small.sample")
    measures = fit.fit_measures()
    assert measures["pvalue_small_sample"] == pytest.approx(fit.test("small.sample").pvalue)
    for name in ("rmsea", "cfi", "tli"):  # with 301 cases there is little to correct
        assert measures[f"{name}_small_sample"] == pytest.approx(measures[name], abs=0.015)


def test_the_difference_test_nears_the_likelihood_ratio_with_many_normal_cases():
    data = lavpy.simulate_data(POPULATION + "; f ~~ 0.05*g", n=5000, seed=2)
    fits = lavpy.cfa(TWELVE, data), lavpy.cfa(TWELVE, data, orthogonal=True)
    small, plain = (lavpy.anova(*fits, method=method).iloc[1] for method in ("small.sample", None))
    assert (small.df_diff, small.chisq_diff) == (3, pytest.approx(plain.chisq_diff, rel=0.06))


def test_the_difference_test_is_the_default_of_the_switch_and_ignores_the_order_of_variables():
    data, turned = SCHOOL[:40], "t =~ x4 + x6 + x5; v =~ x1 + x3 + x2"
    free = quietly(lavpy.cfa, MODEL, data, small_sample=True)
    tables = [
        lavpy.anova(free, quietly(lavpy.cfa, m, data, small_sample=True, orthogonal=True)) for m in (MODEL, turned)
    ]
    asked = lavpy.anova(free, quietly(free.update, orthogonal=True), method="small.sample")
    assert [table.pvalue.iloc[1] for table in tables] == pytest.approx([asked.pvalue.iloc[1]] * 2, rel=1e-4)
    assert asked.chisq_diff.iloc[1] == pytest.approx(asked.chisq.diff().iloc[1], rel=0.2)


def test_invariance_takes_the_switch():
    table = quietly(lavpy.invariance, MODEL, SCHOOL[:70], group="sex", small_sample=True)
    assert table.pvalue[1:].between(0, 1).all()
    assert "cfi_small_sample" in table


def test_the_difference_test_needs_maximum_likelihood():
    fits = [quietly(lavpy.cfa, MODEL, SCHOOL, estimator="GLS", orthogonal=flag) for flag in (False, True)]
    with pytest.raises(lavpy.LavpyError, match=r"small\.sample.*GLS"):
        lavpy.anova(*fits, method="small.sample")


@pytest.mark.parametrize(
    ("model", "options", "stat"),
    [
        ("f =~ x1 + x2 + x3 + x4; f ~ x7 + x8", {}, 27.81566),
        ("f =~ x1 + x2 + x3 + x4; f ~ x7 + x8", {"group": "school"}, 42.48702),
        ("x1 ~ x7 + x8; x2 ~ x1; x3 ~ x2 + x8 + 0*1", {}, 50.07541),
    ],
)
def test_unbiased_gamma_with_covariates(hs, model, options, stat):
    """The values are lavaan 0.7-2's with fixed.x = FALSE."""
    assert lavpy.sem(model, hs, **options).test("sb_ug_ml").stat == pytest.approx(stat, abs=1e-4)


def test_strong_covariates_do_not_inflate_the_unbiased_gamma():
    data = lavpy.simulate_data("a ~ 2*x + 1*z; b ~ 2*a; c ~ 1*b + 2*z", n=5000, seed=1)
    fit = lavpy.sem("a ~ x + z; b ~ a; c ~ b + z", data)
    assert fit.test("sb_ug_ml").stat == pytest.approx(fit.test().stat, rel=0.05)
