"""Profile limits where the likelihood has several maxima, or none at a finite place."""

import numpy as np
import pytest

import lavpy
from lavpy.numerics import profile
from tests.models import quietly
from tests.small_models import draw


def row_of(table, lhs, op, rhs):
    return table.query("lhs == @lhs and op == @op and rhs == @rhs").iloc[0]


def test_a_limit_is_not_cut_short_by_a_lower_maximum():
    """The first step from this weak marker's solution lands where the other loadings have changed sign."""
    design = draw("mediation", 8)
    fit = design.fit(intervals="profile", bounds="adaptive")
    limit = row_of(fit.parameter_estimates(), "f", "~~", "f").ci_upper
    fixed = quietly(fit.update, f"{design.model()}; f ~~ {limit}*f", intervals="wald")
    assert 2 * (fit.fit_measures("logl") - fixed.fit_measures("logl")).item() == pytest.approx(3.841, abs=0.02)
    assert row_of(design.fit(small_sample=True).parameter_estimates(), "f", "~~", "f").ci_upper > limit


def test_limits_do_not_depend_on_the_order_in_which_levels_are_asked_for():
    design = draw("mediation", 8)
    first, second = design.fit(small_sample=True), design.fit(small_sample=True)
    first.parameter_estimates(level=0.8), first.parameter_estimates(level=0.99)
    assert first.parameter_estimates(level=0.93).equals(second.parameter_estimates(level=0.93))


def test_a_corrected_estimate_lies_in_its_plain_profile_interval(hs):
    table = lavpy.sem("x1 ~ x2 + x3", hs[:15], estimator="iRBM", intervals="profile").parameter_estimates(level=0.05)
    assert table.est.between(table.ci_lower, table.ci_upper).all()


def test_a_better_fit_that_the_search_meets_is_reported():
    fit = draw("mediation", 27).fit(intervals="profile")
    with pytest.warns(lavpy.LavpyWarning, match="found a better fit"):
        table = fit.parameter_estimates()
    assert table.est.between(table.ci_lower, table.ci_upper).all()


def test_a_profile_without_a_maximum_is_reported():
    assert "has no maximum" in draw("second_order", 19).fit(small_sample=True, std_lv=True).warnings[0]


def test_a_standardized_loading_has_an_upper_limit_where_ml_gives_its_factor_no_variance():
    fit = draw("panel", 17).fit(small_sample=True)
    assert quietly(fit.update, correction="none").coef()["rx~~rx"] == 0
    loading = row_of(fit.standardized_solution(), "rx", "=~", "x0")
    assert loading.ci_lower == 0 < loading.est_std < loading.ci_upper - 0.05


def test_an_infinite_limit_has_a_note_with_its_cause(hs):
    fit = lavpy.sem("x4 ~ a*x5 + b*x7; ratio := a/b", hs[:25], intervals="profile")
    assert "'ratio' has an infinite limit" in fit.parameter_estimates().attrs["notes"][0]
    assert "denominator of 0" in " ".join(str(fit.summary(ci=True)).split())
    notes = draw("growth", 5).fit(small_sample=True).standardized_solution().attrs["notes"]
    assert "a variance of 0 for 's ~~ s'" in notes[0]


def test_searches_that_take_turns_for_lack_of_memory_find_the_same_limits(hs, monkeypatch):
    together = lavpy.cfa("f =~ x1 + x2 + x3", hs, intervals="profile").parameter_estimates()
    monkeypatch.setattr(profile, "_MOST_ENTRIES", 1)
    in_turn = lavpy.cfa("f =~ x1 + x2 + x3", hs, intervals="profile").parameter_estimates()
    np.testing.assert_allclose(in_turn[["ci_lower", "ci_upper"]], together[["ci_lower", "ci_upper"]], atol=1e-6)


def test_a_quantity_that_a_constraint_fixes_draws_no_warning_from_numpy(hs):
    for n in (40, 60, 80, 100):
        fit = lavpy.sem("x4 ~ a*x1; x5 ~ b*x4; a*b == 0.2", hs[:n], intervals="calibrated")
        assert np.isfinite(fit.standardized_solution().ci_lower).all()
