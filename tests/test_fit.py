import inspect
import pickle

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.options.declared import OPTIONS, FitOptions
from tests.models import THREE_FACTORS


def test_tables_have_the_documented_columns(hs):
    fit = lavpy.cfa(THREE_FACTORS, hs)
    tests = "se z pvalue ci_lower ci_upper"
    assert " ".join(fit.parameter_table()) == "lhs op rhs group user free ustart exo label lower upper start est se"
    assert " ".join(fit.parameter_estimates(standardized=True)) == f"lhs op rhs group label est {tests} std_lv std_all"
    assert " ".join(fit.standardized_solution()) == f"lhs op rhs group est_std {tests}"
    assert list(fit.coef().index) == list(fit.vcov()) == list(fit.scores())
    assert fit.fit_measures(["CFI", "rmsea.ci.upper"]).round(3).to_dict() == {
        "cfi": 0.931,
        "rmsea_ci_upper": 0.114,
    }


def test_regression_has_the_textbook_results(hs):
    fit = lavpy.sem("x1 ~ x2", hs, meanstructure=True, se="sandwich")
    design = np.column_stack([hs.x2, np.ones(301)])
    bread = np.linalg.inv(design.T @ design)
    errors = hs.x1.to_numpy() - design @ bread @ design.T @ hs.x1.to_numpy()
    names = ["x1~x2", "x1~1"]
    np.testing.assert_allclose(fit.vcov().loc[names, names], bread @ (design.T * errors**2) @ design @ bread)
    assert fit.rsquare()["x1"] == pytest.approx(hs.x1.corr(hs.x2) ** 2)
    assert fit.standardized_solution(type="std.nox").est_std[0] == pytest.approx(
        fit.coef()["x1~x2"] / hs.x1.std(ddof=0)
    )
    assert np.abs(fit.residuals()["cov"].to_numpy()).max() < 1e-10
    # With a mean structure, eRBM's first-order correction of a plain variance is (n + 1)/n.
    assert lavpy.sem("x1 ~~ x1; x1 ~ 1", hs, estimator="eRBM").coef()["x1~~x1"] == pytest.approx(
        hs.x1.var(ddof=0) * 302 / 301
    )


def test_a_model_without_free_parameters(hs):
    fit = lavpy.lavaan("x1 ~~ 1*x1", hs, estimator="iRBM")
    variance = hs.x1.var(ddof=0)
    assert fit.fit_measures()["chisq"] == pytest.approx(301 * (variance - np.log(variance) - 1))
    assert "Variances" in str(fit.update(estimator="ML").summary(fit_measures=True, standardized=True))


def test_a_fit_never_changes(hs):
    fit = lavpy.cfa(THREE_FACTORS, hs)
    before = fit.parameter_estimates()
    hs.loc[:, "x1"] = 0.0
    for result in (fit.coef(), fit.vcov(), fit.fitted()["cov"]):
        result.iloc[:] = 0
    assert_frame_equal(fit.parameter_estimates(), before)
    assert_frame_equal(fit.update().parameter_estimates(), before)


def test_pickling_keeps_the_results(hs):
    fit = lavpy.cfa(THREE_FACTORS, hs, estimator="iRBM")
    assert str(pickle.loads(pickle.dumps(fit)).summary(fit_measures=True)) == str(fit.summary(fit_measures=True))


def test_signatures_show_every_option_with_its_default():
    assert set(FitOptions.__annotations__) == set(OPTIONS) < set(inspect.signature(lavpy.sem).parameters)
    assert all(f"\n{name} : " in lavpy.sem.__doc__ for name in OPTIONS)
    assert inspect.signature(lavpy.growth).parameters["int_lv_free"].default is True


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"std.lv": True}, lavpy.OptionError, "Did you mean 'std_lv'"),
        ({"estimater": "ML"}, lavpy.OptionError, "Did you mean 'estimator'"),
        ({"estimator": "eRMB"}, lavpy.OptionError, "Did you mean 'eRBM'"),
        ({"std_lv": "yes"}, lavpy.OptionError, "True or False"),
        ({"estimator": "PML"}, lavpy.NotSupportedError, "not supported yet"),
        ({"auto_efa": True}, lavpy.NotSupportedError, "'auto_efa'"),
        ({"estimator": "irbm", "likelihood": "Wishart"}, lavpy.OptionError, "iRBM.*wishart"),
        ({"sample_nobs": 10}, lavpy.OptionError, "belongs with sample_cov"),
    ],
)
def test_wrong_options_are_never_ignored(hs, options, error, words):
    with pytest.raises(error, match=words):
        lavpy.cfa(THREE_FACTORS, hs, **options)


def test_swapped_arguments(hs):
    with pytest.raises(lavpy.LavpyError, match="model comes first"):
        lavpy.cfa(hs, THREE_FACTORS)
