"""SAM where lavaan is no guide. The comparisons with it are in tests/conformance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.cli.main import main
from tests.conformance.references import load
from tests.models import TWO_FACTORS, quietly, two_factor_data

A, B, D = "A =~ a4 + a5 + a3 + a2;", "B =~ b3 + b5 + b4 + b2;", "D =~ d3 + d5 + d4 + d2;"
CHAIN = f"{A} {B} {D} B ~ p*A; D ~ q*B; pq := p*q"
SURVEY, INCOMPLETE = load("survey"), load("survey_missing")
METHODS = pytest.mark.parametrize("method", ["local", "global"])


def paths(fit):
    return fit.parameter_estimates().query("op == '~'")


def test_a_block_has_the_estimates_and_the_test_of_its_own_fit():
    options = {"missing": "fiml", "group": "female", "group_equal": ["loadings", "intercepts"]}
    fit, alone = lavpy.sam(f"{A} {B} B ~ A", INCOMPLETE, **options), quietly(lavpy.cfa, B, INCOMPLETE, **options)
    ours, its = (own.parameter_estimates().query("rhs in ['b5', 'b4']") for own in (fit, alone))
    assert ours[["est", "se"]].to_numpy() == pytest.approx(its[["est", "se"]].to_numpy(), rel=1e-5)
    assert f"2 B 4 {alone.test().stat:.3f} {alone.test().df}" in " ".join(str(fit).split())


def test_a_wrong_structural_model_leaves_the_measurement_alone():
    right, wrong = (lavpy.sam(f"{A} {B} {D} {part}", SURVEY).coef() for part in ("D ~ A + B", "D ~ 1*A; B ~ D"))
    assert right.filter(like="=~").to_numpy() == pytest.approx(wrong.filter(like="=~").to_numpy())


@METHODS
def test_a_covariates_origin_changes_only_the_intercept(method):
    model = f"{A} {B} B ~ A + age; A ~~ age"
    plain = quietly(lavpy.sam, model, SURVEY, sam_method=method)
    fit = quietly(lavpy.sam, model, SURVEY.assign(age=SURVEY.age + 1000), sam_method=method, meanstructure=True)
    assert paths(fit)[["est", "se"]].to_numpy() == pytest.approx(paths(plain)[["est", "se"]].to_numpy(), rel=1e-4)
    assert fit.coef()["B~1"] == pytest.approx(-fit.coef()["B~age"] * (SURVEY.age.mean() + 1000))
    assert fit.residuals()["mean"].to_numpy() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("se", ["twostep", "local"])
def test_std_lv_gives_the_standardized_solution_with_its_errors(se):
    by_marker = lavpy.sam(CHAIN, SURVEY, se=se).standardized_solution().query("lhs in ['B', 'D'] and op != '=~'")
    found = lavpy.sam(CHAIN, SURVEY, se=se, std_lv=True).parameter_estimates().loc[by_marker.index]
    assert found.est.to_numpy() == pytest.approx(by_marker.est_std.to_numpy(), rel=1e-5)
    assert found.se.to_numpy() == pytest.approx(by_marker.se.to_numpy(), rel=0.02)


def test_bounds_do_not_hold_a_standardized_factor_to_the_items_units():
    options = {"group": "female", "group_equal": "loadings", "std_lv": True}
    small = SURVEY.assign(**SURVEY.filter(regex=r"^[ab]\d") / 100)
    fits = [lavpy.sam(f"{A} {B} B ~ A", data, **options) for data in (SURVEY, small)]
    assert paths(fits[1]).est.to_numpy() == pytest.approx(paths(fits[0]).est.to_numpy(), rel=1e-5)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (SURVEY, {"sam_method": "global"}),
        (SURVEY, {"cluster": "team"}),
        (SURVEY, {"sampling_weights": "weight"}),
        (SURVEY, {"group": "female", "group_equal": ["loadings", "regressions"]}),
        (INCOMPLETE[:200], {"missing": "fiml"}),
    ],
    ids=["global", "clusters", "weights", "groups", "FIML"],
)
def test_robust_errors_are_near_the_jackknifes(data, options):
    model = "A =~ a4 + a5 + a3; B =~ b3 + b5 + b4; B ~ A"
    robust, resampled = (
        lavpy.sam(model, data, **own, **options) for own in ({"estimator": "MLR"}, {"se": "jackknife"})
    )
    assert robust.standardized_solution().se.to_numpy() == pytest.approx(
        resampled.standardized_solution().se.to_numpy(), rel=0.06
    )


@METHODS
def test_a_refit_is_the_fit_to_its_resample(method):
    model, data = f"{A} {B} B ~ A + dose; A ~~ dose", SURVEY[:60]
    fit = quietly(lavpy.sam, model, data, sam_method=method, correction="jackknife", meanstructure=True)
    plain, without = fit.update(correction=None), fit.update(data=data.drop(index=7), correction=None)
    assert fit.refits().loc[7].to_numpy() == pytest.approx(without.coef().to_numpy(), rel=2e-3, abs=1e-4)
    assert fit.coef().to_numpy() == pytest.approx((60 * plain.coef() - 59 * fit.refits().mean()).to_numpy())
    assert fit.test().stat == pytest.approx(plain.test().stat)


def test_many_groups_have_the_errors_of_one():
    data = pd.concat([two_factor_data(60, seed).assign(site=seed) for seed in range(12)])
    many = paths(quietly(lavpy.sam, TWO_FACTORS, data, group="site", se="standard"))
    one = paths(quietly(lavpy.sam, TWO_FACTORS, data[:60], se="standard"))
    assert many.se.iloc[0] == pytest.approx(one.se.item(), rel=1e-4)


def test_the_scaled_test_with_few_missing_values_is_that_of_complete_data():
    gappy = SURVEY.assign(b5=SURVEY.b5.mask(SURVEY.index % 60 == 0))
    assert lavpy.sam(CHAIN, gappy, missing="fiml").test().stat == pytest.approx(
        lavpy.sam(CHAIN, SURVEY).test().stat, rel=0.02
    )


@METHODS
def test_a_covariance_matrix_serves_as_data(method):
    fit = lavpy.sam(CHAIN, sample_cov=SURVEY.filter(regex=r"\d").cov(), sample_nobs=420, sam_method=method)
    from_cases = lavpy.sam(CHAIN, SURVEY, sam_method=method)
    assert_frame_equal(fit.parameter_estimates(), from_cases.parameter_estimates(), atol=1e-6)
    assert fit.test().stat == pytest.approx(from_cases.test().stat, rel=0.05)
    assert_frame_equal(fit.residuals("normalized")["cov"], from_cases.residuals("normalized")["cov"], atol=1e-6)


def test_constraints_hold_in_their_own_step():
    fit = lavpy.sam(f"{A} {B} {D} B ~ p*A; D ~ q*B; q == 5*p", SURVEY, effect_coding=True)
    table = fit.parameter_estimates()
    assert table.query("op == '=~'").groupby("lhs").est.mean().to_numpy() == pytest.approx(1)
    assert fit.coef()["q"] == pytest.approx(5 * fit.coef()["p"])


@pytest.mark.parametrize("restriction", ["b3 ~~ e*b3; b4 ~~ e*b4", "b3 ~~ 0.16*b3"])
def test_two_indicators_that_are_identified_keep_their_loading(restriction):
    assert "B=~b4" in lavpy.sam(f"{A} B =~ b3 + b4; B ~ A; {restriction}", SURVEY).coef()


def test_the_parameter_table_is_a_model():
    fit = lavpy.sam(f"{A} {B} B ~ A + age", SURVEY, std_lv=True, meanstructure=True, auto_cov_x=True)
    assert_frame_equal(lavpy.sam(fit.parameter_table(), SURVEY).parameter_estimates(), fit.parameter_estimates())


def test_the_summary_has_the_blocks_and_leaves_out_the_measurement():
    fit = lavpy.sam(CHAIN, SURVEY)
    text = " ".join(str(fit.summary(rsquare=True)).split())
    for line in ("SAM method LOCAL", "2 B 4 3.534 2", "0.877 0.839 0.855", "1 0.000 0.689 0.312 0.114", "Twostep"):
        assert line in text  # lavaan's numbers
    assert "a5" not in text
    assert "those of the structural part alone" in text
    assert "a5" in str(fit.summary(remove_step1=False))
    assert "Yuan-Chan (2002) correction" in str(fit.update(sam_method="global"))


@pytest.mark.parametrize(
    ("model", "data", "options", "words"),
    [
        (f"{A} B =~ b3 + b4; B ~ A", SURVEY, {}, "only two indicators"),
        (f"{A} {B} B ~ A; a5 ~~ a2 + a3 + a4", SURVEY, {}, "identified by itself"),
        (f"{A} {B} B ~ A + age", SURVEY, {}, "lacks 'A ~~ age'"),
        ("F =~ y1 + y2 + y7 + y8; G =~ y5 + y6 + y3 + y4; G ~ F", load("pd", 50), {}, "Fuller's correction"),
        (
            "F =~ y1 + y2 + y7 + y8; G =~ y5 + y6 + y3 + y4; G ~ F",
            load("pd", 50),
            {"local_options": {"lambda.correction": False}},
            "not positive definite",
        ),
        (
            "F =~ 1*a1 + 1*a2 + 1*a3; G =~ 2*a1 + 2*a2 + 2*a3; F ~~ 0*G; G ~~ 0.1*G",
            SURVEY,
            {},
            "tell the factors apart",
        ),
    ],
)
def test_warnings(model, data, options, words):
    fit = quietly(lavpy.sam, model, data, **options)
    assert words in " ".join(fit.warnings)
    assert words in " ".join(str(fit.summary(fit_measures=True)).split())


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("a1 ~ a2", {}, "SAM needs a factor"),
        (f"{A} a2 ~ age", {}, "SAM .* 'a2 ~ age'"),
        (f"{A} dose ~ A; dose ~~ a2", {}, "SAM .* 'a2 ~~ dose'"),
        (f"{A} g =~ 0", {}, "SAM .* without indicators"),
        (f"A =~ a1 + p*a2 + a3; {B} B ~ p*A", {}, "SAM .* the label 'p'"),
        (f"A =~ a1 + r*a2 + a3; {B} B ~ p*A; p == r", {}, "SAM .* the constraint 'p == r'"),
        (f"{B} B ~ age; B ~ 0*1", {}, "SAM sets the mean of 'B'"),
        (f"{A} B =~ NA*b1 + b2 + b3; B ~ A; B ~~ 1*B", {}, "SAM sets the variance of 'B'"),
        (f"{CHAIN}; a2 ~~ b2", {"mm_list": ["A", "B"]}, "mm_list separates 'A' from 'B'"),
        (CHAIN, {"mm_list": ["A", "X"]}, "mm_list names 'X'"),
        (CHAIN, {"mm_list": ["A + B", "A"]}, "more than once"),
        (CHAIN, {"mm_args": {"bound": "none"}}, "Did you mean 'bounds'"),
        (CHAIN, {"local_options": {"alpha_correction": -1}}, "from 0 up"),
        (CHAIN, {"sam_method": "global", "se": "local"}, "se='local' .* sam_method='global'"),
        (CHAIN, {"cluster": "team", "se": "naive"}, "se='naive' .* cluster"),
        (CHAIN, {"mimic": "Mplus"}, "mimic='Mplus' .* SAM"),
    ],
)
def test_refusals(model, options, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.sam(model, SURVEY, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.modindices(),
        lambda fit: fit.score_test("D ~ A"),
        lambda fit: fit.scores(),
        lambda fit: fit.test("browne.residual.nt"),
        lambda fit: fit.residuals("standardized"),
        lambda fit: fit.inspect("information"),
        lambda fit: fit.update(missing="fiml").summary(fmi=True),
        lambda fit: fit.fit_measures(baseline_model=fit),
        lambda fit: fit.update(se="bootstrap", bootstrap=5, seed=1).parameter_estimates(boot_ci_type="stud"),
        lambda fit: lavpy.anova(fit, fit),
        lambda fit: lavpy.sam(CHAIN, [SURVEY, SURVEY]),
        lambda fit: lavpy.sem(CHAIN, SURVEY, mm_list=["A"]),
    ],
)
def test_what_needs_a_joint_maximum_is_refused(call):
    with pytest.raises(lavpy.LavpyError, match="SAM"):
        call(lavpy.sam(CHAIN, SURVEY))


@pytest.mark.parametrize("options", [{"mm_list": [["A", "B"]]}, {"correction": "bootstrap", "bootstrap": 20}])
def test_a_pickle_gives_the_same_summary(options):
    fit = lavpy.sam(CHAIN, SURVEY, **options)
    assert str(pickle.loads(pickle.dumps(fit)).summary(ci=True)) == str(fit.summary(ci=True))


def test_compare_gives_sams_options_to_sam_alone():
    table = lavpy.compare(CHAIN, SURVEY, ["ML", "SAM"], mm_list=[["A", "B"]]).set_index("label")
    assert table.SAM["p"] == lavpy.sam(CHAIN, SURVEY, mm_list=[["A", "B"]]).coef()["p"]
    assert table.ML["p"] == lavpy.sem(CHAIN, SURVEY).coef()["p"]


def test_a_study_keeps_sam_apart_from_ml():
    population = "eta1 =~ 1*y1 + 0.7*y2 + 0.6*y3; eta2 =~ 1*y4 + 0.7*y5 + 0.6*y6; eta2 ~ 0.25*eta1"
    estimators = {
        "ML": {},
        "SAM": {},
        "regression": {"sam_method": "local", "local_options": {"alpha_correction": 1e9}},
    }
    study = lavpy.study(population, TWO_FACTORS, n=300, estimators=estimators, replications=4, seed=1, progress=False)
    slopes = study.replications().query("parameter == 'eta2~eta1'").groupby("estimator").est.apply(np.array)
    assert slopes["SAM"] == pytest.approx(slopes["ML"], abs=0.03)
    assert (slopes["SAM"] != slopes["ML"]).all()
    assert (slopes["regression"] < 0.8 * slopes["SAM"]).all()  # factor scores attenuate it


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.lav").write_text(CHAIN)
    SURVEY.to_csv("data.csv", index=False)
    flags = "--sam-method local --mm-list A+B,D --local-options alpha_correction=2,M_method=ULS"
    assert main(["fit", "model.lav", "data.csv", *flags.split()]) == 0
    options = {"mm_list": [["A", "B"], "D"], "local_options": {"alpha_correction": 2, "M_method": "ULS"}}
    assert capsys.readouterr().out == str(lavpy.sam(CHAIN, SURVEY, **options).summary())


def test_local_sam_needs_enough_cases_only_for_each_block():
    few = SURVEY.head(12)
    fit, smaller = (quietly(lavpy.sam, model, few) for model in (CHAIN, f"{A} {B} B ~ A"))
    assert fit.coef().filter(regex="^[AB]=~").to_numpy() == pytest.approx(smaller.coef().filter(like="=~"), rel=1e-5)
    assert np.isfinite([*paths(fit).se, fit.test().stat]).all()
    assert quietly(lavpy.sam, CHAIN, few, se="jackknife").coef().to_numpy() == pytest.approx(fit.coef())
    study = quietly(lavpy.study, fit, CHAIN, n=12, replications=3, estimators="SAM", seed=1, progress=False)
    assert study.converged.min() > 0


@pytest.mark.parametrize(
    "options",
    [{"sam_method": "global"}, {"local_options": {"M_method": "GLS"}}, {"missing": "fiml"}, {"mm_list": ["A + B + D"]}],
)
def test_what_spans_all_variables_needs_more_cases_than_these(options):
    with pytest.raises(lavpy.DataError, match="at least 13 are needed"):
        lavpy.sam(CHAIN, SURVEY.head(12), **options)


def test_the_structural_part_needs_more_cases_than_variables():
    model = "A =~ a4 + a5 + a3; B =~ b3 + b5 + b4; B ~ A + d1 + d2 + d3"
    data = lavpy.simulate_data("A =~ 3*a4 + 3*a5 + 3*a3; B =~ 3*b3 + 3*b5 + 3*b4; B ~ 1*d1 + 1*d2 + 1*d3", n=5, seed=1)
    with pytest.warns(lavpy.LavpyWarning, match="structural part needs more cases"):
        assert not lavpy.sam(model, data).converged


def test_local_errors_follow_the_estimates_of_a_block_that_does_not_fit():
    """The infinitesimal jackknife, by differences in the cases' weights."""
    model, data, step = f"{A} {B} B ~ A", SURVEY.head(30), 1e-3

    def slope(case):
        weighted = data.assign(w=1 + step * (np.arange(len(data)) == case))
        return quietly(lavpy.sam, model, weighted, sampling_weights="w", se="none", test="none").coef()["B~A"]

    fit = quietly(lavpy.sam, model, data.assign(w=1.0), sampling_weights="w", information="expected")
    changes = np.array(list(map(slope, range(len(data))))) - fit.coef()["B~A"]
    assert paths(fit).se.item() == pytest.approx(np.linalg.norm(changes) / step, rel=0.005)
