"""A summary keeps its numbers in every markup, and names stay text."""

import html
import re
from xml.etree import ElementTree

import pytest

import lavpy
from lavpy.report.layout import Facts, Prose
from lavpy.report.markup import to_markdown

LABEL = r"<b>$5_% & \x|[a](b)"


@pytest.fixture
def summary(hs):
    data = hs.rename(columns={"x1": "x_1"}).replace({"school": {"Pasteur": LABEL}})
    fit = lavpy.cfa("f =~ x_1 + c(a_b, a_b)*x2 + x3 + x4; twice := 2*a_b", data, group="school", group_equal="loadings")
    return fit.summary(fit_measures=True, standardized=True, rsquare=True)


def numbers(text):
    return re.findall(r"-?\d+\.\d{3}", text)


@pytest.mark.parametrize("method", ["to_html", "to_markdown", "to_latex"])
def test_the_numbers_are_those_of_the_text(summary, method):
    assert numbers(getattr(summary, method)()) == numbers(str(summary))


def test_html(summary):
    page = ElementTree.fromstring(summary._repr_html_())
    assert page.find(".//b") is None
    assert LABEL in [(cell.text or "").strip() for cell in page.iter("td")]


def test_markdown(summary):
    assert r"| &#60;b&#62;&#36;5\_% &#38; \\x\|[a&#93;(b) |" in summary.to_markdown()


@pytest.mark.parametrize(
    "text", ["f =~ x", "a ~~ b ~~ c", "a~~b~~c", "u ~*~ u", "[north]", "[a](b)", "<b>$5 & a^2^", "#1 `a_b_` \\|", "- a"]
)
def test_markdown_renders_as_the_text_itself(text):
    written = to_markdown([Prose("", (text,)), Facts("", [(text, (1,))])])
    assert not re.search(r"\\[~\[\]<$&]", written)
    for page in (
        pytest.importorskip("markdown").markdown(written, extensions=["tables"]),
        pytest.importorskip("markdown_it").MarkdownIt().enable(["table", "strikethrough"]).render(written),
    ):
        shown = re.findall(r"<(?:li|td)[^>]*>([^<]*)</(?:li|td)>", page)
        assert list(map(html.unescape, shown)) == [text, text, "1"]


def test_latex(summary):
    assert r"\textless{}b\textgreater{}\$5\_\% \& \textbackslash{}x\textbar{}{[}a{]}(b) &" in summary.to_latex()


def test_a_fit_shows_its_overview_in_a_notebook(hs):
    assert "<td>301</td>" in lavpy.sem("x1 ~ x2", hs)._repr_html_()
