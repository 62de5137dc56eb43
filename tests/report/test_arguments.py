"""The arguments that choose what tables and summaries show."""

import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.results.base_fit import BaseFit, results_of
from tests.models import THREE_FACTORS, quietly

KEYS = ["lhs", "op", "rhs", "group"]


@pytest.fixture
def fit(hs):
    return lavpy.cfa(THREE_FACTORS.replace("x2", "a*x2") + "; twice := 2*a", hs)


@pytest.mark.parametrize(
    ("arguments", "columns"),
    [
        ({"se": False}, []),
        ({"zstat": False}, ["se", "ci_lower", "ci_upper"]),
        ({"zstat": False, "ci": False}, ["se"]),
        ({"pvalue": False, "ci": False}, ["se", "z"]),
    ],
)
def test_columns_can_be_left_out(fit, arguments, columns):
    for method, first in ((fit.parameter_estimates, ["label", "est"]), (fit.standardized_solution, ["est_std"])):
        assert_frame_equal(method(**arguments), method()[[*KEYS, *first, *columns]])


def test_rows_can_be_added_and_left_out(fit, hs):
    table = fit.parameter_estimates(remove_nonfree=True, remove_def=True, rsquare=True, standardized="std.nox")
    assert table.op.value_counts().to_dict() == {"~~": 15, "r2": 9, "=~": 6}
    assert list(table)[-2:] == ["ci_upper", "std_nox"]
    assert ":=" not in set(fit.standardized_solution(remove_def=True).op)
    groups = lavpy.cfa(THREE_FACTORS, hs, group="school")
    shares = groups.parameter_estimates(rsquare=True).query("op == 'r2' and group == 2")
    assert shares.est.tolist() == groups.rsquare()["Grant-White"].tolist()


def test_modification_indices_are_chosen_before_they_are_counted(fit):
    table = fit.modindices(op="~~", sort=True, maximum_number=2, standardized=False)
    assert list(table) == [*KEYS, "mi", "epc"]
    assert table.lhs.tolist() == ["x7", "x8"]
    with pytest.raises(lavpy.OptionError, match="op cannot be"):
        fit.modindices(op="<-")


def test_the_power_of_modification_indices_is_lavaans(fit):
    table = fit.modindices(power=True, delta=0.2)
    assert table.decision.value_counts().to_dict() == {"(nm)": 25, "(i)": 11, "**(m)**": 10, "epc:nm": 7, "*epc:m*": 1}
    assert table.loc[0, ["ncp", "power"]].tolist() == pytest.approx([8.269, 0.820], abs=1e-3)


def test_the_summarys_sections_and_decimals(fit, hs):
    text = str(fit.summary(modindices=True, header=False, estimates=False, nd=1))
    assert text.split()[:7] == ["Modification", "Indices:", "mi", "epc", "sepc.lv", "sepc.all", "sepc.nox"]
    assert " 36.4 " in text
    assert "85.30552" in fit.summary(nd=5).to_latex()
    groups = lavpy.cfa(THREE_FACTORS, hs, group="school", group_equal=["loadings", "intercepts"])
    assert "Modification Indices [Pasteur]" in groups.summary(modindices=True).to_html()
    assert "No fixed parameter" in str(lavpy.cfa("f =~ x1 + x2 + x3", hs).summary(modindices=True))
    assert "Warnings" in str(quietly(lavpy.cfa, "f =~ x1 + x2", hs).summary(header=False))


def test_results_without_a_solution_have_the_same_tables(fit):
    bare = BaseFit()
    bare._results = results_of(fit)
    assert_frame_equal(bare.parameter_estimates(rsquare=True), fit.parameter_estimates(rsquare=True))
    assert str(bare.summary(nd=2)) == str(fit.summary(nd=2))
    with pytest.raises(lavpy.NotSupportedError, match="modification indices"):
        bare.summary(modindices=True)
