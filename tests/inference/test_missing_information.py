"""The expected fractions are those of lavaan 0.7-2."""

import re

import numpy as np
import pytest

import lavpy

MODEL = "x4 ~ a*x1; x5 ~ b*x4; ab := a*b"
pytestmark = pytest.mark.filterwarnings("ignore:.*lack the fixed covariate")


@pytest.fixture
def data():
    data = lavpy.datasets.holzinger_swineford()
    data.loc[::3, "x1"] = data.loc[::4, "x4"] = np.nan
    return data


@pytest.mark.parametrize(
    ("model", "options", "expected"),
    [
        (MODEL, {}, [0.084291, 0.143829, 0.067486]),
        (MODEL, {"missing": "fiml.x"}, [0.339447, 0.143653, 0.307257]),
        (MODEL, {"information": "expected"}, [0.106727, 0.148669, 0.081421]),
        ("x4 ~ x1; x5 ~ x4", {"group": "school"}, [0.090626, 0.138770, 0.085666, 0.153974]),
    ],
)
def test_fractions_are_lavaans(data, model, options, expected):
    table = lavpy.sem(model, data, **{"missing": "fiml"} | options).parameter_estimates(fmi=True)
    np.testing.assert_allclose(table.query("op in ('~', ':=')").fmi, expected, atol=1e-4)
    assert (table.fmi.isna() == (table.se == 0)).all()


def test_complete_data_lack_no_information():
    fit = lavpy.sem(MODEL, lavpy.datasets.holzinger_swineford(), missing="fiml", aux="x9")
    np.testing.assert_allclose(fit.parameter_estimates(fmi=True).fmi, 0, atol=1e-8)


def test_the_summary_has_the_column_once(data):
    fit = lavpy.sem(MODEL, data, missing="fiml")
    assert "FMI" not in str(fit.summary())
    assert re.search(r"\n +ab .* 0\.067$", str(fit.summary(fmi=True)), re.MULTILINE)
    pooled = lavpy.sem(MODEL, [data.ffill().bfill(), data.bfill().ffill()])
    assert str(pooled.summary(fmi=True)) == str(pooled.summary())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"missing": "listwise"}, "needs missing='fiml'"),
        ({"estimator": "MLR"}, "robust.huber.white"),
        ({"estimator": "eRBM"}, "eRBM"),
        ({"sampling_weights": "ageyr"}, "sampling_weights"),
    ],
)
def test_other_kinds_of_fit_are_refused(data, options, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.sem(MODEL, data, **{"missing": "fiml"} | options).summary(fmi=True)
