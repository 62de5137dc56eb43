import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import lavpy

REGRESSION = "level: 1\ny ~ 0.5*x\nlevel: 2\ny ~ 0.8*w + 2*1; y ~~ 0.36*y"
GROUPS = f"group: u\n{REGRESSION}\ngroup: v\n{REGRESSION.replace('2*1', '5*1')}"


@pytest.mark.parametrize(
    ("design", "sizes"),
    [
        ({"n": 25}, [10, 10, 5]),
        ({"n": 12, "cluster_size": 4}, [4, 4, 4]),
        ({"n_clusters": 5, "cluster_size": [1, 7, 3]}, [1, 7, 3, 1, 7]),
        ({"n_clusters": np.int64(2), "cluster_size": np.array([2, 3, 4])}, [2, 3]),
    ],
)
def test_clusters_take_the_sizes_in_turn(design, sizes):
    data = lavpy.simulate_data(REGRESSION, seed=1, **design)
    assert data.groupby("cluster").size().to_dict() == dict(enumerate(sizes, start=1))
    assert (data.groupby("cluster").w.nunique() == 1).all()


@pytest.mark.parametrize(("n_clusters", "empirical", "tolerance"), [(10_000, False, 0.05), (6, True, 1e-10)])
def test_each_level_has_its_moments(n_clusters, empirical, tolerance):
    data = lavpy.simulate_data(REGRESSION, n_clusters=n_clusters, cluster_size=4, seed=1, empirical=empirical)
    means = data.groupby("cluster").transform("mean")
    within = (data[means.columns] - means).cov(ddof=0) * 4 / 3
    assert within.y.tolist() == pytest.approx([1.25, 0.5, 0], abs=tolerance)
    assert (means.cov(ddof=0) - within / 4).y.tolist() == pytest.approx([1, 0, 0.8], abs=tolerance)
    assert data.y.mean() == pytest.approx(2, abs=tolerance)


def test_groups_have_clusters_of_their_own():
    data = lavpy.simulate_data(GROUPS, n_clusters=[300, 200], seed=1)
    assert data.groupby("group").cluster.agg(["min", "max"]).to_numpy().tolist() == [[1, 300], [301, 500]]
    assert data.groupby("group").y.mean().tolist() == pytest.approx([2, 5], abs=0.2)


def test_a_variable_of_the_clusters_goes_missing_for_whole_clusters():
    design = {"n_clusters": 4000, "cluster_size": [2, 5], "seed": 1, "skewness": {"w": 2}, "kurtosis": {"w": 6}}
    data = lavpy.simulate_data(REGRESSION, missing_rate={"w": (0.3, "y"), "x": 0.1}, **design)
    shares = data.w.isna().groupby(data.cluster).mean()
    assert set(shares) == {0, 1}
    assert [shares.mean(), data.x.isna().mean()] == pytest.approx([0.3, 0.1], abs=0.02)
    assert data.y[data.w.isna()].mean() > 2.5
    assert_frame_equal(data, (complete := lavpy.simulate_data(REGRESSION, **design)).where(data.notna()))
    assert complete[["x", "w"]].skew().tolist() == pytest.approx([0, 2], abs=0.3)


@pytest.mark.parametrize(
    ("model", "design", "words"),
    [
        (REGRESSION, {"n": 500, "n_clusters": 20}, "n cannot be combined with n_clusters"),
        (REGRESSION, {"cluster_size": 1}, "two or more cases"),
        (REGRESSION, {"cluster_size": []}, "two or more cases"),
        (REGRESSION, {"cluster_size": [3, 0]}, "cluster_size must be"),
        (REGRESSION, {"n_clusters": [3, 4]}, "n_clusters must be one number"),
        (REGRESSION, {"n_clusters": 9, "cluster_size": [2, 3, 4], "empirical": True}, "clusters of each size"),
        (REGRESSION.replace("w", "cluster"), {}, "holds the clusters' labels"),
        (REGRESSION + "; y ~ 1*z + 1*w:z", {}, "product terms"),
        ("y ~ 1*x", {"n_clusters": 5}, "need a two-level population"),
    ],
)
def test_impossible_requests(model, design, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.simulate_data(model, **design)
