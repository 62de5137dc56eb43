"""`inspect` against what lavInspect gives."""

import pandas as pd
import pytest

from tests.conformance.references import CASES, fit_case


def cells(value, path=()):
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("index")
    if not hasattr(value, "items"):
        return {"/".join(path): value}
    return {place: cell for name, part in value.items() for place, cell in cells(part, (*path, name)).items()}


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "inspect" in case])
def test_inspect_agrees_with_lavaan(name):
    fit = fit_case(CASES[name])
    for what, nonzero in CASES[name]["expected"]["inspect"].items():
        got = cells(fit.inspect(what))
        # The tolerances allow for where lavaan's optimizer stops.
        assert got == pytest.approx(dict.fromkeys(got, 0.0) | dict(nonzero), rel=3e-3, abs=2e-4), what
