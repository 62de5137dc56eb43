"""The shortcuts to the baseline model must give what fitting it gives."""

import numpy as np
import pytest

import lavpy
from lavpy.inference.measures.baseline import closed_form_test, fit_baseline
from lavpy.inference.model_tests.chi_square import reference_test
from lavpy.results.fit import solution_of
from tests.models import quietly

MIMIC = "f =~ x1 + x2 + x3; f ~ x4 + x5"


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (MIMIC, {}),
        (MIMIC, {"fixed_x": False, "likelihood": "wishart"}),
        (MIMIC + "; x4 ~~ x5; x1 ~ x6", {"group": "school"}),
        (MIMIC, {"missing": "pairwise"}),
        ("c <~ x1 + x2 + x3; x4 + x5 ~ c", {}),
    ],
    ids=str,
)
def test_the_closed_form_is_the_fitted_test(hs, model, options):
    solution = solution_of(quietly(lavpy.sem, model, hs.assign(x1=hs.x1.mask(hs.index % 9 == 0)), **options))
    closed, fitted = closed_form_test(solution), reference_test(fit_baseline(solution))
    assert closed.df == fitted.df
    np.testing.assert_allclose(closed.by_group, fitted.by_group, rtol=1e-10)


def test_under_fiml_the_baseline_starts_at_its_estimates(hs):
    data = hs.assign(x1=hs.x1.mask(hs.x2 > 7), x3=hs.x3.mask(hs.x4 < 2))
    baseline = fit_baseline(solution_of(lavpy.sem(MIMIC, data, missing="fiml")))
    assert baseline.estimate.iterations == 1
    np.testing.assert_allclose(baseline.theta, baseline.model.start)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "jackknife"},
        {"estimator": "Ozenne"},
        {"small_sample": True, "estimator": "ML", "test": "standard"},
    ],
)
def test_every_fit_with_the_small_sample_test_has_its_indices(hs, options):
    model, names = "f =~ x1 + x2 + x3 + x4", ["baseline_chisq_small_sample", "cfi_small_sample"]
    want = lavpy.cfa(model, hs, test="small.sample").fit_measures(names)
    assert lavpy.cfa(model, hs, **options).fit_measures(names).tolist() == pytest.approx(want.tolist())
