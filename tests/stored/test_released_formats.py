"""Files that released versions wrote, named by format. They are never written again: a new format adds new files."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.simulation import runner

HERE = Path(__file__).parent
MODEL = "y ~ b*x; twice := 2*b"
STUDY = {"n": 20, "estimators": ["ML", "iRBM"], "replications": 5, "seed": 1, "progress": False}


def test_a_fit_opens_with_its_data_and_refits():
    fit = pd.read_pickle(HERE / "fit-1.pkl")
    assert fit.coef()["b"] == pytest.approx(0.8)
    assert fit.refits().shape == (20, 2)
    assert fit.parameter_estimates().se.iloc[-1] == pytest.approx(2 * fit.refits().b.std())
    assert fit.update().coef()["b"] == pytest.approx(0.8)


def test_a_study_opens_with_every_replication():
    study = pd.read_pickle(HERE / "study-1.pkl")
    slopes = study.replications().query("estimator == 'iRBM' and parameter == 'b'").est
    summary = study.summarize(trim=0).query("estimator == 'iRBM' and parameter == 'b'")
    assert len(slopes) == 5
    assert summary.mean_bias.item() == pytest.approx(slopes.mean() - 0.5)


def test_a_checkpoint_resumes_without_new_work(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "run_task", lambda *task: pytest.fail("Finished work was repeated."))
    checkpoint = shutil.copy(HERE / "checkpoint-1.sqlite", tmp_path)
    resumed = lavpy.study("y ~ 0.5*x", MODEL, checkpoint=checkpoint, **STUDY)
    assert_frame_equal(resumed.replications(), pd.read_pickle(HERE / "study-1.pkl").replications())
