import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.populations.population import Population
from lavpy.simulation.records import Cell
from lavpy.simulation.replications import stream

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


MODEL = "level: 1\ny ~ x\nlevel: 2\ny ~ w"
ONCE = {"estimators": "ML", "replications": 1, "seed": 1, "progress": False}


def test_a_study_fits_each_data_set_with_its_clusters(tmp_path):
    design = ONCE | {"n_clusters": [8, 12], "cluster_size": [3, 6], "checkpoint": tmp_path / "study"}
    results = lavpy.study(REGRESSION, MODEL, standardized=True, **design)
    true = results.query("n == 12").set_index("parameter").true
    assert true[["y~x", "y~~y", "y~w.l2", "y~~y.l2", "y~1.l2"]].tolist() == [0.5, 1, 0.8, 0.36, 2]
    assert true[["std(y~x)", "std(y~w.l2)"]].tolist() == pytest.approx([0.2**0.5, 0.8])
    population = Population.from_text(REGRESSION).with_cluster_sizes([[3, 6]])
    drawn = population.draw([54], stream(1, Cell("", "normal", 12), 0))
    data = pd.DataFrame(population.joined(drawn), columns=population.names)
    fit = lavpy.sem(MODEL, data.assign(school=population.cluster_numbers(drawn)), cluster="school")
    records = results.replications().query("n == 12").set_index("parameter")
    assert records.est[fit.coef().index].tolist() == pytest.approx(fit.coef().tolist())
    assert records.se[fit.coef().index].tolist() == pytest.approx(np.sqrt(np.diag(fit.vcov())))
    assert_frame_equal(
        lavpy.study(REGRESSION, MODEL, standardized=True, **design).replications(), results.replications()
    )
    with pytest.raises(lavpy.OptionError, match="another study"):
        lavpy.study(REGRESSION, MODEL, standardized=True, **design | {"cluster_size": [3, 7]})


def test_a_fit_with_groups_and_gaps_is_its_own_population():
    levels = "level: 1\nf =~ 1*a + 0.8*b + 0.7*c; f ~ 0.5*x\nlevel: 2\ng =~ 1*a + 1*b + 1*c; g ~ 0.5*x + 0.5*w; x ~ 1*1"
    model = "level: 1\nf =~ a + b + c; f ~ x\nlevel: 2\ng =~ a + b + c; g ~ x + w"
    data = lavpy.simulate_data(
        f"group: u\n{levels}\ngroup: v\n{levels}", n_clusters=[90, 80], cluster_size=[4, 9, 1], seed=1
    )
    options = {"group_equal": "loadings", "missing": "fiml"}
    fit = lavpy.sem(model, data.rename(columns={"cluster": "team"}), cluster="team", group="group", **options)
    assert lavpy.simulate_data(fit, n_clusters=[90, 80]).team.tolist() == data.cluster.tolist()
    again = fit.update(data=lavpy.simulate_data(fit, n_clusters=40, cluster_size=5, seed=1, empirical=True))
    assert again.coef().tolist() == pytest.approx(fit.coef().tolist(), abs=1e-4)
    results = lavpy.study(fit, model, n_clusters=40, missing_rate={"a": (0.2, "x")}, **ONCE, **options)
    assert results.true.tolist() == fit.coef().tolist()
    assert results.acceptable.min() == 1


def test_a_model_of_one_level_aims_at_the_total_moments():
    estimators = {"ML": {}, "ignored": {"estimator": "ML", "cluster": None}}
    with pytest.warns(lavpy.LavpyWarning, match="fitted to the population's moments"):
        results = lavpy.study(REGRESSION, "y ~ x + w", n=400, meanstructure=True, **ONCE | {"estimators": estimators})
    assert results.true.tolist() == pytest.approx([0.5, 0.8, 1.36, 2] * 2)
    robust, naive = results.replications().query("parameter == 'y~w'").se
    assert robust > 1.3 * naive


def test_a_slope_within_clusters_alone_mixes_both_levels():
    population = "level: 1\ny ~ 0.2*x\nlevel: 2\ny ~ 1*x"
    model = "level: 1\ny ~ x\nlevel: 2\ny ~~ y"
    with pytest.warns(lavpy.LavpyWarning, match="fitted to the population's moments"):
        true = lavpy.study(population, model, n_clusters=20, cluster_size=[2, 5], **ONCE).true
    data = lavpy.simulate_data(population, n_clusters=20_000, cluster_size=[2, 5], seed=1)
    assert true.tolist() == pytest.approx(lavpy.sem(model, data, cluster="cluster").coef().tolist(), abs=0.03)
    assert true[0] > 0.3


@pytest.mark.parametrize(
    ("population", "options", "words"),
    [
        ("y ~ 1*x + 1*w", {"n": 50}, "needs populations with clusters"),
        (REGRESSION, {"n": 50, "cluster": None}, "needs cluster="),
        (REGRESSION, {}, "needs n"),
        (REGRESSION, {"n": 10}, "only one cluster"),
        (REGRESSION, {"n": 50, "model": "y ~ x + w + x:w"}, "product terms with a two-level"),
        ({"one": "y ~ 1*x", "two": REGRESSION}, {"n": 50, "model": "y ~ x"}, "two levels, or none"),
        (REGRESSION.replace("0.5*x", "0.5*x + 1*w"), {"n": 50}, "varies within"),
    ],
)
def test_impossible_studies(population, options, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.study(population, **ONCE | {"model": MODEL} | options)
