"""Comparing models. comparisons.json holds results of lavaan 0.7-2 and, over time, of semTools' `measEq.syntax`."""

import json
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from tests.conformance.references import load
from tests.imputation.samples import imputations, incomplete
from tests.models import quietly

STORED = json.loads((Path(__file__).parent / "comparisons.json").read_text("utf-8"))
POOLED = json.loads((Path(__file__).parents[1] / "imputation" / "semtools.json").read_text("utf-8"))
MODEL, RESTRICTED = STORED["model"], STORED["restricted"]
DATA = {"hs": load("hs"), "incomplete": incomplete(), "ordinal": imputations(1, ordinal=True)[0]}
WAVES, TIME = "dem60 =~ y1 + y2 + y3 + y4; dem65 =~ y5 + y6 + y7 + y8", ["dem60", "dem65"]


@pytest.mark.parametrize("case", STORED["indices"].values(), ids=STORED["indices"])
def test_older_indices(case):
    expected = dict(case["expected"])
    expected["wrmr"] /= np.sqrt(2 if "group" in case["options"] else 1)  # lavaan counts the first group's moments
    if "missing" in case["options"]:  # lavaan's GFI takes the moments of the available cases, not the EM estimates
        expected = {name: expected[name] for name in ("srmr_mplus", "wrmr")}
    found = lavpy.sem(case["model"], DATA[case["data"]], **case["options"]).fit_measures(list(expected))
    assert found.to_dict() == pytest.approx(expected, abs=2e-5, rel=1e-4)


def test_fiml_gives_the_older_indices_of_complete_data(hs):
    fit, names = lavpy.cfa(MODEL, hs, meanstructure=True), ["gfi_lisrel", "agfi_lisrel", "pgfi"]
    nearly = fit.update(data=hs.assign(x1=hs.x1.mask(hs.index == 5)), missing="fiml")
    assert nearly.fit_measures(names).tolist() == pytest.approx(fit.fit_measures(names).tolist(), abs=2e-4)


def test_who_asks_for_gfi_is_told_which_it_is(hs):
    fit = lavpy.cfa(MODEL, hs)
    with pytest.warns(lavpy.LavpyWarning, match="gfi_lisrel"):
        assert list(fit.fit_measures(["GFI", "agfi"]).index) == ["gfi", "agfi_lisrel"]
    assert fit.fit_measures(["gfi", "gfi_lisrel"]).gfi == fit.fit_measures().gfi
    assert "GFI" in str(fit.summary(fit_measures=True))


@pytest.mark.parametrize("case", STORED["differences"].values(), ids=STORED["differences"])
def test_methods(case):
    full = lavpy.sem(MODEL, DATA[case["data"]], **case["options"])
    found = lavpy.anova(full, full.update(RESTRICTED), **case["arguments"]).iloc[1]
    assert found[["chisq_diff", "df_diff", "pvalue"]].tolist() == pytest.approx(case["expected"], rel=1e-3)


def test_satorras_test_is_the_same_under_mlr_and_mlm(hs):
    fits = [lavpy.cfa(model, hs, estimator="MLR") for model in (MODEL, RESTRICTED)]
    expected = STORED["differences"]["MLM satorra.2000"]["expected"][0]
    assert lavpy.anova(*fits, method="satorra.2000").chisq_diff.iloc[1] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("arguments", [{"group": "school"}, {"time": ["f", "g"]}])
def test_the_small_sample_test_is_a_method(hs, arguments):
    asked = lavpy.invariance(MODEL, hs, method="small.sample", **arguments).pvalue
    assert asked.equals(lavpy.invariance(MODEL, hs, test="small.sample", **arguments).pvalue)
    assert not asked.equals(lavpy.invariance(MODEL, hs, **arguments).pvalue)


def test_the_test_of_2010_does_not_depend_on_how_the_models_are_identified(hs):
    metric = lavpy.cfa(MODEL, hs, estimator="MLM", group="school", group_equal="loadings")
    scalar = metric.update(group_equal=["loadings", "intercepts"])
    tables = [lavpy.anova(fit, scalar, method="satorra.bentler.2010") for fit in (metric, metric.update(std_lv=True))]
    assert_frame_equal(*tables, rtol=1e-5)
    with pytest.raises(lavpy.ModelError, match="nested"):
        lavpy.anova(
            metric, quietly(scalar.update, "f =~ x1 + x2 + x4; g =~ x3 + x5 + x6"), method="satorra.bentler.2010"
        )


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"method": "satorra.2000"}, "needs fits with a scaled test"),
        ({"estimator": "MLMV"}, {"method": "satorra.bentler.2001"}, "test='scaled.shifted'"),
        ({"estimator": "GLS"}, {"method": "small.sample"}, "needs ML"),
        ({}, {"method": "satorra"}, "method cannot be"),
        ({}, {"pool_method": "D2"}, "imputed"),
        ({}, {"scaled_shifted": False}, "satorra.2000"),
    ],
)
def test_methods_that_do_not_apply(hs, options, arguments, message):
    with pytest.raises(lavpy.OptionError, match=message):
        lavpy.anova(lavpy.cfa(MODEL, hs, **options), lavpy.cfa(RESTRICTED, hs, **options), **arguments)


def test_one_fit_is_compared_with_the_saturated_model(hs):
    table = lavpy.anova(lavpy.cfa(MODEL, hs, estimator="MLM"))
    assert table.df.to_dict() == {"Saturated": 0, "Model 1": 8}
    assert table.iloc[1][["chisq_diff", "pvalue"]].tolist() == pytest.approx([22.555, 0.003985], rel=2e-4)


def test_a_baseline_of_ones_own(hs):
    fit, expected = lavpy.cfa(MODEL, hs, estimator="MLM"), STORED["baseline"]["expected"]
    baseline = fit.update(STORED["baseline"]["model"])
    found = fit.fit_measures(list(expected), baseline_model=baseline)
    assert found.tolist() == pytest.approx(list(expected.values()), rel=1e-5)
    assert fit.fit_measures().baseline_df == 15
    assert lavpy.compare_fit(fit, baseline_model=baseline).cfi_robust.item() == found.cfi_robust
    with pytest.raises(lavpy.DataError, match="different data"):
        fit.fit_measures(baseline_model=baseline.update(data=hs[:200]))


def test_compare_fit(hs):
    fits = lavpy.cfa(RESTRICTED, hs), lavpy.cfa(MODEL, hs)
    table = lavpy.compare_fit(*fits, measures=["cfi", "df", "pvalue"])
    assert_frame_equal(table.loc[:, :"pvalue"], lavpy.anova(*fits))
    assert table.cfi_diff["Model 1"] == fits[0].fit_measures().cfi - fits[1].fit_measures().cfi
    assert table.model_pvalue["Model 2"] == fits[1].test().pvalue
    assert lavpy.compare_fit(*fits, nested=False).df.tolist() == [10, 8]


@pytest.mark.parametrize("name", ["ML", "groups"])
def test_pooled_differences(name):
    case = POOLED[name]
    full = lavpy.sem(case["model"], imputations(), **case["options"])
    restricted, expected = full.update(case["restricted"], **case["restricted_options"]), case["d2_difference"]
    found = lavpy.anova(full, restricted, pool_method="D2").iloc[1]
    assert [found.chisq_diff / found.df_diff, found.df2, found.pvalue] == pytest.approx(
        [expected["F"], expected["df2"], expected["pvalue"]], rel=1e-3
    )
    ratios, found = case["ratios"], lavpy.compare_fit(full, restricted).iloc[1]
    stacked = (ratios["stack0"] - ratios["stack"]) / 5
    ariv = 6 / (4 * found.df_diff) * (np.mean(ratios["each0"]) - np.mean(ratios["each"]) - stacked)
    assert found.chisq_diff == pytest.approx(stacked / (1 + ariv), rel=1e-3)
    assert lavpy.anova(full).pvalue.iloc[1] == full.test().pvalue
    assert full.fit_measures(baseline_model=restricted).baseline_chisq == restricted.test().stat
    with pytest.raises(lavpy.OptionError, match="not pooled"):
        lavpy.anova(full, restricted.imputations[0])
    with pytest.raises(lavpy.NotSupportedError, match=r"small\.sample.*multiple imputation"):
        lavpy.anova(full, restricted, method="small.sample")


@pytest.mark.parametrize("options", [{"estimator": "MLR"}, {"ordered": True}])
def test_invariance_with_imputed_data(options):
    data = imputations(3, ordinal="ordered" in options)
    pooled, single = (lavpy.invariance(MODEL, own, group="school", **options) for own in (data, data[0]))
    assert pooled.df.equals(single.df)
    assert pooled.pvalue[1:].between(0, 1).all()


def steps_of(table):
    return {step: pytest.approx([row.df, row.chisq], rel=1e-4) for step, row in table.iterrows()}


@pytest.mark.parametrize("options", [{}, {"std_lv": True}, {"missing": "fiml", "aux": "x1"}])
def test_over_time(democracy, options):
    assert steps_of(lavpy.invariance(WAVES, democracy, time=TIME, **options)) == STORED["over_time"]["continuous"]
    partial = lavpy.invariance(WAVES, democracy, time={"dem": TIME}, time_partial="y6 ~ 1", **options)
    assert steps_of(partial) == STORED["over_time"]["partial"]


@pytest.mark.parametrize("options", [{}, {"parameterization": "delta"}])
def test_ordinal_items_over_time(options):
    data = load("bfi", 400)[["C1", "C2", "C3", "N1", "N2", "N3"]].dropna()
    table = lavpy.invariance("f =~ C1 + C2 + C3; g =~ N1 + N2 + N3", data, time=["f", "g"], ordered=True, **options)
    assert steps_of(table) == dict(list(STORED["over_time"]["ordinal"].items())[: 5 - len(options)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs group"),
        ({"time": TIME, "group": "x1"}, "time cannot be combined with group"),
        ({"time": ["dem60"]}, "two or more factors"),
        ({"time": ["dem60", "dem66"]}, "no factor"),
        ({"time": TIME, "time_partial": "y9 ~ 1"}, "no parameter"),
        ({"time": TIME, "time_partial": "dem65 =~ y5"}, "std_lv"),
    ],
)
def test_mistakes_over_time(democracy, arguments, message):
    with pytest.raises(lavpy.LavpyError, match=message):
        lavpy.invariance(WAVES, democracy, **arguments)


def test_invariance_warns_when_it_has_nothing_to_test():
    with pytest.warns(lavpy.LavpyWarning, match="invariance is not tested"):
        lavpy.invariance("f =~ x1", lavpy.datasets.holzinger_swineford(), group="school")
