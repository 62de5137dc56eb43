import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.estimators import search
from tests.models import THREE_FACTORS, quietly

MISSPECIFIED = "f =~ x1 + x4 + x7 + x8; g =~ x2 + x5 + x9 + x3"


@pytest.mark.parametrize(
    ("model", "n", "seed", "lavaans_chisq"),
    [(MISSPECIFIED, 100, 14, 89.07), (MISSPECIFIED, 100, 8, 116.91), (THREE_FACTORS, 30, 14, 54.82)],
)
def test_restarts_find_a_maximum_as_high_as_lavaans(hs, model, n, seed, lavaans_chisq):
    fit = quietly(lavpy.sem, model, hs.sample(n, random_state=seed))
    assert fit.fit_measures()["chisq"] < lavaans_chisq + 0.01


def test_an_absurd_start_value_gets_an_error_and_no_numpy_warning(hs):
    with pytest.raises(lavpy.ModelError, match="start values"):
        lavpy.sem("f =~ x1 + start(1e200)*x2 + x3", hs)


def two_clusters(seed):
    random = np.random.default_rng(seed)
    factors = random.normal(size=(40, 2)) @ np.array([[1, 0.75], [0, 0.66]])
    values = factors[:, [0, 0, 0, 1, 1]] + random.normal(size=(40, 5)) * [0.35, 0.6, 0.35, 0.15, 0.3]
    return pd.DataFrame(values * [10, 1, 10, 10, 1], columns=list("abcde"))


def test_one_factor_for_two_clusters_of_items_reaches_lavaans_optimum():
    fit = lavpy.cfa("F =~ a + b + c + d + e", two_clusters(37))
    assert fit.fit_measures()["chisq"] == pytest.approx(75.979, abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_no_start_at_either_cluster_does_better(seed):
    def chisq(model):
        return quietly(lavpy.cfa, model, data, std_lv=True).fit_measures()["chisq"]

    data = two_clusters(seed).pipe(lambda frame: frame / frame.std())
    starts = ["F =~ a + b + c + d + e; " + f"{name} ~~ start(0.01)*{name}" for name in "ad"]
    assert chisq("F =~ a + b + c + d + e") < min(map(chisq, starts)) + 1e-3


def test_a_clear_fit_takes_no_further_start(hs, monkeypatch):
    monkeypatch.delattr(search, "_climb_from_further_starts")
    assert lavpy.cfa(THREE_FACTORS, hs).converged


@pytest.mark.parametrize(("seed", "options"), [(7, {"ordered": True}), (0, {"estimator": "GLS"})])
def test_least_squares_converge_where_the_residuals_are_large(seed, options):
    random = np.random.default_rng(seed)
    responses = 0.73 * np.repeat(random.normal(size=(500, 4)), 3, axis=1) + 0.68 * random.normal(size=(500, 12))
    data = pd.DataFrame(np.digitize(responses, (-1.2, -0.4, 0.4, 1.2))).add_prefix("u")
    fit = quietly(lavpy.cfa, "f =~ " + " + ".join(data), data, std_lv=True, **options)
    assert fit.converged
    assert np.abs(fit._solution.evaluated.point.score).max() < 1e-4
