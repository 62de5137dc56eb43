"""The manual's examples run and print what it shows, and the example scripts run."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import pytest

import lavpy
from lavpy.options.declared import OPTIONS
from lavpy.report.summary import Summary
from lavpy.results.comparison import Comparison
from lavpy.results.exploration import Exploration
from lavpy.results.study import Study
from tests import manual

ROOT = Path(__file__).parents[1]
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if ">>>" in page.read_text("utf-8")]


class BlankLinesOptional(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return super().check_output(want, re.sub(r"\n\s*\n", "\n", got), optionflags)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    examples = doctest.DocTestParser().get_doctest(page.read_text("utf-8").replace("```", "\n"), {}, page.name, None, 0)
    runner = doctest.DocTestRunner(BlankLinesOptional(), optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(examples).failed == 0


@pytest.mark.parametrize("script", ["two_factor.py", "growth_curve.py"])
def test_script(script, capsys):
    runpy.run_path(str(ROOT / "examples" / script))
    assert "ended normally" in capsys.readouterr().out


def test_the_tables_of_options_are_current():
    assert manual.PAGE.read_text("utf-8") == manual.current_page(), "run python -m tests.manual"


def public_functions():
    yield from (found for name in lavpy.__all__ if inspect.isfunction(found := getattr(lavpy, name)))
    for kind in (lavpy.Fit, lavpy.PooledFit, Study, Comparison, Exploration, Summary):
        methods = inspect.getmembers(kind, inspect.isfunction)
        yield from (f for name, f in methods if not name.startswith("_") and f.__module__.startswith("lavpy"))


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda function: function.__qualname__)
def test_the_reference_describes_every_argument(function):
    text = inspect.getdoc(function)
    described = {name for line in re.findall(r"^\*?(\w[\w, ]*?)(?: : .*)?$", text, re.M) for name in line.split(", ")}
    assert set(inspect.signature(function).parameters) - {"self", *OPTIONS} <= described
    owner = function.__qualname__.rpartition(".")[0]
    assert owner or f"::: lavpy.{function.__name__}\n" in (ROOT / "docs" / "api.md").read_text("utf-8")
