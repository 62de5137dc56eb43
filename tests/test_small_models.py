"""What must hold for any small model, with and without the switch."""

import numpy as np
import pandas as pd
import pytest

from tests.models import quietly
from tests.small_models import DESIGNS, draw

SEEDS = range(4)
LEVELS = (0.8, 0.9, 0.95, 0.99)
EVERY_DESIGN = pytest.mark.parametrize("name", DESIGNS)
BOTH_WAYS = pytest.mark.parametrize("switch", [False, True], ids=["plain", "switch"])


def answered(fits):
    """The fits that converged. A method that mostly gives no answer must not pass."""
    kept = [fit for fit in fits if fit.converged]
    assert len(kept) > len(fits) / 2
    return kept


def is_variance(table):
    return (table.op == "~~") & (table.lhs == table.rhs)


@EVERY_DESIGN
def test_a_correction_keeps_the_degrees_of_freedom(name):
    for seed in SEEDS:
        design = draw(name, seed)
        corrected = [design.fit(small_sample=True), design.fit(estimator="eRBM")]
        assert {fit.inspect("fit")["df"] for fit in corrected} == {design.fit().inspect("fit")["df"]}


@pytest.mark.parametrize("name", ["growth", "panel", "mediation", "groups", "two_levels"])
def test_a_correction_fades_with_more_cases(name):
    parts = [draw(name, seed).data for seed in range(40)]
    data = pd.concat(own.assign(cl=own.get("cl", 0) + 100 * i) for i, own in enumerate(parts)).dropna()
    design = draw(name, 1)._replace(data=data)
    ml, switch = design.fit(), design.fit(small_sample=True, bounds="none")
    assert switch.test("standard").stat == pytest.approx(ml.test("standard").stat, abs=1)


@EVERY_DESIGN
@BOTH_WAYS
def test_standardized_values_keep_their_sign_and_range(name, switch):
    for fit in answered([draw(name, seed).fit(small_sample=switch) for seed in SEEDS]):
        table = quietly(fit.parameter_estimates, standardized=["std.all", "std.lv"], se=False, rsquare=True)
        rows, shares = table[table.op != "r2"].dropna(subset="std_all"), table.est[table.op == "r2"].dropna()
        varying = rows[~rows.lhs.isin(table.lhs[is_variance(table) & (table.est == 0)])]
        assert (rows.std_all * rows.est >= 0).all()
        assert (np.sign(varying.est) == np.sign(varying[["std_all", "std_lv"]]).T).all(axis=None)
        if fit.inspect("post.check"):
            assert rows.std_all[is_variance(rows)].between(0, 1 + 1e-9).all()
            assert rows.std_all[rows.op == "~~"].abs().max() <= 1 + 1e-9
            assert shares.between(-1e-9, 1 + 1e-9).all()
            if name not in ("growth", "panel"):  # where an indicator has two causes
                assert rows.std_all[rows.op == "=~"].abs().max() <= 1 + 1e-9


@EVERY_DESIGN
@BOTH_WAYS
def test_intervals_nest_and_hold_their_estimates(name, switch):
    for fit in answered([draw(name, seed).fit(small_sample=switch) for seed in SEEDS[:3]]):
        for method, column in ((fit.parameter_estimates, "est"), (fit.standardized_solution, "est_std")):
            tables = [quietly(method, level=level) for level in LEVELS]
            lower, upper = (np.array([table[end] for table in tables]) for end in ("ci_lower", "ci_upper"))
            ordered = np.vstack([lower[::-1], tables[0][column], upper])
            assert not (ordered[1:] < ordered[:-1] - 1e-9).any()
            assert np.isnan(ordered).any(axis=0).mean() < 0.5
            if switch and name != "ordinal":  # whose residual variances are no parameters, and have no bounds
                assert not (lower[:, is_variance(tables[0])] < 0).any()


@pytest.mark.parametrize(("name", "seed"), [("growth", 3), ("panel", 3), ("ordinal", 1)])
def test_the_switch_keeps_limits_of_correlations_and_shares_in_range(name, seed):
    """In these samples the likelihood alone lets some limits pass the edge, so they must lie on it."""
    table = quietly(draw(name, seed).fit(small_sample=True).standardized_solution).query("op == '~~' and se > 0")
    least = np.where(is_variance(table), 0, -1)
    assert (table.ci_lower >= least).all()
    assert (table.ci_upper <= 1).all()
    assert ((table.ci_lower == least) | (table.ci_upper == 1)).any()


@pytest.mark.parametrize("name", [name for name in DESIGNS if draw(name, 0).indicators])
@BOTH_WAYS
def test_the_order_of_indicators_does_not_matter_under_std_lv(name, switch):
    designs = [draw(name, seed) for seed in SEEDS]
    for design, fit in zip(
        designs, fits := [own.fit(std_lv=True, small_sample=switch) for own in designs], strict=True
    ):
        if fit in answered(fits):
            tables = [by_parameter(own) for own in (fit, design.fit(rotation=1, std_lv=True, small_sample=switch))]
            np.testing.assert_allclose(tables[0], tables[1].loc[tables[0].index], rtol=0.02, atol=0.005)


def with_useless_first_item(design):
    """Its loading is 0, so the sign of its estimate is a matter of chance in each group and resample."""
    return design._replace(data=design.data.assign(a1=np.random.default_rng(0).normal(size=len(design.data))))


@pytest.mark.parametrize("estimator", ["ML", "iRBM"])
def test_the_order_of_indicators_does_not_matter_to_bootstrap_errors(estimator):
    design, options = with_useless_first_item(draw("mediation", 0)), {"se": "bootstrap", "bootstrap": 20, "seed": 1}
    fits = [design.fit(rotation, std_lv=True, estimator=estimator, **options) for rotation in (0, 1)]
    errors = [by_parameter(fit).se for fit in fits]
    np.testing.assert_allclose(errors[0], errors[1].loc[errors[0].index], rtol=0.02, atol=0.005)
    assert np.sign(fits[0].refits()["f=~a1"]).nunique() == 2


@pytest.mark.parametrize("equal", [[], ["regressions"]], ids=["free", "equal slopes"])
def test_a_factor_points_one_way_in_all_groups_whichever_indicator_is_first(equal):
    n_opposed = 0
    for design in (with_useless_first_item(draw("groups", seed)) for seed in range(6)):
        fits = [design.fit(rotation, std_lv=True, group_equal=equal) for rotation in (0, 1)]
        if not any(fit.converged for fit in fits):
            continue
        assert fits[0].test().stat == pytest.approx(fits[1].test().stat, abs=1e-3)
        loadings = fits[0].parameter_estimates().query("op == '=~'").pivot(index="rhs", columns="group", values="est")
        assert loadings[1] @ loadings[2] > 0
        n_opposed += loadings.loc["a1"].prod() < 0
    assert n_opposed > 0


def by_parameter(fit):
    """A factor may point either way, so what counts is each estimate's size, and how far its interval reaches."""
    table = quietly(fit.parameter_estimates, standardized=True)
    ends = np.sort([table.lhs, table.rhs], axis=0)
    keys = [*ends, table.op, table.group, table.get("level", table.group)]
    signs = np.where(table.est < 0, -1, 1)
    limits = np.sort([signs * table.ci_lower, signs * table.ci_upper], axis=0)
    sizes = table[["est", "se", "std_all", "pvalue"]].abs().assign(nearer=limits[0], further=limits[1])
    return sizes.set_index(keys)
