"""Follow-up analyses. Literal values are lavaan 0.7-2's."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.results.base_fit import results_of
from tests.models import quietly

MODEL = "f =~ x1 + a*x2 + a*x3 + x9; g =~ x4 + b*x5 + b*x6"


@pytest.mark.parametrize(
    ("add", "want"), [(None, [12.00881, 2.76745, 9.24135]), ("x1 ~~ x9; g =~ x1", [5.64246, 0.09413, 5.43029])]
)
def test_score_tests(hs, add, want):
    test = lavpy.cfa(MODEL, hs).score_test(add)
    assert [test.stat, *test.each.stat] == pytest.approx(want, abs=1e-3)
    assert test.df == 2


def test_score_test_of_a_constraint_equals_that_of_a_label(hs):
    fit = lavpy.cfa(MODEL.replace("b*x6", "c*x6") + "; b == c", hs)
    assert fit.score_test().stat == pytest.approx(12.00881, abs=1e-3)


@pytest.mark.parametrize(
    ("estimator", "kind", "want"),
    [
        ("ML", "normalized", [-0.07629, -0.98259, 0.88909, 0, -0.04934]),
        ("ML", "standardized", [-0.31319, -1.39547, 1.45881, 0, -0.07039]),
        ("MLM", "standardized", [-0.29856, -1.58233, 1.58424, 0, -0.0716]),
    ],
)
def test_residuals_in_standard_errors(hs, estimator, kind, want):
    assert lavpy.cfa(MODEL, hs, estimator=estimator).residuals(kind)["cov"].iloc[3, :5].tolist() == pytest.approx(
        want, abs=1e-3
    )


def test_standardized_expected_changes(hs):
    table = lavpy.cfa(MODEL, hs).modindices(sort=True, maximum_number=4)
    assert table.sepc_all.tolist() == pytest.approx([-0.60266, 0.42018, -0.21173, 0.17166], abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"std_ov": True}, {"group": "sex"}])
def test_new_data_are_scored_like_the_old(hs, options):
    fit = lavpy.sem("f =~ x4 + x5 + x6; f ~ school", hs.set_index("id"), **options)
    new = hs.set_index("id").iloc[:-6:-1]
    assert_frame_equal(fit.predict(new), fit.predict().loc[new.index])
    with pytest.raises(lavpy.DataError, match="knows only"):
        fit.predict(new.assign(school="Other"))
    assert fit.predict(new.assign(x5=np.nan), "Bartlett").notna().all(axis=None)


def test_reliability_of_equal_loadings_is_alpha(hs):
    fit = lavpy.cfa("f =~ 1*x4 + 1*x5 + 1*x6; x4 ~~ e*x4; x5 ~~ e*x5; x6 ~~ e*x6", hs)
    cov = hs[["x4", "x5", "x6"]].cov().to_numpy()
    assert fit.reliability().omega["f"] == pytest.approx(1.5 * (1 - cov.trace() / cov.sum()))
    assert fit.reliability().ave["f"] == pytest.approx(fit.rsquare().mean())


def test_monte_carlo_intervals_follow_a_transformed_wald_interval(hs):
    fit = lavpy.sem("x1 ~ a*x2; e := exp(10*a)", hs)
    wald = fit.parameter_estimates().iloc[0]
    limits = fit.monte_carlo(seed=1, draws=100_000).loc["e", ["ci_lower", "ci_upper"]]
    assert limits.tolist() == pytest.approx(np.exp([10 * wald.ci_lower, 10 * wald.ci_upper]), rel=0.02)


def test_wald_test_counts_redundant_equalities_once_and_refuses_fixed_ones(hs):
    fit = lavpy.sem("x1 ~ a*x2 + b*x3 + 0.1*c*x4", hs)
    assert fit.wald_test("a == 0; b == 0; a == b").df == 2
    with pytest.raises(lavpy.ModelError, match="fixes it"):
        fit.wald_test("c == 0")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda fit, data: fit.update(data=data.iloc[1:]), "301 and 300 cases"),
        (lambda fit, data: fit.update(data=data.assign(x2=data.x7)), "moments of .*'x2'"),
        (lambda fit, data: fit.update("f =~ x1 + x2 + x3"), "only one has 'x4'"),
        (lambda fit, data: fit.update(estimator="MLR"), "differ in estimator"),
    ],
)
def test_anova_refuses_fits_that_cannot_be_compared(hs, change, words):
    fit = lavpy.cfa(MODEL, hs)
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.anova(fit, change(fit, hs))


def test_an_unidentified_fit_has_no_follow_ups(hs):
    with pytest.raises(lavpy.LavpyError, match="not identified"):
        quietly(lavpy.cfa, "f =~ NA*x1 + x2 + x3 + x4", hs).modindices()


TWO_FACTORS = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6"


def test_standardized_residuals_under_fiml(hs):
    gappy = hs.assign(x1=hs.x1.mask(hs.index % 5 == 0), x3=hs.x3.mask(hs.index % 7 == 0))
    z = lavpy.cfa(TWO_FACTORS, gappy, missing="fiml").residuals("standardized")["cov"]
    assert [*z.iloc[0, :4], z.iloc[2, 2]] == pytest.approx([-0.0453, -2.0052, 0.2755, 1.9724, 0.1771], abs=1e-3)


def test_standardized_residuals_under_mlr(hs):
    z = lavpy.cfa(TWO_FACTORS, hs, estimator="MLR").residuals("standardized")["cov"]
    assert z.iloc[0, :4].tolist() == pytest.approx([0, -2.874, -0.103, 2.414], abs=1e-3)


def test_normal_data_need_no_scaling_with_a_pair_never_observed_together(hs):
    data = lavpy.simulate_data(lavpy.cfa(TWO_FACTORS, hs), 20_000, seed=1)
    gappy = data.assign(x1=data.x1.mask(data.index % 2 == 0), x4=data.x4.mask(data.index % 2 == 1))
    fit = quietly(lavpy.cfa, TWO_FACTORS, gappy, missing="fiml", estimator="MLR")
    assert fit.fit_measures()["chisq_scaling_factor"] == pytest.approx(1, abs=0.03)
    assert fit.fit_measures()["srmr"] < 0.01
    for kind in ("raw", "cor", "standardized"):
        assert fit.residuals(kind)["cov"].isna().to_numpy().sum() == 2


def test_a_score_test_of_what_is_not_identified(hs):
    with pytest.raises(lavpy.ModelError, match="nothing to test"):
        lavpy.cfa(TWO_FACTORS, hs).score_test("visual =~ x1")


def test_score_test_counts_only_the_restrictions_that_identification_leaves(hs):
    free = lavpy.cfa(TWO_FACTORS, hs, group="school")
    scalar = free.update(group_equal=["loadings", "intercepts"])
    assert scalar.score_test().stat == pytest.approx(34.092, abs=1e-3)
    assert scalar.score_test().df == lavpy.anova(free, scalar).df_diff.iloc[1] == 8


def test_too_few_clusters(hs):
    with pytest.warns(lavpy.LavpyWarning, match="only 2 clusters for"):
        fit = lavpy.sem("x1 ~ a*x2 + b*x3", hs, cluster="school")
    with pytest.raises(lavpy.LavpyError, match="too few clusters"):
        fit.wald_test("a == 0; b == 0")


def test_anova_names_a_difference_in_the_groups_order(hs):
    fit = lavpy.cfa(TWO_FACTORS, hs, group="school")
    with pytest.raises(lavpy.DataError, match="another order"):
        lavpy.anova(fit, fit.update(data=hs.iloc[::-1], group_equal="loadings"))


def test_invariance_leaves_out_steps_that_restrict_nothing(hs):
    binary = hs.assign(**{name: 1 * (hs[name] > hs[name].median()) for name in hs if name.startswith("x")})
    table = quietly(lavpy.invariance, TWO_FACTORS, binary, group="school", ordered=True)
    assert table.df.to_dict() == {"configural": 16, "scalar": 18, "strict": 24}
    assert "cfi_scaled" in table


def test_invariance_does_not_test_an_unidentified_step(hs):
    table = quietly(lavpy.invariance, TWO_FACTORS + "; visual ~ c(0, NA)*1", hs, group="school")
    # Only equal intercepts identify that mean.
    assert table.pvalue.notna().to_dict() == {"configural": False, "metric": False, "scalar": False, "strict": True}


def test_invariance_needs_two_groups(hs):
    with pytest.raises(lavpy.DataError, match="only one"):
        lavpy.invariance(TWO_FACTORS, hs.assign(site="A"), group="site")


def test_a_correction_that_breaks_a_nonlinear_equality_says_so(hs):
    with pytest.warns(lavpy.LavpyWarning, match="no longer meet"):
        lavpy.sem("x1 ~ a*x2 + b*x3; a == b^2", hs.iloc[:30], estimator="jackknife")


def test_brownes_test_holds_when_values_are_missing_at_random():
    def statistics(seed):
        data = lavpy.simulate_data("f =~ 1*x1 + 1*x2 + 1*x3 + 1*x4 + 1*x5", n=2000, seed=seed)
        data.loc[data.x1 > 0, ["x2", "x3"]] = np.nan
        tests = results_of(lavpy.cfa("f =~ x1 + x2 + x3 + x4 + x5", data, missing="fiml")).tests()
        return tests.standard.stat, tests.further[0][1].stat

    likelihood_ratio, browne = np.mean([statistics(seed) for seed in range(10)], axis=0)
    assert browne == pytest.approx(likelihood_ratio, rel=0.03)


def test_seeded_results_do_not_depend_on_which_eigenvectors_lapack_gives(hs, monkeypatch):
    """The estimates of these regressions are uncorrelated, so the eigenvalues tie and any axes would do."""

    def seeded():
        limits = lavpy.sem("x2 ~ a*x1; x3 ~ b*x2; ab := a*b", hs).monte_carlo(seed=1, draws=500)
        loadings = lavpy.efa(hs.loc[:, "x1":"x6"], 2, seed=1)[2].parameter_estimates().est
        resampled = lavpy.cfa("f =~ x1 + x2 + x3 + x9", hs, test="bollen.stine", bootstrap=20, seed=1).test()
        return [*limits.to_numpy().ravel(), *loadings, resampled.pvalue]

    def other_axes(matrix, eigh=np.linalg.eigh):
        turn = np.linalg.qr(np.random.default_rng(0).normal(size=matrix.shape[-2:])).Q
        found = eigh(turn.T @ matrix @ turn)
        return found._replace(eigenvectors=turn @ found.eigenvectors)

    expected = seeded()
    monkeypatch.setattr(np.linalg, "eigh", other_axes)
    assert seeded() == pytest.approx(expected, abs=1e-6)
