import pickle
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import joblib
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import lavpy
from lavpy.estimators import specification
from lavpy.simulation import runner
from lavpy.simulation.metrics import performance

POPULATION, MODEL = "y ~ 0.5*x; y ~~ 2*y", "y ~ b*x; twice := 2*b"
DESIGN = {
    "n": [10, 30],
    "estimators": ["ML", "bootstrap"],
    "bootstrap": 20,
    "replications": 50,
    "seed": 1,
    "progress": False,
}


@pytest.fixture(scope="module")
def serial():
    return lavpy.study(POPULATION, MODEL, **DESIGN)


def test_known_bias_and_coverage():
    estimators = {"ML": {}, "unbiased": {"estimator": "Ozenne", "se": "standard"}}
    table = lavpy.study(POPULATION, MODEL, n=10, estimators=estimators, replications=600, seed=1, progress=False)
    rows = table.set_index(["estimator", "parameter"])
    assert rows.true.tolist() == [0.5, 2, 1] * 2
    for key, metric, want in [
        (("ML", "y~~y"), "rel_mean_bias", -0.2),
        (("unbiased", "y~~y"), "mean_bias", 0),
        (("ML", "y~~y"), "underestimation", stats.chi2.cdf(10, 8)),
        (("ML", "twice"), "coverage", 1 - 2 * stats.t.sf(1.96 * 0.8**0.5, 8)),
    ]:
        assert abs(rows.loc[key, metric] - want) < 3 * rows.loc[key, f"{metric}_mcse"]


@pytest.mark.parametrize("metric", ["mean_bias", "median_bias", "rmse"])
def test_monte_carlo_errors_match_the_spread_of_repeated_studies(metric):
    draws = np.random.default_rng(0).gamma(2, size=(400, 500))
    results = [performance(row, np.ones(500), 1.0, trim=0.025, level=0.95) for row in draws]
    assert np.mean([r[f"{metric}_mcse"] for r in results]) == pytest.approx(np.std([r[metric] for r in results]), 0.12)


def test_summarizing_again_follows_the_replications(serial):
    table = pickle.loads(pickle.dumps(serial)).summarize(trim=0.1, se_limit=0.9)
    fits = table.replications().query("n == 10 and estimator == 'ML' and parameter == 'b'")
    assert 0 < table.acceptable[0] == fits.acceptable.mean() < 1
    assert table.mean_bias[0] == pytest.approx(stats.trim_mean(fits.est[fits.acceptable], 0.1) - 0.5)
    assert table.summarize(acceptable_only=False).used[0] == 50


def true_values(population, model, **options):
    return lavpy.study(population, model, n=200, estimators="ML", replications=1, progress=False, **options).true


@pytest.mark.parametrize(
    ("population", "model", "options", "want"),
    [
        ("f =~ 0.5*a + 1*b + 1*c", "f =~ a + b + c", {}, [2, 2, 1, 1, 1, 0.25]),
        ("f =~ 1*a + 2*b + 3*c", "f =~ a + b + c", {"effect_coding": True}, [0.5, 1, 1.5, 1, 1, 1, 4]),
        ("y ~ 1*x", "y ~ b*x; b == 2", {}, [2, 2]),
        ("y ~ 1*x", "y ~ b*x; b > 2", {}, [2, 2]),
        ("y ~ 0.5*x", "y ~~ x", {}, [0.5, 1.25, 1]),
        ("y ~ 1*x + 1*z; x ~~ 0.5*z", "y ~ x", {}, [1.5, 1.75]),
    ],
    ids=["marker", "effect coding", "constraint", "bound", "equivalent model", "omitted covariate"],
)
def test_true_values_are_those_that_the_model_aims_at(population, model, options, want):
    with pytest.warns(lavpy.LavpyWarning, match="fitted to the population's moments"):
        assert true_values(population, model, **options).tolist() == pytest.approx(want, abs=1e-5)


def test_true_loadings_are_turned_like_the_estimates():
    assert true_values("f =~ -1*a + 2*b + 1*c", "f =~ a + b + c", std_lv=True).tolist() == [1, -2, -1, 1, 1, 1]


def test_true_values_with_a_product_term():
    population = "y ~ 1*x + 2*z + 3*x:z"
    assert true_values(population, "y ~ x + z + x:z").tolist() == [1, 2, 3, 1]
    with pytest.warns(lavpy.LavpyWarning, match="lacks the population's"):
        true_values(population, "y ~ x + z")


def test_an_estimator_with_fewer_replications_gets_the_first_data_sets(serial, tmp_path):
    fewer = {"estimators": {"ML": {}, "bootstrap": {"replications": np.int64(25)}}, "n": np.array([10, 30])}
    table = lavpy.study(POPULATION, MODEL, checkpoint=tmp_path / "study.sqlite", **DESIGN | fewer)
    wanted = serial.replications().query("estimator == 'ML' or replication < 25")
    assert table.replications().est.tolist() == wanted.est.tolist()


def test_a_study_needs_standard_errors():
    with pytest.raises(lavpy.OptionError, match="se='none'"):
        lavpy.study(POPULATION, MODEL, n=10, se="none")


def test_same_result_with_two_workers(serial):
    assert_frame_equal(lavpy.study(POPULATION, MODEL, n_jobs=2, **DESIGN), serial, check_exact=True)


def test_estimators_share_an_ml_fit_in_a_worker_too(monkeypatch):
    fitted, run_task, best_fits = [], runner.run_task, specification.best_fits
    monkeypatch.setattr(runner, "run_task", lambda *task: run_task(*pickle.loads(pickle.dumps(task))))
    monkeypatch.setattr(specification, "best_fits", lambda batch: fitted.append(len(batch)) or best_fits(batch))
    estimators = {"ML": {}, "eRBM": {}, "iRBM": {}, "with means": {"estimator": "iRBM", "meanstructure": True}}
    lavpy.study(POPULATION, MODEL, n=30, estimators=estimators, replications=3, fixed_x=False, progress=False, seed=1)
    assert fitted == [3, 3]


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_same_result_on_a_dask_cluster(serial):
    from dask.distributed import Client

    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(**settings) as client, joblib.parallel_config(backend="dask"):
        assert_frame_equal(lavpy.study(POPULATION, MODEL, **DESIGN), serial, check_exact=True)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def saved_tasks(path):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as connection:
        return connection.execute("SELECT COUNT(DISTINCT task) FROM records").fetchone()[0]
    return 0


def test_a_killed_study_resumes_without_repeating_finished_work(tmp_path, monkeypatch):
    path, design = tmp_path / "study.sqlite", DESIGN | {"replications": 120}
    program = f"import lavpy; lavpy.study({POPULATION!r}, {MODEL!r}, checkpoint={str(path)!r}, **{design!r})"
    with subprocess.Popen([sys.executable, "-c", program]) as process:
        while process.poll() is None and saved_tasks(path) < 2:
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    uninterrupted, calls, run_task = lavpy.study(POPULATION, MODEL, **design), [], runner.run_task
    monkeypatch.setattr(runner, "run_task", lambda *arguments: calls.append(1) or run_task(*arguments))
    resumed = lavpy.study(POPULATION, MODEL, checkpoint=path, **design | {"seed": None})
    assert_frame_equal(resumed, uninterrupted, check_exact=True)
    assert 0 < len(calls) <= 12 - 2


@pytest.mark.parametrize(
    "change", [{"seed": 2}, {"n": 11}, {"bounds": "pos.var"}, {"replications": 3}, {"meanstructure": True}]
)
def test_a_checkpoint_of_another_design_is_refused(tmp_path, change):
    design = DESIGN | {"replications": 2, "checkpoint": tmp_path / "study.sqlite"}
    lavpy.study(POPULATION, MODEL, **design)
    with pytest.raises(lavpy.OptionError, match="another study"):
        lavpy.study(POPULATION, MODEL, **design | change)


def test_another_file_is_not_overwritten(tmp_path):
    (path := tmp_path / "notes.txt").write_text("Some notes that are not a database.")
    with pytest.raises(lavpy.OptionError, match="cannot be used as a checkpoint"):
        lavpy.study(POPULATION, MODEL, checkpoint=path, **DESIGN)
    assert path.read_text() == "Some notes that are not a database."


@pytest.mark.usefixtures("figures")
def test_plot_has_a_line_for_each_estimator(serial):
    (axes,) = serial.plot("coverage", parameters="b").axes
    wanted = serial.query("parameter == 'b' and estimator == 'ML'").coverage.tolist()
    assert wanted in [list(line.get_ydata()) for line in axes.lines]
    assert len(axes.lines) == 3  # with the line at 0.95


def test_progress_goes_to_standard_error(capsys):
    lavpy.study(POPULATION, MODEL, n=10, estimators="ML", replications=3)
    out, err = capsys.readouterr()
    assert not out
    assert "3/3" in err
