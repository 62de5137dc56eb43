"""Models with efa() blocks: everything that shows or uses parameters sees the rotated ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.model import echelon
from lavpy.results.inspection import inspectable_parts
from tests.conformance.references import load
from tests.models import quietly

DATA = load("survey")
BLOCK = 'efa("e")*e1 + efa("e")*e2 =~ a1 + a2 + a3 + a4 + d1 + d2 + d3 + d4'
MODEL = f"{BLOCK}\ne1 ~ a*dose\ne2 ~ c*dose\nb1 ~ b*e1 + d*e2 + dose\nindirect := a*b + c*d\none := a*b"


@pytest.fixture(scope="module")
def fit():
    return lavpy.sem(MODEL, DATA)


def free_estimates(fit):
    return fit.parameter_estimates(remove_nonfree=True, remove_def=True)


def test_tables_and_matrices_agree(fit):
    table = free_estimates(fit)
    assert_allclose(fit.coef(), table.est)
    assert_allclose(np.sqrt(np.diagonal(fit.vcov())), table.se)
    assert_allclose(fit.matrices()["lambda"].iloc[:8, :2].T.to_numpy().ravel(), table.est[:16])
    assert fit.inspect("theta").at["a1", "a1"] == pytest.approx(fit.coef()["a1~~a1"])
    variance = fit.inspect("cov.lv").at["e1", "e1"]
    assert variance == pytest.approx(1 + fit.coef()["a"] ** 2 * DATA.dose.var(ddof=0))
    assert fit.rsquare()["e1"] == pytest.approx(1 - 1 / variance)
    assert fit.inspect("npar") == fit.fit_measures()["npar"] == len(fit.coef()) - 2
    assert list(fit.scores()) == list(fit.inspect("information")) == list(fit.coef().index)
    assert f"{fit.coef()['e2=~d1']:.2f}" in fit.to_dot()
    assert "GEOMIN OBLIQUE" in str(fit.summary(modindices=True, standardized=True))


def test_all_can_be_inspected(fit):
    for name in inspectable_parts(fit._results, fit._request).keys() - {
        "boot",
        "tau",
        "nu",
        "alpha",
        "icc",
        "cluster.size",
    }:
        fit.inspect(name)
    assert (fit.inspect("free")["lambda"].iloc[:8, :2] > 0).all(axis=None)


def test_follow_ups_equal_those_of_the_same_solution_as_a_confirmatory_model(fit):
    table = fit.parameter_table().drop(columns="efa")
    anchors = table.eval("op == '=~' and (lhs == 'e1' and rhs == 'd1' or lhs == 'e2' and rhs == 'a1')")
    table.loc[anchors, "free"], table.loc[anchors, "ustart"] = 0, table.est[anchors]
    table.loc[table.free > 0, "ustart"] = table.est
    twin = lavpy.sem(table, DATA)
    for method in ("regression", "Bartlett"):
        assert_frame_equal(fit.predict(method=method, se=True), twin.predict(method=method, se=True), atol=1e-6)
    assert_frame_equal(fit.predict(type="ov"), twin.predict(type="ov"), atol=1e-6)
    assert_frame_equal(fit.reliability(total=True), twin.reliability(total=True), atol=1e-6)
    assert_frame_equal(fit.modindices(op="~~").reset_index(drop=True), twin.modindices(op="~~").reset_index(drop=True))
    assert fit.score_test("a1 ~~ a2").stat == pytest.approx(twin.score_test("a1 ~~ a2").stat)
    assert_frame_equal(lavpy.simulate_data(fit, 5, seed=1), lavpy.simulate_data(twin, 5, seed=1), atol=1e-5)
    assert_allclose(fit.inspect("fs.determinacy"), twin.inspect("fs.determinacy"))


def test_effects_definitions_and_tests_use_the_rotated_paths(fit):
    rows = fit.parameter_estimates().set_index("label")
    effects = fit.effects().set_index(["lhs", "rhs", "effect"])[["est", "se"]]
    assert_allclose(effects.loc["b1", "dose", "indirect"], rows.loc["indirect", ["est", "se"]].astype(float))
    assert_allclose(effects.loc["b1", "e2", "direct"], rows.loc["d", ["est", "se"]].astype(float))
    assert rows.est["one"] == pytest.approx(rows.est["a"] * rows.est["b"])
    assert fit.wald_test("b == 0").stat == pytest.approx(rows.z["b"] ** 2)
    assert fit.monte_carlo(draws=1000, seed=1).ci_upper["one"] == pytest.approx(rows.ci_upper["one"], rel=0.15)


def test_the_table_is_a_model(fit):
    assert_frame_equal(lavpy.sem(fit.parameter_table(), DATA).parameter_estimates(), fit.parameter_estimates())


def test_a_pickle_keeps_its_pivots(fit, monkeypatch):
    stored, qr = pickle.dumps(fit), echelon.qr
    monkeypatch.setattr(echelon, "qr", lambda a, **how: (None, np.array([3])) if how else qr(a))
    assert echelon.pivots_of(fit.update()._solution.model) != echelon.pivots_of(fit._solution.model)
    assert_frame_equal(pickle.loads(stored).parameter_estimates(), fit.parameter_estimates())


@pytest.mark.parametrize("options", [{"se": "bootstrap", "bootstrap": 300, "seed": 1}, {"estimator": "jackknife"}])
def test_resamples_are_aligned(options):
    robust, resampled = (
        lavpy.sem(BLOCK, DATA[:250], rotation="oblimin", **own) for own in ({"estimator": "MLR"}, options)
    )
    assert_allclose(free_estimates(resampled).se, free_estimates(robust).se, rtol=0.25)
    assert_allclose(resampled.refits().cov(), resampled.vcov() / (249**2 / 250 if "estimator" in options else 1))
    assert (abs(resampled.refits().mean() - robust.coef()) < 0.5 * free_estimates(robust).se.to_numpy()).all()


def test_profile_intervals_are_those_of_the_rotated_values():
    """Oblimin is nearly linear in the parameters, so they are near Wald's."""
    wald = free_estimates(fit := lavpy.sem(BLOCK, DATA, rotation="oblimin"))
    profile = free_estimates(fit.update(intervals="profile"))
    for side in ("ci_lower", "ci_upper"):
        assert (abs(profile[side] - wald[side]) < 0.4 * wald.se).all()


@pytest.mark.parametrize("options", [{"estimator": "eRBM"}, {"estimator": "iRBM"}, {"small_sample": True}])
def test_corrections_move_the_rotated_estimates_a_little(options):
    ml, corrected = (quietly(lavpy.sem, BLOCK, DATA[:100], **own) for own in ({}, options))
    shifts = abs(corrected.coef()[ml.coef().index] - ml.coef()) / free_estimates(ml).se.to_numpy()
    assert 0.02 < shifts[:16].max() < 0.5
    assert 0 < corrected.test("small.sample").pvalue < 1


def test_with_ordinal_items_the_regressions_are_rotated_too():
    fit = lavpy.sem(f"{BLOCK}\ne1 + e2 ~ dose", load("survey_ordinal"), ordered=True)
    found = fit.inspect("est")
    assert_allclose(found["lambda"] @ found["gamma"], fit.fitted()["slopes"])


def test_invariance_and_partial_invariance():
    assert lavpy.invariance(BLOCK, DATA, group="female").df.tolist() == [26, 38, 44, 52]
    partial = lavpy.sem(BLOCK, DATA, group="female", group_equal="loadings", group_partial=["e1=~a4", "e2=~a4"])
    assert partial.fit_measures()["df"] == 36
    assert partial.score_test().df == 10


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (f"{BLOCK}\nb1 ~ e1", {}, "lacks 'b1 ~ e2'"),
        (f"{BLOCK}\ne2 ~ e1", {}, "none can predict another"),
        (f"{BLOCK}\nb1 ~ p*e1 + p*e2", {}, "unequal"),
        (f"{BLOCK}\nb1 ~ 0*e1 + e2", {}, "which is fixed"),
        (f"{BLOCK}\nb1 ~ p*e1 + e2; p > 0", {}, "cannot be constrained"),
        (f"{BLOCK}\nb1 ~ lower(0)*e1 + e2", {}, "cannot have bounds"),
        (f"{BLOCK}\ne1 =~ 0*a1", {}, "cannot be fixed"),
        (f"{BLOCK}\ne1 ~~ NA*e1", {}, "fixed at 1"),
        (f'{BLOCK}\nefa("e")*e1 =~ b1', {}, "'e2' lacks 'b1'"),
        (f'{BLOCK}\nefa("h")*e1 =~ b1', {}, "two efa"),
        (f'{BLOCK}\nefa("e")*b1 ~ dose', {}, "left of '=~'"),
        ('efa("e")*e1 + efa("e")*e2 =~ a1 + a2', {}, "too many factors"),
        (BLOCK, {"orthogonal": True}, "The rotation is oblique"),
        (f"{BLOCK}\ne1 ~~ e2", {"rotation": "varimax"}, "The rotation is orthogonal"),
        (BLOCK, {"group": "female", "group_equal": ["loadings", "lv.variances"]}, "covariances too"),
        (BLOCK, {"group": "female", "group_equal": "loadings", "group_partial": "e1=~a4"}, "unequal"),
    ],
)
def test_what_rotation_would_undo_is_refused(model, options, words):
    with pytest.raises(lavpy.ModelError, match=words):
        lavpy.sem(model, DATA, **options)


def test_what_cannot_use_blocks_says_so(fit):
    for call in (fit.htmt, lambda: lavpy.study(fit, BLOCK, n=50), lambda: lavpy.sem(BLOCK, [DATA, DATA[::-1]])):
        with pytest.raises(lavpy.LavpyError, match=r"efa\(\) block"):
            call()
    with pytest.warns(lavpy.LavpyWarning, match="nothing to rotate"):
        lavpy.cfa("f =~ a1 + a2 + a3", DATA, rotation="varimax")


def test_too_many_factors_are_named():
    fit = quietly(lavpy.sem, 'efa("e")*e1 + efa("e")*e2 =~ a1 + a2 + d1 + d2', DATA)
    assert any("4 items identify at most 1 factor." in message for message in fit.warnings)
    assert pd.isna(fit.parameter_estimates().se[0])
