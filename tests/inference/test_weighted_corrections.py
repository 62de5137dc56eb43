"""Satorra and Bentler's corrections with sampling weights."""

import numpy as np
import pytest

import lavpy

MODEL = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"


@pytest.fixture
def data():
    return lavpy.datasets.holzinger_swineford().assign(w=1 + np.arange(301) % 3)


@pytest.mark.parametrize(
    ("estimator", "expected"),
    [("MLM", [26.174152, 458.128851]), ("MLMV", [25.476173, 250.468801]), ("MLMVS", [20.590757, 121.487874])],
)
def test_weighted_groups_agree_with_lavaan(data, estimator, expected):
    fit = lavpy.cfa(MODEL, data, estimator=estimator, sampling_weights="w", group="school", group_equal="loadings")
    np.testing.assert_allclose(fit.fit_measures(["chisq.scaled", "baseline.chisq.scaled"]), expected, rtol=1e-5)
    assert fit.parameter_table().se[1] == pytest.approx(0.105666, abs=1e-5)


def test_a_weight_counts_as_copies_of_a_case_in_one_cluster(data):
    """lavaan has no such errors for clusters with weights, so this is their check."""
    data = data.assign(team=np.arange(301) // 4)
    weighted = lavpy.cfa(MODEL, data, estimator="MLM", sampling_weights="w", cluster="team")
    copied = lavpy.cfa(MODEL, data.loc[data.index.repeat(data.w)], estimator="MLM", cluster="team")
    np.testing.assert_allclose(weighted.vcov(), copied.vcov(), rtol=1e-5, atol=1e-9)
    assert weighted.test().stat == pytest.approx(copied.test().stat, rel=1e-5)
