"""`efa` with gaps, auxiliary variables, clusters and groups."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lavpy
from tests.models import quietly

PUPILS = lavpy.datasets.holzinger_swineford()
ITEMS = PUPILS.loc[:, "x1":"x6"]


def with_gaps(share):
    return ITEMS.mask(np.random.default_rng(5).random(ITEMS.shape) < share)


@pytest.mark.parametrize("missing", ["fiml", "pairwise"])
def test_bartletts_test_counts_its_cases_where_they_are_fewer(missing):
    data = with_gaps(0.35).dropna(how="all")
    found, complete = lavpy.efa(data, missing=missing), data.dropna()
    assert re.search(rf"Complete cases for Bartlett's test +{len(complete)}\n", str(found.summary()))
    with pytest.warns(lavpy.LavpyWarning, match=f"only the {len(complete)} complete cases of the {len(data)}"):
        test = found.bartlett_test()
    of_complete = quietly(lavpy.efa, complete)
    assert test.stat == pytest.approx(of_complete.bartlett_test().stat)
    assert "Complete cases" not in str(of_complete.summary())


def test_the_summary_says_why_bartletts_test_is_absent():
    data = ITEMS.mask(np.arange(301)[:, None] % 6 == np.arange(6))
    assert "more complete cases than items, but there are 0" in str(lavpy.efa(data, missing="fiml").summary())


def test_checks_that_need_every_correlation_warn_of_unknown_ones():
    data = ITEMS.assign(x1=ITEMS.x1[:150], x4=ITEMS.x4[150:])
    found = quietly(lavpy.efa, data, missing="fiml")
    for check in (found.kmo, found.parallel_analysis):
        with pytest.warns(lavpy.LavpyWarning, match="No case shows 'x1 with x4'"):
            check()
    assert "Parallel analysis takes them to be 0" in " ".join(str(found.summary()).split())


def test_auxiliary_variables_inform_the_fit_but_are_no_items():
    data = ITEMS.assign(x1=ITEMS.x1.where(PUPILS.x9 < 6), x9=PUPILS.x9)
    found = lavpy.efa(data, [1, 2], missing="fiml", aux="x9")
    expected = lavpy.cfa("f =~ " + " + ".join(ITEMS), data, missing="fiml", aux="x9")
    assert_allclose(found.loadings(1).f1, expected.standardized_solution().query("op == '=~'").est_std, atol=1e-5)
    assert list(found.communalities(2).index) == list(found.kmo().index[:-1]) == list(ITEMS)
    plain = lavpy.efa(data[list(ITEMS)], missing="fiml")
    assert found.parallel_analysis().equals(plain.parallel_analysis())
    assert quietly(found.bartlett_test) == quietly(plain.bartlett_test)
    assert str(pickle.loads(pickle.dumps(found)).summary()) == str(found.summary())


def test_clusters_are_one_level_and_a_warning_says_so():
    with pytest.warns(lavpy.LavpyWarning, match="With cluster, efa.. fits one level"):
        found = lavpy.efa(ITEMS.assign(room=np.arange(301) // 6), [1, 2], cluster="room")
    assert_allclose(found.loadings(2), lavpy.efa(ITEMS, 2).loadings(), atol=1e-6)
    text = str(pickle.loads(pickle.dumps(found)).summary())
    assert "fits one level" in text
    assert "parallel analysis" not in text


def test_each_solution_takes_the_exemptions_that_it_has():
    data, options = ITEMS.assign(school=PUPILS.school), {"group": "school", "group_equal": "loadings"}
    whole = lavpy.efa(data, [1, 2], **options)
    partial = lavpy.efa(data, [1, 2], group_partial=["f1 =~ x3", "f2 =~ x3"], **options)
    assert (whole.fit_measures().df - partial.fit_measures().df).tolist() == [1, 2]


def test_orthogonal_is_sent_to_the_rotation():
    with pytest.raises(lavpy.OptionError, match="Pass rotation='varimax' instead"):
        lavpy.efa(ITEMS, 2, orthogonal=True)
    assert lavpy.efa(ITEMS, 2, rotation="varimax", orthogonal=True).factor_correlations().f1["f2"] == 0


def test_a_column_that_is_no_item_is_sent_to_ov_names():
    with pytest.raises(lavpy.DataError, match=r"'school' holds categories.*unless ov_names"):
        lavpy.efa(ITEMS.assign(school=PUPILS.school))


def test_a_warning_about_the_options_is_passed_on_once():
    with pytest.warns(lavpy.LavpyWarning, match="bootstrap only sets") as caught:
        lavpy.efa(ITEMS, [1, 2], bootstrap=50)
    assert len(caught) == 1
