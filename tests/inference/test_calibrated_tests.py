"""Under the switch, every test is calibrated or says that it is not."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import lavpy
from tests.models import THREE_FACTORS, quietly
from tests.small_models import draw

REGRESSION = "y ~ x + a*s1 + b*s2; gap := a - b"


def sites(seed, n=30):
    random, site = np.random.default_rng(seed), np.arange(n) % 3
    x = random.normal(size=n)
    return pd.DataFrame({"x": x, "s1": 1 * (site == 1), "s2": 1 * (site == 2), "y": 0.5 * x + random.normal(size=n)})


def test_one_equality_has_the_pvalue_of_the_table():
    fit = lavpy.sem(REGRESSION, sites(1), small_sample=True)
    pvalues = fit.parameter_estimates().set_index("label").pvalue
    assert fit.wald_test("a == 0").pvalue == pytest.approx(pvalues["a"], rel=1e-3)
    assert fit.wald_test("a == b").pvalue == pytest.approx(pvalues["gap"], rel=1e-3)


def test_a_joint_test_does_not_depend_on_how_it_is_written():
    fit = lavpy.sem(REGRESSION, sites(1), small_sample=True)
    tests = [fit.wald_test(text) for text in ("a == 0; b == 0", "gap == 0; a + b == 0", "a == b; a == 0; b == 0")]
    assert [test.df for test in tests] == [2, 2, 2]
    assert [test.pvalue for test in tests] == pytest.approx([stats.chi2.sf(tests[0].stat, 2)] * 3, rel=1e-4)


def test_a_joint_test_of_slopes_is_no_bolder_than_the_f_test_and_close_to_it():
    ours, exact = [], []
    for seed in range(20):
        ours.append(lavpy.sem(REGRESSION, sites(seed), small_sample=True).wald_test("a == 0; b == 0").pvalue)
        exact.append(smf.ols("y ~ x + s1 + s2", sites(seed)).fit().f_test("s1 = 0, s2 = 0").pvalue)
    assert np.median(np.divide(ours, exact)) == pytest.approx(1.08, abs=0.08)


def test_with_many_cases_it_is_the_likelihood_ratio():
    data = sites(2, n=3000)
    fit = lavpy.sem(REGRESSION, data, small_sample=True)
    ratio = smf.ols("y ~ x + s1 + s2", data).fit().compare_lr_test(smf.ols("y ~ x", data).fit())[0]
    assert fit.wald_test("a == 0; b == 0").stat == pytest.approx(ratio, rel=0.08)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.modindices(),
        lambda fit: fit.score_test(add="x1 ~~ x4"),
        lambda fit: fit.monte_carlo(draws=10),
        lambda fit: lavpy.anova(fit, fit.update(orthogonal=True, small_sample=False, estimator="iRBM")),
    ],
)
def test_what_is_not_calibrated_says_so(hs, ask):
    fit = lavpy.cfa(THREE_FACTORS + "; x2 ~~ r*x7; twice := 2*r", hs, small_sample=True)
    with pytest.warns(lavpy.LavpyWarning, match="not calibrated"):
        ask(fit)


def test_the_summary_says_so_of_its_modification_indices(hs):
    summary = quietly(lavpy.cfa(THREE_FACTORS, hs, small_sample=True).summary, modindices=True, estimates=False)
    assert "Modification indices are not calibrated" in str(summary)


def test_ordinal_fits_have_a_calibrated_test_of_their_own_but_none_of_their_difference():
    design = draw("ordinal", 1)
    fit = design.fit(small_sample=True)
    assert lavpy.anova(fit).pvalue.iloc[1] == fit.test().pvalue
    with pytest.warns(lavpy.LavpyWarning, match="not calibrated"):
        lavpy.anova(fit, quietly(fit.update, design.model().replace("g ~ f", "g ~ 0.2*f")))


def test_nested_fits_are_not_called_unnested_for_their_corrections():
    differences = []
    for seed in range(40):
        fit = lavpy.sem("y ~ x + s1", sites(seed), small_sample=True)
        differences.append(lavpy.anova(fit, fit.update("y ~ x + 0*s1")).chisq.diff().iloc[1])
    assert min(differences) < 0


def strong_marker():
    random = np.random.default_rng(0)
    factor, cuts = random.normal(size=80), [[0.2], *[[-0.4, 0.6]] * 4]
    responses = (own * factor + random.normal(size=80) * np.sqrt(1 - own**2) for own in (0.85, 0.7, 0.7, 0.6, 0.7))
    data = pd.DataFrame({f"a{i}": np.digitize(*pair) for i, pair in enumerate(zip(responses, cuts, strict=True))})
    return data.assign(x=factor + random.normal(size=80))


def test_theta_gives_deltas_p_values_beside_a_strong_marker_and_warns_of_its_limits():
    delta = lavpy.cfa("f =~ a0 + a1 + a2 + a3 + a4", strong_marker(), ordered=True, small_sample=True)
    theta = quietly(delta.update, parameterization="theta")
    with pytest.warns(lavpy.LavpyWarning, match="marker 'a0' may be 1"):
        loadings = theta.standardized_solution()[:5]
    np.testing.assert_allclose(loadings.pvalue, delta.standardized_solution().pvalue[:5], atol=0.002)
    assert (loadings.ci_lower > 0.25).all()


def test_one_equality_on_an_ordinal_fit_has_the_tables_p_value():
    items = ["a1", "a2", "a3", "a4"]
    fit = lavpy.sem("f =~ a1 + a2 + a3 + a4; f ~ b*x", strong_marker(), ordered=items, small_sample=True)
    in_table = fit.parameter_estimates().query("label == 'b'").pvalue.item()
    assert fit.wald_test("b == 0").pvalue == pytest.approx(in_table, rel=1e-3)
