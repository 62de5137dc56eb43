"""Products with a variable far from zero, such as a year, under RBM and SAM."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.estimators.corrections import rbm
from tests.models import quietly

FULL, NULL = "y ~ x + year + b*x:year; z ~ y", "y ~ x + year + 0*x:year; z ~ y"
MEDIATED = "m ~ x; y ~ m + year + m:year; m:year ~~ m + x + year; m ~~ year; x ~~ year"


def sample(origin, seed=1, n=60):
    x, year, *errors = np.random.default_rng(seed).normal(size=(5, n))
    y = 0.5 * x + errors[0]
    return pd.DataFrame({"x": x, "year": year + origin, "y": y, "z": y + errors[1], "m": 4 + x + errors[2]})


@pytest.fixture
def searches(monkeypatch):
    """The iterations of each search of iRBM."""
    ascend, counts = rbm.ascend, []

    def counting(*arguments):
        found = ascend(*arguments)
        counts.extend(found.iterations)
        return found

    monkeypatch.setattr(rbm, "ascend", counting)
    return counts


@pytest.mark.parametrize("origin", [20, 30, 50, 100, 400])
def test_irbm_needs_one_search_at_any_origin_and_nested_models_agree(searches, origin):
    full, null = (quietly(lavpy.sem, model, sample(origin), small_sample=True) for model in (FULL, NULL))
    assert len(searches) == 2
    assert ("x~~x" in full.coef()) == ("x~~x" in null.coef()) == (origin < 70)
    # The product's coefficient and its test do not depend on the moderator's origin.
    centred = [lavpy.sem(model, sample(0), small_sample=True) for model in (FULL, NULL)]
    assert full.coef()["b"] == pytest.approx(centred[0].coef()["b"], rel=1e-3)
    assert lavpy.anova(full, null).pvalue.iloc[1] == pytest.approx(lavpy.anova(*centred).pvalue.iloc[1], abs=0.01)


def test_fixed_covariates_belong_to_one_fit_and_not_to_its_options():
    with pytest.warns(lavpy.LavpyWarning, match="nearly collinear"):
        fit = lavpy.sem(FULL, sample(400), small_sample=True)
    opened = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_series_equal(opened.coef(), fit.coef())
    assert opened.warnings == fit.warnings
    for own in (fit, opened):
        assert own.inspect("options")["fixed_x"] is None
        assert own.update(small_sample=False).warnings == ()
        # Four slopes, two residual variances and two intercepts, and nine moments of three covariates.
        assert own.update(data=sample(0)).fit_measures()["npar"] == 17


def test_imputations_with_fixed_covariates_are_pooled_and_updated():
    pooled = quietly(lavpy.sem, FULL, [sample(150, seed) for seed in (1, 2)] + [sample(400)], estimator="eRBM")
    assert not any("x~~x" in fit.coef() for fit in pooled.imputations)
    assert pooled.test().df == 3
    assert "x~~x" in pooled.update(data=[sample(0, seed) for seed in (1, 2)]).imputations[0].coef()


@pytest.mark.parametrize(
    "options", [{"small_sample": True}, {"estimator": "eRBM"}, {"estimator": "MLR"}, {"missing": "fiml"}], ids=str
)
def test_a_year_that_moderates_a_mediator_is_named_and_centring_helps(searches, options):
    messages = [
        text for seed in range(4) for text in quietly(lavpy.sem, MEDIATED, sample(450, seed), **options).warnings
    ]
    assert not searches
    assert messages
    assert all("Centre 'year'" in text and "Try" not in text and "identified" not in text for text in messages)
    # The likelihood factorizes, so the slope is that of the outcome's regression alone.
    centred, alone = (lavpy.sem(model, sample(0), **options) for model in (MEDIATED, "y ~ m + year + m:year"))
    assert centred.coef()["y~m:year"] == pytest.approx(alone.coef()["y~m:year"], rel=1e-4)


@pytest.mark.parametrize("bounds", ["standard", "wide", "pos.var", "adaptive"])
def test_sam_takes_a_year_as_moderator_within_bounds(bounds):
    data, model = lavpy.datasets.holzinger_swineford(), "f =~ x1 + x2 + x3; x4 ~ f + year + f:year"
    # The product then varies more than any observed variable.
    data = data.assign(x1=2 * data.x1, year=4 * (data.ageyr - 13))
    centred, year = lavpy.sam(model, data), lavpy.sam(model, data.assign(year=data.year + 2000), bounds=bounds)
    rows = (fit.parameter_estimates().query("op == '~' and rhs == 'f:year'")[["est", "se"]] for fit in (centred, year))
    np.testing.assert_allclose(*rows, rtol=1e-4)


@pytest.mark.parametrize("bounds", ["standard", "adaptive"])
def test_a_failed_step_of_sam_does_not_advise_the_bounds_that_were_passed(bounds):
    data = lavpy.datasets.holzinger_swineford().eval("year = ageyr + 1e6")
    fit = quietly(lavpy.sam, "f =~ x1 + x2 + x3; x4 ~ f + year + f:year", data, bounds=bounds)
    assert fit.warnings
    assert not any(f"bounds='{bounds}'" in text for text in fit.warnings)


def test_irbm_fits_collinear_outcomes_that_a_path_explains():
    data = sample(100).eval("y = year + y / 500").eval("z = year + z / 500")
    fit, exact = lavpy.sem("y + z ~ year", data, estimator="iRBM"), np.polyfit(data.year, data.y, 1)[0]
    assert fit.coef()["y~year"] == pytest.approx(exact, abs=1e-4)


def test_a_study_says_how_to_fix_collinear_covariates_as_a_fit_does():
    models = "y ~ 0.3*x + 0.001*x:year; year ~ 2000*1; year ~~ 1*year; x ~~ 1*x", "y ~ x + year + x:year"
    design = {"n": 60, "estimators": ["eRBM"], "replications": 5, "seed": 1, "progress": False}
    with pytest.warns(lavpy.LavpyWarning) as caught:
        lavpy.study(*models, **design)
    assert any("to study that, pass fixed_x=True" in str(warning.message) for warning in caught)
    assert lavpy.study(*models, **design, fixed_x=True).replications().converged.all()
