"""Composites. Their estimates are compared with lavaan's in tests/conformance."""

import pickle

import numpy as np
import pytest

import lavpy
from tests.conformance.references import load
from tests.models import problem_of

DATA = load("survey")
BLOCKS = "C <~ a3 + a2; E <~ b1 + b2; F =~ c1 + c2 + c3; "
MODEL = BLOCKS + "E ~ C + age; F ~ E + C"
FIT = lavpy.sem(MODEL, DATA, meanstructure=True)


@pytest.mark.parametrize(
    ("paths", "options"),
    [
        ("E ~ C + age; F ~ E + C", {}),
        ("C ~ age; E ~ k*C; F ~ k*E; C ~~ F", {"missing": "fiml", "composites_cov": "free"}),
        ("E ~ C + age; C ~ E + F", {"group": "female", "group_equal": "composite.weights"}),
    ],
)
def test_the_derivatives_are_exact(paths, options):
    problem = problem_of(BLOCKS + paths, load("survey_missing"), **options)
    model = problem.model
    theta = model.start + 0.02 * model.units * np.random.default_rng(0).random(len(model.start))
    steps, point = 1e-5 * np.diag(model.units), problem.likelihood.at(theta)
    above, below = problem.likelihood.at(theta + steps), problem.likelihood.at(theta - steps)
    slopes = (above.log_likelihood - below.log_likelihood) / 2e-5
    assert point.score[0] * model.units == pytest.approx(slopes, rel=1e-5, abs=1e-4)
    bends = (below.score - above.score) * model.units / 2e-5
    assert point.observed_information[0] * np.outer(model.units, model.units) == pytest.approx(bends, 1e-5, 1e-3)


def test_a_composite_is_its_weighted_sum():
    fit = lavpy.sem(BLOCKS + "C ~ age; E ~ C; F ~ E", DATA, meanstructure=True)
    sums = DATA[["b1", "b2"]] @ fit.inspect("est")["wmat"].loc[["b1", "b2"], "E"]
    for method in ("regression", "Bartlett"):
        assert fit.predict(method=method)["E"].to_numpy() == pytest.approx(sums.to_numpy())
    assert fit.inspect("cov.lv").loc["E", "E"] == pytest.approx(sums.var(ddof=0))
    assert fit.inspect("mean.lv")["E"] == pytest.approx(sums.mean())


def test_a_composite_of_predictors_is_their_regression():
    composite, regression = lavpy.sem("C <~ a1 + a2 + a3; d1 ~ C", DATA), lavpy.sem("d1 ~ a1 + a2 + a3", DATA)
    assert composite.coef()["C<~a2"] * composite.coef()["d1~C"] == pytest.approx(regression.coef()["d1~a2"])
    assert composite.fit_measures()["df"] == 0


def test_tables_storage_and_reports_show_it():
    for again in (lavpy.sem(FIT.parameter_table(), DATA), pickle.loads(pickle.dumps(FIT))):
        assert again.fit_measures(["chisq", "df"]).tolist() == pytest.approx(FIT.fit_measures(["chisq", "df"]).tolist())
    assert "Composites:" in str(FIT.summary())
    assert FIT.effects().query("lhs == 'E' and rhs == 'C'").est.iloc[-1] == pytest.approx(FIT.coef()["E~C"])
    assert '"a2" -> "C"' in FIT.to_dot()


def test_groups_have_the_same_degrees_of_freedom_with_free_covariances():
    fits = (lavpy.sem(MODEL, DATA, group="site", composites_cov=kind) for kind in ("fixed", "free"))
    assert [fit.fit_measures()["df"] for fit in fits] == [3 * FIT.fit_measures()["df"]] * 2


def test_metric_invariance_makes_the_weights_equal():
    assert lavpy.invariance(MODEL, DATA, group="female").df.diff()["metric"] == 4


def test_a_scaled_test_warns_of_fixed_covariances():
    with pytest.warns(lavpy.LavpyWarning, match="composites_cov='free'"):
        lavpy.sem(MODEL, DATA, estimator="MLM")


@pytest.mark.parametrize(
    "addition", ["d1 ~ a2", "a2 ~~ b1", "F =~ a2", "C =~ d1", "G <~ a2 + d1", "G <~ F", "C ~~ 0*C", "C ~ NA*1"]
)
def test_what_contradicts_a_composite_is_refused(addition):
    with pytest.raises(lavpy.LavpyError, match="composite"):
        lavpy.sem(f"{MODEL}; {addition}", DATA)


@pytest.mark.parametrize(
    "call",
    [
        FIT.modindices,
        lambda: FIT.score_test(add="c1 ~~ a2"),
        lambda: lavpy.simulate_data("C <~ 1*x + 2*z", n=9),
        lambda: lavpy.sem(MODEL, load("survey_ordinal"), ordered=["c1"]),
    ],
)
def test_what_is_not_available_says_so(call):
    with pytest.raises(lavpy.LavpyError, match=r"(?i)composites"):
        call()


def test_the_small_sample_test_is_refused_in_comparisons_too():
    restricted = FIT.update(BLOCKS + "E ~ C + age; F ~ E + 0*C")
    for compare, fits in [
        (lavpy.anova, [FIT]),
        (lavpy.anova, [FIT, restricted]),
        (lavpy.compare_fit, [FIT, restricted]),
    ]:
        with pytest.raises(lavpy.OptionError, match=r"small\.sample.*composites"):
            compare(*fits, method="small.sample")
