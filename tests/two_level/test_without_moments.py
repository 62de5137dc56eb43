"""A kind of data that has only a likelihood is fitted, corrected and summarized like any other."""

import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.kinds.group import Group
from lavpy.kinds.two_level.group import TwoLevelGroup

MODEL = "level: 1; y ~ x; level: 2; y ~ w"
DATA = lavpy.simulate_data("level: 1; y ~ 0.5*x; level: 2; y ~ 0.3*w", n_clusters=30, cluster_size=5, seed=1)
EXTRAS = ("statistics", "tables", "unrestricted_log_likelihood", "reported_log_likelihood")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": "MLR"},
        {"estimator": "eRBM"},
        {"estimator": "iRBM"},
        {"se": "jackknife"},
        {"intervals": "profile"},
    ],
    ids=str,
)
def test_estimates_and_errors_need_no_moments(monkeypatch, options):
    whole = lavpy.sem(MODEL, DATA, cluster="cluster", **options).parameter_estimates(standardized=True)
    monkeypatch.setattr(TwoLevelGroup, "has_moments", False)
    for name in EXTRAS:
        monkeypatch.setattr(TwoLevelGroup, name, vars(Group)[name])
    fit = lavpy.sem(MODEL, DATA, cluster="cluster", **options)
    assert_frame_equal(fit.parameter_estimates(standardized=True), whole)
    assert "Regressions" in str(fit.summary())
    assert "Model Test" not in str(fit.summary())
    with pytest.raises(lavpy.NotSupportedError, match="not available for this kind of data"):
        fit.fit_measures()
