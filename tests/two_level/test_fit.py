import pickle

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy import DataError, LavpyWarning, NotSupportedError, OptionError
from tests.conformance.references import load
from tests.models import quietly

REGRESSION = "level: 1\ny1 ~ x\nlevel: 2\ny1 ~ z"
FACTORS = "level: 1\nfw =~ y1 + y2 + y3 + y4\nfw ~ x\nlevel: 2\nfb =~ y1 + y2 + y3 + y4"
SCHOOLS = load("schools")


def fit(model, data=SCHOOLS, **options):
    return lavpy.sem(model, data, cluster="school", **options)


def test_a_random_intercept_regression_is_lme4s():
    """The figures are those of lmer(y1 ~ x + z + (1 | school), REML = FALSE) in lme4 1.1-31."""
    found = fit(REGRESSION, intervals="profile")
    want = {"y1~1.l2": 0.2738499844, "y1~x": 0.3203532635, "y1~z.l2": 0.3427213271}
    assert found.coef().to_dict() == pytest.approx(want | {"y1~~y1.l2": 0.8581904726, "y1~~y1": 1.4142107591}, 1e-6)
    assert found.fit_measures()["logl"] == pytest.approx(-768.3760254, abs=1e-6)
    limits = found.parameter_estimates().query("level == 2 and se > 0")[["ci_lower", "ci_upper"]].to_numpy()
    assert limits[0] == pytest.approx([0.06560972, 0.62107553], abs=1e-4)
    assert limits[1] ** 0.5 == pytest.approx([0.72707427, 1.19754444], abs=1e-4)


def test_a_clusters_score_is_lme4s_random_effect():
    scores = fit("level: 1\ny1 ~ x\nlevel: 2\nu =~ y1\ny1 ~ z\nu ~~ 0*z").predict(level=2)
    assert scores.u[[106, 114]].tolist() == pytest.approx([-0.8728973484, 0.2644439742], abs=1e-6)


def test_scores_are_the_factors_means_given_their_whole_cluster():
    data = load("schools_gaps")
    found = quietly(fit, FACTORS, data, missing="fiml")
    own, names = data[data.school == 104], ["y1", "y2", "y3", "y4", "x"]
    cov, means = found.inspect("cov.all"), found.inspect("mean.ov")
    within, between = (
        cov[level].reindex([*names, "fw", "fb"]).T.reindex([*names, "fw", "fb"]).fillna(0) for level in cov
    )
    whole = np.kron(np.eye(len(own)), within) + np.kron(np.ones((len(own),) * 2), between)
    gaps = (own[names] - means["within"].add(means["school"], fill_value=0))[names].assign(fw=np.nan, fb=np.nan)
    seen = gaps.notna().to_numpy().ravel()
    weights = whole[5:7, seen] @ np.linalg.inv(whole[np.ix_(seen, seen)])
    want = weights @ gaps.to_numpy().ravel()[seen] + [found.inspect("mean.lv")["within"].fw, 0]
    errors = np.sqrt((whole[5:7, 5:7] - weights @ whole[seen, 5:7]).diagonal())
    assert found.predict(se=True).loc[own.index[0]].tolist() == pytest.approx([want[0], errors[0]])
    assert found.predict(level=2, se=True).loc[104].tolist() == pytest.approx([want[1], errors[1]])
    assert found.predict(own, level=2).fb.tolist() == pytest.approx([want[1]])


def balanced(n_clusters):
    population = "level: 1\ny ~~ 1*y\nlevel: 2\ny ~~ 1*y"
    return lavpy.simulate_data(population, n_clusters=n_clusters, cluster_size=5, seed=3).rename(
        columns={"cluster": "school"}
    )


@pytest.mark.parametrize(("estimator", "tolerance"), [("jackknife", 1e-5), ("eRBM", 0.02), ("iRBM", 0.1)])
def test_corrections_lead_to_the_unbiased_anova_estimate(estimator, tolerance):
    data, model = balanced(60), "level: 1\ny ~~ y\nlevel: 2\ny ~~ y"
    unbiased = data.groupby("school").y.mean().var() - data.groupby("school").y.var().mean() / 5
    ml, corrected = (fit(model, data, estimator=name).coef()["y~~y.l2"] for name in ("ML", estimator))
    assert abs(corrected - unbiased) < tolerance * (unbiased - ml)


def test_the_bootstrap_draws_clusters():
    found = fit("level: 1\ny1 ~~ y1\nlevel: 2\ny1 ~~ y1", se="bootstrap", bootstrap=60, seed=1)
    assert found.vcov().iloc[-1, -1] ** 0.5 == pytest.approx(SCHOOLS.groupby("school").y1.mean().sem(), rel=0.25)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (FACTORS, {"missing": "fiml"}),
        ("level: 1\ny1 ~ x\nlevel: 2\ny1 + w ~ z", {"missing": "fiml", "group": "sector"}),
        ("level: 1\ny1 ~ y2\nlevel: 2\ny1 ~ y2", {}),  # a split covariate's moments come from each resample
    ],
)
def test_a_jackknife_refit_is_the_fit_without_that_cluster(model, options):
    data = load("schools_gaps").query("school < 135")
    refits = quietly(fit, model, data, se="jackknife", **options).refits()
    labels = {"group_label": data.sector.unique()} if "group" in options else {}
    without = quietly(fit, model, data[data.school != data.dropna().school.iloc[0]], **options, **labels)
    assert (refits - without.coef()).abs().max(axis=1).min() < 1e-4


def test_the_switch_does_not_depend_on_origins_units_or_order():
    few = SCHOOLS.query("school < 118")
    other = few.assign(x=few.x + 50, z=few.z * 1000, y1=few.y1 + 1e4).sample(frac=1, random_state=1)
    first, second = (
        fit(REGRESSION, data, small_sample=True).parameter_estimates().query("op != '~1' and rhs != 'z'")
        for data in (few, other)
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-3)


def test_with_few_clusters_the_calibrated_interval_of_a_between_slope_is_at_least_students():
    data = balanced(10).assign(z=lambda own: np.sin(own.school))
    row = (
        quietly(fit, "level: 1\ny ~~ y\nlevel: 2\ny ~ z", data, small_sample=True)
        .parameter_estimates()
        .query("op == '~'")
    )
    means = data.groupby("school").mean()
    _, cov = np.polyfit(means.z, means.y, 1, cov=True)
    assert 0.97 < (row.ci_upper - row.ci_lower).item() / (2 * 2.306 * cov[0, 0] ** 0.5) < 1.5


def test_the_report_goes_by_level():
    """The figures are lavaan 0.7-2's."""
    found = fit("level: 1\nfw =~ y1 + y2 + y3\nfw ~ x + y4\ny5 ~ fw\nlevel: 2\nfb =~ y1 + y2 + y3\nfb ~ z + y4\nw ~ fb")
    assert found.inspect("icc").tolist() == pytest.approx([0.330, 0.214, 0.360, 0, 0, 0.244], abs=1e-3)
    assert found.fit_measures(["srmr_within", "srmr_between"]).tolist() == pytest.approx([0.07267, 0.05216], abs=1e-4)
    for level, want in ((1, [101.292, 8, 0.875, 0.160, 0.073]), (2, [4.907, 8, 1, 0, 0.047])):
        assert found.fit_measures(["chisq", "df", "cfi", "rmsea", "srmr"], level=level).tolist() == pytest.approx(
            want, abs=1e-3
        )
    text = str(found.summary(fit_measures=True, modindices=True))
    parts = ["[school]", "SRMR (between", "Level-specific", "Level 1 [within]", "Level 2 [school]", "Indices [level 2]"]
    assert sorted(parts, key=text.index) == parts
    assert list(found.fitted()) == list(found.rsquare()) == ["within", "school"]
    assert '"fb"' in found.to_dot(level=2)
    assert '"fb"' not in found.to_dot(level=1)
    assert found.scores().sum().abs().max() < 1e-5
    assert found.scores().index.tolist() == SCHOOLS.school.unique().tolist()


def test_a_table_a_start_and_a_pickle_keep_the_levels():
    found = fit(FACTORS)
    for again in (fit(found.parameter_table()), pickle.loads(pickle.dumps(found))):
        pd.testing.assert_series_equal(again.coef(), found.coef(), rtol=1e-5)
    assert fit(FACTORS, start=found).iterations == 1


def test_a_predictors_mean_within_does_not_disturb_the_fit():
    model = "level: 1\ny2 ~ x\ny1 ~ y2\nlevel: 2\ny1 ~ y2"
    first, second = (fit(model, SCHOOLS.assign(x=SCHOOLS.x + shift)) for shift in (0, 100))
    assert second.fit_measures()["chisq"] == pytest.approx(first.fit_measures()["chisq"], abs=1e-5)
    assert second.residuals()["school"]["mean"].abs().max() < 0.05


def test_identical_imputations_give_the_single_fit():
    names = ["chisq", "logl", "srmr"]
    assert quietly(fit, FACTORS, [SCHOOLS] * 3).fit_measures(names).tolist() == pytest.approx(
        fit(FACTORS).fit_measures(names).tolist(), 1e-5
    )


def test_other_levels_are_other_data():
    with pytest.raises(DataError, match="levels have other variables"):
        lavpy.anova(fit("level: 1\ny1 ~ y2\nlevel: 2\ny1 ~ y2"), fit("level: 1\ny1 ~ y2\nlevel: 2\ny1 ~~ y1"))


CENTRED = SCHOOLS.y1 - SCHOOLS.groupby("school").y1.transform("mean")


@pytest.mark.parametrize(
    ("model", "data", "cause"),
    [
        ("level: 1\ny1 ~~ y1\nlevel: 2\ny1 ~ x", SCHOOLS, "'x' stands only at level 2, but varies within 45 of"),
        ("level: 1\ny1 ~ z\nlevel: 2\ny1 ~ z", SCHOOLS, "'z' does not vary within any cluster"),
        (REGRESSION, SCHOOLS.assign(y1=CENTRED), "'y1' has no variance between clusters"),
        (REGRESSION, SCHOOLS.drop_duplicates("school"), "Every cluster has a single case"),
        ("level: 1\ny1 ~ x\nlevel: 2\ny1 ~ z + w", SCHOOLS.query("school < 103"), "only 1 clusters beyond the first"),
        ("level: 1\ny1 ~ x\nlevel: 2\ny1 ~ z + w", SCHOOLS.assign(w=2 * SCHOOLS.z), "'w' is an exact linear function"),
    ],
)
def test_data_that_do_not_suit_the_levels_are_refused(model, data, cause):
    with pytest.raises(DataError, match=cause):
        quietly(fit, model, data)


@pytest.mark.parametrize(
    ("model", "data", "options", "cause"),
    [
        (REGRESSION, SCHOOLS.assign(school=SCHOOLS.school.mask(SCHOOLS.index < 3)), {}, "'school' is missing in 3 of"),
        (FACTORS, SCHOOLS.query("school < 113"), {}, "only 12 clusters for 12 between-level parameters"),
        ("level: 1\ny1 ~ z\nlevel: 2\ny1 ~~ y1", SCHOOLS, {}, "'z' stands at level 1, but does not vary"),
        (REGRESSION, SCHOOLS.assign(y1=CENTRED + SCHOOLS.w / 20), {}, "no sign of variance between clusters in 'y1'"),
        (REGRESSION, SCHOOLS.assign(half=SCHOOLS.index % 2), {"group": "half"}, "occur in several groups"),
    ],
)
def test_doubtful_data_draw_a_warning(model, data, options, cause):
    with pytest.warns(LavpyWarning) as caught:
        fit(model, data, **options)
    assert any(cause in str(warning.message) for warning in caught)


def test_what_two_levels_lack_is_refused():
    with pytest.raises(OptionError, match="needs cluster="):
        lavpy.sem(REGRESSION, SCHOOLS)
    with pytest.raises(NotSupportedError, match="two-level model cannot be combined with ordered variables"):
        fit(REGRESSION, SCHOOLS.assign(y1=SCHOOLS.y1 > 0), ordered="y1")
    with pytest.raises(NotSupportedError, match="two-level"):
        fit(FACTORS).predict(method="Bartlett")
    with pytest.raises(OptionError, match="level=1 or level=2"):
        fit(FACTORS).to_dot()


def test_a_blank_cluster_label_is_missing_and_two_forms_of_one_are_named():
    labels = SCHOOLS.school.astype(str).astype(object)
    with pytest.warns(LavpyWarning, match="'school' is missing in 9 of"):
        blank = fit(REGRESSION, SCHOOLS.assign(school=labels.mask(SCHOOLS.index < 9, " ")))
    pd.testing.assert_series_equal(blank.coef(), fit(REGRESSION, SCHOOLS[9:]).coef())
    with pytest.warns(LavpyWarning, match="holds '106' in several forms"):
        fit(REGRESSION, SCHOOLS.assign(school=labels.mask(SCHOOLS.index < 1, 106)))


def test_a_cross_level_product_gives_the_within_slope_and_refuses_the_other():
    found = fit("level: 1\ny1 ~ b*x + c*x:z\nlevel: 2\ny1 ~ z")
    slopes, (b, c) = found.simple_slopes("x"), found.coef()[["b", "c"]]
    assert slopes.at_z[1] == pytest.approx(SCHOOLS.groupby("school").z.first().mean())
    assert slopes.est.tolist() == pytest.approx((b + c * slopes.at_z).tolist())
    for call in (lambda: found.simple_slopes("z"), lambda: found.effects(at={"x": 1})):
        with pytest.raises(NotSupportedError, match="'z' runs through both levels"):
            call()
