import pytest

import lavpy
from lavpy.errors import LavpyError

FACTOR = "level: 1\nf =~ y1 + y2 + y3\nlevel: 2\nf =~ y1 + y2 + y3"
USUAL = {"auto_var": True, "auto_fix_first": True, "fixed_x": True, "int_ov_free": True}


def means(model, **options):
    table = lavpy.lavaanify(model, **USUAL | options).query("op == '~1'")
    return {(r.lhs, r.group, r.level): "exo" if r.exo else r.free > 0 for r in table.itertuples()}


def test_a_split_variable_has_its_mean_between_and_an_unsplit_one_where_it_is():
    found = means("level: 1\ny + v ~ x\nlevel: 2\ny + w ~ z")
    assert {key for key, free in found.items() if free is True} == {("v", 1, 1), ("y", 1, 2), ("w", 1, 2)}


def test_a_between_covariate_that_is_predicted_within_keeps_a_free_mean():
    assert means("level: 1\nm ~ x\ny ~ m\nlevel: 2\ny ~ m")["m", 1, 2] is True
    assert means("level: 1\ny ~ m + x\nlevel: 2\ny ~ m")["m", 1, 2] == "exo"


def test_equal_intercepts_free_only_the_between_factor_mean():
    found = means(FACTOR, ngroups=2, group_equal=["loadings", "intercepts"])
    assert [key for key, free in found.items() if free and key[0] == "f"] == [("f", 2, 2)]


def test_group_equal_does_not_tie_the_levels_together():
    table = lavpy.lavaanify(FACTOR, ngroups=2, group_equal="loadings", **USUAL).query("op == '=~' and rhs == 'y2'")
    assert table.groupby("level").free.nunique().tolist() == [1, 1]
    assert table.free.nunique() == 2


@pytest.mark.parametrize(("first", "second"), [("2", "1"), ("between", "within")])
def test_levels_go_by_their_names(first, second):
    table = lavpy.lavaanify(f"level: {first}\ny ~ z\nlevel: {second}\ny ~ x").query("op == '~'")
    assert dict(zip(table.rhs, table.level, strict=True)) == {"x": 1, "z": 2}


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("level: 1\ny ~ x", "only one level"),
        ("y ~ x\nlevel: 1\ny ~ x\nlevel: 2\ny ~ z", "before the first 'level:'"),
        ("level: 1\ny ~ x\nlevel: 2\ny ~ z\nlevel: 3\ny ~~ y", "more than two"),
        ("level: 1\ny ~ x\nlevel: 2", "no formula"),
        ("level: 1\ny ~ rv('s')*x\nlevel: 2\ny ~~ s", "Random slopes .* not supported"),
        ("level: 1\nf =~ y1 + y2\nlevel: 2\nf ~ z", "no indicators at the other"),
        ("level: 1\nc <~ x1 + x2\ny ~ c\nlevel: 2\ny ~~ y", "Composites .* two-level"),
        ("level: 1\nefa('e')*f + efa('e')*g =~ a + b + c + d + e\nlevel: 2\na ~~ b", "efa.* two-level"),
        ("level: 1\ngroup: 1\ny ~ x", "before the first 'group:'"),
    ],
)
def test_mistakes_in_the_levels_are_named(model, cause):
    with pytest.raises(LavpyError, match=cause):
        lavpy.lavaanify(model)
