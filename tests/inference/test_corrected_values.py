"""A correction changes how a model is estimated, never which model it is, nor what its values can be."""

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.inference.ranges import kept_in_range, proper_range
from tests.models import problem_of, quietly
from tests.small_models import draw

GROWTH = "i =~ 1*y0 + 1*y1 + 1*y2; s =~ 0*y0 + 1*y1 + 2*y2; i + s ~ arm"
CORRECTED = [{"small_sample": True}, {"estimator": "iRBM"}, {"estimator": "eRBM"}]


def trial(seed, noise=2):
    random, arm = np.random.default_rng(seed), np.arange(40) % 2
    level, slope = random.normal(20, 5, 40), random.normal(-1 - 1.5 * arm)
    waves = {f"y{t}": level + t * slope + random.normal(0, noise, 40) for t in range(3)}
    return pd.DataFrame(waves).assign(arm=arm, extra=random.normal(size=40))


@pytest.mark.parametrize("options", [*CORRECTED, {"estimator": "GLS"}, {"missing": "fiml", "aux": "extra"}])
def test_growth_leaves_a_covariates_mean_free(options):
    fit = quietly(lavpy.growth, GROWTH, trial(1), **options)
    assert fit.fit_measures("df").item() == 2  # 9 moments of the waves and 3 slopes, less 10 parameters
    assert fit.coef()["arm~1"] == pytest.approx(0.5, abs=0.01)


def test_the_switch_adds_means_that_restrict_nothing(hs):
    model = "x1 ~ x2; x3 ~ x1; x1 ~~ x1; x3 ~~ x3"
    for written in (model, lavpy.lavaan(model, hs).parameter_table()):
        assert lavpy.lavaan(written, hs, small_sample=True).test().df == 1


@pytest.mark.parametrize("options", CORRECTED)
def test_std_nox_is_an_effect_per_unit_of_the_covariate(hs, options):
    slope = np.polyfit(hs.sex, hs.x4, 1)[0] / hs.x4.std()
    table = lavpy.sem("x4 ~ sex", hs, **options).standardized_solution(type="std.nox", se=False)
    assert table.est_std[0] == pytest.approx(slope, rel=0.01)


def test_a_path_into_a_factor_without_residual_variance_is_standardized_to_its_sign():
    fits = [quietly(lavpy.growth, GROWTH, trial(seed, noise=4), small_sample=True) for seed in range(15)]
    held = [fit for fit in fits if fit.coef()["s~~s"] == 0]
    assert held
    for fit in held:
        path = fit.standardized_solution(se=False).query("lhs == 's' and op == '~'").est_std.item()
        assert path == pytest.approx(np.sign(fit.coef()["s~arm"]))
        assert fit.rsquare()["s"] == 1


def test_a_correction_stops_short_of_zero_and_of_one(hs):
    model = problem_of("x1 ~ b*x2; twice := 2*b", hs).model
    theta = np.array([0.6, 0.64]) * [1 / hs.x2.std(ddof=0), 1]  # a correlation of 0.6
    plain = np.array([0.6, 0.64, 1, 1.2])
    np.testing.assert_allclose(kept_in_range(model, theta, "std.all", plain, plain - 2), [0.06, 0.064, 1, 0.12])
    np.testing.assert_allclose(kept_in_range(model, theta, "std.all", plain, plain + 2), [0.96, 0.964, 1, 3.2])


def test_the_range_of_a_proper_solution(hs):
    model = problem_of("x1 ~ x2; x3 ~ x4 + x5; x6 ~ x1; x6 ~~ x1; x1 ~~ x3", hs).model
    limits = dict(zip(map(str, model.table.rows), proper_range(model, "std.all").T.tolist(), strict=True))
    assert limits["x1 ~ x2"] == limits["x1 ~~ x3"] == [-1, 1]
    assert limits["x3 ~~ x3"] == [0, 1]
    assert limits["x3 ~ x4"] == limits["x6 ~ x1"] == [-np.inf, np.inf]  # a suppressor; a related residual
    assert limits["x6 ~~ x6"] == [0, np.inf]


def test_ordinal_erbm_gives_the_same_standardized_values_under_delta_and_theta():
    shortened = 0
    for seed in range(12):
        design = draw("ordinal", seed)
        fits = [design.fit(rotation=1, parameterization=name, correction="eRBM") for name in ("delta", "theta")]
        if all(fit.converged and fit.admissible for fit in fits):
            delta, theta = (fit.standardized_solution().query("op in ('=~', '~', '|')") for fit in fits)
            np.testing.assert_allclose(theta[["est_std", "se"]], delta[["est_std", "se"]], atol=0.003)
            shortened += any("of the bias" in message for message in fits[1].warnings)
            assert not any("100%" in message for fit in fits for message in fit.warnings)
    assert shortened


def test_std_nox_of_a_corrected_fit_survives_its_parameter_table():
    fit = lavpy.sem("x1 ~ x2 + ageyr", lavpy.datasets.holzinger_swineford(), estimator="eRBM")
    from_text, from_table = (
        own.standardized_solution(type="std.nox") for own in (fit, fit.update(fit.parameter_table()))
    )
    np.testing.assert_allclose(from_table.est_std, from_text.est_std, atol=1e-6)
