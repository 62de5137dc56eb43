"""Product terms: their origins, their scales, and products with a mediator."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel

import lavpy
from tests.models import quietly

BLOCKS = "f =~ a1 + a2 + a3; h =~ c1 + c2 + c3; g =~ b1 + b2 + b3; "


@pytest.fixture
def latent():
    random = np.random.default_rng(5)
    f, x = random.normal(size=(2, 400))
    h = 0.3 * f + random.normal(size=400)
    g = 0.4 * f + 0.3 * h + 0.3 * f * h + 0.2 * f * x + 0.7 * random.normal(size=400)
    factors = {"a": f, "b": g, "c": h}.items()
    items = {f"{name}{i}": 3 + own + 0.6 * random.normal(size=400) for name, own in factors for i in (1, 2, 3)}
    return pd.DataFrame(items).assign(x=x, site=np.arange(400) % 2)


@pytest.fixture
def mediated():
    random = np.random.default_rng(1)
    x, w = np.arange(60) % 2, random.normal(5, 0.8, 60)
    m = 4 + x + random.normal(size=60)
    data = pd.DataFrame({"x": x, "w": w, "m": m, "y": 0.4 * m + random.normal(size=60)})
    return data.assign(rounded=(m * w).round(2), centred=(m - m.mean()) * (w - w.mean()), square=m**2)


@pytest.mark.parametrize("options", [{}, {"group": "site", "group_equal": "loadings"}])
def test_sam_errors_under_std_lv_are_near_the_jackknifes(latent, options):
    fit = lavpy.sam(BLOCKS + "g ~ f + h + f:h", latent, std_lv=True, **options)
    own, resampled = (
        own.parameter_estimates().query("lhs == 'g' and op != '=~'").se for own in (fit, fit.update(se="jackknife"))
    )
    np.testing.assert_allclose(own, resampled, rtol=0.15)


@pytest.mark.parametrize("structure", ["g ~ f + h + f:h + f:f", "g ~ f + h + f:h; h ~ f"])
def test_standardized_estimates_do_not_depend_on_the_factors_origins(latent, structure):
    fits = [lavpy.sam(BLOCKS + structure + means, latent) for means in ("", "; f + h ~ NA*1; a1 + c1 ~ 0*1")]
    centred, shifted = (fit.standardized_solution().query("op != '~1'").set_index(["lhs", "op", "rhs"]) for fit in fits)
    assert fits[1].coef()["g~f"] < 0 < fits[0].coef()["g~f"]
    np.testing.assert_allclose(shifted.est_std, centred.est_std.loc[shifted.index], atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"std_lv": True}, {"group": "site"}, {"se": "jackknife"}])
def test_a_calendar_year_moderates_a_factor(latent, options):
    model = "f =~ a1 + a2 + a3; g =~ b1 + b2 + b3; g ~ f + x + f:x"
    plain, year = (lavpy.sam(model, latent.assign(x=latent.x + origin), **options) for origin in (0, 2000))
    slopes = plain.simple_slopes("f", at={"x": [0, 1]}), year.simple_slopes("f", at={"x": [2000, 2001]})
    np.testing.assert_allclose(*(own[["est", "se"]] for own in slopes), rtol=1e-3)
    tables = (fit.standardized_solution().query("op == '~'")[["est_std", "se"]] for fit in (plain, year))
    np.testing.assert_allclose(*tables, rtol=1e-3)


def test_an_origin_that_is_part_of_the_model_is_kept(latent):
    model = "f =~ a1 + a2 + a3; g =~ b1 + b2 + b3; g ~ 0*f + x + f:x"
    assert lavpy.sam(model, latent.assign(x=latent.x + 15)).test().stat > 5


@pytest.mark.parametrize("options", [{"small_sample": True}, {"estimator": "eRBM"}])
def test_a_calendar_year_moderates_an_observed_variable_under_rbm(latent, options):
    plain = lavpy.sem("b1 ~ a1 + x + b*a1:x", latent, **options)
    with pytest.warns(lavpy.LavpyWarning, match="nearly collinear"):
        year = plain.update(data=latent.assign(x=latent.x + 2000))
    rows = (fit.parameter_estimates().query("label == 'b'")[["est", "ci_lower", "ci_upper"]] for fit in (plain, year))
    np.testing.assert_allclose(*rows, rtol=1e-2)


def test_collinear_covariates_stay_random_where_the_correction_copes(latent):
    assert "x~~x" in lavpy.sem("b1 ~ a1 + x + a1:x", latent.assign(x=latent.x + 50), estimator="eRBM").coef()


def test_all_imputations_fix_their_covariates_if_one_must(latent):
    imputations = [latent.assign(x=latent.x + origin) for origin in (0, 2000)]
    with pytest.warns(lavpy.LavpyWarning, match="nearly collinear"):
        pooled = lavpy.sem("b1 ~ a1 + x + a1:x", imputations, estimator="eRBM")
    assert not any("x~~x" in fit.coef() for fit in pickle.loads(pickle.dumps(pooled)).imputations)


def test_the_lines_for_a_mediators_product_free_the_means_that_growth_would_fix(latent):
    model = "i =~ 1*b1 + 1*b2 + 1*b3; a1 ~ x + 1; i ~ a1 + a2 + a1:a2"
    with pytest.warns(lavpy.LavpyWarning) as heard:
        lavpy.growth(model, latent)
    (lines,) = (str(own.message).split("covariances: ")[1] for own in heard if "covariances: " in str(own.message))
    assert {"x~1", "a2~1", "a1:a2~1"} <= set(lavpy.growth(f"{model}; {lines}", latent).coef().index)


def test_a_product_that_rounding_leaves_undetermined_is_named(latent):
    with pytest.warns(lavpy.LavpyWarning, match="'a1:x' is nearly a multiple.*Centre"):
        lavpy.sem("b1 ~ a1 + x + a1:x", latent.assign(x=latent.x + 1e5))


@pytest.mark.parametrize(
    "predictors", ["m + w + m:w + x", "m + w + m:w", "m + x + m:x", "m + w + rounded", "m + w + centred", "m + square"]
)
def test_the_lines_that_mend_a_product_with_a_mediator_give_the_errors_of_least_squares(mediated, predictors):
    with pytest.warns(lavpy.LavpyWarning, match="is a product with 'm'"):
        fit = lavpy.sem(f"m ~ x; y ~ {predictors}", mediated)
    mended = fit.update(f"m ~ x; y ~ {predictors}; " + fit.warnings[0].split("covariances: ")[1])
    exact = smf.ols(f"y ~ {predictors}", mediated).fit()
    errors = mended.parameter_estimates().query("lhs == 'y' and op == '~'").set_index("rhs").se
    np.testing.assert_allclose(errors, exact.bse[errors.index] * np.sqrt(exact.df_resid / 60), rtol=1e-4)


def test_a_product_of_covariates_draws_no_warning(mediated):
    assert not quietly(lavpy.sem, "m ~ x + w + x:w; y ~ m + x + w", mediated).warnings


@pytest.mark.parametrize("predictors", ["m + rounded", "w + rounded"])
def test_a_computed_product_is_found_when_its_variables_are_in_other_equations(mediated, predictors):
    model = f"m ~ x + w; y ~ {predictors}"
    with pytest.warns(lavpy.LavpyWarning, match="'rounded' is a product with 'm'"):
        fit = lavpy.sem(model, mediated)
    assert "rounded ~~ " in fit.warnings[0]


def test_the_lines_for_a_product_whose_moderator_is_elsewhere_give_the_errors_of_least_squares(mediated):
    model = "m ~ x + w; y ~ m + rounded"
    mended = lavpy.sem(
        f"{model}; " + quietly(lavpy.sem, model, mediated).warnings[0].split("covariances: ")[1], mediated
    )
    errors = mended.parameter_estimates().query("lhs == 'y' and op == '~'").se
    np.testing.assert_allclose(errors, smf.ols("y ~ m + rounded", mediated).fit().bse[1:] * np.sqrt(57 / 60), rtol=1e-4)


def test_a_computed_product_is_found_although_few_cases_are_complete(mediated):
    data = mediated.assign(y=mediated.y.mask(mediated.index < 25), z=mediated.square.mask(mediated.index >= 35))
    fit = quietly(lavpy.sem, "m ~ x + w; y ~ m + rounded; z ~ x; y ~~ 0*z", data, missing="fiml")
    assert any("'rounded' is a product" in text for text in fit.warnings)


def advised_model(model, data, **options):
    (message,) = (text for text in quietly(lavpy.sem, model, data, **options).warnings if "only predict: " in text)
    return message.split("only predict: ")[1]


@pytest.mark.parametrize("covariances", ["", "; m:w ~~ m + x + w; m ~~ w; x ~~ w"])
def test_the_model_advised_for_an_ordinal_outcome_agrees_with_an_ordered_probit(latent, covariances):
    data = pd.DataFrame({"x": latent.a1, "m": latent.a2, "w": latent.c1, "y": np.digitize(latent.b1, [2.5, 3.5])})
    fit = lavpy.sem(advised_model("m ~ x; y ~ m + w + m:w" + covariances, data, ordered="y"), data, ordered="y")
    probit = OrderedModel(data.y, data[["m", "w"]].eval("mw = m * w"), distr="probit").fit(method="newton", disp=0)
    (row,) = fit.parameter_estimates().query("op == '~' and rhs == 'm:w'").itertuples()
    assert row.est == pytest.approx(probit.params["mw"], abs=1e-4)
    assert row.se == pytest.approx(probit.bse["mw"], rel=0.15)  # one is robust, and the other is not


def test_the_model_advised_for_ordinal_items_keeps_its_factors(latent):
    items = ["b1", "b2", "b3"]
    data = latent.assign(**{name: np.digitize(latent[name], [2.5, 3.5]) for name in items})
    model = "g =~ b1 + b2 + b3; h =~ c1 + c2 + c3; a1 ~ a2; g ~ h + a1 + x + a1:x"
    advised = advised_model(model, data, ordered=items)
    assert advised == "g =~ b1 + b2 + b3; h =~ c1 + c2 + c3; g ~ h + a1 + x + a1:x; h ~ a1 + x + a1:x"
    assert lavpy.sem(advised, data, ordered=items).admissible


@pytest.mark.parametrize("between", ["y ~~ y", "y ~ w"])
def test_the_lines_for_two_levels_name_their_level(between):
    random, cluster = np.random.default_rng(0), np.arange(300) // 6
    x, m, w, y = random.normal(size=(4, 300))
    w, y = w + random.normal(5, 1, 50)[cluster], y + random.normal(size=50)[cluster]
    data = pd.DataFrame({"x": x, "m": x + m, "w": w, "y": y, "cluster": cluster})
    model = "level: 1\nm ~ x; y ~ m + w + m:w\n{}\nlevel: 2\n" + between
    (message,) = quietly(lavpy.sem, model.format(""), data, cluster="cluster").warnings
    assert "under 'level: 1'" in message
    mended = lavpy.sem(model.format(message.split("covariances: ")[1]), data, cluster="cluster")
    assert mended.test().df == 1  # only the direct path from x to y is left out
    assert mended.test().pvalue > 0.01
