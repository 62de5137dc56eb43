"""The analyses of lavaan's tutorial, called as docs/from-lavaan.md says. The figures are lavaan's."""

import numpy as np
import pandas as pd
import pytest

import lavpy

THREE_FACTORS = """ visual  =~ x1 + x2 + x3
                    textual =~ x4 + x5 + x6
                    speed   =~ x7 + x8 + x9 """


def near(figures):
    return pytest.approx(figures, abs=1e-3)


def chi_square(fit):
    return fit.fit_measures(["chisq", "df"]).tolist()


def test_cfa_and_extracting_results(hs):
    fit = lavpy.cfa(THREE_FACTORS, data=hs)
    assert chi_square(fit) == near([85.306, 24])
    assert fit.standardized_solution().est_std[0] == near(0.772)
    assert fit.fitted()["cov"].loc["x2", "x1"] == near(0.448)
    assert fit.residuals()["cov"].loc["x2", "x1"] == near(-0.041)
    assert fit.matrices()["lambda"].loc["x9", "speed"] == near(1.082)


def test_sem(democracy):
    model = """
      ind60 =~ x1 + x2 + x3
      dem60 =~ y1 + y2 + y3 + y4
      dem65 =~ y5 + y6 + y7 + y8
      dem60 ~ ind60
      dem65 ~ ind60 + dem60
      y1 ~~ y5
      y2 ~~ y4 + y6
      y3 ~~ y7
      y4 ~~ y8
      y6 ~~ y8
    """
    fit = lavpy.sem(model, data=democracy)
    assert [*chi_square(fit), fit.coef()["dem60~ind60"]] == near([38.125, 35, 1.483])


def test_mean_structure(hs):
    assert lavpy.cfa(THREE_FACTORS, data=hs, meanstructure=True).coef()["x1~1"] == near(4.936)


def test_groups(hs):
    fits = [
        lavpy.cfa(THREE_FACTORS, data=hs, group="school", group_equal=equal)
        for equal in ([], ["loadings"], ["intercepts", "loadings"])
    ]
    assert lavpy.anova(*fits).chisq.tolist() == near([115.851, 124.044, 164.103])


def test_growth():
    model = """ i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4
                s =~ 0*t1 + 1*t2 + 2*t3 + 3*t4 """
    lower = "2.500096 2.586559 4.518398 3.088264 5.037762 7.424114 3.780443 6.196434 8.575107 11.409648"
    cov, means = lavpy.get_cov(lower, names=["t1", "t2", "t3", "t4"]), [0.594670, 1.673270, 2.593163, 3.638681]
    fit = lavpy.growth(model, sample_cov=cov, sample_mean=means, sample_nobs=400)  # the moments of Demo.growth
    assert [*chi_square(fit), fit.coef()["s~1"]] == near([8.069, 5, 1.006])


def test_categorical_data(hs):
    items = hs.loc[:, "x1":"x9"].apply(lambda column: pd.cut(column, 2, labels=False))
    fit = lavpy.cfa(THREE_FACTORS, data=items, ordered=True)
    assert fit.fit_measures(["chisq", "chisq.scaled"]).tolist() == near([30.918, 38.427])


def test_covariance_input():
    lower = """
     11.834
      6.947   9.364
      6.819   5.091  12.532
      4.783   5.028   7.495   9.986
     -3.839  -3.889  -3.841  -3.625  9.610
    -21.899 -18.831 -21.748 -18.775 35.522 450.288 """
    names = ["anomia67", "powerless67", "anomia71", "powerless71", "education", "sei"]
    model = """
      ses     =~ education + sei
      alien67 =~ anomia67 + powerless67
      alien71 =~ anomia71 + powerless71
      alien71 ~ alien67 + ses
      alien67 ~ ses
      anomia67 ~~ anomia71
      powerless67 ~~ powerless71
    """  # data and model of Wheaton, Muthén, Alwin and Summers (1977)
    fit = lavpy.sem(model, sample_cov=lavpy.get_cov(lower, names=names), sample_nobs=932)
    assert chi_square(fit) == near([4.735, 4])


def test_mediation(hs):
    data = hs.rename(columns={"x1": "X", "x4": "M", "x5": "Y"})
    estimates = lavpy.sem("Y ~ c*X; M ~ a*X; Y ~ b*M; ab := a*b; total := c + (a*b)", data=data).parameter_estimates()
    assert estimates.set_index("label").est["total"] == pytest.approx(np.polyfit(data.X, data.Y, 1)[0])


def test_modification_indices(hs):
    top = lavpy.cfa(THREE_FACTORS, data=hs).modindices(sort=True, maximum_number=2)
    assert top[["lhs", "op", "rhs"]].agg("".join, axis=1).tolist() == ["visual=~x9", "x7~~x8"]
    assert top.mi.tolist() == near([36.411, 34.145])
