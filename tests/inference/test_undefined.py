"""What is undefined, or blind to what a model restricts, is NaN, and takes nothing else with it."""

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.inference.measures import fit_measures
from tests.models import THREE_FACTORS, quietly


def responses(seed, n):
    random = np.random.default_rng(seed)
    return random.normal(size=(n, 1)) * 0.75 + random.normal(size=(n, 3)) * 0.66


def unequal_thresholds():
    z = responses(1, 1000)
    codes = np.vstack([np.digitize(z[:500], (-1.2, -1, 1, 1.2)), np.digitize(z[500:], (-1.2, -0.1, 0.1, 1.2))])
    return pd.DataFrame(codes, columns=["q1", "q2", "q3"]).assign(site=np.repeat(["a", "b"], 500))


def test_a_model_that_restricts_only_thresholds_has_lavaans_test():
    data = pd.DataFrame(np.digitize(responses(0, 400), (-1, -0.3, 0.4, 1.1)), columns=["q1", "q2", "q3"])
    fit = lavpy.sem("q1 ~~ q2; q1 | a*t1; q2 | a*t1", data, ordered=True)
    assert fit.fit_measures()["chisq_scaled"] == pytest.approx(1.315649, abs=1e-3)
    assert "Robust RMSEA" in str(fit.summary(fit_measures=True))


def test_indices_of_the_correlations_do_not_judge_thresholds():
    fit = lavpy.cfa("f =~ q1 + q2 + q3", unequal_thresholds(), ordered=True, group="site", group_equal="thresholds")
    measures = fit.fit_measures()
    assert measures["rmsea_scaled"] > 0.2
    assert measures[["cfi_robust", "tli_robust", "rmsea_robust", "rmsea_pvalue_robust", "srmr"]].isna().all()


def test_invariance_rejects_those_thresholds():
    steps = lavpy.invariance("f =~ q1 + q2 + q3", unequal_thresholds(), ordered=True, group="site")
    assert steps.pvalue["thresholds"] < 1e-10
    assert steps.srmr.isna().to_dict()["thresholds"]


def test_a_failing_baseline_leaves_the_other_indices(hs, monkeypatch):
    def fail(solution):
        raise np.linalg.LinAlgError

    whole = lavpy.cfa(THREE_FACTORS, hs, estimator="MLM").fit_measures()
    monkeypatch.setattr(fit_measures, "fit_baseline", fail)
    found = lavpy.cfa(THREE_FACTORS, hs, estimator="MLM").fit_measures()
    assert list(found.index) == list(whole.index)
    assert found[["cfi", "cfi_robust"]].isna().all()
    assert found[["rmsea_robust", "aic"]].equals(whole[["rmsea_robust", "aic"]])


def test_a_value_without_a_variance_to_divide_by_is_not_infinite(hs):
    model = "i =~ 1*x4 + 1*x5 + 1*x6; s =~ 0*x4 + 1*x5 + 2*x6; s ~~ 0*s + 0*i; s ~ m*1; ratio := 1/(m - m)"
    table = quietly(lavpy.growth, model, hs).standardized_solution().set_index(["lhs", "op"]).drop(columns="rhs")
    assert table.loc[[("s", "~1"), ("ratio", ":=")], "est_std":].isna().all(axis=None)
    assert not np.isinf(table).any(axis=None)
