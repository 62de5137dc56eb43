"""Multiple imputation. semtools.json holds the results of semTools 0.5-6 (`sem.mi`) for `imputations()`."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy
from pandas.testing import assert_frame_equal, assert_series_equal

import lavpy
from tests.imputation.samples import imputations, incomplete
from tests.models import quietly

CASES = json.loads((Path(__file__).parent / "semtools.json").read_text("utf-8"))
MODEL, DATA = CASES["ML"]["model"], imputations()
KEYS = ["lhs", "op", "rhs", "group"]


@cache
def pooled(name):
    return lavpy.sem(CASES[name]["model"], imputations(ordinal=name == "ordinal"), **CASES[name]["options"])


def as_semtools(test):
    return {"F": test.stat / test.df, "df1": test.df, "df2": test.df2, "pvalue": test.pvalue}


def first_four(expected):
    return pytest.approx(dict(zip(["F", "df1", "df2", "pvalue"], expected.values(), strict=False)), rel=2e-3, abs=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_rubins_rules(name):
    expected = pd.DataFrame(CASES[name]["estimates"]).set_index(KEYS)
    found = pooled(name).parameter_estimates().set_index(KEYS).loc[expected.index]
    for column in ("est", "se", "ci.lower", "fmi", "riv"):
        np.testing.assert_allclose(found[column.replace(".", "_")], expected[column], atol=3e-4)
    np.testing.assert_allclose(1 / found.df, 1 / expected.df.astype(float).fillna(np.inf), atol=1e-4)
    free = pooled(name).parameter_table().query("free > 0").drop_duplicates("free")
    np.testing.assert_allclose(np.sqrt(np.diag(pooled(name).vcov())), free.se)


@pytest.mark.parametrize("name", CASES)
def test_d2(name):
    expected = CASES[name]["d2"]
    expected = {key: value for key, value in expected.items() if "scaled" in key} or expected
    assert as_semtools(pooled(name).test(pool_method="D2")) == first_four(expected)


@pytest.mark.parametrize("name", ["ML", "groups"])
def test_fit_indices(name):
    expected = CASES[name]["d2_measures"]
    found = pooled(name).fit_measures(list(expected), pool_method="D2")
    assert found.tolist() == pytest.approx(list(expected.values()), rel=1e-4)
    # The mean residuals are, to first order, those of all imputations as one sample.
    stack = lavpy.sem(CASES[name]["model"], pd.concat(DATA), **CASES[name]["options"])
    assert pooled(name).fit_measures().srmr == pytest.approx(stack.fit_measures().srmr, rel=0.01)


@pytest.mark.parametrize("name", ["ML", "groups", "MLR"])
def test_d4_from_lavaans_likelihood_ratios(name):
    ratios, found = CASES[name]["ratios"], pooled(name).fit_measures()
    k, stacked = found.df, ratios["stack"] / 5
    ariv = 6 / (4 * k) * (np.mean(ratios["each"]) - stacked)
    assert found[["chisq", "ariv"]].tolist() == pytest.approx([stacked / (1 + ariv), ariv], rel=1e-4)
    assert found.pvalue == pytest.approx(scipy.stats.f.sf(found.chisq / k, k, 4 * k * (1 + 1 / ariv) ** 2), rel=1e-3)
    # D3 has the same limit.
    d3 = CASES[name]["d3"]
    assert found.chisq == pytest.approx(d3["F"] * k if "F" in d3 else d3["chisq"], rel=0.02)


def test_a_test_by_name_is_that_of_a_fit_with_this_option():
    plain, robust = (lavpy.cfa(MODEL, DATA[:3], estimator=name) for name in ("ML", "MLM"))
    assert robust.test("standard").stat == pytest.approx(plain.test().stat)
    assert plain.test("satorra.bentler").stat == pytest.approx(robust.test().stat)
    assert robust.test().stat != pytest.approx(plain.test().stat)
    with pytest.raises(lavpy.NotSupportedError, match="multiple imputation"):
        plain.test("swain")


def test_wald():
    fit, expected = pooled("ML"), CASES["ML"]["wald"]
    assert as_semtools(fit.wald_test("a == b; c == d", pool_method="D2")) == first_four(expected["D2"])
    # semTools' D1 has the mean increase in variance of all parameters, in place of that of the tested ones.
    within, found = sum(own.vcov() for own in fit.imputations) / 5, fit.wald_test("a == b; c == d")
    of_all = np.trace(np.linalg.solve(within, fit.vcov())) / len(within)
    assert found.df2 == pytest.approx(expected["D1"]["df2"], rel=1e-3)
    assert found.stat / 2 * (1 + expected["D1"]["ariv"]) == pytest.approx(expected["D1"]["F"] * of_all, rel=1e-3)
    assert fit.wald_test("a == 0").stat == pytest.approx(fit.parameter_estimates().t[1] ** 2)


@pytest.mark.parametrize("options", [{}, {"estimator": "MLM"}, {"estimator": "ULS"}])
def test_copies_of_one_data_set_give_its_results_and_a_warning(options):
    with pytest.warns(lavpy.LavpyWarning, match="same in all imputations"):
        fit = lavpy.sem(MODEL, [DATA[0]] * 3, **options)
    single, columns = lavpy.sem(MODEL, DATA[0], **options), ["est", "se", "pvalue", "ci_lower"]
    assert_frame_equal(fit.parameter_estimates()[columns], single.parameter_estimates()[columns], atol=1e-7)
    shared = [name for name in fit.fit_measures().index if name in single.fit_measures() and "gfi" not in name]
    shared = [name for name in shared if not (name.startswith("rmsea") and name.endswith("scaled"))]
    assert_series_equal(fit.fit_measures(shared), single.fit_measures(shared), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("estimator", ["eRBM", "iRBM", "jackknife"])
def test_corrections_are_pooled_and_leave_the_test(estimator):
    fit = lavpy.sem(MODEL, DATA[:2], estimator=estimator, fixed_x=False)
    each = [lavpy.sem(MODEL, data, estimator=estimator, fixed_x=False).coef() for data in DATA[:2]]
    assert_series_equal(fit.coef(), sum(each) / 2)
    assert fit.test().stat == pytest.approx(fit.update(estimator="ML").test().stat)
    assert fit.fit_measures().cfi == pytest.approx(fit.update(estimator="ML").fit_measures().cfi)


def test_effects_are_pooled_like_defined_parameters():
    fit = lavpy.sem("x5 ~ a*x1; x6 ~ b*x5; ab := a*b", DATA)
    found = fit.effects("x1", "x6").query("effect == 'indirect'").loc[:, "est":]
    np.testing.assert_allclose(found, fit.parameter_estimates().query("lhs == 'ab'").loc[:, "est":])


@pytest.mark.parametrize("name", CASES)
def test_reports_and_storage(name):
    fit, full = pooled(name), {"fit_measures": True, "standardized": True, "rsquare": True, "ci": True}
    text = str(fit.summary(**full))
    assert all(words in text for words in ("t-value", "FMI", "Denominator", "Rubin's rules"))
    assert str(pickle.loads(pickle.dumps(fit)).summary(**full)) == text
    assert "x1" in fit.to_dot(stars=True, group="Pasteur" if name == "groups" else None)
    assert fit.standardized_solution().fmi.max() > 0.05


def test_groups_are_matched_by_label():
    fit = lavpy.sem(CASES["groups"]["model"], [DATA[0], *(data[::-1] for data in DATA[1:])], group="school")
    assert_series_equal(fit.fit_measures(), pooled("groups").fit_measures(), rtol=1e-5)


def test_an_imputation_without_estimates_is_left_out_with_a_warning():
    model, data = "f =~ x1 + x2 + x3", [own[["x1", "x2", "x3"]] for own in DATA[:3]]
    unrelated = pd.DataFrame(np.linalg.qr(data[0] - data[0].mean())[0] * 17, columns=data[0].columns)
    with pytest.warns(lavpy.LavpyWarning) as caught:
        fit = lavpy.sem(model, [*data, unrelated])
    assert "Imputation 4 gave no estimates" in str(caught[0].message)
    assert not fit.admissible
    assert_frame_equal(fit.parameter_estimates(), lavpy.sem(model, data).parameter_estimates())


def test_an_unidentified_model_has_no_test():
    fit = quietly(lavpy.sem, "f =~ x1 + x2", DATA)
    assert "All imputations" in str(fit.summary(fit_measures=True))
    with pytest.raises(lavpy.LavpyError, match="has no test"):
        fit.test()


@pytest.mark.parametrize(
    "options", [{"small_sample": True}, {"intervals": "profile"}, {"intervals": "calibrated"}, {"test": "swain"}]
)
def test_options_that_cannot_be_pooled(options):
    with pytest.raises(lavpy.NotSupportedError, match=f"{next(iter(options))}.*multiple imputation"):
        lavpy.sem(MODEL, DATA, **options)


@pytest.mark.parametrize("name", ["predict", "modindices", "score_test", "inspect", "reliability"])
def test_follow_ups_that_need_one_solution(name):
    with pytest.raises(lavpy.NotSupportedError, match=f"{name}.*multiple imputation"):
        getattr(pooled("ML"), name)()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA[:1], "two or more"),
        ([DATA[0], incomplete()], r"1 and 2 have 301 and \d+ usable cases"),
        ([DATA[0], DATA[1].drop(columns="x2")], "Imputation 2: 'x2'"),
    ],
)
def test_lists_that_are_no_imputations(data, message):
    with pytest.raises(lavpy.LavpyError, match=message):
        lavpy.sem(MODEL, data)


def test_thresholds_must_mean_the_same():
    first, second = imputations(2, ordinal=True)
    with pytest.raises(lavpy.DataError, match="categories of 'x1'"):
        lavpy.sem("f =~ x1 + x2 + x3", [first, second.assign(x1=second.x1 + 1)], ordered=True)


def test_a_composite_that_turns_between_imputations_is_reported():
    data, random = lavpy.datasets.holzinger_swineford(), np.random.default_rng(0)
    copies = [data.assign(x3=data.x3.where(data.index % 3 > 0, data.x3 + random.normal(size=301))) for _ in range(5)]
    rest = "; g =~ x4 + x5 + x6; g ~ C"
    with pytest.warns(lavpy.LavpyWarning, match="weights of 'C' change their sign"):
        assert not lavpy.sem("C <~ x3 + x2 + x1" + rest, copies).admissible
    for weights in ("x1 + x2 + x3", "x1 + x3"):  # the small weight of x3 alone does not turn the composite
        assert not lavpy.sem(f"C <~ {weights}{rest}", copies).warnings
