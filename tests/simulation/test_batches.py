"""Data sets that are fitted together get the records that each gets alone."""

import sqlite3
from contextlib import closing

import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.errors import DataError
from lavpy.estimators import specification
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.simulation import replications, runner
from tests.models import quietly

FACTORS = "f =~ 1*y1 + 0.7*y2 + 0.6*y3; g =~ 1*y4 + 0.7*y5 + 0.6*y6; g ~ 0.25*f"
TWO_FACTORS = "f =~ y1 + y2 + y3; g =~ y4 + y5 + y6; g ~ f"
MEDIATION = "m ~ c(0.5, 0.2)*x; y ~ 0.4*m + 0.1*x + 0.2*x:m; x ~ 3*1"
GROWTH = "i =~ 1*y1 + 1*y2 + 1*y3 + 1*y4; s =~ 0*y1 + 1*y2 + 2*y3 + 3*y4"
STUDIES = {
    "bounds and further starts": (
        FACTORS,
        TWO_FACTORS,
        {"n": 15, "bounds": "standard", "estimators": ["ML", "eRBM", "iRBM", "Ozenne"], "replications": 8},
    ),
    "groups, covariates and definitions": (
        MEDIATION,
        "m ~ c(a, a2)*x; y ~ c(b, b)*m + x + x:m; ab := a*b; a2 > 0.2",
        {"n": 20, "standardized": True, "estimators": ["ML", "MLR", "MLF", "iRBM", "Ozenne"]},
    ),
    "resampling": (
        "f =~ 1*y1 + -0.7*y2 + 0.6*y3; f ~ 0.5*x",
        "f =~ y1 + y2 + y3; f ~ x",
        {
            "n": 30,
            "std_lv": True,
            "bounds": "wide",
            "bootstrap": 20,
            "estimators": {
                "bootstrap": {},
                "jackknife": {},
                "ML": {"se": "bootstrap"},
                "corrected": {"estimator": "eRBM", "se": "bootstrap"},
                "test": {"estimator": "ML", "test": "bollen.stine"},
                "wishart": {"estimator": "ML", "likelihood": "wishart", "se": "robust.huber.white"},
                "penalized": {"estimator": "iRBM", "penalty": "boundary"},
            },
        },
    ),
    "growth": (
        GROWTH + "; i ~ 0.5*x; s ~~ 0.2*s",
        GROWTH + "; i + s ~ x",
        {"n": 15, "type": "growth", "bounds": "pos.var", "estimators": ["REML", "Ozenne", "eRBM"]},
    ),
    "linear equalities": (
        FACTORS,
        "f =~ y1 + a*y2 + y3; g =~ y4 + b*y5 + y6; g ~ f; a == b",
        {"n": 30, "standardized": True, "estimators": ["ML", "MLR", "eRBM", "iRBM"]},
    ),
    "other constraints": (
        FACTORS,
        "f =~ y1 + a*y2 + c*y3; g =~ y4 + b*y5 + y6; g ~ f; a*c == b^2; a > b",
        {"n": 40, "estimators": ["ML"]},
    ),
    "two levels": (
        "level: 1; f =~ 1*y1 + 0.8*y2 + 0.7*y3; f ~ 0.5*x; level: 2; y1 ~ 0.4*w + 0.3*x; y2 ~~ 0.5*y2; y3 ~~ 0.5*y3",
        "level: 1; f =~ y1 + y2 + y3; f ~ x; level: 2; y1 ~ w + x; y2 ~~ y3",
        {"n_clusters": 20, "cluster_size": [3, 8], "estimators": ["ML", "MLR", "eRBM", "iRBM"]},
    ),
    "many clusters of one size": (
        "level: 1; y ~ 0.5*x; level: 2; y ~ 0.4*w",
        "level: 1; y ~ x; level: 2; y ~ w",
        {"n_clusters": 30, "cluster_size": 4, "estimators": ["ML", "eRBM", "iRBM", "jackknife"]},
    ),
    "cluster-robust errors": (
        "level: 1; y ~ 0.5*x; level: 2; y ~ 0.4*w",
        "y ~ x + w",
        {"n_clusters": 12, "cluster_size": [3, 8], "estimators": ["ML", "eRBM"]},
    ),
    "ordinal items": (
        "f =~ 0.8*y1 + 0.7*y2 + 0.6*y3 + 0.7*y4; f ~ 0.3*x; f ~~ 0.8*f; y1 + y2 + y3 + y4 | -0.4*t1 + 0.5*t2",
        "f =~ y1 + y2 + y3 + y4; f ~ x",
        {"n": 80, "standardized": True, "estimators": ["WLSMV", "ULSMV"]},
    ),
    "least squares": (FACTORS + "; f ~ 0.5*x", TWO_FACTORS + "; f ~ x", {"n": 60, "estimators": ["GLS", "ULS"]}),
    "SAM": (
        FACTORS + "; f ~ 0.5*x",
        TWO_FACTORS + "; f ~ x",
        {
            "n": 25,
            "standardized": True,
            "replications": 8,
            "estimators": {
                "local": {"estimator": "SAM"},
                "robust": {"estimator": "SAM", "se": "twostep.robust", "meanstructure": True, "std_lv": True},
                "global": {"estimator": "SAM", "sam_method": "global"},
                "resampled": {"estimator": "SAM", "se": "bootstrap", "bootstrap": 10},
            },
        },
    ),
    "small samples": ("y ~ 0.5*x; x ~ 9*1", "y ~ x", {"n": 12, "estimators": {"small": {"small_sample": True}}}),
    "unidentified": ("f =~ 1*y1 + 0.7*y2 + 0.6*y3", "f =~ NA*y1 + y2 + y3", {"n": 30, "estimators": ["ML", "eRBM"]}),
}


def records(population, model, **options):
    settings = {"replications": 3, "seed": 1, "progress": False} | options
    return quietly(lavpy.study, population, model, **settings).replications().drop(columns="seconds")


@pytest.mark.parametrize("name", STUDIES)
def test_together_as_alone(name, monkeypatch):
    population, model, options = STUDIES[name]
    sizes, best_fits = [], specification.best_fits
    monkeypatch.setattr(specification, "best_fits", lambda batch: sizes.append(len(batch)) or best_fits(batch))
    together = records(population, model, **options)
    assert max(sizes) > 1
    monkeypatch.setattr(replications, "_MOST_DATA_SETS", 1)
    alone = records(population, model, **options)
    if name == "unidentified":  # any point on the ridge will do
        together, alone = (table.drop(columns="est") for table in (together, alone))
    assert_frame_equal(together, alone, rtol=1e-5, atol=1e-7)


def test_a_data_set_that_cannot_be_fitted_spoils_no_other(monkeypatch):
    usual, of_cases, seen = records("y ~ 0.5*x", "y ~ x", n=20, estimators="ML"), CompleteGroup.of_cases, []

    def all_but_one(outline, cases, design):
        seen.append(cases.values[0, 0])
        if len(seen) > 2 and seen[-1] == seen[2]:  # the first is the study's own check
            raise DataError("It is singular.")
        return of_cases(outline, cases, design)

    monkeypatch.setattr(CompleteGroup, "of_cases", all_but_one)
    found = records("y ~ 0.5*x", "y ~ x", n=20, estimators="ML")
    assert found.groupby("replication").converged.all().tolist() == [True, False, True]
    assert_frame_equal(found.query("replication != 1"), usual.query("replication != 1"))


def test_a_batch_that_is_saved_in_part_is_completed(tmp_path, monkeypatch):
    options = {"n": 20, "estimators": {"ML": {}, "iRBM": {"replications": 70}}, "replications": 110}
    whole = records("y ~ 0.5*x", "y ~ x", checkpoint=tmp_path / "study.sqlite", **options)
    with closing(sqlite3.connect(tmp_path / "study.sqlite")) as connection, connection:
        connection.execute("DELETE FROM records WHERE task NOT LIKE '%, 20, 20]'")
    tasks, run_task = [], runner.run_task
    monkeypatch.setattr(runner, "run_task", lambda task, *rest: tasks.append(task[1:]) or run_task(task, *rest))
    assert_frame_equal(records("y ~ 0.5*x", "y ~ x", checkpoint=tmp_path / "study.sqlite", **options), whole)
    assert tasks == [(0, 20), (40, 40), (80, 30)]
