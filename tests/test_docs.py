"""The manual's examples run and print what it shows, and the example scripts run."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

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
