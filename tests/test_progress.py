import io
import sys
import threading

import pytest

import lavpy
from lavpy.estimators.resampling import pools
from lavpy.support import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.drawn = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        super().write(text)
        self.drawn.set()

    def next_line(self):
        for _ in range(2):  # the first may have been under way
            self.drawn.clear()
            assert self.drawn.wait(60)
        return self.getvalue().rpartition("\r")[2]


class Notebook(Terminal):
    __module__ = "ipykernel.iostream"

    def isatty(self):
        return False


@pytest.fixture
def watch(monkeypatch):
    """Show jobs at once on the given stream."""
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(progress, "_INTERVAL", 0.001)
    return lambda stream: monkeypatch.setattr(sys, "stderr", stream) or stream


def before_each_refit(monkeypatch, action):
    maximize = pools.maximize_pool
    monkeypatch.setattr(pools, "maximize_pool", lambda *given, **named: action() or maximize(*given, **named))


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_one_line_shows_the_outermost_count_and_is_erased(watch, kind):
    screen = watch(kind())
    with progress.progress("Waiting"):
        assert screen.next_line().startswith("Waiting [")
        with progress.progress("Outer", 10, done=2) as advance, progress.progress("Inner", 5):
            advance(3)
            assert "5/10" in screen.next_line()
    assert "Inner" not in screen.getvalue()
    assert screen.getvalue().endswith(" \r")


def test_a_file_gets_no_progress(watch):
    watch(io.StringIO())
    with progress.progress("Job", 1):
        assert not progress._line.jobs


def test_a_short_job_shows_nothing(watch, monkeypatch, hs):
    screen = watch(Terminal())
    monkeypatch.setattr(progress, "_DELAY", float("inf"))
    lavpy.sem("x1 ~ x2", hs, se="bootstrap", bootstrap=20, seed=1)
    assert screen.getvalue() == ""


@pytest.mark.parametrize(
    ("options", "interval", "wanted"),
    [
        ({"se": "bootstrap", "bootstrap": 7}, None, "Bootstrap"),
        ({"estimator": "jackknife"}, None, "0/30 "),
        ({"test": "bollen.stine", "bootstrap": 7}, None, "0/7 "),
        ({"se": "bootstrap", "bootstrap": 7}, "stud", "0/7 "),
        ({"se": "bootstrap", "bootstrap": 7}, "bca", "Jackknife"),
    ],
)
def test_refits_show_progress(watch, monkeypatch, hs, options, interval, wanted):
    screen, lines = watch(Terminal()), []
    before_each_refit(monkeypatch, lambda: lines.append(screen.next_line()))
    lavpy.sem("x1 ~ x2", hs.head(30), seed=1, **options).parameter_estimates(boot_ci_type=interval)
    assert wanted in lines[-1]


def test_an_interrupt_ends_the_line(watch, hs):
    def interrupt(theta):
        if any(job.total for job in progress._line.jobs):
            raise KeyboardInterrupt
        return 0.0

    watch(Terminal())
    with pytest.raises(KeyboardInterrupt) as kept:
        lavpy.sem("x1 ~ x2", hs, estimator="iRBM", penalty=interrupt, se="bootstrap", bootstrap=5)
    assert kept.traceback
    assert not progress._line.jobs


@pytest.mark.parametrize(("shown", "wanted"), [(True, ["Data sets"]), (False, [])])
def test_a_study_shows_no_inner_jobs(watch, monkeypatch, shown, wanted):
    watch(Terminal())
    seen = []
    before_each_refit(monkeypatch, lambda: seen.append([job.title for job in progress._line.jobs]))
    lavpy.study("y ~ 0.5*x", "y ~ x", n=20, estimators="jackknife", replications=2, seed=1, progress=shown)
    assert seen == [wanted]
