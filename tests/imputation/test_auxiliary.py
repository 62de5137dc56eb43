"""Auxiliary variables. auxiliary.json holds the results of lavaan 0.7-2 for `incomplete()`.

In groups, lavaan's `group.partial` exempted their means from the equal intercepts.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import lavpy
from tests.conformance.references import by_key
from tests.imputation.samples import incomplete

CASES = json.loads((Path(__file__).parent / "auxiliary.json").read_text("utf-8"))
MODEL = CASES["covariate"]["model"]


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_against_lavaan(case):
    fit = lavpy.sem(case["model"], incomplete(), **{k.replace(".", "_"): v for k, v in case["options"].items()})
    found, expected = by_key(fit.parameter_estimates().to_dict("records")), by_key(case["estimates"])
    assert {key for key in expected if not {"x7", "x9"} & set(key)} == set(found)
    for key, row in found.items():
        assert (row["est"], row["se"]) == pytest.approx((expected[key]["est"], expected[key]["se"]), abs=3e-4)
    measures = {name: value for name, value in case["measures"].items() if name != "srmr"}  # lavaan's counts aux
    if case is CASES["path"]:  # with aux, lavaan's baseline loses the covariance of the covariates
        assert fit.fit_measures().baseline_df == fit.update(aux=None, fixed_x=False).fit_measures().baseline_df
        measures = {name: measures[name] for name in ("npar", "chisq", "df", "rmsea", "logl")}
    assert fit.fit_measures(list(measures)).tolist() == pytest.approx(list(measures.values()), rel=3e-4)


@pytest.mark.filterwarnings("ignore:sepc_nox equals")
def test_with_complete_data_they_change_nothing_that_is_shown(hs):
    plain = lavpy.sem(MODEL, hs, missing="fiml", fixed_x=False)
    fit = pickle.loads(pickle.dumps(plain.update(aux=["x7", "x9"], fixed_x=None)))
    for name in ("parameter_estimates", "standardized_solution", "predict", "reliability", "effects", "modindices"):
        assert_frame_equal(getattr(fit, name)(), getattr(plain, name)(), atol=1e-4)
    for name, matrix in plain.matrices().items():
        assert_frame_equal(fit.matrices()[name], matrix, atol=1e-5)
    new = hs.drop(columns=["x7", "x9"])
    assert_frame_equal(fit.predict(new, type="ov"), plain.predict(new, type="ov"), atol=1e-5)
    names = ["chisq", "df", "baseline_chisq", "baseline_df", "cfi", "tli", "rmsea", "srmr", "rmr", "crmr", "gfi"]
    assert_series_equal(fit.fit_measures()[names], plain.fit_measures()[names], rtol=1e-5)
    assert fit.to_dot() == plain.to_dot()
    assert "x7" not in str(fit.summary(fit_measures=True, standardized=True, modindices=True))
    assert_series_equal(fit.update(fit.parameter_table()).coef(), fit.coef(), atol=1e-5)


def test_they_remove_the_bias_of_gaps_that_they_explain():
    x, cause, noise = np.random.default_rng(1).normal(size=(3, 4000))
    data = pd.DataFrame({"x": x, "cause": cause, "y": np.where(cause > 0, np.nan, x + cause + noise / 2)})
    fit = lavpy.sem("y ~ x", data, missing="fiml")
    assert fit.coef()["y~1"] < -0.7
    assert abs(fit.update(aux="cause").coef()["y~1"]) < 0.06


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": "listwise"}, "aux.*missing='listwise'"),
        ({"aux": "x1"}, "in the model already"),
        ({"aux": "x77"}, "Did you mean 'x7'"),
        ({"fixed_x": True}, "aux.*fixed_x"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(lavpy.OptionError, match=message):
        lavpy.sem(MODEL, incomplete(), **{"missing": "fiml", "aux": "x7"} | options)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_one_may_have_two_text_levels(hs, dtype):
    hs.loc[::5, "x1"] = None
    fits = [
        lavpy.cfa("f =~ x1 + x2 + x3", hs.assign(school=school), missing="fiml", aux="school")
        for school in (hs.school.astype(dtype), 1 + (hs.school == "Pasteur"))
    ]
    assert fits[0].coef().equals(fits[1].coef())
    assert_frame_equal(fits[0].predict(hs), fits[1].predict(hs))
