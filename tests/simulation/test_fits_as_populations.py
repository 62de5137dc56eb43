import pandas as pd
import pytest

import lavpy
from tests.conformance.references import load

ONCE = {"n": 200, "estimators": "ML", "replications": 1, "seed": 1, "progress": False}


def assert_true_values_are_the_estimates(fit, model, **options):
    table = lavpy.study(fit, model, standardized=True, **ONCE, **options).set_index("parameter")
    standardized = fit.standardized_solution(se=False)
    expected = dict(fit.coef()) | {f"std({row.lhs}{row.op}{row.rhs})": row.est_std for row in standardized.itertuples()}
    assert table.true.tolist() == pytest.approx([expected[name] for name in table.index], abs=1e-6)
    assert table.acceptable.min() == 1


@pytest.mark.parametrize("options", [{}, {"meanstructure": True}])
def test_composites(options):
    model = "C <~ a3 + a2; E <~ b1 + b2; F =~ c1 + c2 + c3; E ~ C + age; F ~ E + C"
    fit = lavpy.sem(model, load("survey"), **options)
    again = fit.update(data=lavpy.simulate_data(fit, 50, seed=1, empirical=True))
    assert again.coef().tolist() == pytest.approx(fit.coef().tolist(), abs=1e-5)
    assert_true_values_are_the_estimates(fit, model, **options)


def test_auxiliary_variables_are_drawn_with_their_covariances(hs):
    model, options = "f =~ x4 + x5 + x6; f ~ x2", {"missing": "fiml", "aux": ["x1", "x9"]}
    fit = lavpy.sem(model, hs, **options)
    drawn = lavpy.simulate_data(fit, 50, seed=1, empirical=True)
    assert drawn.cov(ddof=0).x1.tolist() == pytest.approx(hs[drawn.columns].cov(ddof=0).x1.tolist(), abs=0.02)
    assert drawn.x9.mean() == pytest.approx(hs.x9.mean())
    assert_true_values_are_the_estimates(fit, model, **options)


def test_a_study_uses_auxiliary_variables():
    estimators = {"ML": {}, "aux": {"estimator": "ML", "aux": "z"}}
    design = ONCE | {"n": 5000, "replications": 2, "estimators": estimators, "missing_rate": {"y": (0.4, "z")}}
    table = lavpy.study("y ~ 0.5*x; y ~~ 0.7*z", "y ~ x", missing="fiml", **design).query("parameter == 'y~1'")
    assert table.mean_bias.tolist() == pytest.approx([-0.32, 0], abs=0.05)


def test_a_pooled_fit(hs):
    imputed = [hs, hs.assign(x1=hs.x1 + 0.2 * hs.x3, x2=1.1 * hs.x2)]
    pooled = lavpy.sem("x1 ~ x2", imputed, meanstructure=True)
    drawn = lavpy.simulate_data(pooled, 50, seed=1, empirical=True)
    assert drawn.x2.mean() == pytest.approx(pd.concat(imputed).x2.mean())
    assert pooled.update(data=drawn).coef().tolist() == pytest.approx(pooled.coef().tolist())


@pytest.mark.parametrize("options", [{"estimator": "ULS"}, {"ordered": True}])
def test_a_corrected_least_squares_fit_gives_its_corrected_estimates(hs, options):
    model, data = "f =~ x1 + x2 + x3 + x9", hs[["x1", "x2", "x3", "x9"]][:100]
    data = data.apply(pd.qcut, q=3, labels=False) if "ordered" in options else data
    fit = lavpy.cfa(model, data, correction="eRBM", **options)
    table = lavpy.study(fit, model, **ONCE | {"estimators": options.get("estimator", "WLSMV")})
    assert table.true.tolist() == pytest.approx(fit.coef().tolist(), abs=1e-5)
