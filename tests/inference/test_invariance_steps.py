"""`invariance` with binary and mixed items, exploratory blocks, unlike categories, and steps that fail."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lavpy
from lavpy.pipeline import collinear as fitting
from tests.models import THREE_FACTORS, quietly

FIRST = "f =~ a1 + a2 + a3 + a4 + a5"
WAVES = f"{FIRST}\ng =~ b1 + b2 + b3 + b4 + b5"
CUTS = {2: [0.0], 3: [-0.6, 0.5], 5: [-1, -0.3, 0.3, 1]}
BINARY, MIXED = (2, 2, 2, 2, 2), (2, 2, 3, 5, 0)  # the numbers of categories, with 0 for a continuous item
ACROSS = {"sites": (FIRST, {"group": "site"}), "time": (WAVES, {"time": ["f", "g"]})}


def answers(counts):
    """Three sites and two waves, which differ in their residual variances but in no loading or threshold."""
    random, site = np.random.default_rng(1), np.arange(900) % 3
    first = random.normal(size=900) * (1 + 0.2 * site) + 0.2 * site
    second, columns = 0.6 * first + random.normal(size=900) + 0.3, {"site": site}
    for wave, factor, noise in (("a", first, 1 + 0.15 * site), ("b", second, 1.3)):
        for k, count in enumerate(counts):
            response = (1 - 0.1 * k) * factor + 0.8 * noise * random.normal(size=900) + 0.3 * (k - 2)
            columns[f"{wave}{k + 1}"] = np.digitize(response, CUTS[count]) if count else response
    return pd.DataFrame(columns)


def steps_of(counts, across, **options):
    (model, design), data = ACROSS[across], answers(counts)
    ordered = [f"{wave}{k + 1}" for wave in "ab" for k, count in enumerate(counts) if count]
    return lavpy.invariance(model, data, ordered=ordered, **design, **options)


# The degrees of freedom and unscaled statistics are those of measEq.syntax in semTools 0.5-6, to three decimals.
@pytest.mark.parametrize("options", [{}, {"std_lv": True, "parameterization": "delta"}])
@pytest.mark.parametrize(
    ("counts", "across", "expected"),
    [
        (BINARY, "sites", {"configural": (15, 7.852), "scalar": (21, 17.358), "strict": (31, 23.587)}),
        (BINARY, "time", {"configural": (29, 10.977), "scalar": (32, 12.619), "strict": (37, 21.765)}),
        (MIXED, "sites", {"thresholds": (19, 11.059), "scalar": (31, 22.138), "strict": (41, 40.051)}),
        (MIXED, "time", {"thresholds": (31, 20.239), "scalar": (37, 23.971), "strict": (42, 46.908)}),
    ],
)
def test_only_the_strict_step_equates_the_residuals_of_binary_items(counts, across, expected, options):
    steps = steps_of(counts, across, **options)
    expected = {step: values for step, values in expected.items() if step != "strict" or not options}
    assert_allclose(steps.loc[list(expected), ["df", "chisq"]], list(expected.values()), atol=2e-3)
    assert (steps.chisq.diff()[1:] > 0).all()
    assert steps.pvalue[1:].notna().all()
    if counts == BINARY:
        assert list(steps.index) == list(expected)
    else:  # Three items have loadings to test, and one of those sets the factor's scale.
        assert steps.df_diff["metric"] == (4 if across == "sites" else 2)


@pytest.mark.parametrize(
    ("exempt", "scalar", "strict"),
    [
        (["a2 | t1", "f =~ a2"], (19, 13.544), (27, 19.824)),
        (["a2 ~~ a2"], (21, 17.358), (29, 21.968)),
        (["a2 | t1"], (19, 13.544), (29, 20.723)),  # Here semTools' scalar model holds the item's residual equal.
    ],
)
def test_partial_invariance_of_binary_items(exempt, scalar, strict):
    steps = steps_of(BINARY, "sites", group_partial=exempt)
    assert_allclose(steps.loc[["scalar", "strict"], ["df", "chisq"]], [scalar, strict], atol=2e-3)


def test_exempting_the_first_of_three_occasions_costs_one_degree_of_freedom():
    data = answers(BINARY)
    data = data[:450].join(data[450:].filter(like="b").reset_index(drop=True).rename(columns=lambda n: f"c{n[1]}"))
    model, arguments = f"{WAVES}\nh =~ c1 + c2 + c3 + c4 + c5", {"time": ["f", "g", "h"], "ordered": True}
    whole = lavpy.invariance(model, data, **arguments)
    partial = lavpy.invariance(model, data, time_partial="a2 ~~ a2", **arguments)
    assert (whole.df - partial.df).to_dict() == {"configural": 0, "scalar": 0, "strict": 1}


def test_a_scalar_step_that_fails_with_binary_items_says_why(hs):
    items = hs.loc[:, "x1":"x6"]
    halves = (items > items.median()).astype(int).assign(school=hs.school)
    with pytest.warns(lavpy.LavpyWarning) as caught:
        steps = lavpy.invariance("f =~ x1 + x2 + x3; g =~ x4 + x5 + x6", halves, group="school", ordered=True)
    assert any(re.match("In the scalar step: .*differ in difficulty", str(warning.message)) for warning in caught)
    assert steps.compared_with["strict"] == "configural"


def test_unlike_categories_over_time_are_refused():
    data = answers((5,) * 5)
    data = data.assign(a2=data.a2.clip(upper=3), b2=data.b2.clip(lower=1), b4=data.b4.clip(lower=1))
    with pytest.raises(lavpy.DataError, match=r"'a4' has 0, 1, 2, 3, 4; 'b4' has 1, 2, 3, 4\..*holds for 'a2', 'b2'"):
        lavpy.invariance(WAVES, data, time=["f", "g"], ordered=True)
    exempt = ["b4 | t1", "b4 | t2", "b4 | t3"]
    with pytest.raises(lavpy.DataError, match="'a2' has 0, 1, 2, 3; 'b2' has 1, 2, 3, 4"):
        lavpy.invariance(WAVES, data, time=["f", "g"], ordered=True, time_partial=exempt)
    merged = data.assign(a2=data.a2.clip(1, 3), b2=data.b2.clip(1, 3))
    steps = lavpy.invariance(WAVES, merged, time=["f", "g"], ordered=True, time_partial=exempt)
    assert steps.df_diff["thresholds"] == 3 * 2


def test_an_item_is_ordinal_at_all_occasions_or_none():
    with pytest.raises(lavpy.DataError, match="'b1' is not ordered"):
        lavpy.invariance(WAVES, answers((5,) * 5), time=["f", "g"], ordered=["a1"])


def test_an_occasion_that_is_coded_differently_is_matched_by_order_with_a_warning():
    data = answers(BINARY)
    data[["b1", "b2", "b3", "b4", "b5"]] += 1
    with pytest.warns(lavpy.LavpyWarning, match="thresholds step: .*'a1' has 0, 1; 'b1' has 1, 2"):
        steps = lavpy.invariance(WAVES, data, time=["f", "g"], ordered=True)
    assert steps.chisq["scalar"] == pytest.approx(12.619, abs=2e-3)


BLOCKS = """efa("a")*f1 + efa("a")*g1 =~ u1 + u2 + u3 + u4 + u5 + u6
            efa("b")*f2 + efa("b")*g2 =~ v1 + v2 + v3 + v4 + v5 + v6"""
ANCHORED = """f1 =~ u1 + u2 + u3 + u4 + u6; g1 =~ u5 + u2 + u3 + u4 + u6
              f2 =~ v1 + v2 + v3 + v4 + v6; g2 =~ v5 + v2 + v3 + v4 + v6"""
CONSTRUCTS = [["f1", "f2"], ["g1", "g2"]]


def two_traits():
    random = np.random.default_rng(3)
    before = random.normal(size=(800, 2)) + 0.5 * random.normal(size=(800, 1))
    loadings = np.array([[0.9, 0.8, 0.7, 0.3, 0, 0.4], [0, 0.3, 0.4, 0.8, 0.9, 0.7]])
    common = np.hstack([before @ loadings, (0.7 * before + random.normal(size=(800, 2)) + 0.3) @ loadings])
    values = common + 0.7 * random.normal(size=(800, 12)) + np.tile(np.linspace(-0.8, 0.8, 6), 2)
    return pd.DataFrame(values, columns=[f"{wave}{k}" for wave in "uv" for k in range(1, 7)])


@pytest.mark.parametrize(("rotation", "is_binary"), [("geomin", False), ("varimax", False), ("geomin", True)])
def test_exploratory_blocks_over_time_fit_as_their_anchored_form_does(rotation, is_binary):
    data, options = (two_traits() > 0).astype(int) if is_binary else two_traits(), {"ordered": is_binary}
    steps = quietly(lavpy.invariance, BLOCKS, data, time=CONSTRUCTS, rotation=rotation, **options)
    anchored = lavpy.invariance(ANCHORED, data, time=CONSTRUCTS, **options)
    assert len(steps) == 4
    assert_allclose(steps[["df", "chisq", "pvalue"]], anchored[["df", "chisq", "pvalue"]], atol=1e-4)


def test_time_must_name_all_factors_of_an_exploratory_block():
    with pytest.raises(lavpy.OptionError, match="time leaves out 'g1'"):
        lavpy.invariance(BLOCKS, two_traits(), time=CONSTRUCTS[0])


def test_an_indicator_of_two_factors_keeps_its_partner_over_time():
    with pytest.raises(lavpy.ModelError, match="'u2' would be one item over time both in"):
        lavpy.invariance(ANCHORED.replace("v5 + v2 + v3", "v5 + v3 + v2"), two_traits(), time=CONSTRUCTS)


def spoil(monkeypatch, df_lost, how):
    """Make the estimation fail in the model that has so many parameters fewer than the configural one."""
    estimate = fitting.estimate

    def spoilt(problem, method):
        found = estimate(problem, method)
        if problem.model.table.n_free != 60 - df_lost:
            return found
        if how == "raises":
            raise np.linalg.LinAlgError("Singular matrix")
        return replace(found, failure="The optimizer found no best fit.")

    monkeypatch.setattr(fitting, "estimate", spoilt)


@pytest.mark.parametrize("how", ["raises", "does not converge"])
def test_the_step_after_a_failed_one_is_compared_with_the_last_that_worked(hs, monkeypatch, how):
    configural = lavpy.cfa(THREE_FACTORS, hs, group="school", estimator="MLM")
    expected = lavpy.anova(configural, configural.update(group_equal=["loadings", "intercepts"])).iloc[1]
    whole = lavpy.invariance(THREE_FACTORS, hs, group="school", estimator="MLM")
    spoil(monkeypatch, 6, how)
    with pytest.warns(lavpy.LavpyWarning) as caught:
        steps = lavpy.invariance(THREE_FACTORS, hs, group="school", estimator="MLM")
    assert steps.loc["metric", ["chisq", "pvalue", "cfi_robust"]].isna().all()
    assert steps.compared_with.dropna().to_dict() == {"scalar": "configural", "strict": "scalar"}
    assert_allclose(steps.loc["scalar", expected.index].astype(float), expected)
    assert_allclose(steps.loc["strict", whole.columns].astype(float), whole.loc["strict"])
    assert str(caught[0].message).startswith("In the metric step: ")
    assert re.match("In the scalar step: .* compared with the configural model", str(caught[-1].message))


def test_the_later_steps_are_tested_without_the_configural_one(hs, monkeypatch):
    spoil(monkeypatch, 0, "does not converge")
    steps = quietly(lavpy.invariance, THREE_FACTORS, hs, group="school")
    assert_allclose(steps.chisq_diff, [np.nan, np.nan, 40.059, 17.409], atol=1e-3)


def test_a_misspelt_exemption_is_still_an_error(hs):
    with pytest.raises(lavpy.OptionError, match="group_partial names 'x33~1'"):
        lavpy.invariance(THREE_FACTORS, hs, group="school", group_partial="x33 ~ 1")


def test_a_warning_is_issued_once_and_names_its_steps(hs):
    with pytest.warns(lavpy.LavpyWarning) as caught:
        lavpy.invariance("f =~ x4 + a*x5 + x6", hs, group="school")
    (message,) = (str(warning.message) for warning in caught)
    assert message.startswith("In the configural, metric, scalar and strict steps: The single label 'a'")


@pytest.mark.parametrize("across", ["group", "time"])
def test_without_means_the_steps_end_with_the_metric_one(hs, across):
    given = {
        "group": {"data": hs, "group": "school", "meanstructure": False},
        "time": {"sample_cov": hs.loc[:, "x1":"x9"].cov(), "sample_nobs": 301, "time": ["visual", "textual"]},
    }
    with pytest.warns(lavpy.LavpyWarning, match="the steps end with metric invariance"):
        assert list(lavpy.invariance(THREE_FACTORS, **given[across]).index) == ["configural", "metric"]


def test_exempting_a_marker_across_groups_draws_a_warning(hs):
    with pytest.warns(lavpy.LavpyWarning, match="'visual =~ x1', which sets the scale .* another indicator first"):
        lavpy.invariance(THREE_FACTORS, hs, group="school", group_partial="visual =~ x1")


def test_a_warning_about_the_options_is_passed_on(hs):
    with pytest.warns(lavpy.LavpyWarning, match="configural step: bootstrap only sets"):
        lavpy.invariance(THREE_FACTORS, hs, time=["visual", "textual"], bootstrap=50)


def test_outcomes_that_measure_no_factor_are_named_with_the_way_to_exempt_them():
    data, model = lavpy.datasets.holzinger_swineford(), "f =~ x4 + x5 + x6; x1 ~ f + ageyr"
    with pytest.warns(lavpy.LavpyWarning, match=r"group_partial=\['x1~~x1', 'x1~1'\]"):
        lavpy.invariance(model, data, group="school")
    exempt = lavpy.invariance(model, data, group="school", group_partial=["x1~~x1", "x1~1"])
    assert exempt.df_diff.tolist()[1:] == [2, 2, 3]
