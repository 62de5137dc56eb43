"""Profile and calibrated intervals, and the switch that chooses the latter."""

import pickle

import numpy as np
import pytest
from scipy.stats import chi2, t

import lavpy
from tests.models import TWO_FACTORS, quietly, two_factor_data

SCHOOL = lavpy.datasets.holzinger_swineford()
MEDIATION, LIMITS = "x4 ~ a*x1; x5 ~ b*x4 + x1; ab := a*b", ["ci_lower", "ci_upper"]
GROWTH = "i =~ 1*x4 + 1*x5 + 1*x6; s =~ 0*x4 + 1*x5 + 2*x6"
GAPS = SCHOOL[:60].assign(x5=SCHOOL.x5[:60].mask(np.arange(60) % 5 == 0))
DESIGNS = {
    "plain": (SCHOOL[:40], {}),
    "groups": (SCHOOL[:60], {"group": "sex", "group_equal": ["regressions"]}),
    "fiml": (GAPS, {"missing": "fiml"}),
    "clusters": (SCHOOL[:90].assign(unit=np.arange(90) // 3), {"cluster": "unit"}),
    "weights": (SCHOOL[:60].assign(w=1 + np.arange(60) % 3), {"sampling_weights": "w"}),
}


def row(table, label):
    return table[table.label == label].iloc[0]


@pytest.mark.parametrize("design", ["plain", "fiml"])
@pytest.mark.parametrize(("label", "expression"), [("a", "a"), ("ab", "a*b")])
def test_a_refit_at_a_limit_loses_the_critical_likelihood(design, label, expression):
    data, options = DESIGNS[design]
    fit = quietly(lavpy.sem, MEDIATION, data, intervals="profile", **options)
    for limit in row(fit.parameter_estimates(level=0.9), label)[LIMITS]:
        held = quietly(lavpy.sem, f"{MEDIATION}; {expression} == {limit}", data, **options)
        assert 2 * (fit.fit_measures()["logl"] - held.fit_measures()["logl"]) == pytest.approx(
            chi2.ppf(0.9, 1), abs=0.01
        )


def test_a_correlation_has_its_known_profile_limits():
    table = quietly(lavpy.sem, "x4 ~~ x5", SCHOOL[:25], intervals="profile").standardized_solution()
    r, *limits = table.query("lhs != rhs").iloc[0][["est_std", *LIMITS]]
    ratios = [25 * np.log((1 - r * rho) ** 2 / ((1 - r**2) * (1 - rho**2))) for rho in limits]
    assert ratios == pytest.approx([chi2.ppf(0.95, 1)] * 2, abs=0.01)


def test_a_limit_is_the_bound_that_stops_it_or_infinite():
    data = SCHOOL[:30]
    bounded = quietly(lavpy.cfa, "f =~ x1 + x2 + x3; x3 ~~ v*x3", data, intervals="profile", bounds="pos.var")
    assert row(bounded.parameter_estimates(), "v").ci_lower == 0
    # Fieller's case: the denominator does not differ from zero.
    ratio = quietly(lavpy.sem, "x4 ~ a*x5 + b*x7; ratio := a/b", data, intervals="profile").parameter_estimates()
    assert row(ratio, "b").pvalue > 0.05
    assert np.isinf(row(ratio, "ratio")[LIMITS].astype(float)).any()


def test_a_slopes_calibrated_interval_is_no_shorter_than_students():
    data = SCHOOL[:15]
    slope = row(quietly(lavpy.sem, "x4 ~ b*x5 + x6", data, small_sample=True).parameter_estimates(), "b")
    design = np.column_stack([data.x5, data.x6, np.ones(15)])
    (estimate, *_), (squares,), *_ = np.linalg.lstsq(design, data.x4)
    half = t.ppf(0.975, 12) * np.sqrt(squares / 12 * np.linalg.inv(design.T @ design)[0, 0])
    assert slope.est == pytest.approx(estimate, abs=0.1 * half)
    assert 0.98 < (slope.ci_upper - slope.ci_lower) / (2 * half) < 1.5


def assert_coherent(table, estimate):
    table = table[table.se > 0]
    assert len(table)
    assert ((table.ci_lower <= table[estimate]) & (table[estimate] <= table.ci_upper)).all()
    assert ((table.pvalue < 0.05) == ((table.ci_lower > 0) | (table.ci_upper < 0))).all()


@pytest.mark.parametrize("seed", range(6))
def test_calibrated_intervals_hold_the_estimate_and_agree_with_their_pvalues(seed):
    fit = quietly(lavpy.sem, TWO_FACTORS, two_factor_data(20, seed, error_sd=0.5 + seed % 2), small_sample=True)
    assert_coherent(fit.parameter_estimates(), "est")
    assert_coherent(fit.standardized_solution(), "est_std")


@pytest.mark.parametrize("design", DESIGNS)
def test_the_switch_works_with_each_design(design):
    data, options = DESIGNS[design]
    fit = quietly(lavpy.sem, "x4 ~ x1; x5 ~ x4 + x1", data, small_sample=True, **options)
    assert_coherent(table := fit.parameter_estimates(), "est")
    wald = quietly(fit.update, intervals="wald").parameter_estimates()
    assert ((table.ci_upper - table.ci_lower) / (wald.ci_upper - wald.ci_lower)).dropna().between(0.95, 3).all()


def test_levels_nest_and_effects_share_the_intervals():
    fit = quietly(lavpy.sem, MEDIATION, SCHOOL[:30], small_sample=True)
    narrow, wide = (row(fit.parameter_estimates(level=level), "ab") for level in (0.8, 0.95))
    assert wide.ci_lower < narrow.ci_lower < narrow.ci_upper < wide.ci_upper
    effects = fit.effects()
    assert np.isclose(effects[["est", *LIMITS]], wide[["est", *LIMITS]].astype(float), atol=1e-3).all(axis=1).any()


def test_units_and_origins_change_nothing():
    model, data = "f =~ x4 + x5 + x6; f ~ b*year", SCHOOL[:40].assign(year=SCHOOL.x1[:40])
    moved = data.assign(year=2000 + 10 * data.year, x4=100 * data.x4 - 7, x6=data.x6 / 50)
    first, second = (quietly(lavpy.sem, model, each, small_sample=True) for each in (data, moved))
    columns = ["est_std", "se", "pvalue", *LIMITS]
    tables = [fit.standardized_solution().query("op != '~1'")[columns] for fit in (first, second)]
    np.testing.assert_allclose(*tables, atol=2e-3)
    slopes = [row(fit.parameter_estimates(), "b")[["est", "se", *LIMITS]].astype(float) for fit in (first, second)]
    np.testing.assert_allclose(10 * slopes[0], slopes[1], rtol=2e-3)
    assert first.test().pvalue == pytest.approx(second.test().pvalue, rel=1e-4)


def test_a_square_loses_the_bias_of_its_curvature():
    table = quietly(lavpy.sem, "x4 ~ b*x5; square := b^2", SCHOOL[:30], small_sample=True).parameter_estimates()
    assert row(table, "square").est == pytest.approx(row(table, "b").est ** 2 - row(table, "b").se ** 2)


def test_bounds_leave_a_growth_models_intercept_variance_free():
    table = quietly(lavpy.growth, GROWTH, SCHOOL[:40], small_sample=True).parameter_table()
    assert table.query("op == '~~' and lhs == rhs")[["lower", "upper"]].drop_duplicates().values.tolist() == [
        [0, np.inf]
    ]


def test_the_bounds_do_not_make_a_worthless_marker_significant():
    data = SCHOOL[:60].assign(noise=np.random.default_rng(1).normal(size=60))
    marker = quietly(lavpy.cfa, "f =~ noise + x4 + x5 + x6", data, small_sample=True).standardized_solution().iloc[0]
    assert marker.pvalue > 0.05
    assert marker.ci_lower == 0


def test_a_standardized_loading_has_the_test_of_the_raw_one():
    fit = quietly(lavpy.cfa, "f =~ x4 + x7 + x5 + x6", SCHOOL, intervals="profile")
    z = fit.standardized_solution().z
    assert z[1:4].tolist() == pytest.approx(fit.parameter_estimates().z[1:4].tolist(), rel=1e-3)
    assert z[0] == pytest.approx(quietly(fit.update, std_lv=True).parameter_estimates().z[0], rel=0.1)


def test_a_profile_keeps_the_robustness_of_the_standard_errors():
    data = SCHOOL[:80].assign(y=np.exp(SCHOOL.x1[:80]) * np.random.default_rng(0).normal(size=80))
    wald, profile = (
        row(quietly(lavpy.sem, "y ~ b*x1", data, estimator="MLR", intervals=kind).parameter_estimates(), "b")
        for kind in ("wald", "profile")
    )
    assert profile.ci_upper - profile.ci_lower == pytest.approx(wald.ci_upper - wald.ci_lower, rel=0.1)


def test_a_pickled_fit_gives_the_same_intervals():
    fit = quietly(lavpy.sem, MEDIATION, SCHOOL[:30], small_sample=True)
    assert pickle.loads(pickle.dumps(fit)).parameter_estimates().equals(fit.parameter_estimates())


def test_few_cases_draw_a_note_that_points_to_the_switch():
    def has_note(n, **options):
        fit = quietly(lavpy.sem, TWO_FACTORS, two_factor_data(n, 1), **options)
        return "small_sample=True" in str(fit.summary())

    assert (has_note(25), has_note(500), has_note(25, small_sample=True)) == (True, False, False)
