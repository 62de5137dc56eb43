"""Imputed data sets that arrive in another form than a list."""

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.cli.main import main

MODEL = "f =~ x1 + x2 + x3 + x4"


@pytest.fixture
def incomplete(hs):
    data = hs.loc[:119, "x1":"x4"]
    data.loc[::4, "x1"] = np.nan
    return data


@pytest.fixture
def copies(incomplete):
    random = np.random.default_rng(1)
    return [incomplete.fillna({"x1": pd.Series(random.normal(5, 1, 120))}) for _ in range(3)]


def stack(parts, name, first=1):
    return pd.concat([part.assign(**{name: k}) for k, part in enumerate(parts, first)], ignore_index=True)


def advised(data):
    """The list that the warning tells the user to pass."""
    with pytest.warns(lavpy.LavpyWarning, match="multiple imputation") as caught:
        fit = lavpy.cfa(MODEL, data)
    assert str(caught[0].message) in fit.warnings
    return eval(str(caught[0].message).split("if you pass ")[1].removesuffix(" as the data."), {"data": data})


@pytest.mark.parametrize(
    "name", [".imp", "Imputation_", "_Imputation_", "X_Imputation_", "_mi_m", "imp", "imp#", "imputation", "V1"]
)
@pytest.mark.parametrize("first", [0, 1])
def test_a_stack_draws_a_warning_whose_advice_pools_it(copies, name, first):
    assert lavpy.cfa(MODEL, advised(stack(copies, name, first))).coef().equals(lavpy.cfa(MODEL, copies).coef())


@pytest.mark.parametrize("dtype", [int, float, str, "category"])
def test_the_advice_leaves_out_the_incomplete_original(incomplete, copies, dtype):
    data = stack([incomplete, *copies], ".imp", first=0).astype({".imp": dtype})
    assert [part.x1.tolist() for part in advised(data)] == [part.x1.tolist() for part in copies]


@pytest.mark.parametrize("name", [".imp", "imputation"])
@pytest.mark.parametrize("labels", [["imp0", "imp1", "imp2", "imp3"], ["Original data", "1", "2", "3"]])
def test_a_stack_may_be_labelled_with_text(incomplete, copies, name, labels):
    data = stack([incomplete, *copies], name, first=0)
    data[name] = data[name].map(dict(enumerate(labels)))
    for own in (data, data[len(incomplete) :]):
        assert [part.x1.tolist() for part in advised(own)] == [part.x1.tolist() for part in copies]


def test_a_stack_numbered_in_its_index_and_sorted_by_case(copies):
    assert len(advised(pd.concat(copies, keys=[1, 2, 3], names=["imp", "case"]).sort_index(level="case"))) == 3


def test_statas_partial_copies_are_not_sent_to_be_pooled(incomplete, copies):
    with pytest.warns(lavpy.LavpyWarning, match="mi convert flong"):
        lavpy.cfa(MODEL, stack([incomplete, *(part[::4] for part in copies)], "_mi_m", first=0))


@pytest.mark.parametrize(
    "analysis",
    [
        lambda data: lavpy.sam(MODEL + "; f ~ g", data),
        lambda data: lavpy.compare(MODEL, data, ["ML", "eRBM"]),
        lambda data: lavpy.invariance("f =~ x1 + x2 + x3", data, group="g"),
        lambda data: lavpy.efa(data, ov_names=["x1", "x2", "x3", "x4"]),
        lambda data: lavpy.polychoric(data, ordered=False),
    ],
)
def test_every_analysis_notices(copies, analysis):
    with pytest.warns(lavpy.LavpyWarning) as caught:
        analysis(stack(copies, ".imp").assign(g=np.arange(360) % 2))
    assert any("numbered by '.imp'" in str(warning.message) for warning in caught)


def test_the_command_line_notices(copies, tmp_path, capsys):
    stack(copies, "_Imputation_").to_csv(tmp_path / "long.csv", index=False)
    (tmp_path / "model.lav").write_text(MODEL)
    assert main(["fit", str(tmp_path / "model.lav"), str(tmp_path / "long.csv")]) == 0
    assert "numbered by '_Imputation_'" in capsys.readouterr().err


def test_no_false_alarm(hs, copies):
    data = stack(copies, ".imp")
    assert not lavpy.cfa(MODEL, data[data[".imp"] == 2]).warnings
    assert not lavpy.cfa(MODEL, data, group=".imp").warnings
    assert not lavpy.cfa(MODEL, hs[:300].assign(imp=np.arange(300) % 5, imputed=np.arange(300) % 2)).warnings
    assert not lavpy.cfa(MODEL, stack([hs[:100], hs[100:200]], "dataset")).warnings


@pytest.mark.parametrize("container", [lambda parts: dict(enumerate(parts)), iter, lambda _: {1: "a.csv", 2: "b.csv"}])
def test_other_containers_are_sent_to_a_list(copies, container):
    with pytest.raises(lavpy.DataError, match="a list"):
        lavpy.cfa(MODEL, container(copies))


def test_arrays_in_attrs_do_no_harm(copies):
    expected = lavpy.cfa(MODEL, copies).test().stat
    for part in copies:
        part.attrs["imputed_rows"] = np.arange(0, 120, 4)
    assert lavpy.cfa(MODEL, copies).test().stat == expected
    assert all(part.attrs for part in copies)


def test_a_group_that_only_one_imputation_has_is_not_dropped(copies):
    parts = [part.assign(g=np.arange(120) % count) for part, count in zip(copies, (2, 2, 3), strict=True)]
    with pytest.raises(lavpy.DataError, match="Imputation 3: It has the groups '0', '1', '2'"):
        lavpy.cfa(MODEL, parts, group="g")
