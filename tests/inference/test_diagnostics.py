"""Each kind of failure sets a flag, warns with names and a next step, and shows in the summary."""

import numpy as np
import pytest

import lavpy
from tests.models import THREE_FACTORS, TWO_FACTORS, quietly, two_factor_data


def failing(words, model, data, **options):
    with pytest.warns(lavpy.LavpyWarning) as caught:
        fit = lavpy.sem(model, data, **options)
    assert [str(warning.message) for warning in caught] == list(fit.warnings)
    assert {warning.filename for warning in caught} == {__file__}
    summary = " ".join(str(fit.summary(fit_measures=True, standardized=True, rsquare=True, ci=True)).split())
    for word in words:
        assert word in " ".join(fit.warnings)
        assert word in summary
    return fit


def first_sample(condition, **options):
    """The first small sample whose eRBM fit meets a condition."""
    samples = (two_factor_data(15, seed, error_sd=1) for seed in range(200))
    return next(data for data in samples if condition(quietly(lavpy.sem, TWO_FACTORS, data, **options)))


def test_a_sound_fit_is_silent(hs):
    fit = lavpy.cfa(THREE_FACTORS, hs)
    assert (fit.converged, fit.admissible, fit.warnings) == (True, True, ())


def test_negative_variance(hs):
    fit = failing(["negative", "'x1 ~~ x1'", "bounds='standard'"], "f =~ x1 + x3 + x5", hs)
    assert (fit.converged, fit.admissible) == (True, False)
    assert np.isnan(fit.rsquare()["x1"])


def test_correlation_above_one(democracy):
    assert not failing(["'a ~~ b' is 1."], "a =~ y1 + y2; b =~ y5 + y6", democracy).admissible


def test_estimate_on_a_written_bound_has_lavaans_standard_errors(hs):
    fit = failing(["on its bound", "'x1 ~~ x1'"], "f =~ x1 + x3 + x5; x1 ~~ lower(0)*x1", hs)
    assert not fit.admissible
    assert fit.parameter_table().se.tolist() == pytest.approx([0, 0.050, 0.061, 0, 0.084, 0.124, 0.111], abs=5e-4)


@pytest.mark.parametrize(
    ("model", "named", "spared"),
    [
        ("f =~ NA*x1 + x2 + x3; g =~ x4 + x5 + x6", "'f ~~ f'", "g =~"),
        ("f =~ x1 + x2", "1 more free parameter", "x3"),
    ],
)
def test_unidentified_model(hs, model, named, spared):
    fit = failing(["not identified", named], model, hs)
    assert not fit.admissible
    assert spared not in fit.warnings[0]
    assert fit.vcov().isna().all(axis=None)


@pytest.mark.parametrize("estimator", ["eRBM", "iRBM"])
def test_unidentified_model_has_no_rbm_estimate(hs, estimator):
    assert not failing(["not identified"], "f =~ NA*x1 + x2 + x3 + x4", hs, estimator=estimator).converged


def test_no_convergence():
    fit = failing(["no best fit", "~~", "bounds='standard'"], TWO_FACTORS, first_sample(lambda fit: not fit.converged))
    assert not fit.admissible
    assert "did NOT end normally" in repr(fit)
    assert np.isnan(fit.fit_measures()["chisq"])
    assert fit.parameter_table().query("free > 0").se.isna().all()


@pytest.mark.parametrize(
    ("words", "converged"),
    [("singular or indefinite", False), ("negative", True), ("outside its bounds", True)],
)
def test_erbm_failures_point_to_irbm_which_works(words, converged):
    options = {"estimator": "eRBM", "bounds": "standard"}
    data = first_sample(lambda fit: words in " ".join(fit.warnings), **options)
    fit = failing([words, "iRBM"], TWO_FACTORS, data, **options)
    assert (fit.converged, fit.admissible) == (converged, False)
    assert quietly(fit.update, estimator="iRBM").converged


def test_weak_marker_names_a_better_one(hs):
    fit = failing(["'x7' sets the scale", "List 'x5' first"], "f =~ x7 + x4 + x5 + x6", hs)
    assert fit.admissible
    assert fit.parameter_table().est[0] == 1


@pytest.mark.parametrize("estimator", ["eRBM", "iRBM"])
def test_rbm_with_a_distant_predictor_mean(hs, estimator):
    data = hs.assign(x4=hs.x4 + 30)
    failing(["Centre the predictors"], "f =~ x1 + x2 + x3; f ~ x4", data, estimator=estimator, meanstructure=True)


def test_undefined_definition(hs):
    failing(["'root' has no finite value"], "x1 ~ a*x2; root := sqrt(-a)", hs)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("f =~ 1*x1 + x2 + x3; f ~~ f", "auto_var=True"),
        ("x1 ~ 1*x2; x2 ~ 1*x1; x1 ~~ x1; x2 ~~ x2", "feedback loop"),
    ],
)
def test_a_model_without_a_valid_covariance_matrix(hs, model, words):
    with pytest.raises(lavpy.ModelError, match=words):
        lavpy.lavaan(model, hs)


@pytest.mark.parametrize("indicators", ["NA*x1 + x2 + x3", "NA*x1 + x2 + x3 + x4", "x1 + x2"])
def test_erbm_takes_no_step_in_an_unidentified_model(hs, indicators):
    with pytest.warns(lavpy.LavpyWarning):
        ml, corrected = (lavpy.cfa(f"f =~ {indicators}", hs, estimator=name) for name in ("ML", "eRBM"))
    assert not corrected.converged
    assert corrected.coef().equals(ml.coef())
