import numpy as np
import pytest

from lavpy.errors import DataError, OptionError
from lavpy.files.triangle import get_cov

MATRIX = [[1, 0.45, -0.2], [0.45, 1, 0.3], [-0.2, 0.3, 1]]


@pytest.mark.parametrize(
    ("x", "options"),
    [
        ("1\n.45 1\n-.2 .3 1", {}),
        ("\n 1.0,\n 0.45,\u00a01.0,\n −0.2; 3e-1\t1.\n", {}),
        ("1 .45 1 –.2\n.3 1", {}),
        ([1, 0.45, 1, -0.2, 0.3, 1], {}),
        (np.array([0.45, -0.2, 0.3]), {"diagonal": False}),
        ("1 .45 -.2\n1 .3\n1", {"lower": False}),
        (".45 -.2\n.3", {"lower": False, "diagonal": False}),
    ],
)
def test_layouts(x, options):
    matrix = get_cov(x, **options)
    assert matrix.to_numpy().tolist() == MATRIX
    assert list(matrix.index) == list(matrix.columns) == ["V1", "V2", "V3"]


def test_names_and_standard_deviations():
    matrix = get_cov(".5", names="a b", diagonal=False, sds="2 3")
    assert matrix.to_dict() == {"a": {"a": 4, "b": 3}, "b": {"a": 3, "b": 9}}


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ("", {}, "no numbers"),
        ("1 .2 1 .3", {}, "4 numbers.*2 variables has 3.*3 has 6"),
        ("1 .2 1", {"names": ["a", "b", "c"]}, "diagonal=False"),
        ("1 .2 .2 1", {"names": ["a", "b"]}, "whole matrix"),
        ("1 0 0 0 0 0\n" * 6, {}, "whole matrix"),
        ("1\n.45** 1", {}, r"'.45\*\*' in line 2"),
        ("1,00\n0,45 1,00", {}, "decimal commas"),
        ("1 .45 -.2\n1 .3\n1", {}, "lower=False"),
        ([1, np.nan, 1], {}, "Entry 2"),
        (np.eye(3), {}, "flat sequence"),
        ("1 .2 1", {"sds": [1]}, "2 variables"),
        ("1 .2 1", {"sds": [1, 0]}, "'V2' in sds"),
        ("4 .2 1", {"sds": [1, 2]}, "must hold correlations"),
    ],
)
def test_refusals(x, options, message):
    with pytest.raises(DataError, match=message):
        get_cov(x, **options)


def test_repeated_name():
    with pytest.raises(OptionError, match="'a' more than once"):
        get_cov("1 .2 1", names=["a", "a"])
