"""Files that released versions wrote, named by format. They are never written again: a new format adds new files."""

import pickle
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.simulation import runner
from lavpy.storage.plain import from_plain, to_plain
from tests.models import quietly

HERE = Path(__file__).parent
MODEL = "y ~ b*x; twice := 2*b"
STUDY = {"n": 20, "estimators": ["ML", "iRBM"], "replications": 5, "seed": 1, "progress": False}


@pytest.mark.parametrize("number", [1, 2])
def test_a_fit_opens_with_its_data_and_refits(number):
    fit = pd.read_pickle(HERE / f"fit-{number}.pkl")
    assert fit.coef()["b"] == pytest.approx(0.8)
    assert fit.refits().shape == (20, 2)
    assert fit.parameter_estimates().se.iloc[-1] == pytest.approx(2 * fit.refits().b.std())
    assert fit.update().coef()["b"] == pytest.approx(0.8)


@pytest.mark.parametrize("number", [1, 2])
def test_a_study_opens_with_every_replication(number):
    study = pd.read_pickle(HERE / f"study-{number}.pkl")
    slopes = study.replications().query("estimator == 'iRBM' and parameter == 'b'").est
    summary = study.summarize(trim=0).query("estimator == 'iRBM' and parameter == 'b'")
    assert len(slopes) == 5
    assert summary.mean_bias.item() == pytest.approx(slopes.mean() - 0.5)


@pytest.mark.parametrize("number", [1, 2])
def test_a_checkpoint_resumes_without_new_work(number, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "run_task", lambda *task: pytest.fail("Finished work was repeated."))
    checkpoint = shutil.copy(HERE / f"checkpoint-{number}.sqlite", tmp_path)
    resumed = lavpy.study("y ~ 0.5*x", MODEL, checkpoint=checkpoint, **STUDY)
    assert_frame_equal(resumed.replications(), pd.read_pickle(HERE / f"study-{number}.pkl").replications())


def test_a_pooled_fit_opens_with_its_imputations():
    fit = pd.read_pickle(HERE / "pooled-fit-1.pkl")
    assert [own.coef()["b"] for own in fit.imputations] == pytest.approx([0.8, 1.0])
    assert fit.update().coef()["b"] == fit.coef()["b"] == pytest.approx(0.9)
    with pytest.raises(lavpy.LavpyError, match="pooled fit was saved by a newer lavpy"):
        fit.__setstate__(fit.__getstate__() | {"format": 2})


def test_a_fit_of_sam_opens_with_its_blocks_and_products():
    fit = pd.read_pickle(HERE / "fit-2-sam.pkl")
    assert fit.coef()["b"] == pytest.approx(-0.0807, abs=1e-4)
    assert_frame_equal(quietly(fit.update).parameter_estimates(), fit.parameter_estimates(), atol=1e-6)
    assert "f,g" in str(fit)


def test_a_two_level_fit_opens_with_each_levels_estimates():
    fit = pd.read_pickle(HERE / "fit-2-two-level.pkl")
    assert fit.coef()[["y~~y", "y~~y.l2"]].tolist() == pytest.approx([0.9640, 0.1275], abs=1e-4)
    assert_frame_equal(fit.update().refits(), fit.refits(), atol=1e-4)


def test_a_comparison_opens():
    table = pd.read_pickle(HERE / "comparison-2.pkl")
    assert type(table).__name__ == "Comparison"
    assert table.REML[0] == pytest.approx(0.8)


WITHOUT_PYARROW = """
import gc, pathlib, pickle, sys, types
sys.modules["pyarrow"] = None
import pandas
for path in pathlib.Path().glob("*.pkl"):
    for load in (pickle.loads, pickle._loads):
        assert ("level: 2" if "level" in path.name else "twice") in str(load(path.read_bytes()).__getstate__())
try:
    pickle.loads(pathlib.Path("study-1.pkl").read_bytes()[:-9])
except pickle.UnpicklingError:
    gc.collect()
assert sys.modules["pyarrow"] is None and "pyarrow.lib" not in sys.modules and type(pandas) is types.ModuleType
print(*pandas.read_pickle("study-1.pkl").query("estimator == 'ML'").parameter)
"""


def test_pickles_open_without_pyarrow_and_leave_no_stand_in_behind():
    done = subprocess.run([sys.executable, "-c", WITHOUT_PYARROW], cwd=HERE, capture_output=True, text=True)
    assert done.stdout.strip() == "b y~~y twice", done.stderr


def test_a_fit_with_categories_text_and_dates_opens():
    fit = pd.read_pickle(HERE / "fit-1-typed-columns.pkl")
    assert list(fit.coef().index) == ["b", "y~kind", "y~~y"]
    assert fit.update().coef().tolist() == pytest.approx(fit.coef().tolist())


def test_a_fit_of_a_model_that_was_built_wrongly_is_fitted_again():
    fit = pd.read_pickle(HERE / "refitted" / "fit-2-zero-mean.pkl")
    assert any("fitted again" in message for message in fit.warnings)
    assert fit.coef()["arm~1"] == pytest.approx(0.5)


def test_a_fit_whose_resamples_mixed_a_factors_directions_has_them_turned_alike():
    fit = pd.read_pickle(HERE / "refitted" / "fit-2-mixed-signs.pkl")
    assert any("turned alike" in message for message in fit.warnings)
    assert (fit.refits()["f=~y1"] * fit.coef()["f=~y1"] > 0).all()


def test_a_wrongly_built_fit_that_lost_its_penalty_opens_and_asks_for_it():
    fit = pd.read_pickle(HERE / "refitted" / "fit-2-zero-mean-penalty.pkl")
    assert not fit.converged
    assert "pass penalty=" in fit.warnings[0]
    assert fit.coef()["i~arm"] == pytest.approx(-0.1808015)
    assert quietly(fit.update, penalty=lambda theta: 0.0).coef()["arm~1"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "population", "model", "options"),
    [
        ("mixed-signs", "f=~0.05*x1+.7*x2+.8*x3+.7*x4", "f=~x1+x2+x3+x4", {"std_lv": True, "estimators": ["ML"]}),
        (
            "zero-mean",
            "i=~1*y1+1*y2+1*y3; i~.3*x",
            "i=~1*y1+1*y2+1*y3; i~x",
            {"type": "growth", "estimators": ["ML", "eRBM"]},
        ),
    ],
)
def test_a_checkpoints_wrong_records_are_made_again_once(tmp_path, name, population, model, options):
    path = shutil.copy(HERE / "refitted" / f"checkpoint-2-{name}.sqlite", tmp_path)
    run = partial(lavpy.study, population, model, seed=1, progress=False, n=40, replications=20, **options)
    with pytest.warns(lavpy.LavpyWarning, match="earlier lavpy.*done again"):
        resumed = run(checkpoint=path)
    assert resumed.mean_bias.tolist() == pytest.approx(run().mean_bias.tolist())
    assert_frame_equal(run(checkpoint=path), resumed)


def test_a_fit_whose_centring_changed_its_restricted_means_is_fitted_again():
    """It has time-varying covariates and the switch. Version 0.2.0 showed a χ² of 706.8."""
    with pytest.warns(lavpy.LavpyWarning, match="fitted again"):
        fit = pickle.loads((HERE / "refitted" / "fit-2-restricted-means.pkl").read_bytes())
    slopes = fit.parameter_estimates().query("op == '~'").est
    assert slopes.tolist() == pytest.approx([0.5] * 4, abs=0.1)  # the population's, within two standard errors
    ml = fit.update(small_sample=False)
    assert fit.test("standard").stat == pytest.approx(ml.test("standard").stat, abs=1)


def test_a_right_fit_with_the_switch_opens_as_it_was_saved():
    fit = lavpy.cfa("f =~ x1 + x2 + x3 + x4", lavpy.datasets.holzinger_swineford(), small_sample=True)
    state = from_plain(fit.__getstate__())
    del state["names"]["rules"]
    opened = lavpy.Fit._from_state(to_plain(state))
    assert opened.coef().equals(fit.coef())
    assert opened.warnings == fit.warnings


def test_a_pooled_fit_that_mixed_a_factors_directions_says_once_that_they_are_turned():
    with pytest.warns(lavpy.LavpyWarning, match="imputations. They are now turned alike"):
        fit = pickle.loads((HERE / "refitted" / "pooled-fit-1-mixed-signs.pkl").read_bytes())
    assert any("turned alike" in message for message in fit.warnings)
    strong_first = fit.update("f =~ x2 + x1 + x3 + x4; y ~ f")
    assert abs(fit.coef()["y~f"]) == pytest.approx(strong_first.coef()["y~f"], rel=1e-4)
    assert pickle.loads(pickle.dumps(fit)).coef().equals(fit.coef())
