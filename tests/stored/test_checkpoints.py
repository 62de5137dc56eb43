import shutil
import sqlite3
import threading
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.simulation import records, runner

HERE = Path(__file__).parent
FORMATS = pytest.mark.parametrize("number", [1, 2])


def run(path, model="y ~ b*x; twice := 2*b", seed=1, **options):
    design = {"n": 20, "estimators": ["ML", "iRBM"], "replications": 5, "progress": False}
    return lavpy.study("y ~ 0.5*x", model, checkpoint=path, seed=seed, **design, **options)


def stored(number, folder, statement="SELECT 1"):
    path = Path(shutil.copy(HERE / f"checkpoint-{number}.sqlite", folder))
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)
    return path


def forbid_work(monkeypatch):
    monkeypatch.setattr(runner, "run_task", lambda *task: pytest.fail("Finished work was repeated."))


@pytest.fixture(scope="module")
def whole():
    return run(None)


@FORMATS
@pytest.mark.parametrize("lost", [1, 9, 1000, 4096, 9000])
def test_a_file_cut_short_is_refused(number, lost, tmp_path):
    path = stored(number, tmp_path)
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(lavpy.OptionError, match="cannot be used as a checkpoint"):
        run(path)


def test_no_changed_byte_changes_the_results(tmp_path, whole):
    content = stored(2, tmp_path).read_bytes()
    for place in np.random.default_rng(1).choice(np.flatnonzero(np.frombuffer(content, np.uint8)), 40):
        (path := tmp_path / f"{place}.sqlite").write_bytes(
            content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        )
        try:
            with warnings.catch_warnings(action="ignore", category=lavpy.LavpyWarning):
                resumed = run(path, seed=None)
        except lavpy.OptionError:
            continue
        assert_frame_equal(resumed, whole)


@FORMATS
@pytest.mark.parametrize("numbers", ["substr(numbers, 1, 300)", "NULL", "zeroblob(length(numbers))"])
def test_a_damaged_record_is_done_again_once(number, numbers, tmp_path, whole, monkeypatch):
    path = stored(number, tmp_path, f"UPDATE records SET numbers = {numbers} WHERE estimator = 'ML'")
    with pytest.warns(lavpy.LavpyWarning, match="1 of the records"):
        assert_frame_equal(run(path), whole)
    forbid_work(monkeypatch)
    assert_frame_equal(run(path), whole)


@FORMATS
def test_a_missing_record_is_done_again(number, tmp_path, whole):
    assert_frame_equal(run(stored(number, tmp_path, "DELETE FROM records WHERE estimator = 'ML'")), whole)


@FORMATS
@pytest.mark.parametrize(("version", "message"), [(3, "newer lavpy"), (0, "damaged"), ("'x'", "damaged")])
def test_the_format_is_checked(number, version, message, tmp_path):
    with pytest.raises(lavpy.OptionError, match=message):
        run(stored(number, tmp_path, f"UPDATE study SET format = {version}"))


@FORMATS
def test_new_columns_and_another_order_of_parameters_need_no_new_work(number, tmp_path, monkeypatch):
    path, model = stored(number, tmp_path), "y ~~ y; y ~ b*x; twice := 2*b"
    wanted = run(None, model)
    monkeypatch.setattr(records, "PER_FIT", ("novelty", *records.PER_FIT))
    forbid_work(monkeypatch)
    assert_frame_equal(run(path, model), wanted, atol=1e-4)


@FORMATS
def test_an_older_checkpoint_keeps_the_test_that_it_is_resumed_with(number, tmp_path):
    path = stored(number, tmp_path, "DELETE FROM records WHERE estimator = 'ML'")
    run(path, test="yuan.bentler.mplus")
    with pytest.raises(lavpy.OptionError, match="differs in 'tests'"):
        run(path)


def test_format_1_from_windows_resumes(tmp_path, whole, monkeypatch):
    forbid_work(monkeypatch)
    assert_frame_equal(run(stored(1, tmp_path, r"UPDATE study SET design = replace(design, '\n', '\r\n')")), whole)


def test_a_new_checkpoint_waits_for_another_writer(tmp_path, whole):
    other = sqlite3.connect(path := tmp_path / "new.sqlite", isolation_level=None, check_same_thread=False)
    other.execute("BEGIN IMMEDIATE")
    (release := threading.Timer(0.7, other.close)).start()
    assert len(run(path)) == len(whole)
    release.join()


def test_a_checkpoint_in_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    run("~/study.sqlite")
    assert (tmp_path / "study.sqlite").exists()
    with pytest.raises(lavpy.OptionError, match="there is no folder"):
        run("~/absent/study.sqlite")
