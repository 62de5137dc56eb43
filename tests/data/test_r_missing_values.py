"""R's NA is a NaN with bits of its own, which must behave as any other."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lavpy

R_NA = np.array([0x7FF00000000007A2], dtype=np.uint64).view(float)[0]
MODEL = "f =~ x1 + x2 + x3"


def with_gaps(filler):
    values = np.ascontiguousarray(lavpy.datasets.holzinger_swineford()[["x1", "x2", "x3"]].to_numpy())
    values[::5, 0] = values[-1, 1] = values[-2, 2] = filler
    return pd.DataFrame(values, columns=["x1", "x2", "x3"])


@pytest.mark.parametrize("missing", ["fiml", "pairwise", "listwise"])
def test_a_fit_is_the_same_with_either_nan(missing):
    from_r, usual = (lavpy.cfa(MODEL, with_gaps(filler), missing=missing) for filler in (R_NA, np.nan))
    pd.testing.assert_series_equal(from_r.coef(), usual.coef())


def test_a_missing_value_code_is_still_noticed():
    data = with_gaps(R_NA)
    data.loc[[1, 2], "x1"] = -999
    with pytest.warns(lavpy.LavpyWarning) as caught:
        lavpy.cfa(MODEL, data, missing="fiml")
    assert any("-999" in str(warning.message) for warning in caught)


def test_an_r_file_gives_ordinary_nans():
    pytest.importorskip("rdata")
    values = lavpy.read_data(Path(__file__).parent / "files" / "frame.rds").select_dtypes(float).to_numpy()
    assert set(values[np.isnan(values)].view(np.uint64)) == {np.float64(np.nan).view(np.uint64)}
