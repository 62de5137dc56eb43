"""Tests of each level and of nested models, also where the unrestricted model lies on its bound."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import lavpy
from tests.conformance.references import load
from tests.models import quietly

SCHOOLS = load("schools")
ITEMS = "y1 + y2 + y3 + y4"


def fit(within, between, data=SCHOOLS, **options):
    return quietly(lavpy.sem, f"level: 1\n{within}\nlevel: 2\n{between}", data, cluster="school", **options)


def by_level(found):
    return [value for level in (1, 2) for value in found.fit_measures(["chisq", "df"], level=level)]


@pytest.mark.parametrize(
    ("within", "between", "options"),
    [
        (f"fw =~ {ITEMS}", f"fb =~ {ITEMS}", {"effect_coding": "loadings"}),
        (f"fw =~ {ITEMS}", f"fb =~ {ITEMS}; fb ~~ v*fb; d := 2*v; d > 0", {}),
        ("fw =~ a*y1 + b*y2 + c*y3 + d*y4", "fb =~ a*y1 + b*y2 + c*y3 + d*y4; fb ~~ NA*fb", {"std_lv": True}),
    ],
)
def test_a_levels_fit_does_not_depend_on_how_its_factor_is_scaled(within, between, options):
    want = by_level(fit(f"fw =~ {ITEMS}", f"fb =~ {ITEMS}"))
    assert by_level(fit(within, between, **options)) == pytest.approx(want, abs=1e-4)


def test_beside_a_saturated_level_the_other_has_the_whole_models_fit():
    data = SCHOOLS.assign(x=SCHOOLS.x + 3)
    growth = "i =~ 1*y1 + 1*y2 + 1*y3; s =~ 0*y1 + 1*y2 + 2*y3; i + s ~ 1; y1 + y2 + y3 ~ 0*1"
    found = fit("y1 + y2 + y3 ~ x", growth, data)
    assert by_level(found)[2:] == pytest.approx(found.fit_measures(["chisq", "df"]).tolist(), abs=1e-4)


def weak(n_clusters, seed):
    """So little variance between clusters that its unrestricted matrix is singular."""
    random, school = np.random.default_rng(seed), np.repeat(np.arange(n_clusters), 10)
    within = random.normal(size=(len(school), 1)) + random.normal(size=(len(school), 5))
    between = 0.5 * random.normal(size=(n_clusters, 1)) + 0.1 * random.normal(size=(n_clusters, 5))
    return pd.DataFrame(within + between[school], columns=[f"y{i}" for i in range(1, 6)]).assign(school=school)


def test_a_negative_between_variance_hides_no_misfit_within():
    data, saturated = weak(30, 1), "\n".join(f"y{i} ~~ y{j}" for i, j in combinations(range(1, 6), 2))
    restricted, full = (fit(within, saturated, data) for within in (f"f =~ {ITEMS} + y5", saturated))
    ratio = 2 * (full.fit_measures()["logl"] - restricted.fit_measures()["logl"])
    assert restricted.fit_measures()["chisq"] == 0
    assert any("fits better than the unrestricted" in text for text in restricted.warnings)
    assert lavpy.anova(full, restricted).chisq_diff.iloc[1] == pytest.approx(ratio)
    assert ratio < restricted.fit_measures(level="within")["chisq"] < 1.5 * ratio


def test_mlr_hardly_scales_the_test_of_normal_data_on_that_bound():
    model = f"f =~ {ITEMS} + y5"
    factors = [fit(model, model, weak(20, seed), estimator="MLR").test().stat for seed in range(4)]
    plain = [fit(model, model, weak(20, seed)).test().stat for seed in range(4)]
    assert factors == pytest.approx(plain, rel=0.35)


def test_both_scaled_difference_tests_nearly_agree():
    fits = [fit("y1 ~ x", between, estimator="MLR") for between in ("y1 ~ z + w", "y1 ~ 0*z + w")]
    old, new = (lavpy.anova(*fits, method=f"satorra.bentler.{year}").chisq_diff.iloc[1] for year in (2001, 2010))
    assert new == pytest.approx(old, rel=0.2)
