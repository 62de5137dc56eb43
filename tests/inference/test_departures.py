"""Results in which lavpy departs from lavaan or semTools, checked by first principles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lavpy
from tests.models import THREE_FACTORS, quietly


def swains_factor(model, data, **options):
    fit = quietly(lavpy.sem, model, data, **options)
    return fit.test("swain").stat / fit.test("standard").stat


def test_swains_factor_ignores_what_leaves_the_statistic_alone(hs):
    few, model = hs[:80], f"{THREE_FACTORS}\nvisual + textual + speed ~ ageyr + sex"
    copies = pd.concat([few.assign(copy=number) for number in (1, 2)])
    others = [swains_factor(model, few, **options) for options in ({"meanstructure": True}, {"fixed_x": False})]
    assert_allclose([*others, swains_factor(model, copies, group="copy")], swains_factor(model, few))


def test_srmr_of_mixed_data_counts_the_residuals_of_variances(hs):
    data = hs.assign(**{name: (hs[name] > hs[name].median()).astype(int) for name in ("x1", "x2", "x3")})
    model = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6; x5 ~~ v*x5; x6 ~~ v*x6"
    # The root mean square of the residuals that lavaan 0.7-2 prints. Its own SRMR is 0.04516.
    srmr = lavpy.cfa(model, data, ordered=["x1", "x2", "x3"]).fit_measures()["srmr"]
    assert srmr == pytest.approx(0.04618, abs=1e-5)


TWO_LEVELS = "level: 1\nf =~ a + b + c + d\nlevel: 2\ng =~ 1*a + 1*b + 1*c\n"


def classes(seed, n_classes, size, between):
    random, room = np.random.default_rng(seed), np.repeat(np.arange(n_classes), size)
    within = random.normal(size=(len(room), 1)) + random.standard_t(6, size=(len(room), 4))
    shifts = between * (random.normal(size=(n_classes, 1)) + random.normal(size=(n_classes, 4))) * [1, 1, 1, 0]
    return pd.DataFrame(within + shifts[room], columns=list("abcd")).assign(room=room + 1000 * seed, kind=seed)


def test_two_level_groups_under_mlr_equal_their_separate_fits():
    parts, options = [classes(1, 40, 9, 0.9), classes(2, 80, 4, 0.9)], {"cluster": "room", "estimator": "MLR"}
    whole = lavpy.sem(f"group: 1\n{TWO_LEVELS}group: 2\n{TWO_LEVELS}", pd.concat(parts), group="kind", **options)
    apart = [lavpy.sem(TWO_LEVELS, part, **options) for part in parts]
    assert_allclose(whole.parameter_estimates().se, pd.concat(fit.parameter_estimates().se for fit in apart), rtol=1e-4)
    each, measures = pd.DataFrame(fit.fit_measures() for fit in apart), whole.fit_measures()
    assert measures["df"] == each.df.sum()
    assert measures["chisq_scaling_factor"] == pytest.approx(each.chisq_scaling_factor.mean(), rel=1e-4)


def test_a_negative_variance_between_clusters_leaves_no_srmr_there():
    fit = quietly(lavpy.sem, TWO_LEVELS, classes(3, 40, 5, 0.0), cluster="room")
    assert np.diagonal(fit.fitted()["room"]["cov"]).min() < 0
    assert fit.fit_measures(["srmr", "srmr_between", "srmr_within"]).isna().tolist() == [True, True, False]
