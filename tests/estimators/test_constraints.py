import numpy as np
import pytest

import lavpy
from lavpy.estimators.search import _refuse_contradictions
from tests.conformance.references import CASES, fit_case
from tests.models import problem_of, quietly

MODEL = "f =~ x4 + a*x5 + b*x6 + c*x1"


@pytest.mark.parametrize("estimator", ["ML", "eRBM", "iRBM", "GLS", "jackknife"])
def test_an_equality_is_the_same_as_a_shared_label(hs, estimator):
    constrained = lavpy.cfa(MODEL, hs, estimator=estimator, constraints="a == b; 2*b == 2*a")
    shared = lavpy.cfa(MODEL.replace("b*", "a*"), hs, estimator=estimator)
    np.testing.assert_allclose(*(fit.parameter_estimates()[["est", "se"]] for fit in (constrained, shared)), atol=1e-5)
    assert constrained.fit_measures()["df"] == shared.fit_measures()["df"]


def test_a_product_constraint_has_two_maxima_and_lavpy_finds_the_higher():
    # lavaan gives 54.135 from its own start values, and 51.188 from start(0.09)*p and start(0.56)*q.
    case = CASES["constraints/product"]
    assert fit_case(case).fit_measures()["chisq"] == pytest.approx(51.188, abs=1e-3)


def test_a_simple_inequality_is_a_bound(hs):
    fit = quietly(lavpy.cfa, "f =~ x1 + x3 + x5; x1 ~~ v*x1; v > 0", hs)
    assert fit.coef()["v"] == 0


def test_a_binding_inequality_is_reported_and_acts_as_an_equality(hs):
    with pytest.warns(lavpy.LavpyWarning, match="edge of 'c > a-0.1'"):
        fit = lavpy.cfa(MODEL + "; c > a - 0.1", hs)
    equal = lavpy.cfa(MODEL + "; c == a - 0.1", hs)
    np.testing.assert_allclose(fit.vcov(), equal.vcov(), atol=1e-8)
    assert fit.fit_measures()["df"] == equal.fit_measures()["df"] - 1


@pytest.mark.parametrize(
    "constraints",
    ["a == 1; a == 2", "a + b == 1; a == 1; b == 1", "a > 2; a < 1", "a > b + 1; b > a + 1", "a^2 == -1", "1 == 2"],
)
def test_contradictions_are_named(hs, constraints):
    with pytest.raises(lavpy.ModelError, match=r"contradict|false"):
        lavpy.cfa(MODEL, hs, constraints=constraints)


def test_effect_coding_across_groups(hs):
    fit = lavpy.cfa("f =~ x4 + x5 + x6", hs, group="school", group_equal=["loadings", "intercepts"], effect_coding=True)
    sums = fit.parameter_table().query("group == 2 and free > 0 and lhs != 'f' and op == '~1'").est.sum()
    assert sums == pytest.approx(0, abs=1e-7)
    assert fit.fit_measures()["chisq"] == pytest.approx(fit.update(effect_coding=False).fit_measures()["chisq"])


def test_constraints_that_a_failed_search_misses_are_not_called_contradictory(democracy):
    model = "y1 ~ a*x1; y2 ~ b*y1 + c*x2 + d*x3; a*b == 0.2; c > d"
    misses = np.zeros((1, problem_of(model, democracy).model.table.n_free))
    assert _refuse_contradictions(problem_of(model, democracy), misses) is None
    with pytest.raises(lavpy.ModelError, match="contradict"):
        _refuse_contradictions(problem_of(model + "; a*b < 0.1", democracy), misses)
