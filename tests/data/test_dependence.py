"""Variables that are linear functions of others, where some values are missing."""

import re

import numpy as np
import pytest

import lavpy
from lavpy.data.dependence import check_independence
from tests.models import quietly

MODEL = "f =~ x1 + x2 + x3"
NAMED = "'total' is an exact linear function of 'x1', 'x2', 'x3' in the 240 cases"


@pytest.fixture
def items(hs):
    hs.loc[::5, "x2"] = np.nan
    return hs[["x1", "x2", "x3"]]


def is_said(pattern, fit):
    return any(re.search(pattern, message) for message in fit.warnings)


@pytest.mark.parametrize("score", [lambda x: x.mean(axis=1), lambda x: x.sum(axis=1, skipna=False)])
def test_a_total_score_is_named(hs, items, score):
    assert is_said(NAMED, quietly(lavpy.cfa, MODEL, hs.assign(total=score(items)), missing="fiml", aux=["x9", "total"]))


def test_with_two_levels(hs, items):
    model = "level: 1\n f =~ x1 + x2 + x3; total ~ f\n level: 2\n x1 ~~ x1"
    assert is_said(
        NAMED, quietly(lavpy.sem, model, hs.assign(total=items.mean(axis=1)), missing="fiml", cluster="agemo")
    )


def test_when_no_case_is_complete(hs, items):
    hs.loc[::2, "x8"] = hs.loc[1::2, "x9"] = np.nan
    assert is_said(
        NAMED, quietly(lavpy.cfa, MODEL, hs.assign(total=items.mean(axis=1)), missing="fiml", aux=["x8", "x9", "total"])
    )


def test_a_dummy_for_every_category_is_named(hs, items):
    data = hs.assign(boy=hs.sex == 1, girl=hs.sex == 2)
    with pytest.raises(lavpy.DataError, match="'girl' is an exact linear function of 'boy'"):
        lavpy.cfa(MODEL, data, missing="fiml", aux=["boy", "girl"])


def test_a_local_maximum_draws_a_warning(items):
    values = items.assign(total=items.mean(axis=1))
    with pytest.warns(lavpy.LavpyWarning, match=NAMED):
        check_independence(list(values), values.to_numpy(), values.fillna(4).cov().to_numpy(), has_maximum=True)


def test_a_relation_in_the_complete_cases_alone_is_none(hs):
    hs.loc[20:, "x4"] = np.nan
    hs.loc[:19, "x3"] = hs.x1 + hs.x2
    assert not any("linear" in message for message in quietly(lavpy.cfa, MODEL, hs, missing="fiml", aux="x4").warnings)
