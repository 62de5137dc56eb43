"""Whatever the defaults free in later groups is identified."""

import re

import numpy as np
import pandas as pd
import pytest

import lavpy

SECOND_ORDER = "A =~ a + b + c; B =~ d + e + f; C =~ g + h + i; G =~ A + B + C"
ONE_FACTOR = "F =~ a + b + c + d"


def items(cuts=None):
    random = np.random.default_rng(4)
    first = random.normal(size=(900, 1)) + 0.7 * random.normal(size=(900, 3))
    values = np.repeat(first, 3, axis=1) + random.normal(size=(900, 9))
    data = pd.DataFrame(values if cuts is None else np.digitize(values, cuts), columns=list("abcdefghi"))
    return data.assign(site=["north", "south"] * 450)


def free_in_second_group(fit, op):
    return list(fit.parameter_table().query("group == 2 and free > 0 and label == '' and op == @op").lhs)


@pytest.mark.parametrize("options", [{}, {"std_lv": True}])
def test_a_higher_order_mean_stays_at_zero(options):
    steps = lavpy.invariance(SECOND_ORDER, items(), group="site", **options)
    assert steps.df_diff["scalar"] == 9 - 3
    assert steps.pvalue[1:].notna().all()


def test_ordinal_second_order_invariance_is_tested():
    assert lavpy.invariance(SECOND_ORDER, items((-1, 0, 1)), group="site", ordered=True).pvalue[1:].notna().all()


def test_a_higher_order_mean_is_free_if_a_lower_one_is_fixed():
    fit = lavpy.cfa(SECOND_ORDER + "; A ~ c(0, 0)*1", items(), group="site", group_equal=["loadings", "intercepts"])
    assert free_in_second_group(fit, "~1") == ["B", "C", "G"]


@pytest.mark.parametrize(
    ("cuts", "equal", "partial", "options"),
    [
        (None, ["loadings", "intercepts"], ["a~1", "b~1", "c~1", "d~1"], {}),
        (None, ["loadings"], ["F=~a", "F=~b", "F=~c", "F=~d"], {"std_lv": True}),
        ((0,), ["loadings", "thresholds"], ["d|t1", "F=~d"], {}),
        ((0,), ["loadings", "thresholds", "intercepts"], ["d|t1"], {"parameterization": "theta"}),
        ((-1, 1), ["thresholds"], ["d|t1"], {}),
        ((-1, 1), ["loadings", "thresholds"], ["d|t1", "d|t2"], {}),
        ((-1, 1), ["loadings", "thresholds"], ["d|t1", "F=~d"], {"parameterization": "theta"}),
        ((-1, 1), ["loadings", "intercepts"], [], {}),
    ],
)
def test_exemptions_leave_the_model_identified(cuts, equal, partial, options):
    options = options | {"group_equal": equal, "group_partial": partial, "ordered": cuts is not None}
    assert np.isfinite(lavpy.cfa(ONE_FACTOR, items(cuts), group="site", **options).vcov()).all(axis=None)


@pytest.mark.parametrize(
    ("modifier", "partial", "alike"),
    [
        ('equal("F=~b")', [], [0, 0, 0, 0]),
        ('"F=~b"', [], [0, 0, 0, 0]),
        ('equal(".p2.")', [], [0, 0, 0, 0]),
        ('equal(c("F=~b", "F=~b.g2"))', [], [0, 0, 0, 0]),
        ('equal(c("F=~b", ""))', [], [0, 0, 0, 1]),
        ('equal(c("", "F=~b.g2"))', [], [0, 1, 0, 0]),
        ('c(k, k)*d + equal("F=~b")', [], [0, 0, 0, 0]),
        ('equal("F=~b")', ["F=~b"], [0, 0, 1, 0]),
    ],
)
def test_a_loading_that_equal_names_stays_equal_across_groups(modifier, partial, alike):
    model = f"F =~ a + b + c + {modifier}*d"
    table = lavpy.lavaanify(model, auto=True, ngroups=2, group_equal="loadings", group_partial=partial)
    assert pd.factorize(table.query("op == '=~' and rhs in ['b', 'd']").free)[0].tolist() == alike


@pytest.mark.parametrize(
    ("line", "kind", "op"), [('c ~ equal("b~1")*1', "intercepts", "~1"), ('c ~~ equal("b~~b")*c', "residuals", "~~")]
)
def test_other_parameters_that_equal_names_stay_equal_too(line, kind, op):
    table = lavpy.cfa(f"{ONE_FACTOR}; {line}", items(), group="site", group_equal=kind).parameter_table()
    assert table[table.lhs.isin(["b", "c"]) & (table.op == op)].free.nunique() == 1


@pytest.mark.parametrize("label", ["k", '"my label"'])
def test_the_advice_for_a_single_label_can_be_followed(label):
    with pytest.warns(lavpy.LavpyWarning, match="The single label") as caught:
        lavpy.lavaanify(f"y ~ {label}*x", ngroups=3)
    same, apart = re.findall(r"c\(.*?\)", str(caught[0].message))
    tables = (lavpy.lavaanify(f"y ~ {vector}*x", ngroups=3) for vector in (same, apart))
    assert [table.query("op == '~'").free.nunique() for table in tables] == [1, 3]
