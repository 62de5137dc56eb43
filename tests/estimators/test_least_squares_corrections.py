"""The corrections, intervals and test for least squares and ordinal data."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lavpy
from tests.models import quietly

MODEL, ITEMS = "f =~ a + b + c + d", list("abcd")
TWO_FACTORS = "f =~ a + b + c + d; g =~ e + h + i; g ~ s*f; twice := 2*s"
POPULATION = "f =~ 1*a + 1.2*b + 0.9*c + 1*d; g =~ 1*e + 1*h + 1*i; g ~ 0.5*f; f ~ 0.5*x"


def answers(n, seed=3, population=POPULATION, cuts=([0.0], [-0.6, 0.7], [-1.0, 0.0, 1.0], [-0.5, 0.6])):
    scores = lavpy.simulate_data(population, n, seed=seed)
    return scores.assign(**{name: np.digitize(scores[name], cuts[k % len(cuts)]) for k, name in enumerate("abcdehi")})


def fit(model=MODEL, data=None, **options):
    data = answers(80) if data is None else data
    items = [name for name in "abcdehi" if data[name].nunique() < 8 and f" {name}" in model]
    return quietly(lavpy.sem, model, data, **{"ordered": items or False} | options)


MISFIT = POPULATION + "; a ~~ 0.4*b"
ORDINAL, CONTINUOUS = answers(40, population=MISFIT), lavpy.simulate_data(MISFIT, 40, seed=3)
MIXED = ORDINAL.assign(c=CONTINUOUS.c, d=CONTINUOUS.d, b=ORDINAL.b.mask(ORDINAL.index % 7 == 0))


@pytest.mark.parametrize(
    ("model", "data", "options"),
    [
        (MODEL, ORDINAL, {}),
        (MODEL + "; f ~ x", MIXED, {"missing": "pairwise", "sampling_weights": "weight"}),
        ("f =~ a + p*b + q*c + d; p + q == 2", ORDINAL, {"estimator": "ULSMV", "parameterization": "theta"}),
        (MODEL, ORDINAL, {"group": "site", "group_equal": ["loadings", "thresholds"], "std_lv": True}),
        (MODEL + "; a ~ 0*1", CONTINUOUS, {"estimator": "WLSMV"}),
    ],
)
def test_erbm_is_the_limit_of_the_jackknife(model, data, options):
    """Many copies of a sample keep its misfit, and their jackknife needs only a refit for each distinct unit."""
    copies, units = 50, 10
    data = data.assign(weight=1 + data.index % 3, unit=data.index % units, site=0)
    if "group" in options:  # the same misfit in both, so that leaving out a unit does not shift their balance
        data = pd.concat([data, data.assign(site=1, unit=data.unit + units)], ignore_index=True)
    if options.get("estimator") == "WLSMV":  # continuous data take no clusters
        data = data.assign(unit=data.index)
    else:
        options = options | {"cluster": "cluster"}
    large = pd.concat([data.assign(cluster=data.unit + 100 * copy) for copy in range(copies)], ignore_index=True)
    plain, corrected = (fit(model, large, **options, correction=name).coef() for name in ("none", "eRBM"))
    without = [large.drop(data.index[data.unit == unit]) for unit in data.unit.unique()]
    changes = sum(fit(model, rest, **options, se="none").coef() - plain for rest in without)
    per_group = copies * data.query("site == 0").unit.nunique()
    jackknife = changes * copies * (per_group - 1) / per_group
    assert np.abs(plain - corrected - jackknife).max() < 0.03 * np.abs(jackknife).max()


def test_the_three_corrections_and_their_errors_agree():
    data = answers(150)
    plain, explicit, jackknife = (fit(data=data, correction=name) for name in ("none", "eRBM", "jackknife"))
    bias = plain.coef() - jackknife.coef()
    assert np.abs(explicit.coef() - jackknife.coef()).max() < 0.15 * np.abs(bias).max()
    ours, theirs = (own.standardized_solution() for own in (explicit, jackknife))
    assert ours.est_std.to_numpy() == pytest.approx(theirs.est_std, abs=0.002)
    assert ours.se.to_numpy() == pytest.approx(theirs.se, rel=0.06, abs=1e-8)
    for corrected in (explicit, jackknife):
        table = corrected.parameter_estimates(standardized=True, rsquare=True).query("lhs == 'b'").set_index("op")
        assert [table.std_all["~~"], 1 - table.est["r2"]] == pytest.approx([table.est["~~"]] * 2)
        pd.testing.assert_series_equal(corrected.fit_measures(), plain.fit_measures())
        assert corrected.test() == plain.test()


def test_standardized_estimates_do_not_depend_on_the_parameterization():
    data, found = answers(120), []
    for options in ({}, {"std_lv": True}, {"parameterization": "theta"}):
        table = fit(TWO_FACTORS, data, correction="eRBM", **options).standardized_solution()
        found.append(table.query("op in ('=~', '~', '|')")[["est_std", "se"]].to_numpy())
    assert np.array(found[1:]) == pytest.approx(np.array([found[0]] * 2), abs=1e-4)


def test_a_correction_as_the_estimator_keeps_wlsmv():
    assert fit(estimator="eRBM").coef().equals(fit(estimator="WLSMV", correction="eRBM").coef())


def test_a_correction_keeps_the_weights_of_continuous_dwls():
    plain = fit(data=CONTINUOUS, estimator="DWLS")
    assert fit(data=CONTINUOUS, estimator="DWLS", correction="eRBM").test() == plain.test()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"correction": "iRBM"}, "iRBM.*(DWLS|ordered)"),
        ({"estimator": "iRBM"}, "iRBM.*ordered"),
        ({"estimator": "WLS", "correction": "eRBM"}, "eRBM.*WLS"),
        ({"estimator": "WLS", "small_sample": True}, "WLS.*small_sample"),
        ({"se": "sandwich"}, "DWLS.*huber"),
        ({"correction": "eRBM", "constraints": "p > q"}, "eRBM.*p > q"),
        ({"data": CONTINUOUS, "estimator": "ULS", "small_sample": True}, "ULS.*small_sample"),
        ({"data": CONTINUOUS, "estimator": "ULS", "correction": "eRBM", "fixed_x": True}, "eRBM.*fixed_x"),
    ],
)
def test_refusals_name_both_features(options, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        fit("f =~ a + p*b + q*c + d; f ~ x", **options)


def test_a_category_of_one_case_leaves_the_corrections_whole():
    data = answers(40).assign(c=lambda frame: frame.c.mask(frame.index == 0, 9))
    found = fit(data=data, correction="jackknife")
    assert found.converged
    assert any("1 of the 40 jackknife samples lack a category: 'c = 9'" in warning for warning in found.warnings)
    resampled = fit(data=data, correction="eRBM", se="bootstrap", bootstrap=6, seed=1)
    assert resampled.coef().equals(fit(data=data, correction="eRBM").coef())
    assert resampled.refits().notna().all(axis=None)


def test_an_empty_cell_leaves_its_correlation_uncorrected():
    data = pd.DataFrame(np.repeat([[0, 0], [0, 1], [1, 1]], [20, 15, 15], axis=0), columns=["a", "b"])
    plain, corrected = (quietly(lavpy.sem, "a ~~ b", data, ordered=True, correction=name) for name in ("none", "eRBM"))
    assert corrected.coef()["a~~b"] == pytest.approx(plain.coef()["a~~b"])
    assert abs(corrected.coef()["a|t1"]) < abs(plain.coef()["a|t1"])
    assert any("empty cell" in warning for warning in corrected.warnings)


def test_small_sample_intervals_agree_with_their_tests_and_are_stored():
    found = fit(TWO_FACTORS, answers(60), small_sample=True)
    for table in (found.parameter_estimates(), found.standardized_solution()):
        varying = table.query("se > 0")
        assert ((varying.pvalue < 0.05) == (varying.ci_lower * varying.ci_upper > 0)).all()
    slope, twice = found.parameter_estimates().query("label in ('s', 'twice')")[["est", "ci_lower", "ci_upper"]].values
    assert twice[0] == pytest.approx(2 * slope[0])
    assert found.test().pvalue == found.fit_measures()["pvalue_small_sample"]
    assert "Small-sample test" in str(found.summary(fit_measures=True))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).parameter_estimates(), found.parameter_estimates())


def test_with_many_cases_the_switch_gives_wlsmv():
    data = answers(5000)
    plain, small = fit(TWO_FACTORS, data), fit(TWO_FACTORS, data, small_sample=True)
    usual, calibrated = (own.parameter_estimates().query("se > 0") for own in (plain, small))
    for limit in ("ci_lower", "ci_upper"):
        assert (np.abs(calibrated[limit] - usual[limit]) < 0.25 * usual.se).all()
    assert small.test().stat == pytest.approx(fit(TWO_FACTORS, data, estimator="ULSMV").test().stat, rel=0.02)


def test_profile_limits_raise_the_function_by_the_scaled_quantile():
    data, model = answers(150), "f =~ a + b + c + d; g =~ e + h + i; g ~ {}*f"
    found = fit(model.format("NA"), data, correction="eRBM", intervals="profile")
    row, minimum = found.parameter_estimates().query("op == '~'").iloc[0], found.fit_measures()["chisq"]
    centre = fit(model.format("NA"), data).coef()["g~f"]

    def rise(value):
        return fit(model.format(value), data).fit_measures()["chisq"] - minimum

    # Near the minimum, the function rises as the square of the distance.
    per_squared_error = (rise(centre + 0.05 * row.se) + rise(centre - 0.05 * row.se)) / (2 * 0.05**2)
    assert [rise(row.ci_lower), rise(row.ci_upper)] == pytest.approx([1.96**2 * per_squared_error] * 2, rel=0.01)


def test_the_test_of_two_like_groups_adds_up():
    data = answers(70)
    one = fit(TWO_FACTORS.partition("; g ~")[0], data, test="small.sample").test()
    both = pd.concat([data.assign(site=1), data.assign(site=2)])
    two = fit(TWO_FACTORS.partition("; g ~")[0], both, group="site", test="small.sample").test()
    assert (two.stat, two.df) == pytest.approx((2 * one.stat, 2 * one.df), rel=0.005)
